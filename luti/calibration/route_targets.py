"""The boardings that each group of routes should have in each hour of the base year.

It takes the model's own boardings, today's timetable and any counts. Without counts, the target is a weighted
geometric mean of the first two. Counts replace it where they exist. Elsewhere they correct its daily profile,
and its level by kriging: a route errs like those that share its ground or its traits. Every count is kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ebusdata.arrays import Floats
from ebusdata.city.ridership import Counts
from luti.calibration.timetable_evidence import TINY, TimetableEvidence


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
