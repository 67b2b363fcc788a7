"""Following the drift of the last sweeps further than they went.

Where two origins would gain by trading places on a steep link, each can move only a little before the other
must answer. Sweeps then creep in one direction for thousands of steps, which one long step covers.
"""

import numpy as np
from numba import njit

from ebusdata.arrays import Floats
from luti.transport.road.equilibrium.bushes import Bushes
from luti.transport.road.equilibrium.costs import Curves, Traffic, traffic_at

MAX_STRETCH = 2.0**20


def follow_drift(curves: Curves, bushes: Bushes, traffic: Traffic, drift: Floats) -> Traffic:
    """Repeat `drift`, as `sweep` recorded it, doubling it for as long as the objective falls."""
    limits = _limits(bushes, drift)
    stretch, trial = 0.0, 1.0
    while trial <= MAX_STRETCH:
        change = _link_change(
            bushes, drift, np.minimum(trial, limits) - np.minimum(stretch, limits), len(traffic.flow)
        )
        ahead = traffic_at(curves, traffic.flow + change)
        # The trapezoid rule: near equilibrium, the difference of two objectives would be lost in rounding.
        if not (change * (traffic.cost + ahead.cost)).sum() < 0:
            break
        traffic, stretch, trial = ahead, trial, 2 * trial
    _advance(bushes, drift, np.minimum(stretch, limits))
    return traffic


@njit(cache=True)
def _limits(bushes: Bushes, drift: Floats) -> Floats:
    """How many times each bush can repeat its drift before a link runs dry."""
    limits, at = np.full(len(bushes.core), np.inf), 0
    for zone, core in enumerate(bushes.core):
        for place in range(core):
            if drift[at + place] < 0:
                limits[zone] = min(limits[zone], bushes.flows[zone, place] / -drift[at + place])
        at += core
    return limits


@njit(cache=True)
def _link_change(bushes: Bushes, drift: Floats, stretches: Floats, links: int) -> Floats:
    change, at = np.zeros(links), 0
    for zone, core in enumerate(bushes.core):
        for place in range(core):
            change[bushes.links[zone, place]] += stretches[zone] * drift[at + place]
        at += core
    return change


@njit(cache=True)
def _advance(bushes: Bushes, drift: Floats, stretches: Floats) -> None:
    at = 0
    for zone, core in enumerate(bushes.core):
        for place in range(core):
            bushes.flows[zone, place] = max(
                bushes.flows[zone, place] + stretches[zone] * drift[at + place], 0.0
            )
        at += core
