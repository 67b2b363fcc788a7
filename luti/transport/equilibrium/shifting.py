"""Shifting flow within the bushes, from each node's dearest used path to its cheapest.

Each shift sees the costs that the last one left, so this runs on one thread, in one order.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from luti.arrays import Floats, Ints
from luti.transport.equilibrium.bushes import Bushes
from luti.transport.equilibrium.costs import Curves, Traffic, cost_and_slope
from luti.transport.equilibrium.graph import RoadGraph

MAX_HALVINGS = 60
ROUNDING = 1e-14
"""Costs that differ by a smaller share than this are equal."""


class Labels(NamedTuple):
    """For each node, the cost of its cheapest and its dearest used path, and the place of their last links."""

    least: Floats
    most: Floats
    cheap_entry: Ints
    dear_entry: Ints


@njit(cache=True)
def balance(
    graph: RoadGraph, curves: Curves, bushes: Bushes, traffic: Traffic, tolerance: float, sweeps: int
) -> None:
    """Sweep over the origins, at most `sweeps` times, until the excess cost that a sweep finds is `tolerance`."""
    nodes = len(graph.through)
    labels = Labels(np.empty(nodes), np.empty(nodes), np.full(nodes, 0), np.full(nodes, 0))
    detour = np.empty(2 * nodes, dtype=np.int64)
    for _ in range(sweeps):
        excess = 0.0
        for zone, core in enumerate(bushes.core):
            links, flows = bushes.links[zone, :core], bushes.flows[zone, :core]
            _label(graph, traffic.cost, graph.zone_nodes[zone], links, flows, labels)
            excess += _balance_bush(graph, curves, traffic, links, flows, labels, detour)
        if excess <= tolerance:
            break


@njit(cache=True)
def _label(graph: RoadGraph, cost: Floats, origin: int, links: Ints, flows: Floats, labels: Labels) -> None:
    least, most, cheap_entry, dear_entry = labels
    for link in links:
        head = graph.head[link]
        least[head], most[head], dear_entry[head] = np.inf, -np.inf, -1
    least[origin] = most[origin] = 0.0
    for place, link in enumerate(links):
        tail, head = graph.tail[link], graph.head[link]
        if least[tail] + cost[link] < least[head]:
            least[head], cheap_entry[head] = least[tail] + cost[link], place
        if flows[place] > 0 and most[tail] + cost[link] > most[head]:
            most[head], dear_entry[head] = most[tail] + cost[link], place


@njit(cache=True, error_model="numpy")
def _balance_bush(
    graph: RoadGraph,
    curves: Curves,
    traffic: Traffic,
    links: Ints,
    flows: Floats,
    labels: Labels,
    detour: Ints,
) -> float:
    """One shift at each node where two paths merge, farthest first. Gives the excess cost that was found."""
    excess = 0.0
    for place in range(len(links) - 1, -1, -1):
        node = graph.head[links[place]]
        if labels.dear_entry[node] != place or labels.cheap_entry[node] == place:
            continue
        cheap, dear = _trace(graph.tail, links, labels, node, detour)
        excess += _shift(curves, traffic, links, flows, cheap, dear)
    return excess


@njit(cache=True, inline="always")
def _trace(tail: Ints, links: Ints, labels: Labels, node: int, detour: Ints) -> tuple[Ints, Ints]:
    """The places of the cheapest and of the dearest path to `node`, back to where they part."""
    front, back = 0, len(detour) - 1
    detour[front], detour[back] = labels.cheap_entry[node], labels.dear_entry[node]
    while tail[links[detour[front]]] != tail[links[detour[back]]]:
        if detour[front] > detour[back]:
            front += 1
            detour[front] = labels.cheap_entry[tail[links[detour[front - 1]]]]
        else:
            back -= 1
            detour[back] = labels.dear_entry[tail[links[detour[back + 1]]]]
    return detour[: front + 1], detour[back:]


@njit(cache=True, error_model="numpy", inline="always")
def _shift(curves: Curves, traffic: Traffic, links: Ints, flows: Floats, cheap: Ints, dear: Ints) -> float:
    """A Newton step from `dear` to `cheap`, halved while it overshoots. Gives the excess cost that was found."""
    cheap_cost, dear_cost, slope, movable = 0.0, 0.0, 0.0, np.inf
    for place in cheap:
        cheap_cost += traffic.cost[links[place]]
        slope += traffic.slope[links[place]]
    for place in dear:
        dear_cost += traffic.cost[links[place]]
        slope += traffic.slope[links[place]]
        movable = min(movable, flows[place])
    saving = dear_cost - cheap_cost
    if movable == 0 or not saving > ROUNDING * dear_cost:
        return 0.0

    step = 2 * min(movable, saving / slope)
    for _ in range(MAX_HALVINGS):
        step /= 2
        if (
            _reprice(curves, traffic, links, cheap, step) - _reprice(curves, traffic, links, dear, -step)
            < saving / 2
        ):
            break
    for place in cheap:
        flows[place] += step
        traffic.flow[links[place]] += step
    for place in dear:
        flows[place] -= step
        traffic.flow[links[place]] -= step
    return saving * movable


@njit(cache=True, error_model="numpy", inline="always")
def _reprice(curves: Curves, traffic: Traffic, links: Ints, path: Ints, change: float) -> float:
    """Price the links of `path` as if their flow had changed, and give its cost."""
    total = 0.0
    for place in path:
        link = links[place]
        traffic.cost[link], traffic.slope[link] = cost_and_slope(curves, link, traffic.flow[link] + change)
        total += traffic.cost[link]
    return total
