"""The base year's equilibrium, as one fixed point of congestion, shadow prices and constants.

It takes the transport model under today's service, and the targets. Running times and trip rates follow in
each iteration. The constants that it fits are those of the modes, or else those of the routes and hours.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats
from luti.calibration.mode_constants import ModeTargets, adjust
from luti.calibration.route_constants import RouteFit
from luti.fixed_point import Anderson, FixedPoint, Unknowns
from luti.land.activities import INDUCED, Activities
from luti.land.location import Allocation, Deterrence, balance
from luti.transport.demand.modes import MODES
from luti.transport.demand.trips import make_trips, with_other_purposes
from luti.transport.model import TransportModel, TravelFlows
from luti.transport.periods import PERIODS
from luti.transport.transit.routes import TimeScale


@dataclass(frozen=True, eq=False)
class Fit:
    allocation: Allocation
    flows: TravelFlows
    trip_rates: Floats
    time_scale: TimeScale
    boardings: Floats
    """`(routes, 24)`."""


def empty_city(transport: TransportModel, observed: Activities) -> Unknowns:
    """Road loads, bus load factors, shadow prices and mode constants, all zero."""
    return (
        np.zeros((len(transport.system.roads.km), PERIODS)),
        np.zeros_like(transport.transit.frequency),
        np.zeros_like(observed.count[INDUCED]),
        np.zeros(len(MODES)),
    )


def fit_modes(
    transport: TransportModel,
    observed: Activities,
    targets: ModeTargets,
    guess: Unknowns,
    tolerance: float,
    limit: int,
) -> FixedPoint[Fit]:
    def improve(unknowns: Unknowns) -> tuple[Unknowns, Fit]:
        transport.choice.set_constants(unknowns[-1])
        image, fit = _respond(transport, observed, unknowns[:-1])
        return (*image, adjust(unknowns[-1], targets.shortfall(transport, fit.flows))), fit

    return Anderson(guess).solve(improve, guess, tolerance, limit)


def fit_routes(
    transport: TransportModel,
    observed: Activities,
    routes: RouteFit,
    start: Unknowns,
    tolerance: float,
    limit: int,
) -> tuple[FixedPoint[Fit], Floats]:
    """From a point of `fit_modes`, whose constants stay. Gives such a point, and the routes' unknowns."""

    def improve(unknowns: Unknowns) -> tuple[Unknowns, Fit]:
        transport.prefer(routes.preferences(unknowns[-1]))
        image, fit = _respond(transport, observed, unknowns[:-1])
        return (*image, routes.improve(unknowns[-1], fit.boardings)), fit

    transport.choice.set_constants(start[-1])
    guess = *start[:-1], routes.guess
    found = Anderson(guess).solve(improve, guess, tolerance, limit)
    return replace(found, point=(*found.point[:-1], start[-1])), found.point[-1]


def _respond(transport: TransportModel, observed: Activities, unknowns: Unknowns) -> tuple[Unknowns, Fit]:
    settings, routes = transport.system.settings, transport.system.routes
    road_load, load_factor, shadow = unknowns
    minutes = transport.link_minutes(road_load)
    time_scale = routes.timetable_scale(minutes, transport.frequency)
    cost = transport.cost(minutes, load_factor, time_scale)
    deterrence = Deterrence.at(cost, settings.land)
    shadow, allocation = balance(deterrence, observed, shadow)
    allocation = with_other_purposes(allocation, deterrence, settings.travel)
    trips, rates = make_trips(allocation.commuters, allocation.visitors, cost, settings.travel, None)
    flows = transport.assign(trips)
    fit = Fit(allocation, flows, rates, time_scale, routes.by_route(flows.boarding))
    return (flows.road_load, flows.load_factor, shadow), fit
