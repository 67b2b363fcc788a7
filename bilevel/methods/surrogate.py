"""The surrogate method: model-based derivative-free optimisation in a trust region.

It takes an evaluator that holds today's service. Each iteration fits a surrogate at the best plan, to the
runs and to a sketch model that they correct. It solves the upper level with that surrogate inside, and
evaluates the proposal on the true simulator. The ratio objective is handled by Dinkelbach's method. Without
noise only evaluated plans can become the best, so the best never gets worse, whatever the surrogate predicts.
`converged` is a local statement and no proof of optimality.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.noise import NOISE
from bilevel.evaluation.records import Evaluation
from bilevel.job import Job
from bilevel.limits import check_network
from bilevel.methods.learner import Learner
from bilevel.methods.plain import plain_step
from bilevel.methods.proposer import Proposer
from bilevel.methods.retyping import retyped
from bilevel.methods.route_relations import route_relations
from bilevel.methods.sketching import sketch_of
from bilevel.results.trained import TrainedSurrogate, runs_to_start_from
from ebusdata.arrays import Floats
from ebusdata.city import fingerprint
from surrogate.features.observations import Observation
from surrogate.trust_region.region import TrustRegion


@dataclass(frozen=True)
class MethodParams:
    first_sample: int = 5
    """At least 4. The number of the run at which samples start. They wait for the two long first proposals,
    since they teach most where the search will end."""
    patience: int = 2
    """At least 1. Proposals in a row that gain less than the tolerance, after which the search stops."""
    late_runs: tuple[tuple[int, float], ...] = ((3, 3.0), (5, 100.0))
    """After so many runs, a proposal must promise so many times the tolerance. After the last of them, the
    one before must also have truly gained that, since a wrong prior promises most when it is most wrong."""
    noisy_steps: int = 2
    """At least 1. The proposals that are made once noise has been found."""


PARAMS = MethodParams()


def check_job(job: Job) -> None:
    check_network(job.settings, len(job.city.route_ids))
    _earlier_runs(job)


def surrogate_method(evaluator: Evaluator) -> str:
    settings, learner = evaluator.settings, _learner(evaluator)
    evaluator.trained_at = partial(_trained, evaluator.job, learner)

    proposer = Proposer(evaluator, learner)

    # 1. Plan on the sketch model alone, or go straight to where an earlier solve ended.
    region = TrustRegion(settings.surrogate.radius)
    if learner.sketch is not None:
        region = region.after_samples()
    evaluator.evaluate(proposer.first_candidate(region, _earlier_plan(evaluator.job)))
    status = _improve(evaluator, learner, proposer, region)
    evaluator.check_noise()
    return status if evaluator.noise is None else _through_noise(evaluator, learner, proposer, region)


def _learner(evaluator: Evaluator) -> Learner:
    job = evaluator.job
    with evaluator.upper_level.clock.timing("training"):
        return Learner(evaluator, route_relations(job.city), _earlier_runs(job), sketch_of(job))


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
    made_by = fingerprint(job.city), job.lower.identity
    model, runs = learner.anchored_at(plan), tuple(learner.runs_with(None))
    return TrainedSurrogate(job.city.route_ids, *made_by, model, runs, job.lower.version, job.city.name)


def _improve(evaluator: Evaluator, learner: Learner, proposer: Proposer, region: TrustRegion) -> str:
    settings = evaluator.settings
    thorough = settings.surrogate.thorough or learner.sketch is None
    samples = settings.surrogate.samples if thorough and not learner.earlier else 0
    failures = 0

    while evaluator.unspent and evaluator.noise is None:
        # 2. Train on all runs so far, anchored at the best.
        best = evaluator.best
        surrogate = learner.train(best)

        # 3. Solve the MILP with the surrogate inside, within the trust region.
        if evaluator.unspent == 1 and not best.score.feasible:
            region = region.with_wider_margin()
        regions = region.nested(min(settings.surrogate.proposals, evaluator.unspent))
        least_gain = _worth_of_a_run(evaluator, thorough) * best.cost if best.score.feasible else -math.inf
        proposals = proposer.improving_proposals(surrogate, best, regions, least_gain)

        # 4. Evaluate on the simulator, and resize the region by how much of the gain was real.
        if proposals:
            evaluation = evaluator.evaluate_all([proposal.candidate for proposal in proposals])[0]
            if evaluator.noise is not None:
                break
            gain = evaluator.gain(best, evaluation.cost, evaluation.response.boardings)
            if evaluation.score.violations:
                region = region.with_wider_margin()
            else:
                region = region.resized(proposals[0].gain, gain)
            gained = evaluator.gain(best, evaluator.best.cost, evaluator.best.response.boardings)
            failures = 0 if evaluator.best is not best and gained > least_gain else failures + 1
            best = evaluator.best
            if best.score.feasible and gained < _worth_of_going_on(evaluator, thorough) * best.cost:
                failures = PARAMS.patience

        if samples and (not proposals or len(evaluator.evaluations) + 1 >= PARAMS.first_sample):
            evaluator.evaluate_all(learner.samples(surrogate, best, min(samples, evaluator.unspent - 1)))
            region, samples, failures = region.after_samples(), 0, 0

        # 5. Stop when no gain is predicted or realised, unless other types, a plain step or a neighbour do.
        elif not proposals or failures >= PARAMS.patience:
            plain = [plain_step(evaluator, best)] if thorough or learner.inaccurate else []
            other_types = retyped(evaluator, learner.seat_response, surrogate, best, region)
            for candidate in chain(other_types, plain, proposer.close_neighbours(surrogate, best)):
                if evaluator.runs_left and evaluator.best is best:
                    evaluator.evaluate(candidate)
            if evaluator.best is best:
                return "stalled" if learner.inaccurate or not best.score.feasible else "converged"
            failures = 0
    return "max_runs"


def _worth_of_a_run(evaluator: Evaluator, thorough: bool) -> float:
    """The share of the cost that a proposal must promise. A thorough search asks no more of late runs."""
    runs = 0 if thorough else len(evaluator.first_runs)
    factor = max((factor for after, factor in PARAMS.late_runs if runs >= after), default=1.0)
    return factor * evaluator.settings.solve.tolerance


def _worth_of_going_on(evaluator: Evaluator, thorough: bool) -> float:
    """The share of the cost that the latest proposal must have gained."""
    late = not thorough and len(evaluator.first_runs) >= PARAMS.late_runs[-1][0]
    return _worth_of_a_run(evaluator, thorough) if late else -math.inf


def _through_noise(evaluator: Evaluator, learner: Learner, proposer: Proposer, region: TrustRegion) -> str:
    """Scores can no longer rank plans, so each step is taken on the values fitted through all runs."""
    settings, upper_level = evaluator.settings, evaluator.upper_level
    # Seats need only cover the errors of two means: of the runs so far, and of those that confirm the plan.
    pooled = min(1.0, math.sqrt(1 / len(evaluator.evaluations) + 1 / NOISE.fresh_runs))
    evaluator.upper_level = replace(upper_level, seat_margin=pooled * upper_level.seat_margin)
    latest = evaluator.evaluations[-1] if evaluator.evaluations[-1].plan else evaluator.best
    for step in range(PARAMS.noisy_steps + settings.surrogate.thorough * settings.solve.max_runs):
        proposal = latest.plan and proposer.propose(learner.train(latest), latest.plan, region, latest)
        if not proposal:
            return "stalled"
        if step and proposal.gain < settings.solve.tolerance * latest.cost:
            break
        evaluator.chosen = proposal.candidate
        if not evaluator.unspent:
            return "max_runs"
        latest = evaluator.evaluate(proposal.candidate)
    return "converged"
