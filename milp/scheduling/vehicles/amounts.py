"""How long each stay charges, where a bus's minutes are unequal: on piles of different power, or in a taper.

A flow can only move minutes that are alike. So the amounts are first fixed by a rule, and then each bus's
stays are linked into chains of one power, within which the flow may move minutes. The chains of a bus share
out the room that its battery has left, and a stay that reaches the taper keeps its minutes. Any flow within
these bounds can be driven. It is the cheapest for the amounts given, and no proven optimum.
"""

import math
from typing import Any

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel, no_alloc_step
from milp.scheduling.vehicles.blocks import Blocks, TripArrays, hold
from milp.scheduling.vehicles.charging import ChargeNeeds, bus_starts
from milp.scheduling.vehicles.problem import DAY, EPS, SchedulingProblem
from milp.scheduling.vehicles.taper import DEPTH, RATE, depth_after, minutes_to_full


def latest_minutes(arrays: TripArrays, stays: Any, most: Ints) -> Ints:
    """Each stay charges only what the later ones, at their `most` minutes, cannot make up."""
    minutes = most.clip(0)
    _all_latest(arrays, stays, bus_starts(stays), minutes)
    return minutes


def latest_within_piles(arrays: TripArrays, blocks: Blocks, stays: Any, piles: Ints) -> Ints:
    """The same for one bus after another, in its own minutes and the free ones, so that the piles suffice."""
    minutes = np.zeros(len(stays), np.int64)
    _take_latest(arrays, blocks._replace(load=blocks.load.copy()), stays, bus_starts(stays), piles, minutes)
    return minutes


def needs_around(
    problem: SchedulingProblem, arrays: TripArrays, stays: Any, minutes: Ints
) -> tuple[ChargeNeeds, Ints]:
    """Needs in which each chain stands for a bus, and the position in `stays` of each of their stays."""
    chain, fewer, more = np.zeros((3, len(stays)), np.int64)
    kwh = np.zeros(len(stays))
    _link(arrays, stays, bus_starts(stays), minutes, kwh, chain, fewer, more)
    grid_kwh = np.bincount(chain, kwh / problem.efficiency[stays["station"]])
    share = grid_kwh / np.bincount(chain, minutes).clip(1) / problem.grid_kwh_per_minute.max()
    order = np.argsort(chain, kind="stable")
    chained = stays[order]
    chained["bus"], chained["share"] = chain[order], share[chain[order]]
    return ChargeNeeds.around(chained, minutes[order], fewer[order], more[order]), order


@no_alloc_step
def _latest(arrays: TripArrays, stays: Any, minutes: Ints, deepest: Floats) -> None:
    """Of one bus. `minutes` are lowered in place, and `deepest` is room for its depth after each stay."""
    bus_type = stays[0].bus_type
    usable, curves = arrays.bus_types[bus_type].usable, arrays.curves[bus_type]
    deepest[len(stays) - 1] = 0.0
    for at in range(len(stays) - 1, 0, -1):
        arriving = min(depth_after(curves[stays[at].station], deepest[at], float(-minutes[at])), usable)
        deepest[at - 1] = max(arriving - (stays[at].used - stays[at - 1].used), 0.0)
    depth = used = 0.0
    for at in range(len(stays)):
        curve = curves[stays[at].station]
        depth, used = min(depth + stays[at].used - used, usable), stays[at].used
        needed = math.ceil(minutes_to_full(curve, depth) - minutes_to_full(curve, deepest[at]) - EPS)
        minutes[at] = min(max(needed, 0), minutes[at])
        depth = depth_after(curve, depth, float(minutes[at]))


@kernel
def _all_latest(arrays: TripArrays, stays: Any, starts: Ints, minutes: Ints) -> None:
    room = np.empty(len(stays))
    for bus in range(len(starts) - 1):
        _latest(arrays, stays[starts[bus] : starts[bus + 1]], minutes[starts[bus] : starts[bus + 1]], room)


@kernel
def _take_latest(
    arrays: TripArrays, blocks: Blocks, stays: Any, starts: Ints, piles: Ints, minutes: Ints
) -> None:
    room = np.empty(len(stays))
    for bus in range(len(starts) - 1):
        begin, end = starts[bus], starts[bus + 1]
        hold(blocks, stays[begin].bus, -1)
        for at in range(begin, end):
            stay = stays[at]
            for minute in range(stay.open, stay.close):
                minutes[at] += blocks.load[stay.station * DAY + minute % DAY] < piles[stay.station]
        _latest(arrays, stays[begin:end], minutes[begin:end], room)
        for at in range(begin, end):
            stay, wanted = stays[at], minutes[at]
            for minute in range(stay.open, stay.close):
                cell = stay.station * DAY + minute % DAY
                if wanted and blocks.load[cell] < piles[stay.station]:
                    blocks.load[cell] += 1
                    wanted -= 1


@kernel
def _link(
    arrays: TripArrays,
    stays: Any,
    starts: Ints,
    minutes: Ints,
    kwh: Floats,
    chain: Ints,
    fewer: Ints,
    more: Ints,
) -> None:
    """Fill in each stay's `kwh`, its `chain`, named by its first stay, and by how many minutes `fewer` or
    `more` that chain may have charged when the stay ends."""
    count = len(stays)
    below, above, rate = np.empty(count), np.empty(count), np.empty(count)
    previous, total, sharing = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for bus in range(len(starts) - 1):
        begin, end, bus_type = starts[bus], starts[bus + 1], stays[starts[bus]].bus_type
        usable, depth, used, since = arrays.bus_types[bus_type].usable, 0.0, 0.0, begin
        for at in range(begin, end):
            curve, night = arrays.curves[bus_type, stays[at].station], at == end - 1
            arriving, used = min(depth + stays[at].used - used, usable), stays[at].used
            depth = depth_after(curve, arriving, float(minutes[at]))
            kwh[at], rate[at], above[at] = arriving - depth, curve[-1, RATE], np.inf
            if at > begin:
                below[at - 1] = usable - arriving
            # The night always ends full, so its time in the taper is the same from anywhere beyond the knee.
            steady = arriving - curve[-1, DEPTH] - (0.0 if night else minutes[at] * rate[at])
            chain[at], previous[at], total[at], sharing[at] = at, -1, 0, 0
            if steady < -EPS:
                rate[at], since = 0.0, at + 1 if minutes[at] else since
            else:
                above[at] = max(steady, 0.0)
                for earlier in range(since, at):
                    if rate[earlier] == rate[at]:
                        chain[at], previous[at] = chain[earlier], earlier
            total[chain[at]] += minutes[at]
        for at in range(begin, end):
            if previous[at] >= 0 and total[chain[at]]:
                for gap in range(previous[at], at):
                    sharing[gap] += 1
        for at in range(begin, end):
            if previous[at] >= 0 and total[chain[at]]:
                down = up = np.inf
                for gap in range(previous[at], at):
                    down, up = min(down, below[gap] / sharing[gap]), min(up, above[gap] / sharing[gap])
                fewer[previous[at]], more[previous[at]] = int(down / rate[at] + EPS), int(up / rate[at] + EPS)
