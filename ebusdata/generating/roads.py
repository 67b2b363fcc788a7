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


@dataclass(frozen=True)
class StreetParams:
    """The street pattern. A pair is the range of a uniform draw."""

    block_size: tuple[float, float] = (0.75, 1.25)
    """Relative to the mean block. Above 0."""
    arterial_spacing: tuple[int, int] = (3, 6)
    """Blocks between arterials, the upper end excluded. At least 1."""
    jitter: float = 0.07
    """Standard deviation of a junction's position, in blocks. 0 to 0.2."""
    central_scale: float = 0.72
    """The size of central blocks relative to those one radius out. Above 0, up to 1."""
    scale_gradient: float = 0.28
    """What that size gains with each radius. 1 less `central_scale`."""
    waviness: float = 0.025
    """Amplitude of the streets' curves over their wavelength. 0 to 0.05."""
    missing_collectors: float = 0.22
    """The chance that a collector outside the spanning tree is removed. From 0, below 1."""
    ring_from_km2: float = 100.0
    """A city of at least this area has a ring road. Above 0."""
    ring_position: float = 0.62
    """As a share of the way to the edge. 0 to 1."""
    interchange_spacing_km: float = 2.5
    """Along the ring. Above 0."""


STREETS = StreetParams()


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
    return _add_ring(roads, form) if form.outline.area >= STREETS.ring_from_km2 else roads


def _grid(form: UrbanForm, block_km: float, rng: np.random.Generator) -> StreetNetwork:
    half = int(2 * form.radius_km / block_km) + 2
    (x, is_avenue), (y, is_street) = _streets(half, block_km, rng), _streets(half, block_km, rng)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    index = np.arange(len(points)).reshape(len(x), len(y))
    northward = np.column_stack([index[:, :-1].ravel(), index[:, 1:].ravel()])
    eastward = np.column_stack([index[:-1].ravel(), index[1:].ravel()])
    arterial = np.r_[np.repeat(is_avenue, len(y) - 1), np.tile(is_street, len(x) - 1)]
    points = _warp(points + rng.normal(0, STREETS.jitter * block_km, points.shape), form.radius_km, rng)
    return StreetNetwork(
        points, np.vstack([northward, eastward]), np.where(arterial, "arterial", "collector")
    )


def _streets(half: int, block_km: float, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """Where parallel streets lie, and which are arterials: the one through the centre, then every few."""
    position = np.cumsum(rng.uniform(*STREETS.block_size, 2 * half + 1)) * block_km
    arterials = np.cumsum(rng.integers(*STREETS.arterial_spacing, 2 * half + 1))
    return position - position[half], np.isin(np.arange(-half, half + 1), arterials - arterials[half])


def _warp(points: Floats, radius_km: float, rng: np.random.Generator) -> Floats:
    """Shrink the blocks near the centre, and curve and turn the streets."""
    gain = STREETS.scale_gradient * np.linalg.norm(points, axis=1, keepdims=True) / radius_km
    points = points * (STREETS.central_scale + gain)
    for wavelength in (2.2 * radius_km, 0.9 * radius_km):
        phase = rng.uniform(0, 2 * np.pi, 2)
        wave = np.sin(2 * np.pi * points[:, ::-1] / wavelength + phase) - np.sin(phase)
        points = points + STREETS.waviness * wavelength * wave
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
    kept = in_tree | (draw < 1 - STREETS.missing_collectors)
    return StreetNetwork(roads.junctions, roads.ends[kept], roads.facility[kept])


def _add_ring(roads: StreetNetwork, form: UrbanForm) -> StreetNetwork:
    """An expressway round the inner city, which meets the other roads only at interchanges on arterials."""
    ring_line = STREETS.ring_position * np.array(form.outline.exterior.coords)[:-1]
    count = min(
        round(STREETS.ring_position * form.outline.length / STREETS.interchange_spacing_km), len(ring_line)
    )
    wanted = ring_line[np.linspace(0, len(ring_line), count, endpoint=False).astype(int)]
    on_arterial = np.unique(roads.ends[roads.facility == "arterial"])
    interchanges = on_arterial[KDTree(roads.junctions[on_arterial]).query(wanted)[1]]
    ring = {tuple(sorted(pair)) for pair in zip(interchanges, np.roll(interchanges, 1), strict=True)}
    new = sorted(pair for pair in ring - set(map(tuple, roads.ends)) if pair[0] != pair[1])
    ends = np.vstack([roads.ends, np.array(new, dtype=int).reshape(-1, 2)])
    return StreetNetwork(roads.junctions, ends, np.r_[roads.facility, np.full(len(new), "expressway")])
