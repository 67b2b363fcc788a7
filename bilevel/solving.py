"""Solving a city: the parts put together and set going."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.external_store import ExternalStore
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import whole_departures
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.evaluation.store import StoredSimulator, default_store
from bilevel.evaluation.upper_level import Clock, UpperLevel
from bilevel.job import GIVEN, Job, NamedMethod
from bilevel.limits import check_sizes
from bilevel.methods.embedding_checks import check_embedding, ends_whole, solver_for
from bilevel.methods.finishing import electrified, finish
from bilevel.methods.plain import fixed, iterative
from bilevel.methods.surrogate import check_job, surrogate_method
from bilevel.methods.whole_milp_steps import with_whole_steps
from bilevel.reconciling.answer import Answering
from bilevel.results.assembly import assemble
from bilevel.results.folder import reopen_run, write_run
from bilevel.results.run import Run
from bilevel.results.summary import parameters
from bilevel.settings import Settings
from bilevel.standards import with_standards
from bilevel.upper_input import response_of
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Service
from ebusdata.files import digest
from ebusdata.output import claim
from milp import InfeasibleError

METHODS = {
    "surrogate": NamedMethod("surrogate", surrogate_method, check_job),
    "iterative": NamedMethod("iterative", iterative),
    "fixed": NamedMethod("fixed", fixed),
}
"""What `solve.method` can name."""


def solve_into(job: Job, folder: Path, overwrite: bool, decorate: Callable[[Run, Path], object]) -> Run:
    """Solve, resume or just reopen `job` in `folder`. `decorate` adds files to the run before it appears.

    Resuming is replaying: the methods are deterministic, and the store holds the runs already made.
    """
    start = job.start and [run.frequency.tolist() for run in job.start._runs]
    parts: list[object] = [each for each in job.users_parts.values() if each]
    parts += [] if job.service is None else [job.service.frequency.tolist()]
    timetable = timetable_fingerprint(job.city)
    key = digest(["solve", job.name, job.lower.key, timetable, parameters(job.settings), start, *parts])
    with claim(folder, key, overwrite, reusable=not job.runs_users_code) as output:
        if output.finished:
            output.tell_reopened(of_users_simulator=job.lower.kind != BUILT_IN)
            return reopen_run(output, decorate)
        run = solve(job, fallback_store=output.scratch)
        with output.publishing() as staging:
            write_run(run, staging)
            decorate(run, staging)
        return run


def solve(job: Job, fallback_store: Path | None = None) -> Run:
    check_hours(job.service or job.city.today, check_sizes(job.settings))
    check_hours(job.city.today, job.settings)
    method, polish = job.method or METHODS[job.settings.solve.method], job.settings.solve.polish
    if method.check and not job.keep_timetable:
        method.check(job)
    upper_level = upper_level_of(replace(job, service=None))
    learns = method is METHODS["surrogate"] and not job.keep_timetable
    if learns:
        check_embedding(job, upper_level)
    upper_level = replace(upper_level, constraints=job.constraints)
    evaluator = Evaluator(job, stored_simulator(job, fallback_store), upper_level)
    today, answering = evaluator.evaluate(Candidate("today", job.city.today.frequency)), Answering(evaluator)
    if not today.boardings and job.city.has_riders:
        raise InputError("Nobody boards under today's service, so there is nothing to plan for.")
    if job.keep_timetable and job.service is None:
        today = electrified(evaluator, today, polish)
        return assemble(evaluator, answering.for_timetable(today), "completed")
    if job.service is not None:
        evaluator.polish([today], polish)
        answering.correct_by_today()
        given = electrified(evaluator, _given_service(job.service, evaluator), polish)
        return assemble(evaluator, answering.for_service(given), "completed")

    answering.correct_by_today()
    whole = learns and ends_whole(job, upper_level.problem)
    search = partial(with_whole_steps, evaluator, method) if whole else partial(method, evaluator)
    status, best = search(), finish(evaluator, polish)
    with suppress(InfeasibleError):  # the corrected model may have no plan, and the earlier one says why
        while answering.is_corrected_by(best):
            if method in METHODS.values() and evaluator.runs_left and evaluator.noise is None:
                status = search()
            best = finish(evaluator, polish)
    answer = answering.for_plan(best)
    trained = evaluator.trained_at(answer.plan.evaluation) if evaluator.trained_at else None
    return replace(assemble(evaluator, answer, status), surrogate=trained)


def _given_service(service: Service, evaluator: Evaluator) -> Evaluation:
    """It may run in other hours than today's, and no cap on a total holds it back."""
    own = upper_level_of(evaluator.job).problem.without_totals()
    before = evaluator.upper_level.problem
    problem = replace(own, today_bus_hours=before.today_bus_hours).corrected(before.corrections)
    evaluator.upper_level = replace(evaluator.upper_level, problem=problem)
    return evaluator.evaluate(Candidate(GIVEN, service.frequency))


def upper_level_of(job: Job) -> UpperLevel:
    """The job's sites, lines, prices and rules, still without demand."""
    settings, loop = job.settings, job.settings.solve
    no_demand = response_of(np.zeros((*job.city.today.frequency.shape, len(MEASURES))))
    (upper := job.upper_input(no_demand, no_demand)).refuse_unknown_co2(settings)
    problem = upper.problem(settings).with_today(job.city.today.frequency)
    if job.keep_timetable:
        problem = replace(problem, frequency=whole_departures((job.service or job.city.today).frequency))
    else:
        problem = with_standards(problem, job.city)
    return UpperLevel(problem, settings.search, solver_for(job, problem), loop.seed, Clock())


def stored_simulator(job: Job, fallback_store: Path | None) -> StoredSimulator | ExternalStore:
    lower = job.lower
    store = job.store or (default_store() if lower.kind == BUILT_IN else None) or fallback_store
    if store is None or lower.kind == BUILT_IN:
        return StoredSimulator(lower.simulator, store and store / lower.key, job.runner)
    return ExternalStore(job, store / lower.key)


def check_hours(service: Service, settings: Settings) -> None:
    planning = settings.planning
    outside = np.setdiff1d(np.nonzero(service.running)[1], planning.operating_hours)
    if len(outside):
        raise InputError(
            f"The frequencies run buses in hour {outside[0]}, outside planning.first_hour = "
            f"{planning.first_hour} to planning.last_hour = {planning.last_hour}. Widen these, or remove "
            "that service."
        )
