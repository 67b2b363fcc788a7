"""Bushes: for each origin, an acyclic set of links that reaches every node it can, and its flow on them."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel, step
from luti.transport.road.equilibrium.graph import RoadGraph


class Bushes(NamedTuple):
    """Row z lists the `size[z]` links of zone z's bush: those into a node before those out of it.

    The first `core[z]` are those upstream of a choice between paths. They are grouped by tail, and only
    their flows can shift. The rest are trees.
    """

    links: Ints
    flows: Floats
    size: Ints
    core: Ints

    @classmethod
    def empty(cls, zones: int, width: int) -> "Bushes":
        size, core = np.zeros(zones, dtype=np.int64), np.zeros(zones, dtype=np.int64)
        return cls(np.zeros((zones, width), dtype=np.uint32), np.zeros((zones, width)), size, core)

    def widened(self, width: int) -> "Bushes":
        """A copy with room for `width` links in each bush."""
        wider, used = Bushes.empty(len(self.size), width), self.size.max(initial=0)
        wider.links[:, :used], wider.flows[:, :used] = self.links[:, :used], self.flows[:, :used]
        wider.size[:], wider.core[:] = self.size, self.core
        return wider


@kernel
def load(graph: RoadGraph, bushes: Bushes, demand: Floats, first: int, stride: int) -> None:
    """Make the bushes carry `demand`, keeping the shares in which flow enters each node.

    This is the warm start. It also clears the rounding errors of shifting, so that they never add up.
    """
    for zone in range(first, len(demand), stride):
        size = bushes.size[zone]
        origin = graph.zone_nodes[zone]
        _load_bush(graph, origin, bushes.links[zone, :size], bushes.flows[zone, :size], demand[zone])


@step
def _load_bush(graph: RoadGraph, origin: int, links: Ints, flows: Floats, trips: Floats) -> None:
    inflow, wanted = np.zeros(len(graph.through)), np.zeros(len(graph.through))
    inflow[origin] = 1.0
    for place, link in enumerate(links):
        if inflow[graph.tail[link]] == 0:
            flows[place] = 0.0
        inflow[graph.head[link]] += flows[place]
    for zone, node in enumerate(graph.zone_nodes):
        wanted[node] += trips[zone]
    for place in range(len(links) - 1, -1, -1):
        head = graph.head[links[place]]
        if inflow[head] > 0:
            flows[place] = wanted[head] * (flows[place] / inflow[head])
        else:
            flows[place], wanted[head] = wanted[head], 0.0
        wanted[graph.tail[links[place]]] += flows[place]


@kernel
def link_flows(bushes: Bushes, links: int) -> Floats:
    """Summed on one thread, so that the order of additions never depends on the machine."""
    total = np.zeros(links)
    for zone, size in enumerate(bushes.size):
        for place in range(size):
            total[bushes.links[zone, place]] += bushes.flows[zone, place]
    return total
