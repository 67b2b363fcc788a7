"""The way that a trip drives, from its stops, its shape and its times.

The three are checked against each other, and the two that agree are trusted. A stop off the shape is moved
onto it if the times side with the shape, and otherwise the way leaves the shape to call there. A spike of
the shape is cut off unless the times allow for it. A shape that misses many stops is ignored if
the times fit those much better. Without a shape, a stop that the times cannot reach is left out. All
is in km on a plane.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.geography.polylines import between, measures, point_at
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.gtfs.shapes import fit_shape


@dataclass(frozen=True, eq=False)
class DrivenWay:
    stops: Floats
    """`(stops, 2)`. NaN for one that is left out."""
    misplaced: Bools
    """`(stops,)` those moved or left out."""
    km: Floats
    """`(stops,)` the drive to each: along `line`, or else in straight lines."""
    line: Floats | None = None
    """From the first stop to the last, if there is a usable shape."""
    spikes: tuple[Floats, ...] = ()
    """The tip of each part of the shape that was cut off."""
    leaves_shape: bool = False


@dataclass(frozen=True)
class TripTimes:
    """What a trip's times say about the distances between its stops."""

    seconds: Floats
    """`(stops,)`, NaN where a stop has no time."""
    km: Floats
    """`(stops,)` the drive to each stop, as far as it is believed."""

    def misfit(self, first: int, last: int, km: float) -> float:
        """How badly a drive of `km` between two stops fits, as the log of a ratio to the trip's usual speed.

        It is infinite for an impossible speed, and NaN if the times cannot tell.
        """
        around, seconds, usual_kmh = self._around(first, last)
        if km > GEOMETRY.untimed_km if math.isnan(seconds) else self.kmh(first, last, km) > GEOMETRY.max_kmh:
            return math.inf
        # Distances below the precision of the comparison must not make for large ratios.
        small = GEOMETRY.on_shape_km
        return float(abs(np.log((around + km + small) / (usual_kmh * seconds / 3600 + small))))

    def kmh(self, first: int, last: int, km: float) -> float:
        """The least speed that a drive of `km` between two stops implies, or NaN."""
        around, seconds, _ = self._around(first, last)
        return 3600 * (around + km) / (seconds + GEOMETRY.rounding_seconds)

    def usual_kmh(self, first: int, last: int) -> float:
        """The speed of the rest of the trip, or NaN."""
        return self._around(first, last)[2]

    def _around(self, first: int, last: int) -> tuple[float, float, float]:
        """Out to the nearest timed stops: the further km, the seconds in all, and the speed beyond them."""
        timed = np.flatnonzero(~np.isnan(self.seconds))
        if not len(timed) or timed[0] > first or timed[-1] < last:
            return 0.0, math.nan, math.nan
        a, b = timed[timed <= first][-1], timed[timed >= last][0]
        km, seconds = self.km[b] - self.km[a], self.seconds[b] - self.seconds[a]
        other_km, other_seconds = np.ptp(self.km[timed]) - km, np.ptp(self.seconds[timed]) - seconds
        usual = 3600 * other_km / other_seconds if other_seconds > GEOMETRY.rounding_seconds else math.nan
        return km - (self.km[last] - self.km[first]), seconds, usual


def reconcile(stops: Floats, seconds: Floats, shape: Floats | None) -> DrivenWay:
    """`stops` and their `seconds` are NaN where they are not known."""
    seconds = believable_times(seconds)
    stray = stray_stops(stops, seconds)
    trusted = np.where(stray[:, None], np.nan, stops)
    km = np.full(len(stops), np.nan)
    km[~stray] = measures(stops[~stray])[: (~stray).sum()]
    by_stops = DrivenWay(trusted, stray, km)
    if shape is None or (fit := fit_shape(stops, shape)) is None:
        return by_stops
    # Where the shape passes a stop in its turn, it is the time that is wrong.
    if (stray & np.isnan(fit[1])).any():
        fit = fit_shape(np.where((stray & np.isnan(fit[1]))[:, None], np.nan, stops), shape) or fit
    off_shape = np.isnan(fit[1])
    by_shape = _along_shape(np.where(off_shape[:, None], trusted, stops), seconds, *fit)
    doubted = (off_shape & ~stray).mean() > 1 - GEOMETRY.in_order_share
    better = GEOMETRY.overruling_ratio * unevenness(seconds, km) < unevenness(seconds, by_shape.km)
    return by_stops if doubted and better else by_shape


