"""The flow shifts of Algorithm B: safeguarded Newton steps that equalise the costs of used paths in a bush.

Each other entry of a node is paired with the node's path of most flow. Dial pairs the longest path with the
shortest, which stalls when one of them can give or take very little, as under powers below 1. Shifts conserve
flow. Each sees the costs that the last one left, so this runs on one thread, in one order.
After a batch of sweeps, a line search goes on along the sum of their shifts.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import inlined_step, kernel, no_alloc_step
from luti.transport.road.equilibrium.bushes import Bushes
from luti.transport.road.equilibrium.costs import CostCurves, LinkState, cost_and_slope, link_state
from luti.transport.road.graph import RoadGraph


class ShiftParameters(NamedTuple):
    """The line search of one shift. A tuple, so that kernels can read it."""

    max_trials: int = 30
    """Most step lengths tried; 1 or more."""
    newton_reduction: float = 2.0
    """Newton's step is taken if it divides the cost difference by this; above 1."""
    bisection_reduction: float = 100.0
    """The same for the steps tried after it; above 1."""
    rounding: float = 1e-14
    """Costs that differ by a smaller share are equal; a few times the machine's precision."""


SHIFT = ShiftParameters()


@kernel
def sweep(
    graph: RoadGraph,
    curves: CostCurves,
    bushes: Bushes,
    state: LinkState,
    direction: Floats,
    negligible: float,
) -> float:
    """Shift once at each merge of each bush, where paths differ in cost by more than `negligible`.

    Gives the excess cost that it found, and adds the shifts to `direction`, which lists one bush's core after
    another. A difference of flows would not do there: extrapolated, its rounding errors would lose trips.
    """
    tail, head, nodes = graph.tail, graph.head, len(graph.passable)
    reach, entry, segments = np.empty(nodes), np.full(nodes, 0), np.full(2 * nodes, 0)
    excess, at = 0.0, 0
    for zone, core in enumerate(bushes.core):
        links, flows = bushes.links[zone, :core], bushes.flows[zone, :core]
        moved, at = direction[at : at + core], at + core
        reach[graph.terminals[zone]] = 0.0
        _max_flow_paths(graph, state.cost, links, flows, reach, entry)
        for place in range(core - 1, -1, -1):
            link = links[place]
            if entry[head[link]] == place:
                continue
            cost_difference = reach[tail[link]] + state.cost[link] - reach[head[link]]
            if cost_difference < -negligible or (cost_difference > negligible and flows[place] > 0):
                side, main = _trace(tail, links, entry, place, entry[head[link]], segments)
                excess += _shift(curves, state, links, flows, moved, side, main)
    return excess


@no_alloc_step
def _max_flow_paths(
    graph: RoadGraph, cost: Floats, links: Ints, flows: Floats, reach: Floats, entry: Ints
) -> None:
    """Fill in each node's entry of most flow (of equals, the cheapest), and the cost that way."""
    for link in links:
        entry[graph.head[link]] = -1
    for place, link in enumerate(links):
        head, reached = graph.head[link], reach[graph.tail[link]] + cost[link]
        incumbent = entry[head]
        if (
            incumbent < 0
            or flows[place] > flows[incumbent]
            or (flows[place] == flows[incumbent] and reached < reach[head])
        ):
            reach[head], entry[head] = reached, place


@inlined_step
def _trace(tail: Ints, links: Ints, entry: Ints, one: int, other: int, segments: Ints) -> tuple[Ints, Ints]:
    """The places of the two paths that end at the places `one` and `other`, back to where they part."""
    front, back = 0, len(segments) - 1
    segments[front], segments[back] = one, other
    while tail[links[one]] != tail[links[other]]:
        if one > other:
            front += 1
            segments[front] = one = entry[tail[links[one]]]
        else:
            back -= 1
            segments[back] = other = entry[tail[links[other]]]
    return segments[: front + 1], segments[back:]


