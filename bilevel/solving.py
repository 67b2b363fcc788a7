"""Solving a city: the parts put together and set going."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bilevel.evaluation.clock import Clock
from bilevel.evaluation.evaluator import Candidate, Evaluator
from bilevel.evaluation.external_store import ExternalStore
from bilevel.evaluation.scoring import Objective, whole_departures
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.evaluation.store import StoredSimulator, default_store
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.job import Job
from bilevel.limits import check_network, check_sizes
from bilevel.methods.finishing import electrified_today, finish
from bilevel.methods.learner import Learner
from bilevel.methods.plain import fixed, iterative
from bilevel.methods.route_relations import route_relations
from bilevel.methods.sketching import sketch_of
from bilevel.methods.surrogate import surrogate_method
from bilevel.results.assembly import assemble
from bilevel.results.folder import reopen_run, write_run
from bilevel.results.run import Run
from bilevel.results.summary import parameters
from bilevel.results.trained import TrainedSurrogate, runs_to_start_from
from bilevel.settings import Settings
from bilevel.upper_input import response_of
from ebusdata.city import City, fingerprint
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from ebusdata.hashing import digest
from ebusdata.output import claim
from milp import resolve_solver


def solve_into(job: Job, folder: Path, overwrite: bool, decorate: Callable[[Run, Path], object]) -> Run:
    """Solve, resume or just reopen `job` in `folder`. `decorate` adds files to the run before it appears.

    Resuming is replaying: the methods are deterministic, and the store holds the runs already made.
    """
    start = job.start and [run.frequency.tolist() for run in job.start._runs]
    key = digest(
        ["solve", job.name, job.lower.key, timetable_fingerprint(job.city), parameters(job.settings), start]
    )
    # A function can change in ways that we cannot see, so its finished run is never taken for this one.
    with claim(folder, key, overwrite, reusable=job.lower.kind != "function") as output:
        if output.finished:
            output.tell_reopened(of_users_simulator=job.lower.kind != BUILT_IN)
            return reopen_run(output, decorate)
        run = solve(job, fallback_store=output.scratch)
        with output.publishing() as staging:
            write_run(run, staging)
            decorate(run, staging)
        return run


def solve(job: Job, fallback_store: Path | None = None) -> Run:
    city, settings = job.city, job.settings
    check_hours(city, check_sizes(settings))
    if job.name == "surrogate":
        check_network(settings, len(city.route_ids))
    made_by = fingerprint(city), job.lower.identity
    earlier = runs_to_start_from(job.start, *made_by, job.lower.version) if job.start else []
    evaluator = _evaluator(job, fallback_store)
    if not evaluator.evaluate(Candidate("today", city.today.frequency)).response.boardings:
        raise InputError("Nobody boards under today's service, so there is nothing to plan for.")

    if job.keep_timetable:
        return assemble(job, evaluator, electrified_today(evaluator, settings.solve.polish), "completed")
    if job.method or settings.solve.method != "surrogate":
        method = job.method[1] if job.method else {"fixed": fixed, "iterative": iterative}[job.name]
        status = method(evaluator, settings)
        return assemble(job, evaluator, finish(evaluator, settings.solve.polish), status)

    start = None if job.start is None else job.start._model.anchor.frequency
    with evaluator.upper_level.clock.timing("training"):
        learner = Learner(
            evaluator, route_relations(city), settings.surrogate, earlier, start, sketch_of(job)
        )
    status = surrogate_method(evaluator, settings, learner)
    best = finish(evaluator, settings.solve.polish)
    model, runs = learner.anchored_at(best), tuple(learner.runs)
    trained = TrainedSurrogate(city.route_ids, *made_by, model, runs, job.lower.version)
    return replace(assemble(job, evaluator, best, status), surrogate=trained)


def upper_level_of(job: Job) -> UpperLevel:
    """The job's sites, lines, prices and rules, still without demand."""
    settings, loop = job.settings, job.settings.solve
    no_demand = response_of(np.zeros((*job.city.today.frequency.shape, len(MEASURES))))
    problem = job.upper_input(no_demand, no_demand).problem(settings)
    if job.keep_timetable:
        problem = replace(problem, frequency=whole_departures(job.city.today.frequency))
    return UpperLevel(problem, settings.search, resolve_solver(loop.solver), loop.seed, Clock())


def _evaluator(job: Job, fallback_store: Path | None) -> Evaluator:
    upper_level, loop = upper_level_of(job), job.settings.solve
    value = loop.value_per_boarding if loop.objective == "net" else 0.0
    objective = Objective(loop.objective, value, loop.min_boardings)
    simulate, noisy = stored_simulator(job, fallback_store), job.lower.kind != BUILT_IN and loop.check_noise
    return Evaluator(simulate, upper_level, objective, loop.max_runs, job.on_evaluation, job.enough, noisy)


def stored_simulator(job: Job, fallback_store: Path | None) -> StoredSimulator | ExternalStore:
    lower = job.lower
    store = job.store or (default_store() if lower.kind == BUILT_IN else None) or fallback_store
    if store is None or lower.kind == BUILT_IN:
        return StoredSimulator(lower.simulator, store and store / lower.key, job.runner)
    return ExternalStore(lower.simulator, store / lower.key, job.runner, job.fresh_start, job.notify)


def check_hours(city: City, settings: Settings) -> None:
    planning = settings.planning
    outside = np.setdiff1d(np.nonzero(city.today.running)[1], planning.operating_hours)
    if len(outside):
        raise InputError(
            f"frequencies.csv runs buses in hour {outside[0]}, outside planning.first_hour = "
            f"{planning.first_hour} to planning.last_hour = {planning.last_hour}. Widen these, or remove "
            "that service."
        )