def _along_shape(stops: Floats, seconds: Floats, line: Floats, km: Floats) -> DrivenWay:
    on_shape = ~np.isnan(km)
    km = _between_known(_with_ends(km, seconds, measures(line)[-1]), seconds)
    places = point_at(line, km)
    straight = np.diff(measures(np.where(on_shape[:, None] | np.isnan(stops), places, stops)))
    plausible = GEOMETRY.winding_ratio * straight + GEOMETRY.spike_km
    times = TripTimes(seconds, np.r_[0, np.minimum(np.diff(km), plausible).cumsum()])
    if on_shape.all() and (np.diff(km) <= plausible).all():
        return DrivenWay(stops, ~on_shape, km - km[0], between(line, km[0], km[-1]))

    legs, spikes, called = [], [], on_shape.copy()
    driven = np.full(len(km), np.nan)
    driven[0] = 0
    for first, last in pairwise(np.union1d(np.flatnonzero(on_shape), [0, len(km) - 1])):
        leg, tips = _without_spikes(between(line, km[first], km[last]), times, first, last)
        spikes += tips
        calls = [k for k in range(first, last + 1) if not np.isnan(stops[k, 0])]
        off = [k for k in calls if not on_shape[k]]
        through = np.where(on_shape[calls, None], places[calls], stops[calls])
        if off and _calls_there(through, leg, off, times, first, last):
            leg, called[off] = through, True
            driven[calls] = driven[first] + measures(through)
        driven[last] = driven[first] + measures(leg)[-1]
        legs.append(leg)
    line, km = np.vstack(legs), _between_known(driven, seconds)
    stops = np.where(called[:, None], stops, point_at(line, km))
    return DrivenWay(stops, ~called, km, line, tuple(spikes), bool((called & ~on_shape).any()))


def _with_ends(km: Floats, seconds: Floats, length: float) -> Floats:
    """A terminal off the shape belongs at its end, unless the times say that the trip uses less of it."""
    km = km.copy()
    first, last = np.flatnonzero(~np.isnan(km))[[0, -1]]
    elapsed = seconds[last] - seconds[first]
    speed = (km[last] - km[first]) / elapsed if elapsed > 0 else math.nan
    for end, known, limit in ((0, first, 0.0), (len(km) - 1, last, length)):
        if end != known:
            expected = speed * (seconds[end] - seconds[known])
            beyond = abs(limit - km[known]) > GEOMETRY.winding_ratio * abs(expected) + GEOMETRY.spike_km
            km[end] = km[known] + expected if beyond else limit
    return km


def _between_known(km: Floats, seconds: Floats) -> Floats:
    """Unknown km by interpolation in time, or evenly where that is not known either."""
    order, timed, known = np.arange(len(km)), ~np.isnan(seconds), ~np.isnan(km)
    # The order breaks ties between stops in the same minute.
    progress = order + 1000 * (np.interp(order, order[timed], seconds[timed]) if timed.any() else 0)
    return np.interp(progress, progress[known], km[known])


def _calls_there(
    through: Floats, leg: Floats, off: list[int], times: TripTimes, first: int, last: int
) -> bool:
    """Whether the bus drives `through` its stops, of which some are `off` the shape, and not along `leg`.

    In doubt, a lone stop between two on the shape is misplaced. Several, or a terminal, are not drawn.
    """
    stops_km, shape_km = measures(through)[-1], measures(leg)[-1]
    by_stops, by_shape = times.misfit(first, last, stops_km), times.misfit(first, last, shape_km)
    if math.inf in (by_stops, by_shape):
        return by_stops != math.inf
    if math.isnan(by_stops):
        modest = stops_km < GEOMETRY.winding_ratio * shape_km + GEOMETRY.stray_km
        return len(off) > 1 or modest or shape_km < GEOMETRY.on_shape_km
    lone = len(off) == 1 and first < off[0] < last
    return by_stops < by_shape + (-1 if lone else 1) * math.log(GEOMETRY.benefit_of_doubt)


def _without_spikes(leg: Floats, times: TripTimes, first: int, last: int) -> tuple[Floats, list[Floats]]:
    """A shape between two stops, and the tips of what was cut from it."""
    straight = np.linalg.norm(leg[-1] - leg[0])
    if measures(leg)[-1] <= GEOMETRY.winding_ratio * straight + GEOMETRY.spike_km:
        return leg, []
    kept, tips, sharp = leg, [], True
    while spike := _spike(kept):
        tips.append(kept[spike[0]])
        kept, sharp = np.delete(kept, spike, axis=0), sharp and len(spike) == 1
    whole, cut = (times.misfit(first, last, measures(line)[-1]) for line in (leg, kept))
    winding = measures(kept)[-1] > GEOMETRY.winding_ratio * straight + GEOMETRY.stray_km
    if cut == math.inf and winding and times.misfit(first, last, float(straight)) != math.inf:
        return leg[[0, -1]], [leg[np.linalg.norm(leg - leg[0], axis=1).argmax()]]
    if whole == math.inf or (
        sharp if math.isnan(whole) else cut < whole + sharp * math.log(GEOMETRY.benefit_of_doubt)
    ):
        return kept, tips
    return leg, []


