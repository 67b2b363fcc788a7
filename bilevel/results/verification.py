"""Checking a run: every rule, every cost and, where it came from a city, every demand."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import luti
from bilevel.evaluation.benefit_estimate import BenefitEstimate
from bilevel.evaluation.bus_types import route_buses
from bilevel.evaluation.scoring import below_min_benefit, whole_departures
from bilevel.evaluation.simulators import BUILT_IN, lower_level
from bilevel.job import GIVEN, SCHEDULE, STAGE
from bilevel.methods.finishing import BOUND_TOLERANCE
from bilevel.migrations import is_before_welfare, is_first_format, settings_of_run
from bilevel.objective import Objective, PlanTotals, operator_cost
from bilevel.reconciling.scheduler import NO_SCHEDULE, Scheduler, broken_limits, can_be_scheduled
from bilevel.results.comparing import (
    SAME,
    SIMULATED,
    compare,
    contradictions,
    input_differences,
    measure_differences,
    power_differences,
    simulated_differences,
)
from bilevel.results.folder import SCHEDULE_FOLDER, load_run, read_summary
from bilevel.results.margins import margin_differences, margins_table
from bilevel.results.run import Outcome, Run
from bilevel.results.scheduled import problem_of, todays_problem
from bilevel.results.summary import figures
from bilevel.results.tables import by_hour, plan_digest, plan_of, todays_plan
from bilevel.settings import Settings
from bilevel.standards import with_standards
from ebusdata.arrays import Floats
from ebusdata.city import City
from ebusdata.errors import InputError
from ebusdata.exchange import BENEFIT, Service
from luti.external.checks import UsersSimulator
from milp import Plan, Problem, check, cost_of
from milp.model.accounting import boardings_of
from milp.model.settings import TOLERANCE
from milp.scheduling import Schedule, check_gtfs, check_schedule

EARLIER_SIMULATOR = (
    "The simulator's model has changed since this run was made, so its demand is taken from its own tables "
    "and was not simulated again. Solve again for today's figures."
)
EARLIER_RULES = (
    "This run was made before routes were joined into lines, and is checked by the rules of its time: each "
    "route has buses of its own, and there is no schedule."
)
NOISY = "The run's simulator is noisy, so its demand cannot be simulated again, and is taken as written."
TODAY_IS_DAMAGED = "a table in today/ has a value missing or of the wrong kind"
_DAMAGED = (AttributeError, KeyError, TypeError, ValueError)


@dataclass(frozen=True)
class Verification:
    """The result of `verify`. It is true if nothing is wrong.

    Attributes
    ----------
    faults : tuple of str
        Each violated rule and each figure that is not what it should be, with its place.
    simulated : bool
        Whether the demand was checked by running the simulator again.
    notes : tuple of str
        How the check was narrower than usual, as for a run of an earlier release.
    """

    faults: tuple[str, ...]
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return not self.faults


def verify(run: Run | Path | str, *, simulator: UsersSimulator | None = None) -> Verification:
    """`ebusplan.verify` for a run. A damaged or altered file is one of the `faults`, and raises nothing."""
    folder = None if isinstance(run, Run) else Path(run)
    if folder is not None:
        read_summary(folder)  # a folder that is no run is bad input, not a failed check
    try:
        run = run if isinstance(run, Run) else load_run(run)
        settings = settings_of_run(run.summary)
        problem = problem_of(run)
        plan = plan_of(problem, run.stations, run.routes, run.service, run.power)
        if (city := run.city) is not None:
            problem = _under_rules_of(city, run.summary, problem, plan)
    except InputError as error:
        return Verification((str(error),))

    faults = [
        *check(problem, plan),
        *measure_differences(problem, run._input.response, "input/demand.csv", SAME),
        *_routes(run.routes, problem),
        *_figures(run.summary, problem, plan, is_first_format(run.summary)),
        *_objective(run, settings, problem, plan),
        *contradictions(run, settings),
        *power_differences(run.power, problem, plan),
    ]
    if not faults and run.summary.get("plan_digest") not in (None, plan_digest(plan)):
        faults.append("the plan keeps every rule, but is not the one that was solved: plan_digest differs")
    if not faults and city is not None and problem.lines is not None:
        faults += _schedule(run, city, settings, problem, folder)
    if not faults and not is_before_welfare(run.summary):
        faults += _missed_limits(run, settings, problem)
    faults = faults or list(margin_differences(run.margins, margins_table(problem, plan, run.schedule)))
    if faults or city is None:
        return Verification(tuple(faults))
    return _against_city(run, city, settings, simulator, problem, plan)


def _under_rules_of(city: City, summary: Mapping[str, Any], problem: Problem, plan: Plan) -> Problem:
    """A service that was given is held as it is, and any other keeps the city's standards."""
    has_other_hours = summary["method"] != GIVEN and (city.today.running != problem.running).any()
    if city.route_ids != problem.route_ids or has_other_hours:
        raise InputError("the routes and hours of the plan are not those of its city")
    if summary["method"] in (SCHEDULE, GIVEN, STAGE):
        return replace(problem, frequency=whole_departures(_simulated(summary, city, plan)))
    return with_standards(problem, city)


