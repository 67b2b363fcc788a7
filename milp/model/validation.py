"""Refuse a malformed problem with one message."""

from collections import Counter
from dataclasses import asdict, fields

import numpy as np

from ebusdata.arrays import HOURS, Bools
from milp.checker import malformed
from milp.errors import PlanningError
from milp.model.lines import Lines
from milp.model.plan import Plan
from milp.model.problem import FrequencyOptions, Problem
from milp.model.technology import BusType

MEASURES = ("demand", "energy_kwh", "peak_load", "trip_minutes")
SITE_TERMS = (
    "station_cost",
    "pile_cost",
    "max_piles",
    "grid_kw",
    "existing_piles",
    "max_solar_kw",
    "max_storage_kwh",
    "max_buses",
)


def validate(problem: Problem) -> None:
    """Raise `PlanningError` at the first defect."""
    if not problem.route_ids or not len(problem.sites):
        raise PlanningError("a problem needs at least one route and one site")
    if not np.isfinite([problem.value_per_boarding, problem.min_boardings]).all():
        raise PlanningError("value_per_boarding and min_boardings must be finite")
    if (day := problem.hard_day) and not (1 <= day.energy_factor < np.inf and 0 < day.battery_health <= 1):
        raise PlanningError(f"the hard day has {day}: it can be no easier than the usual day")
    _sites(problem)
    _hours(problem)
    _money(problem)
    _types(problem)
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


def validate_start(problem: Problem, start: Plan) -> None:
    """A start may break the rules, but must be a plan for these routes and sites."""
    for defect in malformed(problem, start):
        raise PlanningError(f"the start is no plan for these routes and sites: {defect}")


def refuse(problem: Problem, broken: Bools, cause: str, error: type[PlanningError] = PlanningError) -> None:
    """Name the first route-hour that is `broken`, `(routes, 24, ...)`, and count the others."""
    places = np.argwhere(broken.reshape(*broken.shape[:2], -1).any(axis=2))
    if len(places):
        route, hour = places[0]
        others = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
        raise error(f"route {problem.route_ids[route]}, hour {hour}{others}: {cause}")


