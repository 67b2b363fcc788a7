"""Generated roads: a bent, broken grid of arterials and collectors, finer at the centre, and a ring road."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.generating.urban_form import Ground

MISSING_COLLECTORS = 0.22
INTERCHANGE_SPACING_KM = 2.5
RING_FROM_KM2 = 100


@dataclass(frozen=True, eq=False)
class Roads:
    """Two-way roads between junctions. At most one road joins any two junctions."""

    junctions: Floats
    """`(junctions, 2)`, km."""
    ends: Ints
    """`(roads, 2)`."""
    facility: np.ndarray
    """`(roads,)`: `expressway`, `arterial` or `collector`."""

    @property
    def km(self) -> Floats:
        return np.linalg.norm(self.junctions[self.ends[:, 0]] - self.junctions[self.ends[:, 1]], axis=1)

    def graph(self, weight: Floats) -> csr_array:
        """The roads for scipy's undirected searches. An infinite weight closes a road."""
        is_open = np.isfinite(weight)
        return csr_array((weight[is_open], tuple(self.ends[is_open].T)), shape=(len(self.junctions),) * 2)

    def nearest(self, points: Floats, count: int = 1) -> Ints:
        return KDTree(self.junctions).query(points, count)[1]

    def km_along(self, path: Ints) -> Floats:
        """The distance driven on reaching each junction of `path`."""
        return np.r_[0.0, np.linalg.norm(np.diff(self.junctions[path], axis=0), axis=1).cumsum()]


def build_roads(ground: Ground, junctions: int, rng: np.random.Generator) -> Roads:
    """A connected network with at least `junctions` junctions."""
    block_km = 1.1 * np.sqrt(ground.outline.area / junctions)
    while len((roads := _clip(_grid(ground, block_km, rng), ground)).junctions) < junctions:
        block_km *= 0.98
    roads = _thin(roads, rng)
    return _add_ring(roads, ground) if ground.outline.area >= RING_FROM_KM2 else roads


def _grid(ground: Ground, block_km: float, rng: np.random.Generator) -> Roads:
    half = int(2 * ground.radius_km / block_km) + 2
    (x, is_avenue), (y, is_street) = _streets(half, block_km, rng), _streets(half, block_km, rng)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    index = np.arange(len(points)).reshape(len(x), len(y))
    northward = np.column_stack([index[:, :-1].ravel(), index[:, 1:].ravel()])
    eastward = np.column_stack([index[:-1].ravel(), index[1:].ravel()])
    arterial = np.r_[np.repeat(is_avenue, len(y) - 1), np.tile(is_street, len(x) - 1)]
    points = _bend(points + rng.normal(0, 0.07 * block_km, points.shape), ground.radius_km, rng)
    return Roads(points, np.vstack([northward, eastward]), np.where(arterial, "arterial", "collector"))


def _streets(half: int, block_km: float, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """Where parallel streets lie, and which are arterials: the one through the centre, then every few."""
    position = np.cumsum(rng.uniform(0.75, 1.25, 2 * half + 1)) * block_km
    arterials = np.cumsum(rng.integers(3, 6, 2 * half + 1))
    return position - position[half], np.isin(np.arange(-half, half + 1), arterials - arterials[half])


def _bend(points: Floats, radius_km: float, rng: np.random.Generator) -> Floats:
    """Shrink the blocks near the centre, and curve and turn the streets."""
    points = points * (0.72 + 0.28 * np.linalg.norm(points, axis=1, keepdims=True) / radius_km)
    for wavelength in (2.2 * radius_km, 0.9 * radius_km):
        phase = rng.uniform(0, 2 * np.pi, 2)
        wave = np.sin(2 * np.pi * points[:, ::-1] / wavelength + phase) - np.sin(phase)
        points = points + 0.025 * wavelength * wave
    turn = rng.uniform(-0.35, 0.35)
    return points @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])


def _clip(roads: Roads, ground: Ground) -> Roads:
    """The largest connected part within the city."""
    inside = ground.contains(roads.junctions)[roads.ends].all(axis=1)
    _, part = connected_components(roads.graph(np.where(inside, 1.0, np.inf)), directed=False)
    kept = part == np.bincount(part).argmax()
    joined = kept[roads.ends].all(axis=1)
    return Roads(roads.junctions[kept], (np.cumsum(kept) - 1)[roads.ends[joined]], roads.facility[joined])


def _thin(roads: Roads, rng: np.random.Generator) -> Roads:
    """Remove collectors at random, sparing a spanning tree so that every junction stays in reach."""
    draw = np.where(roads.facility == "arterial", 0.0, rng.random(len(roads.ends)))
    in_tree = minimum_spanning_tree(roads.graph(1 + draw))[tuple(roads.ends.T)] > 0
    kept = in_tree | (draw < 1 - MISSING_COLLECTORS)
    return Roads(roads.junctions, roads.ends[kept], roads.facility[kept])


def _add_ring(roads: Roads, ground: Ground) -> Roads:
    """An expressway round the inner city, which meets the other roads only at interchanges on arterials."""
    course = 0.62 * np.array(ground.outline.exterior.coords)[:-1]
    count = min(round(0.62 * ground.outline.length / INTERCHANGE_SPACING_KM), len(course))
    wanted = course[np.linspace(0, len(course), count, endpoint=False).astype(int)]
    on_arterial = np.unique(roads.ends[roads.facility == "arterial"])
    interchanges = on_arterial[KDTree(roads.junctions[on_arterial]).query(wanted)[1]]
    ring = {tuple(sorted(pair)) for pair in zip(interchanges, np.roll(interchanges, 1), strict=True)}
    new = sorted(pair for pair in ring - set(map(tuple, roads.ends)) if pair[0] != pair[1])
    ends = np.vstack([roads.ends, np.array(new, dtype=int).reshape(-1, 2)])
    return Roads(roads.junctions, ends, np.r_[roads.facility, np.full(len(new), "expressway")])
