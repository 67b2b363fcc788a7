"""The boardings that each group of routes should have in each hour of the base year.

It takes the model's own boardings, today's bus-hours and any counts. Agencies put buses where riders are, so
the estimate without counts is a weighted mean of the model and the bus-hours. Counts replace it where they
exist, and correct its level and daily profile elsewhere. The targets keep every count.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.city.city import City
from ebusdata.city.ridership import Counts


@dataclass(frozen=True)
class TargetParameters:
    """How the evidence is weighed."""

    timetable_weight: float = 0.85
    """Of bus-hours against the model, where the settings give none and the city is real; in [0, 1]."""
    profile_routes: float = 3.0
    """Routes counted by hour at which their daily profile gets half its say on the others; above 0."""
    sweeps: int = 20
    """Of the proportional fitting that divides a line's bus-hours between its directions; 1 or more."""


TARGETS = TargetParameters()
TINY = 1e-100


def timetable_weight(city: City, given: float | None) -> float:
    """A generated city's timetable was drawn up knowing no riders, so it is no evidence of them."""
    return given if given is not None else 0.0 if city.generated else TARGETS.timetable_weight


def line_of_groups(city: City, counts: Counts) -> Ints:
    """`(groups,)`: a number shared by groups that a line joins, as where each direction has its own id."""
    groups = len(counts.ids)
    if city.lines is None:
        return np.arange(groups)
    route = pd.Index(city.route_ids).get_indexer(city.lines["route_id"])
    line = groups + pd.factorize(city.lines["line_id"])[0][route >= 0]
    size = groups + len(city.lines)
    joins = coo_array((np.ones(len(line)), (counts.group[route[route >= 0]], line)), (size, size))
    return connected_components(joins, directed=False)[1][:groups]


def blend(modelled: Floats, bus_hours: Floats, line: Ints, weight: float) -> Floats:
    """`(groups, 24)`, with the model's total. No riders go where the model has no way to put them.

    Buses come back as often as they go, so bus-hours say nothing of the peak's direction. Within a line and
    hour, that is left to the model.
    """
    bus_hours = bus_hours * (modelled > 0)
    evidence = modelled * (bus_hours > 0)
    for _ in range(TARGETS.sweeps):
        evidence *= (bus_hours.sum(axis=1) / (evidence.sum(axis=1) + TINY))[:, None]
        of_lines = np.zeros((2, line.max() + 1, HOURS))
        np.add.at(of_lines[0], line, bus_hours)
        np.add.at(of_lines[1], line, evidence)
        evidence *= (of_lines[0] / (of_lines[1] + TINY))[line]
    return (1 - weight) * modelled + weight * evidence * modelled.sum() / (evidence.sum() + TINY)


def with_counts(expected: Floats, counts: Counts, total: float | None) -> Floats:
    """`expected`, `(groups, 24)`, made to agree with the counts, and with any `total` for the day."""
    expected = expected * counts.totals.sum() / (counts.counted_part(expected).sum() + TINY)
    expected = expected * _profile_ratio(expected, counts)
    # The hours of a route that were not counted are as busy, for their buses, as those that were.
    covered = counts.counted_part(expected)
    scale = np.where(covered > 0, counts.totals / (covered + TINY), 1.0)
    targets = np.where(np.isnan(counts.hourly), expected * scale[:, None], counts.hourly)
    is_free = np.isnan(counts.hourly) & np.isnan(counts.day)[:, None]
    if total is not None and targets[is_free].any():
        targets[is_free] *= (total - counts.totals.sum()) / targets[is_free].sum()
    return targets


def _profile_ratio(expected: Floats, counts: Counts) -> Floats:
    """`(24,)`: counted over expected, once each route's level is allowed for, and drawn towards 1."""
    counted, expected = np.nan_to_num(counts.hourly), expected * ~np.isnan(counts.hourly)
    expected = expected * (counted.sum(axis=1) / (expected.sum(axis=1) + TINY))[:, None]
    routes = np.count_nonzero(expected, axis=0)
    ratio = (counted * (expected > 0)).sum(axis=0) / (expected.sum(axis=0) + TINY)
    return 1 + (ratio - 1) * routes / (routes + TARGETS.profile_routes)
