"""From a city's plan to a `Run`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel.evaluation.benefit_estimate import ESTIMATED
from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.job import Job
from bilevel.methods.finishing import lower_bound
from bilevel.objective import Objective
from bilevel.reconciling.answer import Answer
from bilevel.results.margins import margins_table
from bilevel.results.run import Outcome, Run
from bilevel.results.summary import figures, summarise
from bilevel.results.tables import charging_rows, history_table, plan_tables
from bilevel.results.warnings import journeys, missed_floor, noise_figures, ridership_caveat, solve_warnings
from bilevel.upper_input import UpperInput
from ebusdata.arrays import Bools
from ebusdata.exchange import Service
from milp import Problem, Solution
from milp.model.standards import change_limits
from milp.scheduling import Schedule

NEAR_FLOOR = 0.005
"""Travellers are at `min_benefit` if they are within this share of the operator's cost today."""


def city_run(
    job: Job,
    upper: UpperInput,
    problem: Problem,
    solution: Solution,
    schedule: Schedule | None,
    schedule_faults: Sequence[str],
    **particulars: Any,
) -> Run:
    """With no history, and nothing of today's. `schedule_faults` say why there is no schedule, or which
    limits it breaks. The `particulars` go into the summary."""
    response = upper.response
    summary = summarise(
        problem,
        solution,
        job.settings,
        simulator=job.lower.kind,
        simulator_version=job.lower.version,
        indicators=dict(response.indicators),
        journeys=journeys(response),
        **particulars,
    )
    for name in ("faults", "warnings"):
        summary[name] = [*schedule_faults, *summary[name]]
    for block in problem.blocks if problem.lines is not None else ():
        lack = "not in the schedule" if schedule else "so there is no schedule"
        summary["warnings"].append(f"[{block.section}] holds in the hourly model only, and {lack}.")
    if schedule_faults:
        summary |= {"scheduled": False, "status": "undrivable" if schedule is None else "over_limit"}
    tables = plan_tables(problem, solution.plan)
    if schedule is not None:
        summary["scheduled"] = True
        tables["margins"] = margins_table(problem, solution.plan, schedule)
    return Run(
        **tables,
        history=history_table([]),
        summary=summary,
        _input=upper,
        city=replace(job.city, settings=job.settings.as_tables()),
        zones=response.zones,
        links=response.links,
        schedule=schedule,
    )


def assemble(evaluator: Evaluator, answer: Answer, status: str) -> Run:
    job, plan, objective = evaluator.job, answer.plan, answer.objective
    best, today = plan.evaluation, answer.today.evaluation
    evaluator.upper_level = plan.upper_level
    bound, clock = lower_bound(evaluator, best), plan.upper_level.clock
    caveat = ridership_caveat(today, best) if job.lower.kind == BUILT_IN and job.city.has_riders else None
    faults = list(missed_floor(evaluator, best))
    run = city_run(
        job,
        job.upper_input(best.response, today.response),
        plan.problem,
        plan.solution,
        plan.schedule,
        plan.faults,
        method=job.name,
        objective=evaluator.objective.name,
        objective_value=objective(plan.totals),
        value_per_boarding=evaluator.objective.value_per_boarding,
        welfare=objective.welfare(plan.totals),
        benefit_is_estimate=ESTIMATED in best.response.warnings,
        binding_standards=_binding_standards(plan.problem, best, objective),
        status="below_floor" if best.score.shortfall else status,
        simulator_runs=len(evaluator.evaluations),
        seconds=round(clock.seconds, 3),
        seconds_by_part={part: round(seconds, 3) for part, seconds in clock.parts.items()},
        lower_bound=bound,
        ridership_caveat=caveat,
        noise=noise_figures(evaluator, best),
        whole_milp=evaluator.whole_milp,
        **job.users_parts,
        distillation_error=job.model.error if job.model else None,
        today=_todays_figures(answer),
        retiming=_retiming(answer),
        reconciliation=list(answer.rounds),
        faults=faults,
        warnings=[*faults, *solve_warnings(evaluator, answer), *filter(None, [caveat])],
    )
    history = history_table(evaluator.evaluations)
    return replace(run, history=history, today=_todays_tables(answer, job.city.today))


def _todays_figures(answer: Answer) -> dict[str, Any]:
    """Today's service, electrified as cheaply as can be. Its cost is None if it cannot keep its caps."""
    today, response = answer.today, answer.today.evaluation.response
    unknown = dict.fromkeys(("stations", "piles", "buses", "bus_hours", "boardings", "cost_per_trip", "cost"))
    return (figures(today.problem, today.plan) if answer.is_capped else unknown) | {
        "boardings": response.boardings,
        "journeys": journeys(response),
        "feasible": answer.is_capped and not (today.evaluation.violations or today.faults),
        "indicators": dict(response.indicators),
        "operator_cost": answer.objective.today.operator,
        "fleet_co2_kg": answer.objective.today.fleet_co2_kg,
        "scheduled": today.schedule is not None and answer.plan.schedule is not None,
    }


def _todays_tables(answer: Answer, service: Service) -> Outcome:
    today, response = answer.today, answer.today.evaluation.response
    table = response.to_frame(service)
    table.insert(2, "frequency", service.to_frame()["frequency"])
    outcome = Outcome(table, response.zones, response.links, schedule=answer.plan.schedule and today.schedule)
    if not answer.is_capped:
        return outcome
    tables = plan_tables(today.problem, today.plan)
    return replace(
        outcome,
        stations=tables["stations"],
        routes=tables["routes"],
        charging=charging_rows(tables["service"]),
        power=tables.get("power"),
    )


def _retiming(answer: Answer) -> dict[str, float] | None:
    """The buses that shifting departures alone would save, and their cost at the mean price of today's."""
    if answer.retimed_buses is None or answer.today.schedule is None:
        return None
    today = answer.today.schedule.summary
    return {
        "buses": answer.retimed_buses,
        "cost": answer.retimed_buses * today["cost"]["buses"] / today["buses"],
    }


def _binding_standards(problem: Problem, plan: Evaluation, objective: Objective) -> dict[str, int] | None:
    """For `max_change` and `max_step`, the hours of lines that one more departure, or one fewer, would take
    past them. For `fixed_routes` the lines that are fixed, and for `min_benefit` 1 or 0. None without
    standards."""
    if (standards := problem.standards) is None:
        return None
    frequency, steps, lines = plan.frequency, standards.steps, standards.lines

    def line_hours(cells: Bools) -> int:
        return int(lines.reduce(np.logical_or, cells & (frequency != standards.today)).sum())

    fewest, most = change_limits(standards.today, problem.planning.max_change)
    is_full = steps.to @ frequency.ravel() >= steps.most(steps.base @ frequency.ravel())
    spare = plan.welfare["travellers"] - objective.min_benefit
    return {
        "max_change": line_hours((frequency <= fewest) | (frequency >= most)),
        "max_step": line_hours(steps.cells(steps.to, is_full) | steps.cells(steps.base, is_full)),
        "fixed_routes": int(lines.reduce(np.logical_or, standards.fixed).sum()),
        "min_benefit": int(plan.run > 1 and spare < NEAR_FLOOR * objective.today.operator),
    }
