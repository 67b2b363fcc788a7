"""Shifting flow within the bushes, until all used paths to a node cost the same.

Each other entry of a node is weighed against the node's busiest path. Dial pairs the dearest path with the
cheapest, which jams when one of them can give or take only a trickle, as under powers below 1.

Each shift sees the costs that the last one left, so this runs on one thread, in one order.
"""

import numpy as np
from numba import njit

from ebusdata.arrays import Floats, Ints
from luti.transport.road.equilibrium.bushes import Bushes
from luti.transport.road.equilibrium.compiling import uncounted
from luti.transport.road.equilibrium.costs import Curves, Traffic, cost_and_slope
from luti.transport.road.equilibrium.graph import RoadGraph

MAX_TRIALS = 30
ROUNDING = 1e-14
"""Costs that differ by a smaller share than this are equal."""


@njit(cache=True)
def sweep(
    graph: RoadGraph, curves: Curves, bushes: Bushes, traffic: Traffic, drift: Floats, negligible: float
) -> float:
    """Shift once at each merge of each bush, where paths differ in cost by more than `negligible`.

    Gives the excess cost that it found, and adds the shifts to `drift`, which lists one bush's core after
    another. A difference of flows would not do there: stretched, its rounding errors would lose trips.
    """
    tail, head, nodes = graph.tail, graph.head, len(graph.through)
    reach, entry, detour = np.empty(nodes), np.full(nodes, 0), np.full(2 * nodes, 0)
    excess, at = 0.0, 0
    for zone, core in enumerate(bushes.core):
        links, flows = bushes.links[zone, :core], bushes.flows[zone, :core]
        moved, at = drift[at : at + core], at + core
        reach[graph.zone_nodes[zone]] = 0.0
        _busiest_paths(graph, traffic.cost, links, flows, reach, entry)
        for place in range(core - 1, -1, -1):
            link = links[place]
            if entry[head[link]] == place:
                continue
            dearer_by = reach[tail[link]] + traffic.cost[link] - reach[head[link]]
            if dearer_by < -negligible or (dearer_by > negligible and flows[place] > 0):
                side, main = _trace(tail, links, entry, place, entry[head[link]], detour)
                excess += _shift(curves, traffic, links, flows, moved, side, main)
    return excess


@uncounted
def _busiest_paths(
    graph: RoadGraph, cost: Floats, links: Ints, flows: Floats, reach: Floats, entry: Ints
) -> None:
    """Fill in the place of each node's busiest entry (of equals, the cheapest), and the cost that way."""
    for link in links:
        entry[graph.head[link]] = -1
    for place, link in enumerate(links):
        head, reached = graph.head[link], reach[graph.tail[link]] + cost[link]
        rival = entry[head]
        if (
            rival < 0
            or flows[place] > flows[rival]
            or (flows[place] == flows[rival] and reached < reach[head])
        ):
            reach[head], entry[head] = reached, place


@njit(cache=True, inline="always")
def _trace(tail: Ints, links: Ints, entry: Ints, one: int, other: int, detour: Ints) -> tuple[Ints, Ints]:
    """The places of the two paths that end at the places `one` and `other`, back to where they part."""
    front, back = 0, len(detour) - 1
    detour[front], detour[back] = one, other
    while tail[links[one]] != tail[links[other]]:
        if one > other:
            front += 1
            detour[front] = one = entry[tail[links[one]]]
        else:
            back -= 1
            detour[back] = other = entry[tail[links[other]]]
    return detour[: front + 1], detour[back:]


@uncounted
def _shift(
    curves: Curves, traffic: Traffic, links: Ints, flows: Floats, moved: Floats, one: Ints, other: Ints
) -> float:
    """Move flow from the dearer of two paths to the cheaper. Gives the excess cost that it found."""
    one_cost, one_slope, one_flow = _survey(traffic, links, flows, one)
    other_cost, other_slope, other_flow = _survey(traffic, links, flows, other)
    dear, cheap, movable = (one, other, one_flow) if one_cost > other_cost else (other, one, other_flow)
    saving, noise = abs(one_cost - other_cost), ROUNDING * max(one_cost, other_cost)
    if movable == 0 or not saving > noise:
        return 0.0

    # Newton's step nearly always serves. If not, bisect its logarithm: under a small power it may be minute.
    step, slack = min(movable, saving / (one_slope + other_slope)), saving / 2
    short, long, shrink = 0.0, movable, 0.5
    for trial in range(1, MAX_TRIALS + 1):
        left = _reprice(curves, traffic, links, dear, -step) - _reprice(curves, traffic, links, cheap, step)
        if abs(left) <= slack + noise or (left > 0 and step == movable) or trial == MAX_TRIALS:
            break
        short, long = (step, long) if left > 0 else (short, step)
        step = np.sqrt(short) * np.sqrt(long) if short else long * shrink
        slack, shrink = saving / 100, shrink * shrink

    _move(traffic, links, flows, moved, dear, -step)
    _move(traffic, links, flows, moved, cheap, step)
    return saving * movable


@uncounted
def _survey(traffic: Traffic, links: Ints, flows: Floats, path: Ints) -> tuple[float, float, float]:
    """The cost of `path`, its slope, and the flow that takes all of it."""
    cost, slope, flow = 0.0, 0.0, np.inf
    for place in path:
        cost += traffic.cost[links[place]]
        slope += traffic.slope[links[place]]
        flow = min(flow, flows[place])
    return cost, slope, flow


@uncounted
def _reprice(curves: Curves, traffic: Traffic, links: Ints, path: Ints, change: float) -> float:
    """Price the links of `path` as if their flow had changed, and give its cost."""
    total = 0.0
    for place in path:
        link = links[place]
        traffic.cost[link], traffic.slope[link] = cost_and_slope(curves, link, traffic.flow[link] + change)
        total += traffic.cost[link]
    return total


@uncounted
def _move(traffic: Traffic, links: Ints, flows: Floats, moved: Floats, path: Ints, change: float) -> None:
    for place in path:
        flows[place] += change
        moved[place] += change
        traffic.flow[links[place]] += change