def _against_city(
    run: Run, city: City, settings: Settings, external: UsersSimulator | None, problem: Problem, plan: Plan
) -> Verification:
    summary, today, faults = run.summary, problem, []
    frequency = _simulated(summary, city, plan)
    try:
        if run.today is not None:  # a stage of a roll-out is compared with nothing
            today = todays_problem(run)
            faults = [f"today: {fault}" for fault in _today(run.today, summary, today, city.today)]
    except (InputError, *_DAMAGED) as error:
        return Verification((f"{TODAY_IS_DAMAGED} ({error})",))
    faults += input_differences(
        run, city, settings, today, Service(city.route_ids, plan.frequency.astype(float))
    )
    notes: tuple[str, ...] = ()
    if settings.planning.operational and run.schedule is None and problem.holds_fleet_size:
        notes = (EARLIER_RULES if problem.lines is None else f"{NO_SCHEDULE} Its warnings say why.",)
    built_in = summary["simulator"] == BUILT_IN
    if external is None and built_in and summary.get("simulator_version", 1) != luti.MODEL_VERSION:
        return Verification(tuple(faults), notes=(EARLIER_SIMULATOR, *notes))
    if summary.get("benefit_is_estimate") and run.today is not None and not faults and not summary["noise"]:
        benefit = BenefitEstimate(city, settings).of(frequency, problem.demand, today.demand)
        faults += compare("indicators.", summary["indicators"], {BENEFIT: benefit}, SIMULATED)
    if summary.get("noise") and not built_in:
        return Verification(tuple(faults), notes=(NOISY, *notes))
    if faults or (external is None and not built_in):
        return Verification(tuple(faults), notes=notes)
    simulator = lower_level(city, settings, external).simulator
    service = Service(problem.route_ids, frequency, route_buses(problem, plan.bus_type), summary.get("year"))
    faults += simulated_differences(simulator, service, problem, run, summary)
    if not faults and run.today is not None:
        is_the_plan = summary["method"] == SCHEDULE and not is_before_welfare(summary)
        again = simulated_differences(
            simulator, service if is_the_plan else city.today, today, run.today, summary["today"]
        )
        faults += (f"today: {fault}" for fault in again)
    return Verification(tuple(faults), simulated=True, notes=notes)


def _simulated(summary: Mapping[str, Any], city: City, plan: Plan) -> Floats:
    """The frequencies that the simulator was given. Today's may be fractions, which a plan rounds up."""
    kept = summary["method"] == SCHEDULE or (summary["method"] == STAGE and summary.get("todays_timetable"))
    return city.today.frequency if kept else plan.frequency.astype(float)


def _schedule(run: Run, city: City, settings: Settings, problem: Problem, folder: Path | None) -> list[str]:
    if run.schedule is None:
        warned = run.summary.get("scheduled") is False and any(NO_SCHEDULE in each for each in run.warnings)
        is_missing = can_be_scheduled(problem) and not warned
        return ["the run has no schedule, and no warning says why"] if is_missing else []
    energy = problem.hard_day, problem.power
    faults = check_schedule(
        run.schedule, city, settings.planning, run.service, run.routes, run.stations, *energy
    )
    if folder and not faults:
        faults = check_gtfs(folder / SCHEDULE_FOLDER, run.schedule, city)
    if faults or (today := run.today) is None or today.schedule is None:
        return faults
    if today.routes is None:  # it could not keep its caps
        lifted = Scheduler(city, settings).without_caps()
        city, settings = lifted.city, lifted.settings
    try:
        service = today.service.assign(frequency=np.ceil(today.service["frequency"]))
        faults = check_schedule(
            today.schedule, city, settings.planning, service, today.routes, today.stations, *energy
        )
    except _DAMAGED as error:
        return [f"{TODAY_IS_DAMAGED} ({error})"]
    if folder and not faults:
        faults = check_gtfs(folder / "today" / SCHEDULE_FOLDER, today.schedule, city)
    return [f"today: {fault}" for fault in faults]


def _missed_limits(run: Run, settings: Settings, problem: Problem) -> Iterator[str]:
    """Earlier formats only warned of these. A service that the planner gave need keep no limit on a total."""
    method, floor = run.summary["method"], settings.solve.min_boardings
    if run.city is None:
        return
    if run.schedule is None:
        yield from (each for each in run.warnings if NO_SCHEDULE in each)
    elif method != GIVEN and (method != STAGE or run.summary["year"] or len(run.stations)):
        yield from broken_limits(run.schedule.summary, run.city, settings.planning)
    if problem.frequency is None and (boardings := problem.demand.sum()) < floor - TOLERANCE:
        yield f"its {boardings:,.0f} boardings are below the floor of {floor:,.0f} (solve.min_boardings)"


