"""From the referee's verdicts to a `Run`, with its warnings."""

from dataclasses import replace
from typing import Any

from bilevel.finishing import lower_bound
from bilevel.job import Job
from bilevel.referee import Referee, Verdict
from bilevel.runs.run import Outcome, Run
from bilevel.runs.summary import figures, overflow_warnings, summarise
from bilevel.runs.tables import history_table, plan_tables


def assemble(job: Job, referee: Referee, best: Verdict, status: str) -> Run:
    solution, today, clock = best.score.solution, referee.today, referee.planner.clock
    assert solution is not None
    bound = lower_bound(referee, best)
    summary = summarise(
        solution,
        job.settings,
        method=job.name,
        objective=referee.objective.name,
        objective_value=best.score.objective,
        value_per_boarding=referee.objective.value_per_boarding,
        status="below_floor" if best.score.shortfall else status,
        simulator=job.lower.kind,
        simulator_runs=len(referee.verdicts),
        seconds=round(clock.seconds, 3),
        seconds_by_part={part: round(seconds, 3) for part, seconds in clock.parts.items()},
        lower_bound=bound,
        indicators=dict(best.response.indicators),
        today=_today(today),
        warnings=[*_warnings(job, referee, best), *overflow_warnings(solution, job.settings)],
    )
    service = job.city.today
    answered = today.response.to_frame(service)
    answered.insert(2, "frequency", service.to_frame()["frequency"])
    return Run(
        **plan_tables(referee.planner.problem.with_measures(best.measures), solution.plan),
        history=history_table(referee.verdicts),
        summary=summary,
        _input=job.upper_input(best.response),
        city=replace(job.city, settings=job.settings.model_dump(mode="json", exclude_none=True)),
        zones=best.response.zones,
        links=best.response.links,
        today=Outcome(answered, today.response.zones, today.response.links),
    )


def _today(today: Verdict) -> dict[str, Any]:
    """Today's service, electrified as cheaply as can be. Its cost is None if no stations can serve it."""
    solution, response = today.score.solution, today.response
    unknown = dict.fromkeys(("stations", "piles", "buses", "boardings", "cost_per_trip", "cost"))
    return (unknown if solution is None else figures(solution)) | {
        "boardings": response.boardings,
        "feasible": not today.score.faults,
        "indicators": dict(response.indicators),
    }


def _warnings(job: Job, referee: Referee, best: Verdict) -> list[str]:
    warnings, boardings = list(best.response.warnings), best.response.boardings
    if unsettled := sum(not verdict.response.converged for verdict in referee.verdicts):
        warnings.append(f"The simulator did not converge in {unsettled} of {len(referee.verdicts)} runs.")
    if best.score.shortfall:
        warnings.append(
            f"No service that was simulated reached the floor of {referee.objective.min_boardings:,.0f} "
            f"boardings. This plan came nearest, with {boardings:,.0f}."
        )
    if len(referee.verdicts) > referee.max_runs:
        warnings.append(f"No plan was feasible within {referee.max_runs} simulator runs, so more were made.")
    most = max(referee.verdicts[:2], key=lambda verdict: verdict.response.boardings)
    if referee.objective.name == "total" and (lost := 1 - boardings / most.response.boardings) > 0.001:
        other = "today's service" if most is referee.today else "the first plan"
        warnings.append(
            f"The plan sheds riders: {lost:.1%} fewer boardings than {other}. Total cost falls when people "
            "stop waiting for buses. Set solve.min_boardings, or use the objective per-trip or net."
        )
    return warnings
