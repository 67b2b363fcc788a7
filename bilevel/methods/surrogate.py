"""The surrogate method: model-based derivative-free optimisation in a trust region.

It takes an evaluator that holds today's service. Each step trains the network around the best plan, on the
true runs and on a sketch model that they correct. The MILP that holds the network proposes a service, and the
true simulator scores it. Without noise only simulated plans can become the best, so the best never gets
worse, whatever the network predicts. `converged` is a local statement and no proof of optimality.
"""

import math
from collections.abc import Iterator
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
from bilevel.methods.plain import plain_step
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
    telling_error: float = 0.03
    """Above 0. After an error of this share, runs have more to teach, so a small gain does not end it."""
    teaching_runs: int = 5
    """At least 1. Where it was the sketch that erred, the search ends with so many runs instead."""
    worth_a_run: float = 2.0
    """At least 1. A proposal must promise the tolerance, times this for each plan that has been simulated."""
    worth_going_on: float = 15.0
    """At least 0. A later plan that gains less than so many times the tolerance is the last."""
    patience: int = 2
    """At least 1. So many proposals may fail to beat the best plan."""
    noisy_steps: int = 2
    """At least 1. The proposals that are made once noise has been found."""


PARAMS = MethodParams()
SAMPLE = "sample"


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
    """Propose, simulate and retrain while that pays. Where it stops paying, other bus types get one try."""
    radius, plan, losses = evaluator.settings.surrogate.radius, _first_plan(evaluator, learner), 0
    while evaluator.runs_left and evaluator.noise is None:
        best, worth = evaluator.best, evaluator.tolerance(evaluator.best)
        proposals = filter(partial(_is_worth_a_run, evaluator), _proposals(evaluator, learner, plan, radius))
        runs = evaluator.evaluate_all([each.candidate for each in proposals][: evaluator.unspent])
        if runs and not (learner.has_sketch or learner.earlier):
            _sample(evaluator, learner, runs[0])

        after = evaluator.best
        plan = after.plan if after.score.solution else evaluator.evaluations[-1].plan
        losses += after is best and after.score.solution is not None
        radius = radius / 2 if _inaccurate(evaluator) else min(radius, PROPOSAL.local_radius)
        gained_little = best.run > 1 and evaluator.gain(best, after.totals) < PARAMS.worth_going_on * worth
        is_sound = after.feasible and not _inaccurate(evaluator)
        has_erred = any(each.demand_error > PARAMS.telling_error for each in evaluator.evaluations)
        is_taught = learner.has_sketch and len(evaluator.first_runs) >= PARAMS.teaching_runs
        settled = (
            (is_taught if has_erred else gained_little) and is_sound and all(each.feasible for each in runs)
        )
        if not runs or settled or losses >= PARAMS.patience:
            if losses > PARAMS.patience or (plan := _with_other_types(evaluator, learner, after)) is None:
                return "converged" if is_sound else "stalled"
            radius, losses = evaluator.settings.surrogate.radius, PARAMS.patience
    return "max_runs"


def _is_worth_a_run(evaluator: Evaluator, proposal: Proposal) -> bool:
    best = evaluator.best
    least = evaluator.tolerance(best) * PARAMS.worth_a_run ** (len(evaluator.first_runs) - 1)
    hope = evaluator.gain(best, proposal.totals) + _error_per_departure(evaluator)
    return not evaluator.seen(proposal.candidate) and (hope > least or not best.feasible)


def _error_per_departure(evaluator: Evaluator) -> float:
    """In $ a day, the worst so far. The network cannot tell apart two services whose scores are closer."""
    errors = [0.0]
    for run in evaluator.first_runs:
        if run.feasible and (predicted := run.candidate.predicted_objective) is not None:
            error = abs(predicted - run.objective) * evaluator.objective.dollars_per_point(run.totals)
            errors.append(error / max(abs(run.frequency - evaluator.today.frequency).sum(), 1))
    return max(errors)


