"""The only way from a method to the simulator. It runs, scores, counts and remembers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel.planner import Planner
from bilevel.problems import measures_of
from bilevel.scoring import Objective, Score, score
from bilevel.store import Answer
from luti.arrays import Floats
from luti.exchange import Response, Service
from milp import Plan


@dataclass(frozen=True, eq=False)
class Candidate:
    kind: str
    """`today`, `plain`, `sample`, `proposal`, `repair` and so on, for the history."""
    frequency: np.ndarray
    plan: Plan | None = None
    """Where completing it should start."""
    predicted_objective: float | None = None
    predicted_demand: Floats | None = None


@dataclass(frozen=True, eq=False)
class Verdict:
    """A candidate after its simulator run."""

    run: int
    seconds: float
    """Charged to the method up to here."""
    candidate: Candidate
    response: Response
    score: Score

    @property
    def frequency(self) -> np.ndarray:
        return self.candidate.frequency

    @property
    def measures(self) -> Floats:
        return measures_of(self.response)

    @property
    def plan(self) -> Plan | None:
        return self.candidate.plan if self.score.solution is None else self.score.solution.plan

    @property
    def demand_error(self) -> float:
        """The absolute errors of the prediction, as a share of boardings; NaN if there was none."""
        predicted, response = self.candidate.predicted_demand, self.response
        return (
            np.nan
            if predicted is None
            else abs(predicted - response.demand).sum() / max(response.boardings, 1)
        )

    @property
    def cost(self) -> float:
        return np.inf if self.score.solution is None else self.score.solution.cost.total


class Referee:
    def __init__(
        self,
        simulate: Callable[[Sequence[Service]], list[Answer]],
        planner: Planner,
        objective: Objective,
        max_runs: int,
        on_verdict: Callable[[Sequence[Verdict]], object] = lambda verdicts: None,
        enough: Callable[[Sequence[Verdict]], bool] = lambda verdicts: False,
    ) -> None:
        self.planner, self.objective, self.max_runs = planner, objective, max_runs
        self.verdicts: list[Verdict] = []
        self._simulate, self._on_verdict, self._enough = simulate, on_verdict, enough

    @property
    def today(self) -> Verdict:
        return self.verdicts[0]

    @property
    def best(self) -> Verdict:
        """The best-ranked run within the limits on frequency. It may overflow."""
        return min(self.verdicts, key=lambda verdict: (not verdict.score.allowed, verdict.score.rank))

    @property
    def best_feasible(self) -> Verdict | None:
        feasible = (verdict for verdict in self.verdicts if verdict.score.feasible)
        return min(feasible, key=lambda verdict: verdict.score.rank, default=None)

    @property
    def unspent(self) -> int:
        """Simulator runs left in the budget."""
        return max(self.max_runs - len(self.verdicts), 0)

    @property
    def runs_left(self) -> int:
        """The same, less one that is held back while the best plan needs repair."""
        held_back = len(self.verdicts) > 1 and not self.best.score.feasible
        return max(self.unspent - held_back, 0)

    def find(self, frequency: np.ndarray) -> Verdict | None:
        return next((verdict for verdict in self.verdicts if (verdict.frequency == frequency).all()), None)

    def verify(self, candidate: Candidate) -> Verdict:
        return self.verify_all([candidate])[0]

    def verify_all(self, candidates: Sequence[Candidate]) -> list[Verdict]:
        """Simulate side by side, and score. A service that was seen before keeps its verdict, for free."""
        unseen = (candidate for candidate in candidates if self.find(candidate.frequency) is None)
        new = list({candidate.frequency.astype(float).tobytes(): candidate for candidate in unseen}.values())
        clock, route_ids = self.planner.clock, self.planner.problem.route_ids
        with clock.timing("simulator"):
            answers = self._simulate([Service(route_ids, each.frequency.astype(float)) for each in new])
            clock.add(sum(answer.seconds for answer in answers if answer.stored))
        for candidate, (response, *_) in zip(new, answers, strict=True):
            scored = score(candidate.frequency, response, self.planner, self.objective, candidate.plan)
            self.verdicts.append(Verdict(len(self.verdicts) + 1, clock.seconds, candidate, response, scored))
            self._on_verdict(self.verdicts)
            if self._enough(self.verdicts):
                self.max_runs = min(self.max_runs, len(self.verdicts))
        return [verdict for candidate in candidates if (verdict := self.find(candidate.frequency))]

    def rescore(self, verdict: Verdict, planner: Planner) -> Verdict:
        """Score a run again with another planner, from its plan, and keep the better score."""
        scored = score(verdict.frequency, verdict.response, planner, self.objective, verdict.plan)
        if scored.rank < verdict.score.rank:
            verdict = self.verdicts[verdict.run - 1] = replace(verdict, score=scored)
        return verdict

    def gain(self, before: Verdict, cost: float, boardings: float) -> float:
        """How much a plan with this cost and ridership improves on `before`, in $ a day."""
        price = self.objective.price(before.cost, before.response.boardings)
        return before.cost - cost + price * (boardings - before.response.boardings)