def _shape(name: str, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if not isinstance(values, np.ndarray) or values.shape != shape:
        raise PlanningError(f"{name} must be an array of shape {shape}, not {np.shape(values)}")


def _sites(problem: Problem) -> None:
    ids = problem.sites.ids
    _shape("km", problem.km, (len(problem.route_ids), len(ids)))
    for route, site in np.argwhere(~(problem.km >= 0)):
        pair = f"route {problem.route_ids[route]}, site {ids[site]}"
        raise PlanningError(f"{pair}: km must be zero or more, or inf to forbid the pair")
    for name in SITE_TERMS:
        if (values := getattr(problem.sites, name)) is None:
            continue
        _shape(name, values, (len(ids),))
        bad = (values < 0) | (np.isinf(values) & (name != "grid_kw"))
        whole = name.endswith(("piles", "buses"))
        for site in np.flatnonzero(bad | (whole & (values > np.floor(values)))):
            kind = "whole" if whole else "finite"
            raise PlanningError(f"site {ids[site]}: {name} must be a {kind} number, zero or more")


def _hours(problem: Problem) -> None:
    planning = problem.planning
    for name in ("running", *MEASURES):
        _shape(name, getattr(problem, name), (len(problem.route_ids), HOURS))
    if problem.running.dtype != bool:
        raise PlanningError("running must be an array of booleans")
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
    if problem.trip_km is not None:
        _shape("trip_km", problem.trip_km, problem.running.shape)
        refuse(
            problem,
            ~(np.isfinite(problem.trip_km) & (problem.trip_km >= 0)),
            "trip_km must be finite, from 0 up",
        )
    elif planning.bus_km_cost:
        raise PlanningError(
            "planning.bus_km_cost needs the length of each trip: give the folder that `ebusplan simulate` "
            "writes, or set it to 0"
        )


def _types(problem: Problem) -> None:
    for kind, types in (("bus", problem.bus_types), ("charger", problem.charger_types)):
        for name, count in Counter(each.id for each in types).items():
            if count > 1:
                raise PlanningError(f"two {kind} types have the id {name!r}: rename one")
    for bus in problem.bus_types:
        _bus_type(problem, bus)
    for charger in problem.charger_types:
        if not (0 < charger.pile_kw < np.inf and 0 <= charger.pile_cost < np.inf):
            raise PlanningError(
                f"charger type {charger.id}: pile_kw must be above 0, and pile_cost from 0 up"
            )
        if not 0 < charger.efficiency <= 1:
            raise PlanningError(f"charger type {charger.id}: efficiency must be above 0, and at most 1")
        if charger.place not in ("station", "terminal"):
            raise PlanningError(f"charger type {charger.id}: its place must be station or terminal")
    if problem.planning.max_co2_kg is not None and not any(bus.co2_g_per_km for bus in problem.buses):
        raise PlanningError(
            "planning.max_co2_kg caps what the buses emit, and no bus type has a co2_g_per_km: give one in "
            "bus_types.csv, or unset it"
        )
    by_type = len(problem.route_ids), len(problem.buses)
    for name, mask, shape in (
        ("allowed_types", problem.allowed_types, by_type),
        (
            "allowed_chargers",
            problem.sites.allowed_chargers,
            (len(problem.sites), len(problem.station_chargers)),
        ),
    ):
        if mask is not None:
            _shape(name, mask, shape)
            if mask.dtype != bool or not mask.any(axis=1).all():
                raise PlanningError(f"{name} must be booleans, and allow one of the types in each row")
    if problem.type_cost is not None:
        _shape("type_cost", problem.type_cost, by_type)
        if not np.isfinite(problem.type_cost).all():
            raise PlanningError("type_cost must be finite")


def _bus_type(problem: Problem, bus: BusType) -> None:
    for field in fields(bus)[1:]:
        value, endless = getattr(bus, field.name), field.name in ("max_charge_kw", "available")
        positive = field.name == "bus_capacity" or (
            bus.electric and field.name in ("energy_factor", "max_charge_kw")
        )
        if not (value > 0 if positive else value >= 0) or (value == np.inf and not endless):
            least = "above 0" if positive else "from 0 up"
            raise PlanningError(f"bus type {bus.id}: {field.name} must be a finite number, {least}")
    if bus.available != np.floor(bus.available):
        raise PlanningError(f"bus type {bus.id}: available must be a whole number")
    if problem.trip_km is None and (bus.fuel_cost_per_km or bus.co2_g_per_km):
        raise PlanningError(
            f"bus type {bus.id} has fuel or CO2 by the km, which needs the length of each trip: give the "
            "folder that `ebusplan simulate` writes"
        )


def _lines(problem: Problem, lines: Lines) -> None:
    if not problem.planning.operational:
        raise PlanningError("under the paper's rules each route is a line of its own: leave the lines out")
    _shape("the line of each route", lines.of_route, (len(problem.route_ids),))
    _shape("the first route of each line", lines.first_route, (len(lines),))
    _shape("empty_share", lines.empty_share, problem.running.shape)
    if len(set(lines.ids)) < len(lines):
        raise PlanningError(f"two lines have the id {Counter(lines.ids).most_common(1)[0][0]!r}: rename one")
    for name, indices, count in (
        ("the line of each route", lines.of_route, len(lines)),
        ("the first route of each line", lines.first_route, len(problem.route_ids)),
    ):
        if indices.dtype.kind not in "iu" or not ((indices >= 0) & (indices < count)).all():
            raise PlanningError(f"{name} must be an index from 0 to {count - 1}")
    for line in np.flatnonzero(lines.of_route[lines.first_route] != np.arange(len(lines))):
        first = problem.route_ids[lines.first_route[line]]
        raise PlanningError(f"line {lines.ids[line]}: its first route, {first}, is in another line")
    for name, value in asdict(lines.losses).items():
        if not 0 <= value < (1 if name == "stranded_share" else np.inf):
            limit = " and below 1" * (name == "stranded_share")
            raise PlanningError(f"the pooling losses' {name} must be finite, from 0 up{limit}")
    validate_corrections(problem)
    share = lines.empty_share
    refuse(problem, ~(np.isfinite(share) & (share >= 0)), "empty_share must be finite, from 0 up")
    if problem.options is not None:
        own = problem.options.frequency * problem.running[..., None]
        differs = problem.running[..., None] & (own != problem.run_at(lines.level_of(own)[lines.of_route]))
        refuse(problem, differs, "the routes of a line must have the same frequency options")


def _options(problem: Problem, options: FrequencyOptions) -> None:
    shape = (*problem.running.shape, max(np.shape(options.frequency)[-1], 1))
    for field in fields(options):
        _shape(f"the frequency options' {field.name}", getattr(options, field.name), shape)
    running, frequency = problem.running[..., None], options.frequency
    refuse(problem, running & ~_whole(frequency), "the options' frequencies must be whole, zero or more")
    lines = problem.lines
    ordered = np.sort(
        frequency if lines is None else lines.level_of(frequency * running)[lines.of_route], axis=2
    )
    twice = (np.diff(ordered, axis=2, prepend=0) == 0) & (ordered > 0)
    refuse(problem, running & twice, "the options list a frequency twice")
    used = running & (frequency > 0)
    refuse(problem, used & ~np.isfinite(options.side_cost), "the frequency options' side_cost must be finite")
    for name in _measures_read(problem):
        values = getattr(options, name)
        bad = used & ~(np.isfinite(values) & (values >= 0))
        refuse(problem, bad, f"the frequency options' {name} must be a finite number, zero or more")


def _fixed(problem: Problem, frequency: np.ndarray) -> None:
    _shape("frequency", frequency, problem.running.shape)
    refuse(problem, ~_whole(frequency), "a fixed frequency must be a whole number, zero or more")
    refuse(
        problem,
        (frequency > 0) != problem.running,
        "a fixed frequency must be above zero in the hours in which the route runs, and in no others",
    )


def _whole(values: np.ndarray) -> Bools:
    return np.isfinite(values) & (values >= 0) & (values == np.floor(values))
