"""Calibration of the base year: the model by itself, then constants for routes and hours, then the rest.

It takes the city under today's service, and fits the attractors, constants, trip rates and running times that
return what is observed. A target that is missed, or a fit that does not converge, gives a warning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city.city import City
from ebusdata.city.ridership import Counts
from ebusdata.importing.notes import listed
from luti.assumptions import ASSUMED
from luti.calibration.equilibrium import (
    ROUTE_FIT,
    Fit,
    ModeTargets,
    RouteFit,
    empty_city,
    fit_modes,
    fit_routes,
)
from luti.calibration.route_targets import TimetableEvidence, blend, with_counts
from luti.calibration.traffic import fit_traffic, missed_traffic
from luti.fixed_point import FixedPoint
from luti.land.activities import HOMES, Activities
from luti.land.growth import LandUseModel
from luti.land.location import Allocation
from luti.transport.demand.modes import MODES
from luti.transport.demand.trips import make_trips
from luti.transport.model import TransportModel
from luti.transport.periods import PERIOD_OF_HOUR
from luti.transport.road.path_sets import build_path_trees
from luti.transport.system import TransportSystem
from luti.transport.transit.assignment import BusPreferences
from luti.transport.transit.routes import BusRoutes, TimeScale


@dataclass(frozen=True)
class CalibrationParameters:
    """How closely each fit is made. The first is rough, and finds congested times for the path sets."""

    rough_tolerance: float = 0.05
    """Largest residual of the rough fit; above 0."""
    rough_iterations: int = 15
    """Most iterations of the rough fit; 1 or more."""
    tolerance_ratio: float = 0.03
    """Final tolerance over a run's, in (0, 1], so that today's service starts in equilibrium."""
    unaided_tolerance: float = 0.003
    """Largest residual of the fit that gives the model's own boardings by route; above 0."""


CALIBRATION = CalibrationParameters()


@dataclass(frozen=True, eq=False)
class BaseYear:
    """The calibrated model, and its equilibrium under today's service."""

    system: TransportSystem
    land: LandUseModel
    constants: Floats
    preferences: BusPreferences
    trip_rates: Floats
    time_scale: TimeScale
    allocation: Allocation
    frequency: Floats
    boardings: Floats
    """`(routes, 24)`."""
    link_minutes: Floats
    road_load: Floats
    load_factor: Floats
    """`(stops, 24)`."""
    converged: bool
    warnings: tuple[str, ...]

    def transport(self, frequency: Floats, seats: Floats | None = None) -> TransportModel:
        """The calibrated transport model under a service."""
        model = TransportModel(self.system, frequency, self.preferences, seats)
        model.choice.set_constants(self.constants)
        return model

    def trips(self, allocation: Allocation, cost: Floats) -> Floats:
        return make_trips(allocation, cost, self.system.settings.travel, self.trip_rates)[0]


def calibrate(city: City, system: TransportSystem) -> BaseYear:
    settings, observed, today = system.settings, Activities.observe(city.zones), city.today.frequency
    counts, weight = Counts.of(city), settings.calibration.weight_of_timetable(city.generated)
    targets, total_holds, warnings = _mode_targets(system, observed, counts, today)
    transport, preferences = TransportModel(system, today), BusPreferences.neutral(today)
    guess, most = empty_city(transport, observed), settings.simulation.max_iterations
    if system.trees:
        rough = fit_modes(
            transport, observed, targets, guess, CALIBRATION.rough_tolerance, CALIBRATION.rough_iterations
        )
        # Paths of empty roads overstate the queues that they cause, so new ones are sought halfway there.
        minutes = (rough.outcome.flows.link_minutes + system.roads.free_minutes[:, None]) / 2
        system = replace(system, trees=build_path_trees(system.roads, minutes, settings.roads.paths))
        transport, guess = TransportModel(system, today), rough.point
    if city.traffic_counts is not None:
        system, guess, doubts = fit_traffic(city, system, observed, targets, guess)
        transport, warnings = TransportModel(system, today), warnings + doubts
    if weight or counts.is_counted.any():
        alone = fit_modes(transport, observed, targets, guess, CALIBRATION.unaided_tolerance, most)
        modelled = counts.by_group(alone.outcome.boardings)
        timetable = TimetableEvidence.of(city, counts, system, _minutes_on_map(system, alone.outcome))
        wanted = blend(modelled, timetable, weight)
        if counts.is_counted.any():
            wanted = with_counts(wanted, timetable, counts, targets.boardings if total_holds else None)
        routes = RouteFit(counts, wanted, modelled, today)
        tolerance = ROUTE_FIT.tolerance / ROUTE_FIT.max_change
        fitted, constants = fit_routes(
            transport, observed, routes, alone.point, tolerance, ROUTE_FIT.max_iterations
        )
        preferences, guess = routes.preferences(constants), fitted.point
        if counts.is_counted.any():
            # Riders whom one route cannot find must not be put on the others.
            reached = fitted.outcome.boardings.sum()
            is_met = abs(reached - wanted.sum()) <= MISSES.mode * reached
            targets = replace(targets, boardings=float(wanted.sum() if is_met else reached))
    tolerance = CALIBRATION.tolerance_ratio * settings.simulation.tolerance
    found = fit_modes(transport, observed, targets, guess, tolerance, most)
    (road_load, load_factor, shadow, constants), fit = found.point, found.outcome
    bus_hours = today * _minutes_on_map(system, fit) / 60
    converged = found.residual <= settings.simulation.tolerance
    return BaseYear(
        system=system,
        land=LandUseModel(observed, shadow, settings.land),
        constants=constants,
        preferences=preferences,
        trip_rates=fit.trip_rates,
        time_scale=fit.time_scale,
        allocation=fit.allocation,
        frequency=today,
        boardings=fit.boardings,
        link_minutes=fit.flows.link_minutes,
        road_load=road_load,
        load_factor=load_factor,
        converged=converged,
        warnings=(
            *warnings,
            *missed_modes(targets.shortfall(transport, fit.flows)),
            *missed_times(city, system.routes, fit.time_scale),
            *missed_traffic(city, transport, fit.flows),
            *missed_counts(counts, counts.by_group(fit.boardings), counts.by_group(bus_hours)),
            *(() if converged else (_non_convergence(found),)),
        ),
    )


