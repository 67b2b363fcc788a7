"""From the evaluator's evaluations to a `Run`."""

from dataclasses import replace
from typing import Any

import numpy as np

from bilevel.evaluation.benefit_estimate import ESTIMATED
from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.job import Job
from bilevel.methods.finishing import lower_bound
from bilevel.methods.whole_milp_steps import whole_milp_warnings
from bilevel.objective import Objective
from bilevel.reconciling.answer import Answer
from bilevel.results.run import Outcome, Run
from bilevel.results.scheduled import with_schedule
from bilevel.results.summary import figures, summarise
from bilevel.results.tables import charging_rows, history_table, plan_tables
from bilevel.results.warnings import (
    broken_standards,
    co2_warnings,
    count_caveat,
    journeys,
    limit_warnings,
    missed_floor,
    noise_figures,
    ridership_caveat,
    ridership_warnings,
    search_warnings,
    todays_warnings,
    users_part_warnings,
)
from ebusdata.arrays import Bools
from ebusdata.city.checks import short_deadheads
from ebusdata.exchange import Service
from milp import Problem
from milp.model.standards import change_limits


def assemble(job: Job, evaluator: Evaluator, answer: Answer, status: str) -> Run:
    best, today, objective = answer.plan.evaluation, answer.today.evaluation, answer.objective
    evaluator.upper_level, problem = answer.plan.upper_level, answer.plan.problem
    solution, clock, bound = best.score.solution, evaluator.upper_level.clock, lower_bound(evaluator, best)
    assert solution is not None
    welfare = objective.welfare(answer.totals)
    infers_riders = job.lower.kind == BUILT_IN and job.city.has_riders
    caveat = ridership_caveat(today, best) if infers_riders else None
    faults = list(missed_floor(evaluator, best))
    summary = summarise(
        problem,
        solution,
        job.settings,
        method=job.name,
        objective=evaluator.objective.name,
        objective_value=objective(answer.totals),
        value_per_boarding=evaluator.objective.value_per_boarding,
        welfare=welfare,
        benefit_is_estimate=ESTIMATED in best.response.warnings,
        binding_standards=binding_standards(problem, best, objective),
        status="below_floor" if best.score.shortfall else status,
        simulator=job.lower.kind,
        simulator_version=job.lower.version,
        simulator_runs=len(evaluator.evaluations),
        seconds=round(clock.seconds, 3),
        seconds_by_part={part: round(seconds, 3) for part, seconds in clock.parts.items()},
        lower_bound=bound,
        indicators=dict(best.response.indicators),
        journeys=journeys(best.response),
        ridership_caveat=caveat,
        noise=noise_figures(evaluator, best),
        whole_milp=evaluator.whole_milp,
        **job.users_parts,
        distillation_error=job.model.error if job.model else None,
        today=_todays_figures(answer),
        retiming=_retiming(answer),
        reconciliation=list(answer.rounds),
        faults=faults,
        warnings=[
            *faults,
            *(broken_standards(job, answer) if job.service is not None else ()),
            *todays_warnings(answer),
            *users_part_warnings(job),
            *search_warnings(evaluator, best),
            *whole_milp_warnings(evaluator),
            *co2_warnings(problem, best.response),
            *limit_warnings(problem, solution),
            *ridership_warnings(today, best, job.settings.calibration.frequency_elasticity is not None),
            *(count_caveat(job.city, best.frequency) if infers_riders else ()),
            *short_deadheads(job.city.distances, job.city.route_stops, job.city.sites),
            *filter(None, [caveat]),
        ],
    )
    run = Run(
        **plan_tables(problem, solution.plan),
        history=history_table(evaluator.evaluations),
        summary=summary,
        _input=job.upper_input(best.response, today.response),
        city=replace(job.city, settings=job.settings.as_tables()),
        zones=best.response.zones,
        links=best.response.links,
        today=_todays_tables(answer, job.city.today),
    )
    return with_schedule(run, problem, solution.plan, answer.plan.schedule, answer.plan.faults)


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


NEAR_FLOOR = 0.005
"""Travellers are at `min_benefit` if they are within this share of the operator's cost today."""


def binding_standards(problem: Problem, plan: Evaluation, objective: Objective) -> dict[str, int] | None:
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
