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

from ebusdata.arrays import Bools, Floats
from ebusdata.geography.polylines import between, measures
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.gtfs.shapes import fit_shape, point_at
from ebusdata.importing.gtfs.trip_times import TripTimes, believable_times, stray_stops, unevenness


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
