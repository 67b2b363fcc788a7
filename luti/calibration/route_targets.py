"""The boardings that each group of routes should have in each hour of the base year.

It takes the model's own boardings, today's timetable and any counts. Without counts, the target is a weighted
geometric mean of the first two. Counts replace it where they exist. Elsewhere they correct its daily profile,
and its level by kriging: a route errs like those that share its ground or its traits. Every count is kept.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from ebusdata.arrays import Floats, Ints
from ebusdata.city.city import City
from ebusdata.city.ridership import Counts
from luti.arrays import TINY, sum_by
from luti.transport.system import TransportSystem


@dataclass(frozen=True)
class EvidenceParameters:
    """Powers of a route's traits in its boardings a bus-hour, each within [-1, 1], and the rest."""

    frequency: float = 0.05
    """Of its most departures in an hour."""
    span: float = 0.3
    """Of the number of hours in which it runs."""
    speed: float = -0.3
    peak: float = 0.3
    """Of the bus-hours of its `peak_hours` busiest hours, over those of its mean hour."""
    hour: float = 0.25
    """Of the bus-hours of the whole city in the same hour."""
    peak_hours: int = 3
    """1 or more."""
    square_km: float = 0.5
    """Side of the squares in which routes serve the same ground; above 0."""
    sweeps: int = 20
    """Of the proportional fitting that divides a line's riders between its directions; 1 or more."""


EVIDENCE = EvidenceParameters()


@dataclass(frozen=True, eq=False)
class TimetableEvidence:
    """What today's timetable says of riders: agencies put buses where and when there are some.

    A bus-hour carries more on a route that is frequent, runs long, is slow and has a peak, and in a busy
    hour, since quiet routes and hours keep a least service. The powers are round figures that suit two
    cities: see docs/theory/validation.md. Only service on the map counts, as nobody boards beyond it.
    """

    bus_hours: Floats
    """`(groups, 24)`."""
    traits: Floats
    """`(groups, 4)`: logarithms of frequency, span, speed and peak, less their means."""
    ground: csr_array
    """`(groups, squares)`: where it stops. Rows have length 1, so their products say how much two share."""
    line: Ints
    """`(groups,)`: the same for groups that a line joins, as where each direction has its own id."""

    @classmethod
    def of(
        cls, city: City, counts: Counts, system: TransportSystem, trip_minutes: Floats
    ) -> "TimetableEvidence":
        """`trip_minutes` is `(routes, 24)`, on the map."""
        today, routes = city.today.frequency, system.routes
        departures, bus_hours = counts.by_group(today), counts.by_group(today * trip_minutes / 60)
        km = counts.by_group(routes.km_driven(today)).sum(axis=1)
        runs, day = departures.sum(axis=1) > 0, bus_hours.sum(axis=1) + TINY
        span = np.maximum(np.count_nonzero(departures, axis=1), 1)
        busiest = np.sort(bus_hours)[:, -EVIDENCE.peak_hours :].sum(axis=1)
        peak = busiest / np.minimum(span, EVIDENCE.peak_hours) / (day / span)
        traits = np.log(np.column_stack([departures.max(axis=1), span, km / day, peak]) + TINY)
        traits = (traits - np.average(traits, axis=0, weights=day)) * runs[:, None]
        squares = np.floor(system.geometry.plane.to_km(routes.stop_degrees) / EVIDENCE.square_km)
        square = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
        group, square = np.unique([counts.group[routes.stop_route], square], axis=1)
        share = 1 / np.sqrt(np.bincount(group)[group])
        ground = csr_array((share, (group, square)), shape=(len(day), len(squares)))
        return cls(bus_hours, traits, ground, _lines(city, counts))

    def riders(self, modelled: Floats) -> Floats:
        """`(groups, 24)`, with the total of `modelled`, and none where the model has no way to put them.

        Buses come back as often as they go, so a timetable says nothing of the peak's direction. Within a
        line and hour, that is left to the model.
        """
        powers = [EVIDENCE.frequency, EVIDENCE.span, EVIDENCE.speed, EVIDENCE.peak]
        wanted = self.bus_hours * np.exp((self.traits * powers).sum(axis=1))[:, None] * (modelled > 0)
        wanted *= self.bus_hours.sum(axis=0) ** EVIDENCE.hour
        riders = modelled * (wanted > 0)
        for _ in range(EVIDENCE.sweeps):
            riders *= (wanted.sum(axis=1) / (riders.sum(axis=1) + TINY))[:, None]
            riders *= self._of_line(wanted) / (self._of_line(riders) + TINY)
        return riders * modelled.sum() / (riders.sum() + TINY)

    def _of_line(self, values: Floats) -> Floats:
        return sum_by(self.line, values, self.line.max() + 1)[self.line]


