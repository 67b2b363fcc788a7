"""Drivers' choice of path in each period, by logit or by user equilibrium.

Call `skim_minutes` with the link times, then `load` with the cars that travel under them. Flow is conserved
at every node. A pair with no path loads nothing, and `ZoneGeometry` reports it.
"""

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.jit import kernel
from luti.parallel import in_blocks
from luti.transport.periods import PERIODS
from luti.transport.road.equilibrium import Equilibrium, LinkCosts, RoadGraph, equilibrate
from luti.transport.road.graph import skim
from luti.transport.road.network import RoadNetwork
from luti.transport.road.path_sets import PathTrees

TINY = 1e-280
GAP = 1e-10
"""Link flows converge far later than the gap, and the outer iteration needs them to its own tolerance."""


class PathChoice:
    """Path-size logit over fixed path sets: equation (50)."""

    def __init__(self, trees: PathTrees, sensitivity: float) -> None:
        self._trees, self._sensitivity = trees, sensitivity
        terminals, paths, _ = trees.leaf.shape
        self._weight = np.empty((terminals, paths, terminals, PERIODS))
        self._total = np.empty((terminals, terminals, PERIODS))
        self._minutes = np.empty_like(self._total)
        self._links = 0

    def skim_minutes(self, minutes: Floats) -> Floats:
        """From `(links, periods)` to the logsum time of each pair, `(terminals, terminals, periods)`."""
        link_weight = np.exp(-self._sensitivity * minutes)
        self._links = len(minutes)

        def time(first: int, stop: int) -> None:
            _weigh_paths(self._trees, link_weight, first, stop, self._weight, self._total)
            np.log(self._total[first:stop], out=self._minutes[first:stop])
            self._minutes[first:stop] *= -1 / self._sensitivity

        in_blocks(len(self._total), time)
        return self._minutes

    def load(self, cars: Floats) -> Floats:
        """From `(terminals, terminals, periods)` to `(links, periods)`."""

        def load(first: int, stop: int) -> Floats:
            flow = np.zeros((self._links, PERIODS))
            _load_paths(self._trees, self._weight, self._total, cars, first, stop, flow)
            return flow

        return np.sum(in_blocks(len(cars), load), axis=0)


@kernel
def _weigh_paths(
    trees: PathTrees, link_weight: Floats, first: int, stop: int, weight: Floats, total: Floats
) -> None:
    """A path's exp(-mu x time) is the product of its links', which spares an exponential for each path."""
    start, link, parent, leaf, prior = trees
    _, paths, ends = leaf.shape
    path_weight = np.ones((len(link_weight) + 1, PERIODS))
    for origin in range(first, stop):
        total[origin] = TINY
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for at in range(1, len(links)):
                for period in range(PERIODS):
                    path_weight[at, period] = (
                        path_weight[parents[at], period] * link_weight[links[at], period]
                    )
            for end in range(ends):
                for period in range(PERIODS):
                    value = prior[origin, path, end] * path_weight[leaf[origin, path, end], period]
                    weight[origin, path, end, period] = value
                    total[origin, end, period] += value


@kernel
def _load_paths(
    trees: PathTrees, weight: Floats, total: Floats, cars: Floats, first: int, stop: int, flow: Floats
) -> None:
    start, link, parent, leaf, _ = trees
    _, paths, ends = leaf.shape
    passing = np.zeros((len(flow) + 1, PERIODS))
    for origin in range(first, stop):
        rate = cars[origin] / total[origin]
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for end in range(ends):
                for period in range(PERIODS):
                    passing[leaf[origin, path, end], period] += (
                        rate[end, period] * weight[origin, path, end, period]
                    )
            for at in range(len(links) - 1, 0, -1):
                for period in range(PERIODS):
                    value = passing[at, period]
                    flow[links[at], period] += value
                    passing[parents[at], period] += value
                    passing[at, period] = 0.0


class UserEquilibrium:
    """Wardrop's, with buses as background flow. Each period starts from its last equilibrium."""

    def __init__(self, roads: RoadNetwork, bus_load: Floats, hourly_rate: Floats) -> None:
        graph = roads.graph
        self._roads, self._hourly_rate = roads, hourly_rate
        self._open = links = np.sort(graph.out_links)
        self._graph = RoadGraph.of(graph.tail[links], graph.head[links], graph.terminals, graph.passable)
        capacity = roads.capacity[links]
        delay = np.where(roads.is_road[links], roads.settings.delay_at_capacity, 0.0)
        self._costs = [
            LinkCosts(
                roads.free_minutes[links], capacity, delay, roads.settings.delay_power, buses * capacity
            )
            for buses in bus_load[links].T
        ]
        self._last: list[Equilibrium | None] = [None] * PERIODS

    @property
    def converged(self) -> bool:
        """Whether the last `load` reached `GAP` in every period."""
        return all(found.converged for found in self._last if found)

    def skim_minutes(self, minutes: Floats) -> Floats:
        """From `(links, periods)` to the least time of each pair, `(terminals, terminals, periods)`."""
        graph, km = self._roads.graph, self._roads.km
        return np.stack([skim(graph, period.copy(), km)[0] for period in minutes.T], axis=-1)

    def load(self, cars: Floats) -> Floats:
        """From `(terminals, terminals, periods)` to `(links, periods)`."""
        flow = np.zeros((len(self._roads.km), PERIODS))
        for period in np.flatnonzero(self._hourly_rate):
            rate, start = self._hourly_rate[period], self._last[period]
            found = equilibrate(
                self._graph, self._costs[period], cars[..., period] * rate, gap=GAP, start=start
            )
            self._last[period], flow[self._open, period] = found, found.flows / rate
        return flow