def _proposals(
    evaluator: Evaluator, learner: Learner, plan: Plan | None, radius: float
) -> Iterator[Proposal]:
    """One from each of `surrogate.proposals` ever narrower regions. Finishing says why if none has a plan."""
    if plan is None:
        return
    for narrower in range(evaluator.settings.surrogate.proposals):
        with suppress(InfeasibleError):
            yield propose(evaluator, learner, plan, radius / 2**narrower)


def _first_plan(evaluator: Evaluator, learner: Learner) -> Plan | None:
    """The best so far, unless that is today's and no standard keeps plans near it."""
    best, problem = evaluator.best, evaluator.upper_level.problem
    is_near = best.run > 1 or (problem.standards is not None and problem.planning.max_change is not None)
    if best.score.solution is not None and is_near and not best.score.provisional:
        return best.plan
    if evaluator.upper_level.constraints is not None:
        with suppress(InfeasibleError):
            return plain_step(evaluator, best).plan
    return _at_held_demand(evaluator, learner, best)


def _with_other_types(evaluator: Evaluator, learner: Learner, best: Evaluation) -> Plan | None:
    if len(evaluator.upper_level.problem.bus_types) < 2 or best.plan is None:
        return None
    plan = _at_held_demand(evaluator, learner, best)
    return plan if plan is not None and (plan.bus_type != best.plan.bus_type).any() else None


def _at_held_demand(evaluator: Evaluator, learner: Learner, run: Evaluation) -> Plan | None:
    """The search chooses types and frequencies together. Each type is credited for the riders it brings."""
    upper_level = evaluator.upper_level
    problem = replace(upper_level.to_plan(run.measures).without_steps(), type_cost=learner.type_cost(run))
    with suppress(InfeasibleError):
        return upper_level.without_constraints().with_effort(BRIEF).solve(problem, run.plan).plan
    return None


def _sample(evaluator: Evaluator, learner: Learner, around: Evaluation) -> None:
    """With no sketch, only true runs can teach the network how routes act on each other."""
    if any(each.candidate.kind == SAMPLE for each in evaluator.evaluations):
        return
    settings, problem = evaluator.settings.surrogate, evaluator.upper_level.problem
    count = min(settings.samples, max(evaluator.unspent - 1, 0))
    services = map(problem.nearest, learner.design(around.frequency, settings.sample_spread, count))
    evaluator.evaluate_all(
        Candidate(SAMPLE, each, around.plan, bus_type=around.candidate.bus_type) for each in services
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
    model = learner.train(plan.frequency, PROPOSAL.local_radius, plan.plan.bus_type if plan.plan else None)
    made_by, runs = (fingerprint(job.city), job.lower.identity), tuple(learner.runs_with(None))
    return TrainedSurrogate(job.city.route_ids, *made_by, model, runs, job.lower.version, job.city.name)


def _through_noise(evaluator: Evaluator, learner: Learner) -> str:
    """Scores can no longer rank plans, so each step is taken on the values fitted through all runs."""
    upper_level = evaluator.upper_level
    # Seats need only cover the errors of two means: of the runs so far, and of those that confirm the plan.
    pooled = min(1.0, math.sqrt(1 / len(evaluator.evaluations) + 1 / NOISE.fresh_runs))
    evaluator.upper_level = replace(upper_level, seat_margin=pooled * upper_level.seat_margin)
    latest = evaluator.evaluations[-1] if evaluator.evaluations[-1].plan else evaluator.best
    for _ in range(PARAMS.noisy_steps):
        proposal = next(_proposals(evaluator, learner, latest.plan, PROPOSAL.local_radius), None)
        if proposal is None:
            return "stalled"
        evaluator.chosen = proposal.candidate
        if not evaluator.unspent:
            return "max_runs"
        latest = evaluator.evaluate(evaluator.chosen)
    return "converged"
