"""A line search along the sum of the last sweeps' shifts, like the pattern move of Hooke and Jeeves.

Where two origins would gain by exchanging flow on a steep link, each sweep moves only a little, in the same
direction for thousands of sweeps. One long step covers them. It keeps flows feasible, and is taken only while
the trapezoid rule says that Beckmann's objective falls.
"""

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.jit import kernel
from luti.transport.road.equilibrium.bushes import Bushes
from luti.transport.road.equilibrium.costs import CostCurves, LinkState, link_state


def extrapolate(
    curves: CostCurves, bushes: Bushes, state: LinkState, direction: Floats, max_multiple: float
) -> LinkState:
    """Repeat `direction`, as `sweep` recorded it, doubling it for as long as the objective falls."""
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
