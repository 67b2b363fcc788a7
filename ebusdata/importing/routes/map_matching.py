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
from ebusdata.importing.routes.parameters import MATCHING


@dataclass(frozen=True)
class MatchedStretch:
    """A stretch of a trace that is driven on the roads."""

    first: int
    last: int
    """The points of the line at which it starts and ends."""
    links: Ints


class MapMatcher:
    """The roads open to buses, cut into short pieces and indexed, so that many traces can be matched to
    them.
    """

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
        tails, heads, costs = (
            np.concatenate(parts)
            for parts in zip(
                self._driving(line, leg, vertex, is_shape),
                *self._stepping(line, leg, vertex, is_shape),
                strict=True,
            )
        )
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