def _today(tables: Outcome, summary: Mapping[str, Any], problem: Problem, service: Service) -> Iterator[str]:
    """Today's departures are given, and the rest of its plan keeps the rules. Format 1 did not store that."""
    if not np.allclose(by_hour(tables.service, "frequency", problem.route_ids), service.frequency, SAME):
        yield "its frequencies are not those of the city"
    if is_first_format(summary) or summary["today"]["cost"] is None:
        return
    if (plan := todays_plan(problem, tables)) is None or tables.routes is None:
        yield "stations.csv, routes.csv or charging.csv is missing"
        return
    problem = replace(problem, frequency=plan.frequency)
    yield from check(problem, plan)
    yield from _routes(tables.routes, problem)
    yield from power_differences(tables.power, problem, plan)
    yield from _figures(summary["today"], problem, plan, is_first_format(summary))


def _routes(routes: pd.DataFrame, problem: Problem) -> Iterator[str]:
    line_ids = problem.route_ids if problem.lines is None else problem.lines.ids
    line_of_route = problem.line_of_route
    for row in routes.itertuples(index=False):
        route = problem.route_ids.index(row.route_id)
        km = problem.km[route, problem.sites.ids.index(row.site_id)] if row.site_id else 0.0
        if not math.isclose(row.deadhead_km, km, rel_tol=SAME):
            true = f"site {row.site_id} is {km:g} km away" if row.site_id else "it has no station"
            yield f"route {row.route_id}: deadhead_km is {row.deadhead_km:g}, and {true}"
        if getattr(row, "line_id", line := line_ids[line_of_route[route]]) != line:
            yield f"route {row.route_id}: line_id is {row.line_id}, and the route is in line {line}"


def _figures(written: Mapping[str, Any], problem: Problem, plan: Plan, is_sparse: bool) -> Iterator[str]:
    true = figures(problem, plan)
    if is_sparse:
        del true["bus_hours"], true["cost"]["operating"]
    if "journeys" in written:
        true["journeys"] = written["indicators"].get("bus_trips")
    true.pop("corrections", None)  # they are read from the summary
    yield from compare("cost.", written["cost"], true.pop("cost"), SAME)
    yield from compare("", written, true, SAME)


def _objective(run: Run, settings: Settings, problem: Problem, plan: Plan) -> Iterator[str]:
    summary, objective, paid = run.summary, Objective.of(settings), cost_of(problem, plan)
    cost, boardings = paid.total, boardings_of(problem, plan)
    totals = PlanTotals(cost, paid.operator, boardings, 0.0, 0.0, paid.co2_kg)
    totals = totals.as_scheduled(paid.items, run.schedule)
    if run.today is None:
        objective = Objective("total")
    elif not is_before_welfare(summary):
        try:
            totals = _with_travel(totals, summary)
            objective = replace(objective, today=_todays_totals(summary["today"], run.today.schedule))
            yield from _welfare(run, objective, totals, has_floor=problem.frequency is None)
        except _DAMAGED:
            yield "welfare, or a figure on which it rests, is missing from summary.json or of the wrong kind"
            return
    due = {"objective_value": objective(totals), "value_per_boarding": objective.value_per_boarding}
    yield from compare("", summary, due, SAME)
    bound = summary.get("lower_bound")
    if bound is not None and not (isinstance(bound, int | float) and bound <= cost * (1 + BOUND_TOLERANCE)):
        yield f"lower_bound is {bound}, which is no lower than the plan's cost of {cost:.10g}"


def _with_travel(totals: PlanTotals, figures: Mapping[str, Any]) -> PlanTotals:
    travel = PlanTotals.of_travel(totals.boardings, figures["indicators"])
    return totals._replace(journeys=travel.journeys, benefit=travel.benefit, car_co2_kg=travel.car_co2_kg)


def _todays_totals(today: Mapping[str, Any], schedule: Schedule | None) -> PlanTotals:
    """Where today's service cannot keep its caps, what only the hourly model knows is taken as written."""
    totals = PlanTotals(math.nan, today["operator_cost"], today["boardings"], 0.0, 0.0, today["fleet_co2_kg"])
    if (cost := today["cost"]) is not None:
        emitted = today.get("bus_co2_kg", 0.0) + today.get("grid_co2_kg", 0.0)
        totals = totals._replace(operator=operator_cost(cost), fleet_co2_kg=emitted).as_scheduled(
            cost, schedule
        )
    elif schedule is not None:
        totals = totals._replace(operator=max(totals.operator, schedule.summary["cost"]["total"]))
    return _with_travel(totals, today)


def _welfare(run: Run, objective: Objective, totals: PlanTotals, has_floor: bool) -> Iterator[str]:
    gains, tolerance = objective.welfare(totals), SAME * max(objective.today.operator, 1)
    yield from compare("today.", run.summary["today"], {"operator_cost": objective.today.operator}, SAME)
    for name, gain in gains.items():
        if not abs(run.summary["welfare"][name] - gain) <= tolerance:
            yield f"welfare.{name} is {run.summary['welfare'][name]} in summary.json, and should be {gain}"
    if has_floor and gains["travellers"] < objective.min_benefit - TOLERANCE:
        yield below_min_benefit(gains["travellers"], objective.min_benefit)
