"""Checking a run: every rule, every cost and, where it came from a city, every demand."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bilevel.runs.folder import load_run, read_summary
from bilevel.runs.run import Run
from bilevel.runs.summary import figures
from bilevel.runs.tables import by_hour, plan_digest, plan_of
from bilevel.scoring import Objective
from bilevel.settings import Settings
from bilevel.simulators import BUILT_IN, lower_level
from luti.errors import InputError
from luti.exchange import MEASURES, Response, Service
from luti.external.checks import UsersSimulator
from milp import Plan, Problem, Solution, check, cost_of

SAME = 1e-9
"""Relative difference allowed in arithmetic on the same numbers."""
SIMULATED = 1e-5
"""And between two simulator runs, which may be on different machines."""


@dataclass(frozen=True)
class Verification:
    """True if nothing is wrong."""

    faults: tuple[str, ...]
    simulated: bool = False
    """Whether the demand was checked by running the simulator again."""

    def __bool__(self) -> bool:
        return not self.faults


def verify(run: Run | Path | str, *, simulator: UsersSimulator | None = None) -> Verification:
    """Check a run or its folder. An external `simulator` runs again only if it is named here."""
    if not isinstance(run, Run):
        read_summary(Path(run))  # a folder that is no run is bad input, not a failed check
    try:
        run = run if isinstance(run, Run) else load_run(run)
        settings = Settings().changed(run.summary["parameters"], source="summary.json")
    except InputError as error:
        return Verification((str(error),))

    given = run._input.problem(settings.planning)
    problem = given.with_measures(np.stack([by_hour(run.service, m, given.route_ids) for m in MEASURES], -1))
    plan = plan_of(problem, run.stations, run.routes, run.service)
    faults = [
        *check(problem, plan),
        *_differences(problem, run._input.response, "input/demand.csv", SAME),
        *_deadheads(run, problem),
        *_figures(run.summary, problem, plan),
    ]
    if not faults and run.summary.get("plan_digest") not in (None, plan_digest(plan)):
        faults.append("the plan keeps every rule, but is not the one that was solved: plan_digest differs")
    if faults or run.city is None or (simulator is None and run.summary["simulator"] != BUILT_IN):
        return Verification(tuple(faults))
    return Verification(tuple(_against_city(run, settings, simulator, problem, plan)), simulated=True)


def _against_city(
    run: Run, settings: Settings, simulator: UsersSimulator | None, problem: Problem, plan: Plan
) -> Iterator[str]:
    """The simulator runs afresh: a stored answer would prove nothing."""
    assert run.city is not None
    if run.city.route_ids != problem.route_ids or (run.city.today.running != problem.running).any():
        yield "the routes and hours of the plan are not those of its city"
        return
    of_city = replace(run._input, sites=run.city.sites, distances=run.city.distances).problem(
        settings.planning
    )
    if of_city.sites.ids != problem.sites.ids or not np.array_equal(of_city.km, problem.km):
        yield "the sites and distances of the plan are not those of its city"
    service = Service(problem.route_ids, plan.frequency.astype(float))
    response = lower_level(run.city, settings, simulator).simulator(service)
    yield from _differences(problem, response, "the simulator", SIMULATED)
    yield from _compare("indicators.", run.summary["indicators"], response.indicators, SIMULATED)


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
    yield from _compare("cost.", summary["cost"], true.pop("cost"), SAME)
    if isinstance(value := summary.get("value_per_boarding"), int | float):
        true["objective_value"] = Objective(summary["objective"], value)(cost.total, boardings)
    yield from _compare("", summary, true, SAME)
    bound = summary.get("lower_bound")
    if bound is not None and not (isinstance(bound, int | float) and bound <= cost.total * (1 + 1e-6)):
        yield f"lower_bound is {bound}, which is no lower than the plan's cost of {cost.total:.10g}"


def _compare(
    prefix: str, written: Mapping[str, Any], true: Mapping[str, Any], tolerance: float
) -> Iterator[str]:
    for name, value in true.items():
        found = written.get(name)
        if isinstance(found, int | float) and value is not None:
            same = math.isclose(found, value, rel_tol=tolerance, abs_tol=tolerance)
        else:
            same = found == value
        if not same:
            yield f"{prefix}{name} is {found} in summary.json, and should be {value}"
