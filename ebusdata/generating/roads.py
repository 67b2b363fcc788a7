"""Generated roads: a perturbed grid of arterials and collectors, finer at the centre, and a ring road.

It takes an urban form and a number of junctions. The grid is warped, clipped to the outline and thinned
at random outside a minimum spanning tree. It has at least that many junctions, and is connected even
without the ring road.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.generating.urban_form import UrbanForm
from ebusdata.geography.polylines import measures

MISSING_COLLECTORS = 0.22
"""The chance that a collector outside the spanning tree is removed."""
RING_FROM_KM2 = 100.0
"""A city of at least this area has a ring road."""
RING_POSITION = 0.62
"""As a share of the way to the edge."""
INTERCHANGE_SPACING_KM = 2.5


@dataclass(frozen=True, eq=False)
class StreetNetwork:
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
        return measures(self.junctions[path])


def build_roads(form: UrbanForm, junctions: int, rng: np.random.Generator) -> StreetNetwork:
    """A connected network with at least `junctions` junctions."""
    block_km = 1.1 * np.sqrt(form.outline.area / junctions)
    while len((roads := _clip(_grid(form, block_km, rng), form)).junctions) < junctions:
        block_km *= 0.98
    roads = _thin(roads, rng)
    return _add_ring(roads, form) if form.outline.area >= RING_FROM_KM2 else roads


def _grid(form: UrbanForm, block_km: float, rng: np.random.Generator) -> StreetNetwork:
    half = int(2 * form.radius_km / block_km) + 2
    (x, is_avenue), (y, is_street) = _streets(half, block_km, rng), _streets(half, block_km, rng)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    index = np.arange(len(points)).reshape(len(x), len(y))
    northward = np.column_stack([index[:, :-1].ravel(), index[:, 1:].ravel()])
    eastward = np.column_stack([index[:-1].ravel(), index[1:].ravel()])
    arterial = np.r_[np.repeat(is_avenue, len(y) - 1), np.tile(is_street, len(x) - 1)]
    jitter = rng.normal(0, 0.07 * block_km, points.shape)
    ends, facility = np.vstack([northward, eastward]), np.where(arterial, "arterial", "collector")
    return StreetNetwork(_warp(points + jitter, form.radius_km, rng), ends, facility)


def _streets(half: int, block_km: float, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """Where parallel streets lie, and which are arterials: the one through the centre, then every few."""
    position = np.cumsum(rng.uniform(0.75, 1.25, 2 * half + 1)) * block_km
    arterials = np.cumsum(rng.integers(3, 6, 2 * half + 1))
    return position - position[half], np.isin(np.arange(-half, half + 1), arterials - arterials[half])


def _warp(points: Floats, radius_km: float, rng: np.random.Generator) -> Floats:
    """Shrink the blocks near the centre, and curve and turn the streets."""
    gain = 0.28 * np.linalg.norm(points, axis=1, keepdims=True) / radius_km
    points = points * (0.72 + gain)  # Blocks one radius out keep their size.
    for wavelength in (2.2 * radius_km, 0.9 * radius_km):
        phase = rng.uniform(0, 2 * np.pi, 2)
        wave = np.sin(2 * np.pi * points[:, ::-1] / wavelength + phase) - np.sin(phase)
        points = points + 0.025 * wavelength * wave
    turn = rng.uniform(-0.35, 0.35)
    return points @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])


def _clip(roads: StreetNetwork, form: UrbanForm) -> StreetNetwork:
    """The largest connected part within the city."""
    inside = form.contains(roads.junctions)[roads.ends].all(axis=1)
    _, part = connected_components(roads.graph(np.where(inside, 1.0, np.inf)), directed=False)
    kept = part == np.bincount(part).argmax()
    joined = kept[roads.ends].all(axis=1)
    return StreetNetwork(
        roads.junctions[kept], (np.cumsum(kept) - 1)[roads.ends[joined]], roads.facility[joined]
    )


def _thin(roads: StreetNetwork, rng: np.random.Generator) -> StreetNetwork:
    """Remove collectors at random, sparing a spanning tree so that every junction stays in reach."""
    draw = np.where(roads.facility == "arterial", 0.0, rng.random(len(roads.ends)))
    in_tree = minimum_spanning_tree(roads.graph(1 + draw))[tuple(roads.ends.T)] > 0
    kept = in_tree | (draw < 1 - MISSING_COLLECTORS)
    return StreetNetwork(roads.junctions, roads.ends[kept], roads.facility[kept])


def _add_ring(roads: StreetNetwork, form: UrbanForm) -> StreetNetwork:
    """An expressway round the inner city, which meets the other roads only at interchanges on arterials."""
    ring_line = RING_POSITION * np.array(form.outline.exterior.coords)[:-1]
    count = min(round(RING_POSITION * form.outline.length / INTERCHANGE_SPACING_KM), len(ring_line))
    wanted = ring_line[np.linspace(0, len(ring_line), count, endpoint=False).astype(int)]
    on_arterial = np.unique(roads.ends[roads.facility == "arterial"])
    interchanges = on_arterial[KDTree(roads.junctions[on_arterial]).query(wanted)[1]]
    ring = {tuple(sorted(pair)) for pair in zip(interchanges, np.roll(interchanges, 1), strict=True)}
    new = sorted(pair for pair in ring - set(map(tuple, roads.ends)) if pair[0] != pair[1])
    ends = np.vstack([roads.ends, np.array(new, dtype=int).reshape(-1, 2)])
    return StreetNetwork(roads.junctions, ends, np.r_[roads.facility, np.full(len(new), "expressway")])
