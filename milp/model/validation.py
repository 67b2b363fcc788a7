"""Refuse a problem whose parts do not go together. Each table was checked on its own when it was read."""

from dataclasses import asdict, fields

import numpy as np

from ebusdata.arrays import HOURS, Bools
from milp.errors import PlanningError
from milp.model.lines import Lines
from milp.model.problem import FrequencyOptions, Problem, Sites

MEASURES = ("demand", "energy_kwh", "peak_load", "trip_minutes")
SITE_TERMS = tuple(field.name for field in fields(Sites) if field.name not in ("ids", "allowed_chargers"))


def validate(problem: Problem) -> None:
    """Raise `PlanningError` at the first defect."""
    if not problem.route_ids or not len(problem.sites):
        raise PlanningError("a problem needs at least one route and one site")
    if (day := problem.hard_day) and not (1 <= day.energy_factor < np.inf and 0 < day.battery_health <= 1):
        raise PlanningError(f"the hard day has {day}: it can be no easier than the usual day")
    _hours(problem)
    _money(problem)
    if problem.options is not None:
        _options(problem, problem.options)
    if problem.frequency is not None:
        _fixed(problem, problem.frequency)
    if problem.lines is not None:
        _lines(problem, problem.lines)


def validate_corrections(problem: Problem) -> None:
    factors = np.r_[
        problem.fleet_factor, problem.use_factor, problem.corrections.drives, problem.corrections.empty
    ]
    others = np.r_[problem.corrections.km_price, problem.corrections.change_price, problem.change_buses]
    if not ((factors > 0).all() and (others[1:] >= 0).all() and np.isfinite([*factors, *others]).all()):
        raise PlanningError("the corrections must be finite, their factors above 0, and a change no gain")


def refuse(problem: Problem, broken: Bools, cause: str, error: type[PlanningError] = PlanningError) -> None:
    """Name the first route-hour that is `broken`, `(routes, 24, ...)`, and count the others."""
    places = np.argwhere(broken.reshape(*broken.shape[:2], -1).any(axis=2))
    if len(places):
        route, hour = places[0]
        others = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
        raise error(f"route {problem.route_ids[route]}, hour {hour}{others}: {cause}")


def _hours(problem: Problem) -> None:
    planning = problem.planning
    refuse(
        problem,
        problem.running & ~np.isin(np.arange(HOURS), planning.operating_hours),
        f"the route runs outside the operating hours, {planning.first_hour} to {planning.last_hour}; "
        "widen planning.first_hour and planning.last_hour",
    )
    for name in _measures_read(problem) if problem.options is None else ():
        values = getattr(problem, name)
        bad = problem.running & ~(np.isfinite(values) & (values >= 0))
        refuse(problem, bad, f"{name} must be a finite number, zero or more")


def _measures_read(problem: Problem) -> tuple[str, ...]:
    planning = problem.planning
    if planning.operational:
        return MEASURES
    return (*MEASURES[:2], *MEASURES[3:] * bool(planning.bus_hour_cost or planning.service_budget))


def _money(problem: Problem) -> None:
    planning, today = problem.planning, problem.today_bus_hours
    if planning.service_budget is not None and not (today is not None and 0 < today < np.inf):
        raise PlanningError(
            "planning.service_budget is a multiple of today's bus-hours, which are not known: give the "
            "folder that `ebusplan simulate` writes, or unset it"
        )
    if problem.trip_km is None and planning.bus_km_cost:
        raise PlanningError(
            "planning.bus_km_cost needs the length of each trip: give the folder that `ebusplan simulate` "
            "writes, or set it to 0"
        )
    for bus in problem.bus_types:
        if problem.trip_km is None and (bus.fuel_cost_per_km or bus.co2_g_per_km):
            raise PlanningError(
                f"bus type {bus.id} has fuel or CO2 by the km, which needs the length of each trip: give the "
                "folder that `ebusplan simulate` writes"
            )
    if planning.max_co2_kg is not None and not any(bus.co2_g_per_km for bus in problem.buses):
        raise PlanningError(
            "planning.max_co2_kg caps what the buses emit, and no bus type has a co2_g_per_km: give one in "
            "bus_types.csv, or unset it"
        )


def _lines(problem: Problem, lines: Lines) -> None:
    """Losses and corrections may come from a stored run."""
    if not problem.planning.operational:
        raise PlanningError("under the paper's rules each route is a line of its own: leave the lines out")
    for name, value in asdict(lines.losses).items():
        if not 0 <= value < (1 if name == "stranded_share" else np.inf):
            limit = " and below 1" * (name == "stranded_share")
            raise PlanningError(f"the pooling losses' {name} must be finite, from 0 up{limit}")
    validate_corrections(problem)
    if problem.options is not None:
        own = problem.options.frequency * problem.running[..., None]
        differs = problem.running[..., None] & (own != problem.run_at(lines.level_of(own)[lines.of_route]))
        refuse(problem, differs, "the routes of a line must have the same frequency options")


def _options(problem: Problem, options: FrequencyOptions) -> None:
    """Their figures are a network's predictions."""
    used = problem.running[..., None] & (options.frequency > 0)
    refuse(problem, used & ~np.isfinite(options.side_cost), "the frequency options' side_cost must be finite")
    for name in _measures_read(problem):
        values = getattr(options, name)
        bad = used & ~(np.isfinite(values) & (values >= 0))
        refuse(problem, bad, f"the frequency options' {name} must be a finite number, zero or more")


def _fixed(problem: Problem, frequency: np.ndarray) -> None:
    whole = np.isfinite(frequency) & (frequency >= 0) & (frequency == np.floor(frequency))
    refuse(problem, ~whole, "a fixed frequency must be a whole number, zero or more")
    refuse(
        problem,
        (frequency > 0) != problem.running,
        "a fixed frequency must be above zero in the hours in which the route runs, and in no others",
    )
