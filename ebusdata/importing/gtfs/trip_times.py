"""What a trip's times say about the distances between its stops."""

import math
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.geography.polylines import measures
from ebusdata.importing.gtfs.parameters import GEOMETRY


@dataclass(frozen=True)
class TripTimes:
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
