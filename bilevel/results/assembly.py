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
from bilevel.results.run import Outcome, Run
from bilevel.results.scheduled import with_schedule
from bilevel.results.summary import figures, summarise
from bilevel.results.tables import charging_rows, history_table, plan_tables
from bilevel.results.warnings import (
    count_caveat,
    journeys,
    limit_warnings,
    noise_figures,
    ridership_caveat,
    ridership_warnings,
    search_warnings,
)
from ebusdata.arrays import Bools
from ebusdata.city.checks import short_deadheads
from ebusdata.exchange import Service
from milp import Problem
from milp.model.standards import change_limits


def assemble(job: Job, evaluator: Evaluator, best: Evaluation, status: str) -> Run:
    solution, today, clock = best.score.solution, evaluator.today, evaluator.upper_level.clock
    assert solution is not None
    bound = lower_bound(evaluator, best)
    problem, todays = (evaluator.upper_level.problem.with_measures(each.measures) for each in (best, today))
    caveat = ridership_caveat(today, best) if job.lower.kind == BUILT_IN else None
    summary = summarise(
        problem,
        solution,
        job.settings,
        method=job.name,
        objective=evaluator.objective.name,
        objective_value=best.score.objective,
        value_per_boarding=evaluator.objective.value_per_boarding,
        welfare=best.welfare,
        benefit_is_estimate=ESTIMATED in best.response.warnings,
        binding_standards=binding_standards(problem, best, evaluator.objective),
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
        today=_todays_figures(todays, today) | {"operator_cost": evaluator.objective.today.operator},
        warnings=[
            *search_warnings(evaluator, best),
            *whole_milp_warnings(evaluator),
            *limit_warnings(problem, solution),
            *ridership_warnings(today, best, job.settings.calibration.frequency_elasticity is not None),
            *(count_caveat(job.city, best.frequency) if job.lower.kind == BUILT_IN else ()),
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
        today=_todays_tables(todays, today, job.city.today),
    )
    return with_schedule(run, job.settings.planning, job.settings.solve.seed)


def _todays_figures(problem: Problem, today: Evaluation) -> dict[str, Any]:
    """Today's service, electrified as cheaply as can be. Its cost is None if no stations can serve it."""
    solution, response = today.score.solution, today.response
    unknown = dict.fromkeys(("stations", "piles", "buses", "bus_hours", "boardings", "cost_per_trip", "cost"))
    return (unknown if solution is None else figures(problem, solution.plan)) | {
        "boardings": response.boardings,
        "journeys": journeys(response),
        "feasible": not today.score.violations,
        "indicators": dict(response.indicators),
    }


def _todays_tables(problem: Problem, today: Evaluation, service: Service) -> Outcome:
    table = today.response.to_frame(service)
    table.insert(2, "frequency", service.to_frame()["frequency"])
    outcome = Outcome(table, today.response.zones, today.response.links)
    if today.score.solution is None:
        return outcome
    tables = plan_tables(problem, today.score.solution.plan)
    return replace(
        outcome,
        stations=tables["stations"],
        routes=tables["routes"],
        charging=charging_rows(tables["service"]),
        power=tables.get("power"),
    )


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
