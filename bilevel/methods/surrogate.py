"""The surrogate method: anticipate the city's answer, and let the true simulator judge each proposal."""

import math
from itertools import chain

from bilevel.evaluation.evaluator import Evaluator
from bilevel.methods.learner import Learner
from bilevel.methods.plain import plain_step
from bilevel.settings import Settings
from surrogate.trust_region.region import TrustRegion

FIRST_SAMPLE = 5
"""Samples wait for the two long first proposals, since they teach most where the search will end."""
PATIENCE = 2
"""Proposals in a row without a worthwhile gain, after which the search has gone as far as it can."""


def surrogate_method(evaluator: Evaluator, settings: Settings, learner: Learner) -> str:
    # 1. Take one plain step from today's service, or go straight to where an earlier solve ended.
    evaluator.evaluate(learner.earlier_best() or plain_step(evaluator, evaluator.today))
    samples = 0 if learner.earlier else settings.surrogate.samples
    region, failures = TrustRegion(settings.surrogate.radius), 0

    while evaluator.unspent:
        # 2. Train on all runs so far, anchored at the best.
        best = evaluator.best
        surrogate = learner.train(best)

        # 3. Solve the MILP with the surrogate inside, within the trust region.
        if evaluator.unspent == 1 and not best.score.feasible:
            region = region.safer()
        regions = region.variants(min(settings.surrogate.proposals, evaluator.unspent))
        least_gain = settings.solve.tolerance * best.cost if best.score.feasible else -math.inf
        proposals = learner.worthwhile(surrogate, best, regions, least_gain)

        # 4. Verify on the simulator, and resize the region by how much of the gain was real.
        if proposals:
            evaluation = evaluator.evaluate_all([proposal.candidate for proposal in proposals])[0]
            gain = evaluator.gain(best, evaluation.cost, evaluation.response.boardings)
            region = (
                region.safer() if evaluation.score.violations else region.resized(proposals[0].gain, gain)
            )
            gained = evaluator.gain(best, evaluator.best.cost, evaluator.best.response.boardings)
            failures = 0 if evaluator.best is not best and gained > least_gain else failures + 1
            best = evaluator.best

        if samples and (not proposals or len(evaluator.evaluations) + 1 >= FIRST_SAMPLE):
            evaluator.evaluate_all(learner.samples(surrogate, best, min(samples, evaluator.unspent - 1)))
            region, samples, failures = region.bolder(), 0, 0

        # 5. Stop when no gain is predicted or verified, unless the plain step or a near tie finds one.
        elif not proposals or failures >= PATIENCE:
            for candidate in chain([plain_step(evaluator, best)], learner.near_ties(surrogate, best)):
                if evaluator.runs_left and evaluator.best is best:
                    evaluator.evaluate(candidate)
            if evaluator.best is best:
                return "stalled" if learner.misled or not best.score.feasible else "converged"
            failures = 0
    return "max_runs"