@no_alloc_step
def _shift(
    curves: CostCurves, state: LinkState, links: Ints, flows: Floats, moved: Floats, one: Ints, other: Ints
) -> float:
    """Move flow from the costlier of two paths to the cheaper. Gives the excess cost that it found."""
    one_cost, one_slope, one_flow = _path_state(state, links, flows, one)
    other_cost, other_slope, other_flow = _path_state(state, links, flows, other)
    costlier, cheaper, movable = (one, other, one_flow) if one_cost > other_cost else (other, one, other_flow)
    saving, noise = abs(one_cost - other_cost), SHIFT.rounding * max(one_cost, other_cost)
    if movable == 0 or not saving > noise:
        return 0.0

    # Newton's step nearly always serves. If not, bisect its logarithm: under a small power it may be minute.
    step, slack = min(movable, saving / (one_slope + other_slope)), saving / SHIFT.newton_reduction
    short, long, shrink = 0.0, movable, 0.5
    for trial in range(1, SHIFT.max_trials + 1):
        left = _update_costs(curves, state, links, costlier, -step) - _update_costs(
            curves, state, links, cheaper, step
        )
        if abs(left) <= slack + noise or (left > 0 and step == movable) or trial == SHIFT.max_trials:
            break
        short, long = (step, long) if left > 0 else (short, step)
        step = np.sqrt(short) * np.sqrt(long) if short else long * shrink
        slack, shrink = saving / SHIFT.bisection_reduction, shrink * shrink

    _move(state, links, flows, moved, costlier, -step)
    _move(state, links, flows, moved, cheaper, step)
    return saving * movable


@no_alloc_step
def _path_state(state: LinkState, links: Ints, flows: Floats, path: Ints) -> tuple[float, float, float]:
    """The cost of `path`, its slope, and the flow that takes all of it."""
    cost, slope, flow = 0.0, 0.0, np.inf
    for place in path:
        cost += state.cost[links[place]]
        slope += state.slope[links[place]]
        flow = min(flow, flows[place])
    return cost, slope, flow


@no_alloc_step
def _update_costs(curves: CostCurves, state: LinkState, links: Ints, path: Ints, change: float) -> float:
    """Cost the links of `path` as if their flow had changed, and give its cost."""
    total = 0.0
    for place in path:
        link = links[place]
        state.cost[link], state.slope[link] = cost_and_slope(curves, link, state.flow[link] + change)
        total += state.cost[link]
    return total


@no_alloc_step
def _move(state: LinkState, links: Ints, flows: Floats, moved: Floats, path: Ints, change: float) -> None:
    for place in path:
        flows[place] += change
        moved[place] += change
        state.flow[links[place]] += change


def extrapolate(
    curves: CostCurves, bushes: Bushes, state: LinkState, direction: Floats, max_multiple: float
) -> LinkState:
    """Repeat `direction`, as `sweep` recorded it, doubling it for as long as Beckmann's objective falls.

    It is the pattern move of Hooke and Jeeves, and keeps flows feasible. Where two origins would gain by
    exchanging flow on a steep link, each sweep moves only a little, in the same direction for thousands of
    sweeps. One long step covers them.
    """
    limits = _limits(bushes, direction)
    multiple, trial = 0.0, 1.0
    while trial <= max_multiple:
        change = _link_change(
            bushes, direction, np.minimum(trial, limits) - np.minimum(multiple, limits), len(state.flow)
        )
        ahead = link_state(curves, state.flow + change)
        # The trapezoid rule: near equilibrium, the difference of two objectives would be lost in rounding.
        if not (change * (state.cost + ahead.cost)).sum() < 0:
            break
        state, multiple, trial = ahead, trial, 2 * trial
    _advance(bushes, direction, np.minimum(multiple, limits))
    return state


@kernel
def _limits(bushes: Bushes, direction: Floats) -> Floats:
    """How many times each bush can repeat its direction before a link's flow reaches 0."""
    limits, at = np.full(len(bushes.core), np.inf), 0
    for zone, core in enumerate(bushes.core):
        for place in range(core):
            if direction[at + place] < 0:
                limits[zone] = min(limits[zone], bushes.flows[zone, place] / -direction[at + place])
        at += core
    return limits


@kernel
def _link_change(bushes: Bushes, direction: Floats, multiples: Floats, links: int) -> Floats:
    change, at = np.zeros(links), 0
    for zone, core in enumerate(bushes.core):
        for place in range(core):
            change[bushes.links[zone, place]] += multiples[zone] * direction[at + place]
        at += core
    return change


@kernel
def _advance(bushes: Bushes, direction: Floats, multiples: Floats) -> None:
    """`multiples` are within `_limits`, so only rounding can take a flow below 0."""
    at = 0
    for zone, core in enumerate(bushes.core):
        for place in range(core):
            bushes.flows[zone, place] = max(
                bushes.flows[zone, place] + multiples[zone] * direction[at + place], 0.0
            )
        at += core
