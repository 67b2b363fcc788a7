"""From the evaluator's evaluations to a `Run`, with its warnings."""

from dataclasses import replace
from typing import Any

from bilevel.evaluation.evaluator import Evaluation, Evaluator
from bilevel.job import Job
from bilevel.methods.finishing import lower_bound
from bilevel.results.run import Outcome, Run
from bilevel.results.summary import figures, overflow_warnings, summarise
from bilevel.results.tables import history_table, plan_tables


def assemble(job: Job, evaluator: Evaluator, best: Evaluation, status: str) -> Run:
    solution, today, clock = best.score.solution, evaluator.today, evaluator.upper_level.clock
    assert solution is not None
    bound = lower_bound(evaluator, best)
    summary = summarise(
        solution,
        job.settings,
        method=job.name,
        objective=evaluator.objective.name,
        objective_value=best.score.objective,
        value_per_boarding=evaluator.objective.value_per_boarding,
        status="below_floor" if best.score.shortfall else status,
        simulator=job.lower.kind,
        simulator_runs=len(evaluator.evaluations),
        seconds=round(clock.seconds, 3),
        seconds_by_part={part: round(seconds, 3) for part, seconds in clock.parts.items()},
        lower_bound=bound,
        indicators=dict(best.response.indicators),
        today=_today(today),
        warnings=[*_warnings(job, evaluator, best), *overflow_warnings(solution, job.settings)],
    )
    service = job.city.today
    table = today.response.to_frame(service)
    table.insert(2, "frequency", service.to_frame()["frequency"])
    return Run(
        **plan_tables(evaluator.upper_level.problem.with_measures(best.measures), solution.plan),
        history=history_table(evaluator.evaluations),
        summary=summary,
        _input=job.upper_input(best.response),
        city=replace(job.city, settings=job.settings.model_dump(mode="json", exclude_none=True)),
        zones=best.response.zones,
        links=best.response.links,
        today=Outcome(table, today.response.zones, today.response.links),
    )


def _today(today: Evaluation) -> dict[str, Any]:
    """Today's service, electrified as cheaply as can be. Its cost is None if no stations can serve it."""
    solution, response = today.score.solution, today.response
    unknown = dict.fromkeys(("stations", "piles", "buses", "boardings", "cost_per_trip", "cost"))
    return (unknown if solution is None else figures(solution)) | {
        "boardings": response.boardings,
        "feasible": not today.score.violations,
        "indicators": dict(response.indicators),
    }


def _warnings(job: Job, evaluator: Evaluator, best: Evaluation) -> list[str]:
    warnings, boardings = list(best.response.warnings), best.response.boardings
    if unsettled := sum(not evaluation.response.converged for evaluation in evaluator.evaluations):
        warnings.append(
            f"The simulator did not converge in {unsettled} of {len(evaluator.evaluations)} runs."
        )
    if best.score.shortfall:
        warnings.append(
            f"No service that was simulated reached the floor of {evaluator.objective.min_boardings:,.0f} "
            f"boardings. This plan came nearest, with {boardings:,.0f}."
        )
    if len(evaluator.evaluations) > evaluator.max_runs:
        warnings.append(
            f"No plan was feasible within {evaluator.max_runs} simulator runs, so more were made."
        )
    most = max(evaluator.evaluations[:2], key=lambda evaluation: evaluation.response.boardings)
    if evaluator.objective.name == "total" and (lost := 1 - boardings / most.response.boardings) > 0.001:
        other = "today's service" if most is evaluator.today else "the first plan"
        warnings.append(
            f"The plan sheds riders: {lost:.1%} fewer boardings than {other}. Total cost falls when people "
            "stop waiting for buses. Set solve.min_boardings, or use the objective per-trip or net."
        )
    return warnings