def _mode_targets(
    system: TransportSystem, observed: Activities, counts: Counts, today: Floats
) -> tuple[ModeTargets, bool, list[str]]:
    """The targets before any route is fitted, whether their total was given and holds, and if not, why."""
    given, warnings = system.settings.calibration, []
    bus_km = system.routes.km_driven(today)
    no_car = np.average(system.modes.no_car, weights=observed.count[HOMES])
    targets = ModeTargets.of(given, float(bus_km.sum()), float(no_car))
    if not counts.is_counted.any():
        return targets, True, []
    if given.boardings is not None and (clash := counts.clash(given.boardings, today)):
        warnings = [f"calibration.boardings is {given.boardings:,.0f}, {clash}. The counts hold: delete it."]
    elif given.boardings is not None:
        return targets, True, []
    elif given.bus_share is not None:
        warnings = ["calibration.bus_share is not used, as ridership.csv gives the bus's riders. Delete it."]
    counted_km = counts.counted_part(counts.by_group(bus_km)).sum()
    boardings = counts.totals.sum() * (bus_km.sum() / counted_km if counted_km else 1)
    return replace(targets, boardings=float(boardings)), False, warnings


def _minutes_on_map(system: TransportSystem, fit: Fit) -> Floats:
    """`(routes, 24)`, of one trip."""
    return (system.routes.route_steps @ fit.flows.step_minutes)[:, PERIOD_OF_HOUR] * fit.time_scale.hour


def _non_convergence(found: FixedPoint[Fit]) -> str:
    return (
        f"Calibration did not converge: {found.residual:.1e} was left after {found.iterations} iterations. "
        "Raise simulation.max_iterations, or check that the roads and buses can carry the base year's trips."
    )


@dataclass(frozen=True)
class MissParameters:
    """The relative misses beyond which there is a warning; each above 0."""

    mode: float = 0.005
    count: float = 0.02
    """Of a route's counted boardings, if that is a rider or more."""
    minutes: float = 0.05
    """Between a route's scheduled time and the mean of its hours', if that is a minute or more."""
    uncounted_factor: float = 3.0
    """Between the boardings a bus-hour of counted routes, and those that the total leaves for the others."""


MISSES = MissParameters()


def missed_modes(shortfall: Floats) -> Iterator[str]:
    for mode, short in zip(MODES, shortfall, strict=True):
        if abs(short - 1) > MISSES.mode:
            yield (
                f"The base year has {1 / short:.1%} of the {mode} travel asked for, and no mode constant "
                "comes closer. Check [calibration] in city.toml"
                + (", and that stops lie near the zones." if mode == "bus" else ".")
            )


def missed_times(city: City, routes: BusRoutes, scale: TimeScale) -> Iterator[str]:
    ids, today = city.route_ids, city.today.frequency
    at_limit = np.isclose((scale.route[:, None] * scale.hour)[..., None], ASSUMED.time_scale_limits)
    if len(odd := np.flatnonzero(at_limit.any(axis=(1, 2)))):
        yield (
            f"The scheduled time of {len(odd)} route(s), such as {ids[odd[0]]!r}, is too far from what the "
            "roads allow to be matched. Check scheduled_minutes and off_map_minutes in routes.csv, and "
            "scheduled_minutes in frequencies.csv."
        )
    hourly = np.ma.masked_array(routes.hourly_minutes, np.isnan(routes.hourly_minutes) | (today == 0))
    daily = routes.scheduled_minutes
    beyond = np.maximum(daily - hourly.max(axis=1), hourly.min(axis=1) - daily).filled(0)
    if len(odd := np.flatnonzero(beyond > np.maximum(MISSES.minutes * daily, 1))):
        yield (
            f"scheduled_minutes of {len(odd)} route(s), such as {ids[odd[0]]!r}, is in routes.csv unlike "
            "that of any hour in frequencies.csv. The hours hold: edit them, or leave them blank."
        )


def missed_counts(counts: Counts, boardings: Floats, bus_hours: Floats) -> Iterator[str]:
    """Both arrays are `(groups, 24)`, in the base year."""
    modelled, counted = counts.counted_part(boardings), counts.totals
    miss = np.abs(modelled - counted)
    if len(missed := np.flatnonzero(miss > np.maximum(MISSES.count * counted, 1))):
        worst = missed[np.argsort(-miss[missed], kind="stable")]
        routes = listed(f"{counts.ids[at]} ({modelled[at]:,.0f} for {counted[at]:,.0f})" for at in worst)
        yield (
            f"The base year misses the counted boardings of {len(missed)} route(s): {routes}. Check "
            "ridership.csv, and that people live and work near their stops. Nobody boards beyond the map."
        )
    others = ~counts.is_counted
    if counted.any() and bus_hours[others].any() and (hours := counts.counted_part(bus_hours).sum()):
        seen, left = counted.sum() / hours, boardings[others].sum() / bus_hours[others].sum()
        if not 1 / MISSES.uncounted_factor <= left / seen <= MISSES.uncounted_factor:
            yield (
                f"Counted routes have {seen:,.1f} boardings a bus-hour, which leaves {left:,.1f} for the "
                "others. Check that ridership.csv and calibration.boardings are of the same day."
            )
