"""Checking that a run's summary agrees with its other files, with its city and with a fresh simulation."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bilevel.migrations import is_first_format
from bilevel.results.run import Outcome, Run
from bilevel.results.tables import by_hour, power_table
from bilevel.settings import Settings
from bilevel.upper_input import OPTIONAL_TABLES, UpperInput
from ebusdata.city import City
from ebusdata.city.schema import SITE_TERMS
from ebusdata.exchange import MEASURES, Response, Service, Simulator
from milp import Plan, Problem

SAME = 1e-9
"""Relative difference allowed in arithmetic on the same numbers."""
SIMULATED = 1e-5
"""Relative difference allowed between two simulator runs, which may be on different machines."""


def contradictions(run: Run, settings: Settings) -> Iterator[str]:
    true = {
        "seed": settings.solve.seed,
        "objective": "total" if run.city is None else settings.solve.objective,
        "simulator_runs": len(run.history),
    }
    yield from compare("", run.summary, true, SAME)
    if run.today is None:
        return
    try:
        yield from _today(run.summary["today"], float(run.today.service["demand"].sum()), settings)
    except (AttributeError, KeyError, TypeError, ValueError):
        yield "today, in summary.json or today/service.csv, has a value missing or of the wrong kind"


def _today(today: Mapping[str, Any], boardings: float, settings: Settings) -> Iterator[str]:
    """What can be checked without today's plan, which format 1 did not keep."""
    yield from compare("today.", today, {"boardings": boardings}, SAME)
    if (cost := today["cost"]) is not None:
        total = sum(value for item, value in cost.items() if item != "total")
        sums = {"total": total}
        if "buses_by_type" not in today:
            sums["buses"] = today["buses"] * settings.planning.bus_cost * (1 + settings.planning.spare_ratio)
        yield from compare("today.cost.", cost, sums, SAME)
        yield from compare("today.", today, {"cost_per_trip": total / boardings if boardings else None}, SAME)


def compare(
    prefix: str, written: Mapping[str, Any], true: Mapping[str, Any], tolerance: float
) -> Iterator[str]:
    for name, value in true.items():
        found = written.get(name)
        if isinstance(found, int | float) and not isinstance(value, str | None):
            same = math.isclose(found, value, rel_tol=tolerance, abs_tol=tolerance)
        else:
            same = found == value
        if not same:
            yield f"{prefix}{name} is {found} in summary.json, and should be {value}"


def input_differences(
    run: Run, city: City, settings: Settings, today: Problem, service: Service
) -> Iterator[str]:
    """`today` holds the measures that the run reports for today's service. The `service` is the plan's."""
    problem = run._input.problem(settings)
    of_city = replace(run._input, sites=city.sites, distances=city.distances).problem(settings)
    if of_city.sites.ids != problem.sites.ids or not np.array_equal(of_city.km, problem.km):
        yield "the sites and distances of the plan are not those of its city"
    terms = ["site_id", *(term.name for term in SITE_TERMS)]
    written, true = (sites.reindex(columns=terms) for sites in (run.sites, city.sites))
    yield from table_differences("input/sites.csv", written, "city/sites.csv", true)
    for name in OPTIONAL_TABLES:
        ours, its = (getattr(holder, name) for holder in (run._input, city))
        if ours is not its and (ours is None or not ours.equals(its)):
            yield f"input/{name}.csv is not the table of the run's city"
    if is_first_format(run.summary):
        return
    reported = Response(**{name: getattr(today, name) for name in MEASURES})
    due = UpperInput.of_city(city, service, run._input.response, reported).tables
    lines = run._input.tables.get("lines")
    if lines is None or _cycles(lines) != _cycles(due["lines"]):
        yield "input/lines.csv does not hold the lines of the run's city"
    written, true = (_by_route_hour(tables.get("driving")) for tables in (run._input.tables, due))
    yield from table_differences("input/driving.csv", written, "the city", true)


def simulated_differences(
    simulator: Simulator, service: Service, written: Problem, maps: Run | Outcome, summary: Mapping[str, Any]
) -> Iterator[str]:
    """The simulator runs afresh: a stored response would prove nothing."""
    response = simulator(service)
    yield from measure_differences(written, response, "the simulator", SIMULATED)
    yield from compare("indicators.", summary["indicators"], response.indicators, SIMULATED)
    for name in ("zones", "links"):
        if (table := getattr(response, name)) is not None:
            yield from table_differences(f"{name}.csv", getattr(maps, name), "the simulator", table)


def _cycles(lines: pd.DataFrame) -> dict[Any, list[str]]:
    return lines.groupby("line_id")["route_id"].agg(list).to_dict()


def _by_route_hour(table: pd.DataFrame | None) -> pd.DataFrame:
    if table is None:
        return pd.DataFrame()
    key = table["route_id"] + ", hour " + table["hour"].astype(str)
    return table.drop(columns="hour").assign(route_id=key)


def table_differences(
    file: str, written: pd.DataFrame | None, source: str, true: pd.DataFrame
) -> Iterator[str]:
    """Compares numbers. The first column of `true` tells the rows apart, which may be in any order."""
    key = true.columns[0]
    if written is None or key not in written or sorted(map(str, written[key])) != sorted(map(str, true[key])):
        yield f"{file} does not have the rows that {source} gives"
        return
    written = written.astype({key: str}).drop_duplicates(key).set_index(key)
    written = written.reindex(index=true[key].astype(str), columns=true.columns[1:])
    for name in true.iloc[:, 1:].select_dtypes("number"):
        found = pd.to_numeric(written[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        due = true[name].to_numpy(dtype=float, na_value=np.nan)
        for row in np.flatnonzero(~np.isclose(found, due, SIMULATED, SIMULATED, equal_nan=True))[:1]:
            place = f"{file}, {key} {written.index[row]}"
            yield f"{place}: {name} is {found[row]:.8g}, and {source} gives {due[row]:.8g}"


def measure_differences(problem: Problem, response: Response, source: str, tolerance: float) -> Iterator[str]:
    for name in MEASURES:
        written, true = getattr(problem, name), getattr(response, name)
        wrong = np.argwhere(~np.isclose(written, true, rtol=tolerance, atol=tolerance))
        for route, hour in wrong[:1]:
            yield (
                f"route {problem.route_ids[route]}, hour {hour}: {name} is {written[route, hour]:.8g}, and "
                f"{source} gives {true[route, hour]:.8g} ({len(wrong)} of its values differ)"
            )


def power_differences(written: pd.DataFrame | None, problem: Problem, plan: Plan) -> Iterator[str]:
    """In the columns that follow from the plan."""
    if written is None or (true := power_table(problem, plan)) is None:
        return
    for name in ("piles_kw", "grid_kw"):
        found, due = (by_hour(table, name, problem.sites.ids, "site_id") for table in (written, true))
        for site, hour in np.argwhere(~np.isclose(found, due, atol=1e-4))[:1]:
            where = f"power.csv, site {problem.sites.ids[site]}, hour {hour}"
            yield f"{where}: {name} is {found[site, hour]:g}, and should be {due[site, hour]:g}"