def _lines(city: City, counts: Counts) -> Ints:
    groups = len(counts.ids)
    if city.lines is None:
        return np.arange(groups)
    route = pd.Index(city.route_ids).get_indexer(city.lines["route_id"])
    line = groups + pd.factorize(city.lines["line_id"])[0][route >= 0]
    size = groups + len(city.lines)
    joins = coo_array((np.ones(len(line)), (counts.group[route[route >= 0]], line)), (size, size))
    return connected_components(joins, directed=False)[1][:groups]


@dataclass(frozen=True)
class TargetParameters:
    """How the evidence is weighed. Spreads are standard deviations of log(counted / expected), above 0."""

    least_modelled: float = 0.1
    """Share of the timetable's riders that is added to the model's, so that a near zero vetoes nothing."""
    profile_routes: float = 3.0
    """Routes counted by hour at which their daily profile gets half its say on the others; above 0."""
    ground_spread: float = 0.2
    """Of the part that routes on the same ground share."""
    trait_spread: float = 0.15
    """Of the power of each trait."""
    own_spread: float = 0.35
    """Of the part that is a route's own, for one of mean size. It is larger for a smaller one."""
    max_surprise: float = 1.5
    """Largest log(counted / expected) that other routes learn from; above 0."""


TARGETS = TargetParameters()


def blend(modelled: Floats, timetable: TimetableEvidence, weight: float) -> Floats:
    """`(groups, 24)`, with the model's total."""
    riders = timetable.riders(modelled)
    mean = riders**weight * (modelled + weight * TARGETS.least_modelled * riders) ** (1 - weight)
    return mean * modelled.sum() / (mean.sum() + TINY)


def with_counts(
    expected: Floats, timetable: TimetableEvidence, counts: Counts, total: float | None
) -> Floats:
    """`expected`, `(groups, 24)`, made to agree with the counts, and with any `total` for the day."""
    expected = _levelled(expected * _profile_ratio(expected, counts), counts)
    expected = _levelled(expected * _kriged_ratio(expected, timetable, counts)[:, None], counts)
    # The hours of a route that were not counted are as busy, for their buses, as those that were.
    covered = counts.counted_part(expected)
    scale = np.where(covered > 0, counts.totals / (covered + TINY), 1.0)
    targets = np.where(np.isnan(counts.hourly), expected * scale[:, None], counts.hourly)
    is_free = np.isnan(counts.hourly) & np.isnan(counts.day)[:, None]
    if total is not None and targets[is_free].any():
        targets[is_free] *= (total - counts.totals.sum()) / targets[is_free].sum()
    return targets


def _levelled(expected: Floats, counts: Counts) -> Floats:
    covered = counts.counted_part(expected)
    return expected * (counts.totals[covered > 0].sum() + TINY) / (covered.sum() + TINY)


def _profile_ratio(expected: Floats, counts: Counts) -> Floats:
    """`(24,)`: counted over expected, once each route's level is allowed for, and drawn towards 1."""
    counted, expected = np.nan_to_num(counts.hourly), expected * ~np.isnan(counts.hourly)
    expected = expected * (counted.sum(axis=1) / (expected.sum(axis=1) + TINY))[:, None]
    routes = np.count_nonzero(expected, axis=0)
    ratio = (counted * (expected > 0)).sum(axis=0) / (expected.sum(axis=0) + TINY)
    return 1 + (ratio - 1) * routes / (routes + TARGETS.profile_routes)


def _kriged_ratio(expected: Floats, timetable: TimetableEvidence, counts: Counts) -> Floats:
    """`(groups,)`: counted over expected, as the counted groups predict it."""
    covered = counts.counted_part(expected)
    seen = np.flatnonzero(covered > 0)
    surprise = np.log((counts.totals[seen] + 1) / (covered[seen] + 1))
    noise = TARGETS.own_spread**2 * expected.sum(axis=1).mean() / (covered[seen] + 1)
    ground, traits = TARGETS.ground_spread * timetable.ground, TARGETS.trait_spread * timetable.traits

    def covariance_times(weights: Floats) -> Floats:
        by_traits = np.einsum("gt,t->g", traits, np.einsum("st,s->t", traits[seen], weights))
        return weights.sum() + by_traits + ground @ (ground[seen].T @ weights)

    system = LinearOperator((len(seen),) * 2, lambda x: covariance_times(x)[seen] + noise * x, dtype=float)
    weights, _ = cg(system, surprise.clip(-TARGETS.max_surprise, TARGETS.max_surprise))
    return np.exp(covariance_times(weights))
