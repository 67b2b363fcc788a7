"""Calibration of the base year, as one fixed point of congestion, shadow prices and mode constants.

It takes the city under today's service, and fits the attractors, mode constants, trip rates and running times
that return what is observed. A target that is missed, or a fit that does not converge, gives a warning.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city.city import City
from luti.assumptions import ASSUMED
from luti.calibration.mode_constants import ModeTargets, adjust
from luti.fixed_point import Anderson, FixedPoint, Unknowns
from luti.land.activities import HOMES, INDUCED, Activities
from luti.land.growth import LandUseModel
from luti.land.location import Allocation, Deterrence, balance
from luti.transport.demand.modes import MODES
from luti.transport.demand.trips import make_trips
from luti.transport.model import TransportModel, TravelFlows
from luti.transport.periods import PERIODS
from luti.transport.road.path_sets import build_path_trees
from luti.transport.system import TransportSystem


@dataclass(frozen=True)
class CalibrationParameters:
    """The two fits: a rough one that finds congested times for the path sets, then the final one."""

    rough_tolerance: float = 0.05
    """Largest residual of the rough fit; above 0."""
    rough_iterations: int = 15
    """Most iterations of the rough fit; 1 or more."""
    tolerance_ratio: float = 0.03
    """Final tolerance over a run's, in (0, 1], so that today's service starts in equilibrium."""
    max_miss: float = 0.005
    """Relative miss of a mode's target beyond which there is a warning; above 0."""


CALIBRATION = CalibrationParameters()


@dataclass(frozen=True, eq=False)
class BaseYear:
    """The calibrated model, and its equilibrium under today's service."""

    system: TransportSystem
    land: LandUseModel
    constants: Floats
    trip_rates: Floats
    time_scale: Floats
    allocation: Allocation
    frequency: Floats
    link_minutes: Floats
    road_load: Floats
    load_factor: Floats
    """`(stops, 24)`."""
    converged: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Fit:
    allocation: Allocation
    flows: TravelFlows
    trip_rates: Floats
    time_scale: Floats
    shortfall: Floats


def calibrate(city: City, system: TransportSystem) -> BaseYear:
    settings, observed, today = system.settings, Activities.observe(city.zones), city.today.frequency
    bus_km = (today.sum(axis=1) * (system.routes.route_steps @ system.routes.step_km)).sum()
    no_car = np.average(system.modes.no_car, weights=observed.count[HOMES])
    targets = ModeTargets.of(settings.calibration, float(bus_km), float(no_car))
    transport = TransportModel(system, today)
    guess: Unknowns = (
        np.zeros((len(system.roads.km), PERIODS)),
        np.zeros_like(transport.transit.frequency),
        np.zeros_like(observed.count[INDUCED]),
        np.zeros(len(MODES)),
    )
    if system.trees:
        rough = _fit(
            transport, observed, targets, guess, CALIBRATION.rough_tolerance, CALIBRATION.rough_iterations
        )
        # Paths of empty roads overstate the queues that they cause, so new ones are sought halfway there.
        minutes = (rough.outcome.flows.link_minutes + system.roads.free_minutes[:, None]) / 2
        system = replace(system, trees=build_path_trees(system.roads, minutes, settings.roads.paths))
        transport, guess = TransportModel(system, today), rough.point
    limits = CALIBRATION.tolerance_ratio * settings.simulation.tolerance, settings.simulation.max_iterations
    found = _fit(transport, observed, targets, guess, *limits)
    (road_load, load_factor, shadow, constants), fit = found.point, found.outcome
    converged = found.residual <= settings.simulation.tolerance
    return BaseYear(
        system=system,
        land=LandUseModel(observed, shadow, settings.land),
        constants=constants,
        trip_rates=fit.trip_rates,
        time_scale=fit.time_scale,
        allocation=fit.allocation,
        frequency=today,
        link_minutes=fit.flows.link_minutes,
        road_load=road_load,
        load_factor=load_factor,
        converged=converged,
        warnings=_missed_targets(city, fit) + (() if converged else (_non_convergence(found),)),
    )


def _fit(
    transport: TransportModel,
    observed: Activities,
    targets: ModeTargets,
    guess: Unknowns,
    tolerance: float,
    limit: int,
) -> FixedPoint[_Fit]:
    settings, routes = transport.system.settings, transport.system.routes

    def improve(unknowns: Unknowns) -> tuple[Unknowns, _Fit]:
        road_load, load_factor, shadow, constants = unknowns
        transport.choice.set_constants(constants)
        minutes = transport.link_minutes(road_load)
        time_scale = routes.timetable_scale(minutes, transport.frequency)
        cost = transport.cost(minutes, load_factor, time_scale)
        shadow, allocation = balance(Deterrence.at(cost, settings.land), observed, shadow)
        trips, rates = make_trips(allocation.commuters, allocation.visitors, cost, settings.travel, None)
        flows = transport.assign(trips)
        shortfall = targets.shortfall(transport, flows)
        image = flows.road_load, flows.load_factor, shadow, adjust(constants, shortfall)
        return image, _Fit(allocation, flows, rates, time_scale, shortfall)

    return Anderson(guess).solve(improve, guess, tolerance, limit)


def _missed_targets(city: City, fit: _Fit) -> tuple[str, ...]:
    misses = [
        f"The base year has {1 / short:.1%} of the {mode} travel asked for, and no mode constant comes "
        "closer. Check [calibration] in city.toml"
        + (", and that stops lie near the zones." if mode == "bus" else ".")
        for mode, short in zip(MODES, fit.shortfall, strict=True)
        if abs(short - 1) > CALIBRATION.max_miss
    ]
    at_limit = np.isin(fit.time_scale, ASSUMED.time_scale_limits)
    if odd := [city.route_ids[route] for route in np.flatnonzero(at_limit)]:
        misses.append(
            f"The scheduled time of {len(odd)} route(s), such as {odd[0]!r}, is too far from what the roads "
            "allow to be matched. Check scheduled_minutes and off_map_minutes in routes.csv."
        )
    return tuple(misses)


def _non_convergence(found: FixedPoint[_Fit]) -> str:
    return (
        f"Calibration did not converge: {found.residual:.1e} was left after {found.iterations} iterations. "
        "Raise simulation.max_iterations, or check that the roads and buses can carry the base year's trips."
    )