def _spike(line: Floats) -> list[int]:
    """The fewest neighbouring points to which the line jumps, and from which it jumps back."""
    steps = np.diff(measures(line))
    for width in range(1, min(GEOMETRY.longest_run, len(line) - 2) + 1):
        jump = np.minimum(steps[:-width], steps[width:])
        base = np.linalg.norm(line[width + 1 :] - line[: -width - 1], axis=1)
        jump[(jump < GEOMETRY.spike_km) | (base > jump / 2)] = 0
        if jump.any():
            return list(range(jump.argmax() + 1, jump.argmax() + 1 + width))
    return []


def believable_times(seconds: Floats) -> Floats:
    """The times, or none of them if they stand still or run backwards.

    Feeds repeat one time for several stops where they know no better, so only one of those counts.
    """
    timed = np.flatnonzero(~np.isnan(seconds))
    steps, believed = np.diff(seconds[timed]), np.full(len(seconds), np.nan)
    if steps.any() and (steps >= 0).all():
        kept = np.r_[timed[0], timed[1:][steps > 0][:-1], timed[-1]]
        believed[kept] = seconds[kept]
    return believed


def unevenness(seconds: Floats, km: Floats) -> float:
    """The mean log ratio between each timed leg and what the trip's mean speed would make it, or NaN."""
    known = ~np.isnan(seconds + km)
    legs, times = np.diff(km[known]), np.diff(seconds[known])
    if len(legs) < 3:
        return math.nan
    expected = times * legs.sum() / times.sum()
    return float(np.abs(np.log((legs + GEOMETRY.on_shape_km) / (expected + GEOMETRY.on_shape_km))).mean())


def stray_stops(stops: Floats, seconds: Floats) -> Bools:
    """The stops with no place, and those so far out of the way that the times cannot take a bus there."""
    stray = np.isnan(stops[:, 0])
    while len(run := _worst_detour(stops[~stray], seconds[~stray])):
        stray[np.flatnonzero(~stray)[run]] = True
    # If the trip would be a walk without them and is a drive with them, the times between are at fault.
    unplaced = np.isnan(stops[:, 0])
    without, whole = (_mean_kmh(stops[~out], seconds[~out]) for out in (stray, unplaced))
    return unplaced if without < GEOMETRY.walking_kmh and whole <= GEOMETRY.max_kmh else stray


def _mean_kmh(stops: Floats, seconds: Floats) -> float:
    timed = np.flatnonzero(~np.isnan(seconds))
    if len(timed) < 2 or not np.ptp(seconds[timed]):
        return math.nan
    return float(3600 * np.ptp(measures(stops)[timed]) / np.ptp(seconds[timed]))


def _worst_detour(stops: Floats, seconds: Floats) -> list[int]:
    size, along = len(stops), measures(stops)
    legs = np.diff(along)
    if size < 3 or legs.max() < GEOMETRY.stray_km / 2:
        return []
    # Each leg counts as no more than is usual, lest one stray stop make a high speed look usual.
    usual_leg = GEOMETRY.stray_ratio * np.quantile(legs, 0.25, method="lower")
    times = TripTimes(seconds, np.r_[0, np.minimum(legs, max(usual_leg, GEOMETRY.stray_km)).cumsum()])
    for width in range(1, GEOMETRY.longest_run + 1):
        direct = np.linalg.norm(stops[width + 1 :] - stops[: -width - 1], axis=1)
        jump = np.minimum(legs[:-width], legs[width:])
        doubted = np.flatnonzero((2 * jump - direct > GEOMETRY.stray_km) & (jump > direct))
        for first in doubted[np.argsort(-jump[doubted], kind="stable")]:
            last = first + width + 1
            km = along[last] - along[first]
            limit = np.fmax(GEOMETRY.stray_ratio * times.usual_kmh(first, last), GEOMETRY.stray_kmh)
            too_fast = times.misfit(first, last, km) == math.inf or times.kmh(first, last, km) > limit
            if too_fast and times.misfit(first, last, direct[first]) != math.inf:
                return list(range(first + 1, last))
    for leg, end in ((0, 0), (size - 2, size - 1)):
        remote = legs[leg] > max(GEOMETRY.stray_ratio * np.delete(legs, leg).min(), GEOMETRY.stray_km)
        impossible = [k for k in range(size - 1) if remote and times.misfit(k, k + 1, legs[k]) == math.inf]
        if leg in impossible and set(impossible) <= {0, size - 2} and len(impossible) < size - 1:
            return [end]
    return []


def remote_stops(stops: Floats) -> Ints:
    """Those far out of the way between their neighbours, and terminals very far from the next stop."""
    legs = np.diff(measures(stops))
    if len(legs) < 3:
        return np.zeros(0, dtype=int)
    usual = GEOMETRY.remote_ratio * np.median(legs)
    jump, direct = np.minimum(legs[:-1], legs[1:]), np.linalg.norm(stops[2:] - stops[:-2], axis=1)
    first, last = legs[[0, -1]] > max(usual, GEOMETRY.leap_km)
    return np.flatnonzero(np.r_[first, jump > np.maximum(direct, max(usual, GEOMETRY.stray_km)), last])
