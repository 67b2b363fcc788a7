"""Charging power that falls as a battery fills, in closed form.

Power is piecewise linear in the depth, which is the kWh that a battery lacks. Along each piece the depth
therefore falls exponentially with time. A curve is `(nodes, 3)`: depth, kWh a minute and minutes to full,
from a full battery down to the knee. Beyond the knee the power is constant, and any further nodes repeat it.
"""

import math
from collections.abc import Sequence

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.jit import no_alloc_step

DEPTH, RATE, MINUTES = range(3)

Points = Sequence[tuple[float, float]]
"""The share of a full battery, rising, and the most kW that it then takes, above 0 and not rising."""


def curve_of(points: Points, battery_kwh: float, most_kw: float, nodes: int) -> Floats:
    """On a pile that gives this bus `most_kw`. `nodes` is more than there are `points`."""
    share, kw = np.array(points or [(1.0, most_kw)], dtype=float)[::-1].T
    depth, kw, most_kw = np.r_[0, (1 - share) * battery_kwh], np.r_[kw[0], kw], min(most_kw, kw[-1])
    below = int((kw < most_kw).sum())
    knee = np.interp(most_kw, kw[below - 1 : below + 1], depth[below - 1 : below + 1]) if below else 0.0
    curve = np.tile([knee, most_kw / 60, 0.0], (nodes, 1))
    curve[:below, DEPTH], curve[:below, RATE] = depth[:below], kw[:below] / 60
    for node in range(1, nodes):
        curve[node, MINUTES] = _minutes_within(curve, node - 1, curve[node, DEPTH])
    return curve


@no_alloc_step
def _slope(curve: Floats, node: int) -> float:
    if node + 1 == len(curve) or curve[node + 1, DEPTH] == curve[node, DEPTH]:
        return 0.0
    return (curve[node + 1, RATE] - curve[node, RATE]) / (curve[node + 1, DEPTH] - curve[node, DEPTH])


@no_alloc_step
def _minutes_within(curve: Floats, node: int, depth: float) -> float:
    slope, steady = _slope(curve, node), (depth - curve[node, DEPTH]) / curve[node, RATE]
    return curve[node, MINUTES] + (math.log1p(slope * steady) / slope if slope else steady)


@no_alloc_step
def minutes_to_full(curve: Floats, depth: float) -> float:
    node = len(curve) - 1
    while node and curve[node, DEPTH] > depth:
        node -= 1
    return _minutes_within(curve, node, depth)


@no_alloc_step
def depth_after(curve: Floats, depth: float, minutes: float) -> float:
    """After so many minutes on the pile; or, for negative minutes, before them."""
    left, node = max(minutes_to_full(curve, depth) - minutes, 0.0), len(curve) - 1
    while node and curve[node, MINUTES] > left:
        node -= 1
    slope, within = _slope(curve, node), left - curve[node, MINUTES]
    return curve[node, DEPTH] + curve[node, RATE] * (math.expm1(slope * within) / slope if slope else within)
