"""The base year: attractors, mode constants, trip rates and running times that return what is observed."""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city.city import City
from luti.calibration.mode_constants import Targets, adjust
from luti.fixed_point import Anderson, Solution, Unknowns
from luti.land.activities import HOMES, INDUCED, Activities
from luti.land.growth import Land
from luti.land.location import Nearness, Settlement, balance
from luti.transport.demand.modes import MODES
from luti.transport.demand.periods import PERIODS
from luti.transport.demand.trips import make_trips
from luti.transport.road.path_sets import grow_trees
from luti.transport.system import TransportSystem
from luti.transport.traffic import Flows, Traffic
from luti.transport.transit.routes import PACE_LIMITS

ROUGH_TOLERANCE, ROUGH_ITERATIONS = 0.05, 15
FINER = 0.03
"""Calibration's tolerance over a run's, so that today's service is in equilibrium from the start."""
MISS = 0.005


@dataclass(frozen=True, eq=False)
class BaseYear:
    """The calibrated model, and its equilibrium under today's service."""

    system: TransportSystem
    land: Land
    constants: Floats
    trip_rates: Floats
    pace: Floats
    settlement: Settlement
    frequency: Floats
    link_minutes: Floats
    road_load: Floats
    fullness: Floats
    """`(stops, 24)`."""
    converged: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Fit:
    settlement: Settlement
    flows: Flows
    trip_rates: Floats
    pace: Floats
    shortfall: Floats


def calibrate(city: City, system: TransportSystem) -> BaseYear:
    settings, observed, today = system.settings, Activities.observe(city.zones), city.today.frequency
    bus_km = (today.sum(axis=1) * (system.routes.route_steps @ system.routes.step_km)).sum()
    no_car = np.average(system.modes.no_car, weights=observed.count[HOMES])
    targets = Targets.of(settings.calibration, float(bus_km), float(no_car))
    traffic = Traffic(system, today)
    guess: Unknowns = (
        np.zeros((len(system.roads.km), PERIODS)),
        np.zeros_like(traffic.riding.frequency),
        np.zeros_like(observed.count[INDUCED]),
        np.zeros(len(MODES)),
    )
    if system.trees:
        rough = _fit(traffic, observed, targets, guess, ROUGH_TOLERANCE, ROUGH_ITERATIONS)
        # Paths of empty roads overstate the queues that they cause, so new ones are sought halfway there.
        minutes = (rough.outcome.flows.link_minutes + system.roads.free_minutes[:, None]) / 2
        system = replace(system, trees=grow_trees(system.roads, minutes, settings.roads.paths))
        traffic, guess = Traffic(system, today), rough.point
    limits = FINER * settings.simulation.tolerance, settings.simulation.max_iterations
    found = _fit(traffic, observed, targets, guess, *limits)
    (road_load, fullness, shadow, constants), fit = found.point, found.outcome
    converged = found.residual <= settings.simulation.tolerance
    return BaseYear(
        system=system,
        land=Land(observed, shadow, settings.land),
        constants=constants,
        trip_rates=fit.trip_rates,
        pace=fit.pace,
        settlement=fit.settlement,
        frequency=today,
        link_minutes=fit.flows.link_minutes,
        road_load=road_load,
        fullness=fullness,
        converged=converged,
        warnings=_misses(city, fit) + (() if converged else (_unsettled(found),)),
    )


def _fit(
    traffic: Traffic, observed: Activities, targets: Targets, guess: Unknowns, tolerance: float, limit: int
) -> Solution[_Fit]:
    settings, routes = traffic.system.settings, traffic.system.routes

    def improve(unknowns: Unknowns) -> tuple[Unknowns, _Fit]:
        road_load, fullness, shadow, constants = unknowns
        traffic.choice.set_constants(constants)
        minutes = traffic.link_minutes(road_load)
        pace = routes.timetable_pace(minutes, traffic.frequency)
        cost = traffic.cost(minutes, fullness, pace)
        shadow, settlement = balance(Nearness.at(cost, settings.land), observed, shadow)
        trips, rates = make_trips(settlement.commuters, settlement.visitors, cost, settings.travel, None)
        flows = traffic.carry(trips)
        shortfall = targets.shortfall(traffic, flows)
        image = flows.road_load, flows.fullness, shadow, adjust(constants, shortfall)
        return image, _Fit(settlement, flows, rates, pace, shortfall)

    return Anderson(guess).solve(improve, guess, tolerance, limit)


def _misses(city: City, fit: _Fit) -> tuple[str, ...]:
    misses = [
        f"The base year has {1 / short:.1%} of the {mode} travel asked for, and no mode constant comes "
        "closer. Check [calibration] in city.toml"
        + (", and that stops lie near the zones." if mode == "bus" else ".")
        for mode, short in zip(MODES, fit.shortfall, strict=True)
        if abs(short - 1) > MISS
    ]
    if odd := [city.route_ids[route] for route in np.flatnonzero(np.isin(fit.pace, PACE_LIMITS))]:
        misses.append(
            f"The scheduled time of {len(odd)} route(s), such as {odd[0]!r}, is too far from what the roads "
            "allow to be matched. Check scheduled_minutes and off_map_minutes in routes.csv."
        )
    return tuple(misses)


def _unsettled(found: Solution[_Fit]) -> str:
    return (
        f"Calibration did not converge: {found.residual:.1e} was left after {found.iterations} iterations. "
        "Raise simulation.max_iterations, or check that the roads and buses can carry the base year's trips."
    )
