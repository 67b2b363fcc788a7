"""The surrogate method: model-based derivative-free optimisation in a trust region.

It takes an evaluator that holds today's service. Each step trains the network around the best plan, on the true
runs and on a sketch model that they correct. The MILP that holds the network proposes a service, and the true
simulator scores it. Without noise only simulated plans can become the best, so the best never gets worse,
whatever the network predicts. `converged` is a local statement and no proof of optimality.
"""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.noise import NOISE
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.upper_level import BRIEF
from bilevel.job import Job
from bilevel.limits import check_network
from bilevel.methods.learner import Learner
from bilevel.methods.proposer import PARAMS as PROPOSAL
from bilevel.methods.proposer import Proposal, propose
from bilevel.results.trained import TrainedSurrogate, runs_to_start_from
from ebusdata.arrays import Floats
from ebusdata.city import fingerprint
from milp import InfeasibleError, Plan
from surrogate.features.observations import Observation


@dataclass(frozen=True)
class MethodParams:
    largest_error: float = 0.05
    """Above 0. A prediction that is off by more than this share of boardings cannot support `converged`."""
    worth_a_run: float = 3.0
    """At least 1. A proposal must promise the tolerance, times this for each run after the second."""
    noisy_steps: int = 2
    """At least 1. The proposals that are made once noise has been found."""


PARAMS = MethodParams()


def check_job(job: Job) -> None:
    check_network(job.settings, len(job.city.route_ids))
    _earlier_runs(job)


def surrogate_method(evaluator: Evaluator) -> str:
    learner = Learner(evaluator, _earlier_runs(evaluator.job))
    evaluator.trained_at = partial(_trained, evaluator.job, learner)
    if (start := _earlier_plan(evaluator.job)) is not None:
        evaluator.evaluate(
            Candidate("start", evaluator.upper_level.problem.nearest(start), evaluator.today.plan)
        )
    status = _improve(evaluator, learner)
    evaluator.check_noise()
    return status if evaluator.noise is None else _through_noise(evaluator, learner)


def _improve(evaluator: Evaluator, learner: Learner) -> str:
    settings = evaluator.settings.surrogate
    radius = settings.radius
    while evaluator.unspent and evaluator.noise is None:
        best = evaluator.best
        least = evaluator.tolerance(best) * PARAMS.worth_a_run ** max(len(evaluator.first_runs) - 2, 0)
        proposals = _proposals(evaluator, learner, best, radius)
        if os.environ.get("DBG"):
            print(
                "promise",
                [evaluator.gain(best, each.totals) for each in proposals],
                least,
                evaluator.upper_level.clock.parts,
            )
        worthwhile = [
            each.candidate
            for each in proposals
            if not evaluator.seen(each.candidate)
            and (not best.feasible or evaluator.gain(best, each.totals) > least)
        ]
        if not worthwhile:
            return "converged" if best.feasible and not _inaccurate(evaluator) else "stalled"
        evaluator.evaluate_all(worthwhile[: evaluator.unspent])
        if not learner.has_sketch and not learner.earlier and best is evaluator.today:
            _sample(evaluator, learner)
        if evaluator.best is best and radius <= PROPOSAL.local_radius and evaluator.evaluations[-1].feasible:
            return "stalled" if _inaccurate(evaluator) else "converged"
        radius = min(radius / 2, settings.radius if _inaccurate(evaluator) else PROPOSAL.local_radius)
    return "max_runs"


def _proposals(evaluator: Evaluator, learner: Learner, best: Evaluation, radius: float) -> list[Proposal]:
    """One from each of `surrogate.proposals` ever narrower regions."""
    proposals = []
    with suppress(
        InfeasibleError
    ):  # no stations may serve a region, and finishing says why if none has a plan
        plan = _start(evaluator, learner, best)
        for narrower in range(evaluator.settings.surrogate.proposals):
            proposals.append(propose(evaluator, learner, plan, radius / 2**narrower))
    return proposals


def _start(evaluator: Evaluator, learner: Learner, best: Evaluation) -> Plan:
    """The best plan. The search first plans at held demand if it has types to choose, or nothing bounds the move."""
    upper_level, plan = evaluator.upper_level, best.plan
    problem = upper_level.to_plan(best.measures).without_steps()
    bounded = problem.standards is not None and problem.planning.max_change is not None
    has_types = len(problem.bus_types) > 1 or len(problem.charger_types) > 1
    if plan is not None and best.score.solution is not None and (best.run > 1 or (bounded and not has_types)):
        return plan
    return upper_level.with_effort(BRIEF).solve(problem, plan).plan


def _sample(evaluator: Evaluator, learner: Learner) -> None:
    """With no sketch, only true runs can teach the network how routes act on each other."""
    settings, latest, problem = (
        evaluator.settings.surrogate,
        evaluator.evaluations[-1],
        evaluator.upper_level.problem,
    )
    services = learner.design(
        latest.frequency, settings.sample_spread, min(settings.samples, max(evaluator.unspent - 1, 0))
    )
    bus_type = latest.candidate.bus_type
    evaluator.evaluate_all(
        Candidate("sample", problem.nearest(each), latest.plan, bus_type=bus_type) for each in services
    )


def _inaccurate(evaluator: Evaluator) -> bool:
    """Whether the latest prediction was too far out to trust the network when it sees no gain."""
    errors = (evaluation.demand_error for evaluation in reversed(evaluator.evaluations))
    return next((error for error in errors if not math.isnan(error)), 0.0) > PARAMS.largest_error


def _earlier_plan(job: Job) -> Floats | None:
    """Samples around today's service hold none."""
    if job.start is None or (job.start._model.anchor.frequency == job.city.today.frequency).all():
        return None
    return job.start._model.anchor.frequency


def _earlier_runs(job: Job) -> list[Observation]:
    if job.start is None:
        return []
    return runs_to_start_from(job.start, job.city, job.lower.identity, job.lower.version)


def _trained(job: Job, learner: Learner, plan: Evaluation) -> TrainedSurrogate:
    made_by, bus_type = (fingerprint(job.city), job.lower.identity), plan.plan and plan.plan.bus_type
    model, runs = (
        learner.train(plan.frequency, PROPOSAL.local_radius, bus_type),
        tuple(learner.runs_with(None)),
    )
    return TrainedSurrogate(job.city.route_ids, *made_by, model, runs, job.lower.version, job.city.name)


def _through_noise(evaluator: Evaluator, learner: Learner) -> str:
    """Scores can no longer rank plans, so each step is taken on the values fitted through all runs."""
    upper_level = evaluator.upper_level
    # Seats need only cover the errors of two means: of the runs so far, and of those that confirm the plan.
    pooled = min(1.0, math.sqrt(1 / len(evaluator.evaluations) + 1 / NOISE.fresh_runs))
    evaluator.upper_level = replace(upper_level, seat_margin=pooled * upper_level.seat_margin)
    latest = evaluator.evaluations[-1] if evaluator.evaluations[-1].plan else evaluator.best
    for _ in range(PARAMS.noisy_steps):
        if not (proposals := _proposals(evaluator, learner, latest, PROPOSAL.local_radius)):
            return "stalled"
        evaluator.chosen = proposals[0].candidate
        if not evaluator.unspent:
            return "max_runs"
        latest = evaluator.evaluate(evaluator.chosen)
    return "converged"
