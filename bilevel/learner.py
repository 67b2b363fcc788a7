"""The surrogate's side of the loop: it learns from the referee's runs and offers candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel.problems import with_measures
from bilevel.referee import Candidate, Referee, Verdict
from bilevel.scoring import within_limits
from milp import InfeasibleError, Plan, Problem, cost_of
from surrogate.evidence import Layout, Observation
from surrogate.learning import train
from surrogate.model import Surrogate
from surrogate.proposal import Proposer, predicted_problem
from surrogate.region import TrustRegion
from surrogate.settings import SurrogateSettings


@dataclass(frozen=True)
class Proposal:
    candidate: Candidate
    gain: float
    """Predicted, in $ a day."""


class Learner:
    def __init__(
        self,
        referee: Referee,
        layout: Layout,
        settings: SurrogateSettings,
        earlier: Sequence[Observation] = (),
    ) -> None:
        """`earlier` runs of the same simulator are learned from too, the first being the best of them."""
        self._referee, self._layout, self._settings, self.earlier = referee, layout, settings, earlier
        planner = referee.planner
        self._random = np.random.default_rng(planner.seed)
        self._proposer = Proposer(
            lambda problem, start: planner.solve(problem, start).plan,
            settings,
            planner.solver,
            planner.seed,
        )

    @property
    def runs(self) -> list[Observation]:
        others = [run for run in self.earlier if self._referee.find(run.frequency) is None]
        return [*map(_observed, self._referee.verdicts), *others]

    def train(self, anchor: Verdict) -> Surrogate:
        planner = self._referee.planner
        with planner.clock.timing("training"):
            return train(self.runs, _observed(anchor), self._layout, self._settings, planner.seed)

    def earlier_best(self) -> Candidate | None:
        if not self.earlier:
            return None
        frequency = within_limits(self.earlier[0].frequency, self._referee.planner)
        return Candidate("start", frequency, self._referee.today.plan)

    def samples(self, around: Verdict, count: int) -> list[Candidate]:
        """Each hour moves on its own, so one run holds many experiments on what routes do to each other."""
        samples = []
        for _ in range(count):
            signs = self._random.choice([-1, 1], around.frequency.shape)
            moved = around.frequency * np.exp(self._settings.sample_spread * signs)
            # Rounding at random lets a low frequency move at all.
            rounded = np.floor(moved + self._random.random(moved.shape))
            samples.append(Candidate("sample", within_limits(rounded, self._referee.planner), around.plan))
        return samples

    def worthwhile(
        self, surrogate: Surrogate, best: Verdict, regions: Sequence[TrustRegion], tolerance: float
    ) -> list[Proposal]:
        """The regions' proposals that are new and promise a gain, or mend a best plan that is not feasible."""
        least_gain = tolerance * best.cost if best.score.feasible else -np.inf
        proposals = (self.propose(surrogate, best, region) for region in regions)
        return [
            proposal
            for proposal in proposals
            if proposal
            and proposal.gain > least_gain
            and not self._referee.find(proposal.candidate.frequency)
        ]

    def propose(self, surrogate: Surrogate, best: Verdict, region: TrustRegion) -> Proposal | None:
        """The plan after `verify_every` steps on the surrogate, or None if it sees no feasible one."""
        referee, plan = self._referee, best.plan
        if plan is None or best.score.solution is None:
            return None
        cost, boardings = best.cost, best.response.boardings
        for _ in range(self._settings.verify_every):
            problem = replace(
                with_measures(referee.planner.problem, best.measures),
                value_per_boarding=referee.objective.price(cost, boardings),
                min_boardings=referee.objective.min_boardings,
            )
            try:
                plan = self._step(problem, surrogate, plan, region)
            except InfeasibleError:
                return None
            predicted = predicted_problem(problem, surrogate, plan.frequency)
            cost, boardings = cost_of(predicted, plan).total, float(predicted.demand.sum())
        candidate = Candidate(
            "proposal", plan.frequency, plan, referee.objective(cost, boardings), predicted.demand
        )
        return Proposal(candidate, referee.gain(best, cost, boardings))

    def _step(self, problem: Problem, surrogate: Surrogate, centre: Plan, region: TrustRegion) -> Plan:
        with self._referee.planner.clock.timing("milp"):
            return self._proposer.propose(problem, surrogate, centre, region)


def _observed(verdict: Verdict) -> Observation:
    return Observation(verdict.frequency.astype(float), verdict.measures)
