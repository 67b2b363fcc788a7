"""Solving a city: the parts put together, and their work made into a `Run`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bilevel.clock import Clock
from bilevel.finishing import finish, lower_bound
from bilevel.layout import route_layout
from bilevel.learner import Learner
from bilevel.output import claim
from bilevel.plain_methods import Method, fixed, iterative
from bilevel.planner import Planner
from bilevel.problems import UpperInput, with_measures
from bilevel.referee import Candidate, Referee, Verdict
from bilevel.runs.folder import load_run, write_run
from bilevel.runs.run import Outcome, Run
from bilevel.runs.summary import figures, overflow_warnings, parameters, summarise
from bilevel.runs.tables import history_table, plan_tables
from bilevel.scoring import Objective
from bilevel.settings import Settings
from bilevel.simulators import BUILT_IN, LowerLevel, digest
from bilevel.store import Runner, StoredSimulator, default_store, one_by_one
from bilevel.surrogate_method import surrogate_method
from bilevel.trained import TrainedSurrogate, runs_to_start_from
from luti.city import City, fingerprint
from luti.errors import InputError
from luti.exchange import MEASURES, Response
from milp import resolve_solver


@dataclass(frozen=True, eq=False)
class Job:
    """One solve of one city."""

    city: City
    settings: Settings
    lower: LowerLevel
    start: TrainedSurrogate | None = None
    method: tuple[str, Method] | None = None
    """A name and a method to use in place of `settings.solve.method`."""
    store: Path | None = None
    """Where simulator runs are kept. By default only the built-in simulator's outlive the job."""
    runner: Runner = one_by_one
    on_verdict: Callable[[Sequence[Verdict]], object] = lambda verdicts: None
    """Hears of each simulator run, with all before it. It may raise to end the job."""
    enough: Callable[[Sequence[Verdict]], bool] = lambda verdicts: False
    """Asked after each simulator run. True spends the budget, so the job ends with its best plan so far."""

    @property
    def name(self) -> str:
        return self.method[0] if self.method else self.settings.solve.method


def solve_into(job: Job, folder: Path, overwrite: bool, decorate: Callable[[Run, Path], object]) -> Run:
    """Solve, resume or just reopen `job` in `folder`. `decorate` adds files to the run before it appears.

    Resuming is replaying: the methods are deterministic, and the store answers the runs already made.
    """
    start = job.start and [run.frequency.tolist() for run in job.start._runs]
    key = digest(["solve", job.name, job.lower.key, parameters(job.settings), start])
    # A function can change in ways that we cannot see, so its finished run is never taken for this one.
    with claim(folder, key, overwrite, reusable=job.lower.kind != "function") as output:
        if output.finished:
            return load_run(folder)
        run = solve(job, fallback_store=output.scratch)
        with output.publishing() as staging:
            write_run(run, staging)
            decorate(run, staging)
        return run


def solve(job: Job, fallback_store: Path | None = None) -> Run:
    city, settings, clock = job.city, job.settings, Clock()
    _check_hours(city, settings)
    solver = resolve_solver(settings.solve.solver)
    earlier = runs_to_start_from(job.start, fingerprint(city), job.lower.key) if job.start else []
    store = job.store or (default_store() if job.lower.kind == BUILT_IN else None) or fallback_store
    simulate = StoredSimulator(job.lower.simulator, store and store / job.lower.key, job.runner)

    nothing = Response(**dict.fromkeys(MEASURES, 0 * city.today.frequency))
    upper = UpperInput(city.route_ids, city.today.running, nothing, city.sites, city.distances)
    planner = Planner(upper.problem(settings.planning), settings.search, solver, settings.solve.seed, clock)
    value = settings.solve.value_per_boarding if settings.solve.objective == "net" else 0.0
    objective = Objective(settings.solve.objective, value, settings.solve.min_boardings)
    referee = Referee(simulate, planner, objective, settings.solve.max_runs, job.on_verdict, job.enough)
    if not referee.verify(Candidate("today", city.today.frequency)).response.boardings:
        raise InputError(
            "The simulator gives no boardings under today's service, so there is nothing to plan for."
        )

    learner = None
    method = job.method[1] if job.method else {"fixed": fixed, "iterative": iterative}.get(job.name)
    if method is None:
        learner = Learner(referee, route_layout(city), settings.surrogate, earlier)
        method = partial(surrogate_method, learner=learner)
    status = method(referee, settings)
    best = finish(referee, settings.solve.polish)
    trained = learner and TrainedSurrogate(
        city.route_ids, fingerprint(city), job.lower.key, learner.train(best), tuple(learner.runs)
    )
    return replace(
        _run(job, referee, best, status, replace(upper, response=best.response)), surrogate=trained
    )


def _check_hours(city: City, settings: Settings) -> None:
    planning, running = settings.planning, city.today.running
    outside = sorted(set(running.any(axis=0).nonzero()[0].tolist()) - set(planning.operating_hours.tolist()))
    if outside:
        raise InputError(
            f"frequencies.csv runs buses in hour {outside[0]}, outside planning.first_hour = {planning.first_hour} "
            f"to planning.last_hour = {planning.last_hour}. Widen these, or remove that service."
        )


def _run(job: Job, referee: Referee, best: Verdict, status: str, upper: UpperInput) -> Run:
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
        **plan_tables(with_measures(referee.planner.problem, best.measures), solution.plan),
        history=history_table(referee.verdicts),
        summary=summary,
        _input=upper,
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
            f"The plan sheds riders: {lost:.1%} fewer boardings than {other}. Total cost falls when people stop "
            "waiting for buses. Set solve.min_boardings, or use the objective per-trip or net."
        )
    return warnings
