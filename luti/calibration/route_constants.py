"""Constants of routes and hours in the choice of itinerary and mode, by adding log(target / modelled).

It takes a target for each group of routes in each hour. An hour's constant holds what its routes have in
common, and theirs average zero, so that a transfer costs on average what it did. At a fixed point within
the limit, a counted target is met, and any other is missed by `ridge` times its constant.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Floats
from ebusdata.city.ridership import Counts
from luti.transport.transit.preferences import BusPreferences


@dataclass(frozen=True)
class RouteConstantParameters:
    """Limits of the fit."""

    max_constant: float = 12.0
    """Largest size of a constant; above 0. A count that needs more is reported as missed."""
    max_change: float = 3.0
    """Largest change of a constant in one iteration, and the unit of the unknowns; above 0."""
    ridge: float = 0.01
    """Pull towards zero of a constant that no count supports; 0 or more."""
    least_target: float = 0.002
    """Where nobody was counted, as a share of the model's own boardings; above 0, as a logit gives some."""
    max_left_over: float = 0.2
    """Most that counted hours give over to the riders of hours that are out of reach; in [0, 1)."""
    tolerance: float = 0.003
    """Largest relative miss left in a route's hour; above 0."""
    max_iterations: int = 60
    """1 or more."""


ROUTE_FIT = RouteConstantParameters()
TINY = 1e-100


class RouteFit:
    """The unknowns are `(groups + 1, 24)`, in units of `max_change`. Their last row is the hours'."""

    def __init__(self, counts: Counts, targets: Floats, modelled: Floats, today: Floats) -> None:
        self.counts, self._today = counts, today
        self.targets = np.where(targets > 0, targets, ROUTE_FIT.least_target * modelled) * (modelled > 0)
        self.guess = np.zeros((len(targets) + 1, HOURS))
        self._ridge = ROUTE_FIT.ridge * ~counts.is_counted[:, None]

    def improve(self, unknowns: Floats, boardings: Floats) -> Floats:
        """`boardings`, `(routes, 24)`, are those under `unknowns`."""
        unit, limit, targets = ROUTE_FIT.max_change, ROUTE_FIT.max_constant, self.targets
        route, hour = unit * unknowns[:-1], unit * unknowns[-1]
        modelled = self.counts.by_group(boardings)
        # Riders whom an hour cannot hold, as a constant nears the limit, take the route's other hours.
        is_full = ((np.maximum(route, hour) - limit) / unit + 2).clip(0, 1)
        is_full *= self.counts.is_counted[:, None]
        left_over = (is_full * np.maximum(targets - modelled, 0)).sum(axis=1)
        more = left_over / (((1 - is_full) * targets).sum(axis=1) + left_over + TINY)
        wanted = targets / (1 - (1 - is_full) * np.minimum(more, ROUTE_FIT.max_left_over)[:, None])
        miss = np.log((wanted + TINY) / (modelled + TINY)) - self._ridge * route
        route = (route + miss.clip(-unit, unit)).clip(-limit, limit) * (targets > 0)
        common = _mean(route, targets, axis=0)
        return np.vstack([(route - common) * (targets > 0), (hour + common).clip(-limit, limit)]) / unit

    def preferences(self, unknowns: Floats) -> BusPreferences:
        """An hour without buses today gets the mean constant of the others."""
        constants, targets = ROUTE_FIT.max_change * unknowns, self.targets
        route, hour, by_hour = constants[:-1], constants[-1], targets.sum(axis=0)
        route = np.where(targets > 0, route, _mean(route, targets, axis=1)[:, None])
        hour = np.where(by_hour > 0, hour, _mean(hour, by_hour, axis=0))
        return BusPreferences(self._today, route[self.counts.group], hour)


def _mean(values: Floats, weights: Floats, axis: int) -> Floats:
    return (values * weights).sum(axis=axis) / (weights.sum(axis=axis) + TINY)
