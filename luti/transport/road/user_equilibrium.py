"""Wardrop's user equilibrium in each period: the alternative to `path_choice`, with the same two calls.

Buses are background flow. Each period starts from its last equilibrium, and `converged` says if all met the
gap.
"""

import numpy as np

from ebusdata.arrays import Floats
from luti.transport.periods import PERIODS
from luti.transport.road.equilibrium import Equilibrium, LinkCosts, RoadGraph, equilibrate
from luti.transport.road.graph import skim
from luti.transport.road.network import RoadNetwork

GAP = 1e-10
"""Link flows converge far later than the gap, and the outer iteration needs them to its own tolerance."""


class UserEquilibrium:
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
