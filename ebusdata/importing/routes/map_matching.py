"""Map matching as a shortest path in a layered graph.

It takes a trace (a route's shape, or its stops) and the roads. The trace is cut into legs, and each leg
gets a layer: a copy of the roads around it. An arc within a layer costs its length, weighted by its
distance from the leg, and arcs near the leg's end lead to the next layer. A parallel chain of off-road
arcs follows the trace itself. Dijkstra's algorithm then plays the part that Viterbi's does in hidden
Markov map matching.

The path is the cheapest under `MapMatchingParams`. It always exists, thanks to the off-road chain,
respects one-way streets, and passes loops and spurs in the order of the trace.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints, ragged_indices
from ebusdata.geography.polylines import project
from ebusdata.graphs import tree_path
from ebusdata.importing.roads.network import ImportedNetwork, SimpleDigraph


@dataclass(frozen=True)
class MapMatchingParams:
    """Map matching. Costs are in km of driving, and every number is above 0."""

    piece_km: float = 0.1
    """Links are cut into pieces no longer than this, so that a bus can be anywhere on them. Below
    `leg_km`."""
    leg_km: float = 0.4
    """Longest leg of a shape, and so the precision with which a map's edge is found. Below `radius_km`."""
    radius_km: float = 0.5
    """Search radius: a road farther than this from a point of the trace cannot match it."""
    stop_radius_share: float = 0.9
    """Between stops the radius grows by this share of their distance, to allow for detours. At least 0.5."""
    shape_offset_cost: float = 20.0
    """For each km driven at one km from a shape, and each km of shape passed at one km from the bus."""
    stop_offset_cost: float = 6.0
    """For each km by which a stop is missed, where there is no shape."""
    off_road_shape_cost: float = 13.0
    """For each km off the roads, along a shape. Above 1, or no road is ever used."""
    off_road_stops_cost: float = 6.0
    """The same between stops. Above 1."""
    switch_cost: float = 3.0
    """For leaving the roads, or joining them, on the way."""
    reference_kmh: float = 40.0
    """Without a shape, a km of road costs the square root of this over its free speed."""
    simplify_km: float = 0.02
    """Douglas-Peucker tolerance for shapes. Well below `piece_km`."""
    circuity: float = 1.25
    """Road km for each km in a straight line, where nothing else is known. At least 1."""
    on_map_km: float = 1.0
    """A stop this near a road is on the map, even if its own street is not. At least `radius_km`."""
    bridge_ratio: float = 1.5
    """A gap is bridged by a road of at most this many times its length, plus three radii. At least 1."""
    excursion_km: float = 4.0
    """A longer stretch off the roads is not replaced by a road of under half its length."""
    off_map_kmh: float = 30.0
    """Speed off the map where the feed gives no times."""
    shortfall_share: float = 0.02
    """If the roads are shorter than a shape by more than this share, the rest is driven off the map."""
    jitter_ratio: float = 1.03
    """Length beyond this many times that of the simplified shape is GPS noise. At least 1."""
    length_tolerance: float = 0.15
    """A route whose length differs from its shape's by more than this share is reported. Below 1."""
    detour_ratio: float = 1.4
    """A route with no shape is reported if it is this many times as long as expected. Above 1."""
    long_route_ratio: float = 4.0
    """A route is reported if it is this many times as long as the median trip, and over `long_route_km`."""
    long_route_km: float = 60.0
    """About a quarter of what a battery lasts."""
    totals_tolerance: float = 0.01
    """Where the day's km or hours differ from the feed's by more than this share, a note says why."""


MATCHING = MapMatchingParams()


@dataclass(frozen=True)
class MatchedStretch:
    """A stretch of a trace that is driven on the roads."""

    first: int
    last: int
    """The points of the line at which it starts and ends."""
    links: Ints


