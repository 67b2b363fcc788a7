"""The surrogate method: anticipate the city's answer, and let the true simulator judge each proposal."""

from bilevel.learner import Learner
from bilevel.plain_methods import plain_step
from bilevel.referee import Candidate, Referee
from bilevel.scoring import within_limits
from bilevel.settings import Settings
from surrogate.region import TrustRegion

PATIENCE = 3
"""Steps in a row without a verified gain, after which the surrogate is given up on."""


def surrogate_method(referee: Referee, settings: Settings, learner: Learner) -> str:
    # 1. Take one plain step from today's service, or go straight to where an earlier solve ended.
    if learner.earlier:
        frequency = within_limits(learner.earlier[0].frequency, referee.planner)
        referee.verify(Candidate("start", frequency, referee.today.plan))
    else:
        referee.verify(plain_step(referee, referee.today))

    region = TrustRegion(settings.surrogate.radius)
    samples, failures = 0 if learner.earlier else settings.surrogate.samples, 0
    while referee.runs_left:
        # 2. Train on all runs so far, anchored at the best.
        best = referee.best
        surrogate = learner.train(best)

        # 3. Solve the MILP with the surrogate inside, within the trust region.
        regions = region.variants(min(settings.surrogate.proposals, referee.runs_left))
        least_gain = settings.solve.tolerance * best.cost if best.score.feasible else -float("inf")
        proposals = [
            proposal
            for each in regions
            if (proposal := learner.propose(surrogate, best, each))
            and proposal.gain > least_gain
            and not referee.find(proposal.candidate.frequency)
        ]

        # 4. Verify on the simulator, and resize the region by how much of the gain was real.
        if proposals:
            verdict = referee.verify_all([proposal.candidate for proposal in proposals])[0]
            gain = referee.gain(best, verdict.cost, verdict.response.boardings)
            region = region.resized(proposals[0].gain, gain, int((verdict.frequency != best.frequency).sum()))
            failures = failures + 1 if referee.best is best else 0

        # Samples wait for the first proposal, since they teach most where the search will end.
        if samples:
            referee.verify_all(learner.samples(referee.best, min(samples, referee.runs_left - 1)))
            samples = 0

        # 5. Stop when no gain is predicted or verified, unless the plain step still finds one.
        elif (not proposals or failures >= PATIENCE) and referee.runs_left:
            referee.verify(plain_step(referee, best))
            if referee.best is best:
                return "stalled" if proposals else "converged"
            failures = 0
    return "max_runs"
