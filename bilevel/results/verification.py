"""Checking a run: every rule, every cost and, where it came from a city, every demand."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bilevel.evaluation.scoring import Objective
from bilevel.evaluation.simulators import BUILT_IN, lower_level
from bilevel.methods.finishing import BOUND_TOLERANCE
from bilevel.results.folder import load_run, read_summary
from bilevel.results.records import SAME, compare, contradictions
from bilevel.results.run import Run
from bilevel.results.summary import figures
from bilevel.results.tables import by_hour, plan_digest, plan_of
from bilevel.settings import Settings
from ebusdata.city.schema import SITE_TERMS
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Response, Service
from luti.external.checks import UsersSimulator
from milp import Plan, Problem, Solution, check, cost_of

SIMULATED = 1e-5
"""Relative difference allowed between two simulator runs, which may be on different machines."""


@dataclass(frozen=True)
class Verification:
    """The result of `verify`. It is true if nothing is wrong.

    Attributes
    ----------
    faults : tuple of str
        Each violated rule and each figure that is not what it should be, with its place.
    simulated : bool
        Whether the demand was checked by running the simulator again.
    """

    faults: tuple[str, ...]
    simulated: bool = False

    def __bool__(self) -> bool:
        return not self.faults


def verify(run: Run | Path | str, *, simulator: UsersSimulator | None = None) -> Verification:
    """Check a run: every rule of its plan, every cost, and the demand that it reports.

    A run of a city is simulated afresh if it passes the other checks.

    Parameters
    ----------
    run : Run, Path or str
        A run, or its folder.
    simulator : callable, optional
        The external simulator that made the run. It runs again only if it is given here; without it, the
        demand of such a run is taken as written.

    Returns
    -------
    Verification
        True if nothing is wrong. A damaged or altered file is one of its `faults`, and raises nothing.

    Raises
    ------
    InputError
        If the folder holds no finished run, or one of a newer format.
    SimulatorError
        If the external simulator fails, or returns an invalid response.
    """
    if not isinstance(run, Run):
        read_summary(Path(run))  # a folder that is no run is bad input, not a failed check
    try:
        run = run if isinstance(run, Run) else load_run(run)
        settings = Settings().changed(run.summary["parameters"], source="summary.json")
        given = run._input.problem(settings.planning)
        plan = plan_of(given, run.stations, run.routes, run.service)
    except InputError as error:
        return Verification((str(error),))

    problem = given.with_measures(np.stack([by_hour(run.service, m, given.route_ids) for m in MEASURES], -1))
    violations = [
        *check(problem, plan),
        *_differences(problem, run._input.response, "input/demand.csv", SAME),
        *_deadheads(run, problem),
        *_figures(run.summary, problem, plan),
        *contradictions(run, settings),
    ]
    if not violations and run.summary.get("plan_digest") not in (None, plan_digest(plan)):
        violations.append(
            "the plan keeps every rule, but is not the one that was solved: plan_digest differs"
        )
    if violations or run.city is None or (simulator is None and run.summary["simulator"] != BUILT_IN):
        return Verification(tuple(violations))
    return Verification(tuple(_against_city(run, settings, simulator, problem, plan)), simulated=True)


def _against_city(
    run: Run, settings: Settings, simulator: UsersSimulator | None, problem: Problem, plan: Plan
) -> Iterator[str]:
    """The simulator runs afresh: a stored response would prove nothing."""
    assert run.city is not None
    if run.city.route_ids != problem.route_ids or (run.city.today.running != problem.running).any():
        yield "the routes and hours of the plan are not those of its city"
        return
    of_city = replace(run._input, sites=run.city.sites, distances=run.city.distances).problem(
        settings.planning
    )
    if of_city.sites.ids != problem.sites.ids or not np.array_equal(of_city.km, problem.km):
        yield "the sites and distances of the plan are not those of its city"
    terms = ["site_id", *(term.name for term in SITE_TERMS)]
    written, true = (sites.reindex(columns=terms) for sites in (run.sites, run.city.sites))
    yield from _table_differences("input/sites.csv", written, "city/sites.csv", true)
    service = Service(problem.route_ids, plan.frequency.astype(float))
    response = lower_level(run.city, settings, simulator).simulator(service)
    yield from _differences(problem, response, "the simulator", SIMULATED)
    yield from compare("indicators.", run.summary["indicators"], response.indicators, SIMULATED)
    for name in ("zones", "links"):
        if (table := getattr(response, name)) is not None:
            yield from _table_differences(f"{name}.csv", getattr(run, name), "the simulator", table)


def _table_differences(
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


def _differences(problem: Problem, response: Response, source: str, tolerance: float) -> Iterator[str]:
    for name in MEASURES:
        written, true = getattr(problem, name), getattr(response, name)
        wrong = np.argwhere(~np.isclose(written, true, rtol=tolerance, atol=tolerance))
        for route, hour in wrong[:1]:
            yield (
                f"route {problem.route_ids[route]}, hour {hour}: {name} is {written[route, hour]:.8g}, and "
                f"{source} gives {true[route, hour]:.8g} ({len(wrong)} of its values differ)"
            )


def _deadheads(run: Run, problem: Problem) -> Iterator[str]:
    for route, site, km in run.routes[["route_id", "site_id", "deadhead_km"]].itertuples(index=False):
        true = problem.km[problem.route_ids.index(route), problem.sites.ids.index(site)]
        if not math.isclose(km, true, rel_tol=SAME):
            yield f"route {route}: deadhead_km is {km:g}, and site {site} is {true:g} km away"


def _figures(summary: Mapping[str, Any], problem: Problem, plan: Plan) -> Iterator[str]:
    cost, boardings = cost_of(problem, plan), float(problem.demand.sum())
    true = figures(Solution(plan, cost, boardings, cost.total, None, "feasible", ""))
    yield from compare("cost.", {"operating": 0.0} | summary["cost"], true.pop("cost"), SAME)
    if isinstance(value := summary.get("value_per_boarding"), int | float):
        true["objective_value"] = Objective(summary["objective"], value)(cost.total, boardings)
    else:
        yield f"value_per_boarding is {value} in summary.json, and should be a number"
    yield from compare("", summary, true, SAME)
    bound = summary.get("lower_bound")
    if bound is not None and not (
        isinstance(bound, int | float) and bound <= cost.total * (1 + BOUND_TOLERANCE)
    ):
        yield f"lower_bound is {bound}, which is no lower than the plan's cost of {cost.total:.10g}"