class MapMatcher:
    """The roads open to buses, cut into short pieces and indexed, to match many traces to them."""

    def __init__(self, network: ImportedNetwork) -> None:
        links = np.flatnonzero(network.for_buses)
        lines, (tail, head) = network.lines[links], (end[links] for end in network.ends)
        drawn_km = shapely.length(lines)
        counts = np.maximum(np.ceil(drawn_km / MATCHING.piece_km), 1).astype(int)
        owner, nth = ragged_indices(counts)
        inner = nth > 0
        cuts = shapely.line_interpolate_point(
            lines[owner[inner]], (nth / counts[owner])[inner], normalized=True
        )
        self.points = np.vstack([network.points, shapely.get_coordinates(cuts)])
        starts = np.where(inner, len(network.points) + inner.cumsum() - 1, tail[owner])
        ends = np.where(nth == counts[owner] - 1, head[owner], np.roll(starts, -1))
        km = np.maximum(drawn_km / counts, 1e-4)[owner]
        self.graph = SimpleDigraph.of(len(self.points), starts, ends, km, np.arange(len(owner)))
        self.link, self.nth, self.count = links[owner], nth, counts[owner]
        # With only stops to go by, a bus is likelier on the faster road.
        self.slowness = np.sqrt(
            MATCHING.reference_kmh / network.links["free_speed"].to_numpy()[self.link[self.graph.labels]]
        )
        self.on_road = np.union1d(starts, ends)
        self.tree = KDTree(self.points[self.on_road])

    def km_to_road(self, points: Floats) -> Floats:
        return self.tree.query(points)[0]

    def match(self, line: Floats, is_shape: bool) -> list[MatchedStretch]:
        """The stretches driven on the roads, along a shape or through stops."""
        leg, vertex = self._states(line, is_shape)
        arcs = [self._driving(line, leg, vertex, is_shape), *self._stepping(line, leg, vertex, is_shape)]
        tails, heads, costs = (np.concatenate(parts) for parts in zip(*arcs, strict=True))
        size = len(leg) + len(line)
        graph = csr_array((costs + 1e-9, (tails, heads)), shape=(size, size))
        path = tree_path(dijkstra(graph, indices=len(leg), return_predecessors=True)[1], len(leg), size - 1)
        stretches = []
        for part in np.split(path, np.flatnonzero(path >= len(leg))):
            states = part[1:]
            moved = np.diff(vertex[states], prepend=-1) != 0
            if moved.sum() > 1:
                links = self._whole_links(self.graph.along(vertex[states][moved]))
                stretches.append(MatchedStretch(leg[states[0]], leg[states[-1]] + 1, links))
        return stretches

    def _states(self, line: Floats, is_shape: bool) -> tuple[Ints, Ints]:
        """Each leg with each vertex around it, sorted. After them come the line's points, off the roads."""
        km = np.linalg.norm(np.diff(line, axis=0), axis=1)
        radius = MATCHING.radius_km + km * (0.5 if is_shape else MATCHING.stop_radius_share)
        if not is_shape:
            near = self.km_to_road(line) < MATCHING.radius_km
            radius *= near[:-1] & near[1:]
        around = self.tree.query_ball_point((line[:-1] + line[1:]) / 2, radius, return_sorted=True)
        leg = np.repeat(np.arange(len(km)), [len(found) for found in around])
        return leg, self.on_road[np.fromiter(chain.from_iterable(around), dtype=int)]

    def _find(self, leg: Ints, vertex: Ints, wanted_leg: Ints, wanted_vertex: Ints) -> Ints:
        """The state of each wanted pair, or -1."""
        keys, wanted = leg * len(self.points) + vertex, wanted_leg * len(self.points) + wanted_vertex
        found = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        return np.where(keys[found] == wanted, found, -1)

    def _driving(self, line: Floats, leg: Ints, vertex: Ints, is_shape: bool) -> tuple[Ints, Ints, Floats]:
        roads = self.graph.km
        tail, nth = ragged_indices(np.diff(roads.indptr)[vertex])
        arc = roads.indptr[vertex[tail]] + nth
        head = self._find(leg, vertex, leg[tail], roads.indices[arc])
        tail, head, arc = tail[head >= 0], head[head >= 0], arc[head >= 0]
        if not is_shape:
            return tail, head, roads.data[arc] * self.slowness[arc]
        _, offset = project(self.points[vertex], line[leg], line[leg + 1])
        weight = 1 + MATCHING.shape_offset_cost * (offset[tail] + offset[head]) / 2
        return tail, head, roads.data[arc] * weight

    def _stepping(
        self, line: Floats, leg: Ints, vertex: Ints, is_shape: bool
    ) -> list[tuple[Ints, Ints, Floats]]:
        """From one leg to the next: on the roads, onto them, off them, and beyond them."""
        km = np.linalg.norm(np.diff(line, axis=0), axis=1)
        off_road = MATCHING.off_road_shape_cost if is_shape else MATCHING.off_road_stops_cost
        deviation_cost = (
            MATCHING.shape_offset_cost * (km + np.r_[km[1:], 0]) / 2
            if is_shape
            else np.full(len(km), MATCHING.stop_offset_cost)
        )
        missed_stop = 0 if is_shape else MATCHING.stop_offset_cost * MATCHING.radius_km
        switching = np.r_[0, np.full(len(km) - 1, MATCHING.switch_cost), 0]
        to_start, to_end = (np.linalg.norm(self.points[vertex] - line[leg + end], axis=1) for end in (0, 1))
        joins, leaves = (np.flatnonzero(gap < MATCHING.radius_km) for gap in (to_start, to_end))
        onward = self._find(leg, vertex, leg[leaves] + 1, vertex[leaves])
        stays, beyond = leaves[onward >= 0], len(leg) + np.arange(len(line))
        return [
            (stays, onward[onward >= 0], deviation_cost[leg[stays]] * to_end[stays]),
            (beyond[leg[joins]], joins, switching[leg[joins]] + off_road * to_start[joins]),
            (leaves, beyond[leg[leaves] + 1], switching[leg[leaves] + 1] + off_road * to_end[leaves]),
            (beyond[:-1], beyond[1:], off_road * km + missed_stop),
        ]

    def _whole_links(self, pieces: Ints) -> Ints:
        """A route holds whole links, so one at either end counts only if most of it is driven."""
        entered = np.flatnonzero(np.r_[True, self.nth[pieces[1:]] == 0])
        share = np.diff(np.r_[entered, len(pieces)]) / self.count[pieces[entered]]
        return self.link[pieces[entered]][share >= min(0.5, share.max())]
