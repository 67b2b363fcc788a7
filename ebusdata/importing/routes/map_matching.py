"""Finding the roads that a line on the map follows.

The line is cut into legs, and each leg gets its own copy of the roads around it. A bus drives within a copy,
paying for distance from the leg, and steps into the next copy near the leg's end. It may also leave the
roads, at a price. The cheapest way through all the copies follows loops and spurs in their right order.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from ebusdata.geography.polylines import project
from ebusdata.importing.roads.network import Graph, Network, trace

PIECE_KM = 0.1
"""Links are cut into pieces no longer than this, so that a bus can be anywhere along them."""
REACH_KM = 0.5
"""A road farther than this from a point of the line cannot stand for it."""

# Prices, in km of driving.
ASIDE_SHAPE = 20.0
"""For each km driven at one km from a shape, and each km of shape passed at one km from the bus."""
ASIDE_STOP = 6.0
"""For each km by which a stop is missed, where there is no shape."""
OFF_ROAD_SHAPE, OFF_ROAD_STOPS = 13.0, 6.0
"""For each km off the roads."""
LEAVING = 3.0
"""For leaving the roads or joining them on the way."""


@dataclass(frozen=True)
class Run:
    """A stretch driven on the roads."""

    first: int
    last: int
    """The points of the line at which it starts and ends."""
    links: Ints


class Matcher:
    def __init__(self, network: Network) -> None:
        links = np.flatnonzero(network.for_buses)
        lines, (tail, head) = network.lines[links], (end[links] for end in network.ends)
        drawn_km = shapely.length(lines)
        counts = np.maximum(np.ceil(drawn_km / PIECE_KM), 1).astype(int)
        owner, nth = _expand(counts)
        inner = nth > 0
        cuts = shapely.line_interpolate_point(
            lines[owner[inner]], (nth / counts[owner])[inner], normalized=True
        )
        self.points = np.vstack([network.points, shapely.get_coordinates(cuts)])
        starts = np.where(inner, len(network.points) + inner.cumsum() - 1, tail[owner])
        ends = np.where(nth == counts[owner] - 1, head[owner], np.roll(starts, -1))
        km = np.maximum(drawn_km / counts, 1e-4)[owner]
        self.graph = Graph.of(len(self.points), starts, ends, km, np.arange(len(owner)))
        self.link, self.nth, self.count = links[owner], nth, counts[owner]
        # With only stops to go by, a bus is likelier on the faster road.
        self.slowness = np.sqrt(40 / network.links["free_speed"].to_numpy()[self.link[self.graph.labels]])
        self.on_road = np.union1d(starts, ends)
        self.tree = KDTree(self.points[self.on_road])

    def km_to_road(self, points: Floats) -> Floats:
        return self.tree.query(points)[0]

    def match(self, line: Floats, is_shape: bool) -> list[Run]:
        """The runs along a shape, or through stops. Between runs the bus is off the roads."""
        leg, vertex = self._states(line, is_shape)
        tails, heads, prices = (
            np.concatenate(parts)
            for parts in zip(
                self._driving(line, leg, vertex, is_shape),
                *self._stepping(line, leg, vertex, is_shape),
                strict=True,
            )
        )
        size = len(leg) + len(line)
        graph = csr_array((prices + 1e-9, (tails, heads)), shape=(size, size))
        path = trace(dijkstra(graph, indices=len(leg), return_predecessors=True)[1], size - 1)
        runs = []
        for part in np.split(path, np.flatnonzero(path >= len(leg))):
            states = part[1:]
            moved = np.diff(vertex[states], prepend=-1) != 0
            if moved.sum() > 1:
                links = self._whole_links(self.graph.along(vertex[states][moved]))
                runs.append(Run(leg[states[0]], leg[states[-1]] + 1, links))
        return runs

    def _states(self, line: Floats, is_shape: bool) -> tuple[Ints, Ints]:
        """Each leg with each vertex around it, sorted. After them come the line's points, off the roads."""
        km = np.linalg.norm(np.diff(line, axis=0), axis=1)
        radius = REACH_KM + km * (0.5 if is_shape else 0.9)
        if not is_shape:
            near = self.km_to_road(line) < REACH_KM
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
        tail, nth = _expand(np.diff(roads.indptr)[vertex])
        arc = roads.indptr[vertex[tail]] + nth
        head = self._find(leg, vertex, leg[tail], roads.indices[arc])
        tail, head, arc = tail[head >= 0], head[head >= 0], arc[head >= 0]
        if not is_shape:
            return tail, head, roads.data[arc] * self.slowness[arc]
        _, aside = project(self.points[vertex], line[leg], line[leg + 1])
        return tail, head, roads.data[arc] * (1 + ASIDE_SHAPE * (aside[tail] + aside[head]) / 2)

    def _stepping(
        self, line: Floats, leg: Ints, vertex: Ints, is_shape: bool
    ) -> list[tuple[Ints, Ints, Floats]]:
        """From one leg to the next: on the roads, onto them, off them, and beyond them."""
        km = np.linalg.norm(np.diff(line, axis=0), axis=1)
        off_road = OFF_ROAD_SHAPE if is_shape else OFF_ROAD_STOPS
        missing = ASIDE_SHAPE * (km + np.r_[km[1:], 0]) / 2 if is_shape else np.full(len(km), ASIDE_STOP)
        gate = np.r_[0, np.full(len(km) - 1, LEAVING), 0]
        to_start, to_end = (np.linalg.norm(self.points[vertex] - line[leg + end], axis=1) for end in (0, 1))
        joins, leaves = np.flatnonzero(to_start < REACH_KM), np.flatnonzero(to_end < REACH_KM)
        onward = self._find(leg, vertex, leg[leaves] + 1, vertex[leaves])
        stays, beyond = leaves[onward >= 0], len(leg) + np.arange(len(line))
        return [
            (stays, onward[onward >= 0], missing[leg[stays]] * to_end[stays]),
            (beyond[leg[joins]], joins, gate[leg[joins]] + off_road * to_start[joins]),
            (leaves, beyond[leg[leaves] + 1], gate[leg[leaves] + 1] + off_road * to_end[leaves]),
            (beyond[:-1], beyond[1:], off_road * km + (0 if is_shape else ASIDE_STOP * REACH_KM)),
        ]

    def _whole_links(self, pieces: Ints) -> Ints:
        """A route holds whole links, so one at either end counts only if most of it is driven."""
        entered = np.flatnonzero(np.r_[True, self.nth[pieces[1:]] == 0])
        share = np.diff(np.r_[entered, len(pieces)]) / self.count[pieces[entered]]
        return self.link[pieces[entered]][share >= min(0.5, share.max())]


def _expand(counts: Ints) -> tuple[Ints, Ints]:
    """For items numbered through groups of these sizes: the group of each, and its place in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (counts.cumsum() - counts)[group]
