"""The base year's equilibrium, as one fixed point of congestion, shadow prices and constants.

It takes the transport model under today's service, and the targets. Running times and trip rates follow in
each iteration. The constants that it fits are those of the modes, or else those of the routes and hours.
Each is updated by adding log(target / modelled), so a fixed point within their limits meets the targets.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import HOURS, Floats
from ebusdata.city.ridership import Counts
from luti.arrays import TINY
from luti.fixed_point import Anderson, FixedPoint, Unknowns
from luti.land.activities import INDUCED, Activities
from luti.land.location import Allocation, Deterrence, balance
from luti.settings import CalibrationSettings
from luti.transport.demand.modes import BUS, CYCLE, MODES
from luti.transport.demand.trips import make_trips, with_other_purposes
from luti.transport.model import TransportModel, TravelFlows
from luti.transport.periods import PERIODS
from luti.transport.transit.assignment import BusPreferences
from luti.transport.transit.routes import TimeScale


@dataclass(frozen=True)
class ModeConstantParameters:
    """Limits of the fit, and the mode shares assumed where none are given."""

    max_constant: float = 12.0
    """Largest size of a constant, in utility; above 0. A target that needs more is reported as missed."""
    max_change: float = 2.0
    """Largest change of a constant in one iteration; above 0."""
    min_share: float = 0.005
    """Least share left to the modes whose shares are not given; in (0, 1)."""
    car_share_with_car: float = 0.9
    """The car's share of trips not made by bus, for those who have one; in (0, 1)."""
    car_share_without_car: float = 0.2
    """The same for those who have none; in (0, 1)."""
    walk_share_of_rest: float = 0.8
    """Walking's share of walking and cycling; in (0, 1)."""


FITTING = ModeConstantParameters()


@dataclass(frozen=True, eq=False)
class ModeTargets:
    """The base year's boardings or mode shares, which the constants of mode choice must return."""

    boardings: float | None
    """None where the bus's share decides."""
    shares: Floats
    """`(modes,)`, NaN where not given."""
    usual: Floats
    """`(modes - 1,)`: how car, walking and cycling divide what is not given."""
    by_km: bool

    @classmethod
    def of(cls, settings: CalibrationSettings, bus_km: float, no_car: float) -> "ModeTargets":
        boardings = settings.boardings
        if boardings is None and settings.bus_share is None:
            boardings = settings.boardings_per_bus_km * bus_km
        owners, walk = FITTING.car_share_with_car, FITTING.walk_share_of_rest
        car = owners + (FITTING.car_share_without_car - owners) * no_car
        return cls(
            boardings=boardings,
            shares=np.array([getattr(settings, f"{mode}_share") for mode in MODES], dtype=float),
            usual=np.array([car, (1 - car) * walk, (1 - car) * (1 - walk)]),
            by_km=settings.shares_of == "km",
        )

    def shortfall(self, transport: TransportModel, flows: TravelFlows) -> Floats:
        """`(modes,)`: wanted over modelled, for the bus, and for each other mode among those three."""
        amounts = transport.km_by_mode(flows) if self.by_km else transport.trips_by_mode(flows)
        shares = amounts / amounts.sum() + TINY
        bus = self.shares[BUS] / shares[BUS]
        if self.boardings is not None:
            bus = (self.boardings + TINY) / (flows.boarding.sum() + TINY)
        given, left = self.shares[1:], 1 - shares[BUS] - np.nansum(self.shares[1:])
        missing = np.isnan(given) * self.usual
        wanted = np.nan_to_num(given) + max(left, FITTING.min_share) * missing / max(missing.sum(), TINY)
        return np.r_[bus, wanted / wanted.sum() * shares[1:].sum() / shares[1:]]


def adjust(constants: Floats, shortfall: Floats) -> Floats:
    """Constants nearer to those with no shortfall. Cycling's stays at zero."""
    change = np.log(shortfall)
    change[1:] -= change[CYCLE]
    change = change.clip(-FITTING.max_change, FITTING.max_change)
    return (constants + change).clip(-FITTING.max_constant, FITTING.max_constant)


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


class RouteFit:
    """Constants of routes and hours in the choice of itinerary and mode, for each group's target by hour.

    An hour's constant holds what its routes have in common, and theirs average zero, so that a transfer costs
    on average what it did. A counted target is met, and any other is missed by `ridge` times its constant.
    The unknowns are `(groups + 1, 24)`, in units of `max_change`. Their last row is the hours'.
    """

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

    return Anderson().solve(improve, guess, tolerance, limit)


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
    found = Anderson().solve(improve, (*start[:-1], routes.guess), tolerance, limit)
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
    trips, rates = make_trips(allocation, cost, settings.travel, None)
    flows = transport.assign(trips)
    fit = Fit(allocation, flows, rates, time_scale, routes.by_route(flows.boarding))
    return (flows.road_load, flows.load_factor, shadow), fit
