"""The surrogate method: anticipate the city's answer, and let the true simulator judge each proposal."""

import math
from itertools import chain

from bilevel.learner import Learner
from bilevel.plain_methods import plain_step
from bilevel.referee import Referee
from bilevel.settings import Settings
from surrogate.region import TrustRegion

FIRST_SAMPLE = 5
"""Samples wait for the two long first proposals, since they teach most where the search will end."""
PATIENCE = 2
"""Proposals in a row without a worthwhile gain, after which the search has gone as far as it can."""


def surrogate_method(referee: Referee, settings: Settings, learner: Learner) -> str:
    # 1. Take one plain step from today's service, or go straight to where an earlier solve ended.
    referee.verify(learner.earlier_best() or plain_step(referee, referee.today))
    samples = 0 if learner.earlier else settings.surrogate.samples
    region, failures = TrustRegion(settings.surrogate.radius), 0

    while referee.unspent:
        # 2. Train on all runs so far, anchored at the best.
        best = referee.best
        surrogate = learner.train(best)

        # 3. Solve the MILP with the surrogate inside, within the trust region.
        if referee.unspent == 1 and not best.score.feasible:
            region = region.safer()
        regions = region.variants(min(settings.surrogate.proposals, referee.unspent))
        least_gain = settings.solve.tolerance * best.cost if best.score.feasible else -math.inf
        proposals = learner.worthwhile(surrogate, best, regions, least_gain)

        # 4. Verify on the simulator, and resize the region by how much of the gain was real.
        if proposals:
            verdict = referee.verify_all([proposal.candidate for proposal in proposals])[0]
            gain = referee.gain(best, verdict.cost, verdict.response.boardings)
            region = region.safer() if verdict.score.faults else region.resized(proposals[0].gain, gain)
            gained = referee.gain(best, referee.best.cost, referee.best.response.boardings)
            failures = 0 if referee.best is not best and gained > least_gain else failures + 1
            best = referee.best

        if samples and (not proposals or len(referee.verdicts) + 1 >= FIRST_SAMPLE):
            referee.verify_all(learner.samples(surrogate, best, min(samples, referee.unspent - 1)))
            region, samples, failures = region.bolder(), 0, 0

        # 5. Stop when no gain is predicted or verified, unless the plain step or a near tie finds one.
        elif not proposals or failures >= PATIENCE:
            for candidate in chain([plain_step(referee, best)], learner.near_ties(surrogate, best)):
                if referee.runs_left and referee.best is best:
                    referee.verify(candidate)
            if referee.best is best:
                return "stalled" if learner.misled or not best.score.feasible else "converged"
            failures = 0
    return "max_runs"
