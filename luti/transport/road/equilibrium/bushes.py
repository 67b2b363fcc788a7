"""Bushes: for each origin, an acyclic set of links that reaches every node it can, and its flow on them.

Algorithm B updates them at fixed link costs, by dropping unused links and adding shortcuts. No flow moves
then, and each bush stays acyclic and in topological order.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel, step
from luti.transport.road.graph import RoadGraph, correct_labels

ABSENT = -1.0
"""In place of a flow, for a link that is not in the bush."""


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

    def with_room(self, graph: RoadGraph) -> "Bushes":
        """A copy in which every bush can take more links."""
        used = self.size.max(initial=0)
        wider = Bushes.empty(len(self.size), width_for(graph, used))
        wider.links[:, :used], wider.flows[:, :used] = self.links[:, :used], self.flows[:, :used]
        wider.size[:], wider.core[:] = self.size, self.core
        return wider


def width_for(graph: RoadGraph, size: int) -> int:
    """The places for a bush of `size` links, and for the shortcuts that it may gain."""
    return min(size + len(graph.passable) // 4 + 1, len(graph.tail))


@kernel
def load(graph: RoadGraph, bushes: Bushes, demand: Floats, first: int, stride: int) -> None:
    """Make the bushes carry `demand`, keeping the shares in which flow enters each node.

    This is the warm start. It also clears the rounding errors of shifting, so that they never add up.
    """
    for zone in range(first, len(demand), stride):
        size = bushes.size[zone]
        origin = graph.terminals[zone]
        _load_bush(graph, origin, bushes.links[zone, :size], bushes.flows[zone, :size], demand[zone])


@step
def _load_bush(graph: RoadGraph, origin: int, links: Ints, flows: Floats, trips: Floats) -> None:
    inflow, wanted = np.zeros(len(graph.passable)), np.zeros(len(graph.passable))
    inflow[origin] = 1.0
    for place, link in enumerate(links):
        if inflow[graph.tail[link]] == 0:
            flows[place] = 0.0
        inflow[graph.head[link]] += flows[place]
    for zone, node in enumerate(graph.terminals):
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


@kernel
def update_bushes(
    graph: RoadGraph, bushes: Bushes, cost: Floats, zone_costs: Floats, first: int, stride: int
) -> None:
    """Update every bush, moving no flow, and fill `zone_costs` with least costs over the whole network."""
    for zone in range(first, len(zone_costs), stride):
        _update_bush(graph, bushes, cost, np.int64(zone), zone_costs[zone])


@step
def _update_bush(graph: RoadGraph, bushes: Bushes, cost: Floats, zone: np.int64, zone_costs: Floats) -> None:
    origin, size = graph.terminals[zone], bushes.size[zone]
    links, flows = bushes.links[zone], bushes.flows[zone]
    least, last_link = _cheapest_within(graph, cost, origin, links[:size])
    flow_on, entries, most = _prune(graph, cost, links[:size], flows, last_link)
    correct_labels(graph, cost, origin, least, last_link)
    for destination, node in enumerate(graph.terminals):
        zone_costs[destination] = least[node]

    room = len(links) - entries.sum()
    for head, link in enumerate(last_link):
        # `most` never falls along a link of the bush, so a link on which it rises cannot close a cycle.
        if (
            link >= 0
            and flow_on[link] == ABSENT
            and room > 0
            and (size == 0 or most[graph.tail[link]] < most[head])
        ):
            flow_on[link] = 0.0
            entries[head] += 1
            room -= 1

    ordered = _in_order(graph, origin, flow_on, entries.copy())
    in_core = _upstream_of_choice(graph, ordered, flow_on, entries)
    core = 0
    for link in ordered:
        core += in_core[graph.head[link]]
    bushes.size[zone], bushes.core[zone] = len(ordered), core
    front, back = 0, core
    for link in ordered:
        is_core = in_core[graph.head[link]]
        place = front if is_core else back
        links[place], flows[place] = link, flow_on[link]
        front, back = front + is_core, back + (not is_core)


@step
def _cheapest_within(graph: RoadGraph, cost: Floats, origin: int, links: Ints) -> tuple[Floats, Ints]:
    """The cost and the last link of the bush's cheapest path to each node."""
    least, last_link = np.full(len(graph.passable), np.inf), np.full(len(graph.passable), -1)
    least[origin] = 0.0
    for link in links:
        head, reached = graph.head[link], least[graph.tail[link]] + cost[link]
        if reached < least[head]:
            least[head], last_link[head] = reached, link
    return least, last_link


@step
def _prune(
    graph: RoadGraph, cost: Floats, links: Ints, flows: Floats, last_link: Ints
) -> tuple[Floats, Ints, Floats]:
    """Keep used and cheapest links. Gives each link's flow, and each node's entries and longest-path cost."""
    flow_on = np.full(len(graph.tail), ABSENT)
    entries, most = np.full(len(graph.passable), 0), np.zeros(len(graph.passable))
    for place, link in enumerate(links):
        head = graph.head[link]
        if flows[place] > 0 or last_link[head] == link:
            flow_on[link] = flows[place]
            entries[head] += 1
            most[head] = max(most[head], most[graph.tail[link]] + cost[link])
    return flow_on, entries, most


@step
def _in_order(graph: RoadGraph, origin: int, flow_on: Floats, waiting: Ints) -> Ints:
    """The bush's links by tail, in topological order (Kahn's method). Uses up `waiting`, the entries."""
    ordered, ready = np.empty(len(flow_on), dtype=np.uint32), np.empty(len(waiting), dtype=np.uint32)
    ready[0] = origin
    size, done, found = 0, 0, 1
    while done < found:
        node = ready[done]
        done += 1
        for out in range(graph.first_out[node], graph.first_out[node + 1]):
            link = graph.out_links[out]
            if flow_on[link] != ABSENT:
                ordered[size] = link
                size += 1
                waiting[graph.head[link]] -= 1
                if waiting[graph.head[link]] == 0:
                    ready[found] = graph.head[link]
                    found += 1
    return ordered[:size]


@step
def _upstream_of_choice(graph: RoadGraph, ordered: Ints, flow_on: Floats, entries: Ints) -> Bools:
    """The nodes that carry flow and have several entries, and all nodes that lead to one."""
    marked = np.zeros(len(entries), dtype=np.bool_)
    for link in ordered:
        marked[graph.head[link]] |= (entries[graph.head[link]] > 1) & (flow_on[link] > 0)
    for link in ordered[::-1]:
        marked[graph.tail[link]] |= marked[graph.head[link]]
    return marked
