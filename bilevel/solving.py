"""Solving a city: the parts put together and set going."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bilevel.clock import Clock
from bilevel.finishing import finish
from bilevel.job import Job
from bilevel.layout import route_layout
from bilevel.learner import Learner
from bilevel.output import claim
from bilevel.plain_methods import fixed, iterative
from bilevel.planner import Planner
from bilevel.problems import response_of
from bilevel.referee import Candidate, Referee
from bilevel.runs.assembly import assemble
from bilevel.runs.folder import load_run, write_run
from bilevel.runs.run import Run
from bilevel.runs.summary import parameters
from bilevel.scoring import Objective
from bilevel.settings import Settings
from bilevel.simulators import BUILT_IN, digest
from bilevel.store import StoredSimulator, default_store
from bilevel.surrogate_method import surrogate_method
from bilevel.trained import TrainedSurrogate, runs_to_start_from
from luti.city import City, fingerprint
from luti.errors import InputError
from luti.exchange import MEASURES
from milp import resolve_solver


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
    city, settings = job.city, job.settings
    _check_hours(city, settings)
    earlier = runs_to_start_from(job.start, fingerprint(city), job.lower.identity) if job.start else []
    referee = _referee(job, fallback_store)
    if not referee.verify(Candidate("today", city.today.frequency)).response.boardings:
        raise InputError("Nobody boards under today's service, so there is nothing to plan for.")

    if job.method or settings.solve.method != "surrogate":
        method = job.method[1] if job.method else {"fixed": fixed, "iterative": iterative}[job.name]
        status = method(referee, settings)
        return assemble(job, referee, finish(referee, settings.solve.polish), status)

    learner = Learner(referee, route_layout(city), settings.surrogate, earlier)
    status = surrogate_method(referee, settings, learner)
    best = finish(referee, settings.solve.polish)
    model, runs = learner.anchored_at(best), tuple(learner.runs)
    trained = TrainedSurrogate(city.route_ids, fingerprint(city), job.lower.identity, model, runs)
    return replace(assemble(job, referee, best, status), surrogate=trained)


def _referee(job: Job, fallback_store: Path | None) -> Referee:
    settings, loop = job.settings, job.settings.solve
    store = job.store or (default_store() if job.lower.kind == BUILT_IN else None) or fallback_store
    simulate = StoredSimulator(job.lower.simulator, store and store / job.lower.key, job.runner)
    nobody = response_of(np.zeros((*job.city.today.frequency.shape, len(MEASURES))))
    problem = job.upper_input(nobody).problem(settings.planning)
    planner = Planner(problem, settings.search, resolve_solver(loop.solver), loop.seed, Clock())
    value = loop.value_per_boarding if loop.objective == "net" else 0.0
    objective = Objective(loop.objective, value, loop.min_boardings)
    return Referee(simulate, planner, objective, loop.max_runs, job.on_verdict, job.enough)


def _check_hours(city: City, settings: Settings) -> None:
    planning = settings.planning
    outside = np.setdiff1d(np.nonzero(city.today.running)[1], planning.operating_hours)
    if len(outside):
        raise InputError(
            f"frequencies.csv runs buses in hour {outside[0]}, outside planning.first_hour = "
            f"{planning.first_hour} to planning.last_hour = {planning.last_hour}. Widen these, or remove "
            "that service."
        )
