"""The only way from a method to the simulator. It runs, scores, counts and remembers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.repeatability import REPEAT, REPEATS, may_be_noisy
from bilevel.evaluation.scoring import Objective, Score, score
from bilevel.evaluation.store import TimedResponse
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats
from ebusdata.errors import SimulatorError
from ebusdata.exchange import Response, Service
from milp import Plan
from milp.model.costs import bus_hours


@dataclass(frozen=True)
class BudgetParams:
    least_margin: float = 2e-4
    """From 0 to 1. The share of the budget kept back for the change in congestion that a plan brings."""
    most_margin: float = 0.005
    """From `least_margin` to 1. A larger overspend is corrected by planning on the new trip times."""


BUDGET = BudgetParams()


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
class Evaluation:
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
        if predicted is None:
            return np.nan
        return abs(predicted - response.demand).sum() / max(response.boardings, 1)

    @property
    def cost(self) -> float:
        return np.inf if self.score.solution is None else self.score.solution.cost.total


class Evaluator:
    def __init__(
        self,
        simulate: Callable[[Sequence[Service]], list[TimedResponse]],
        upper_level: UpperLevel,
        objective: Objective,
        max_runs: int,
        on_evaluation: Callable[[Sequence[Evaluation]], object] = lambda evaluations: None,
        enough: Callable[[Sequence[Evaluation]], bool] = lambda evaluations: False,
        simulate_again: Callable[[Service], TimedResponse] | None = None,
    ) -> None:
        """`simulate_again` passes by the store. It is given for a simulator that may be noisy."""
        self._simulate_again, self._suspects_noise = simulate_again, False
        self.upper_level, self.objective, self.max_runs = upper_level, objective, max_runs
        self.evaluations: list[Evaluation] = []
        self._simulate, self._on_evaluation, self._enough = simulate, on_evaluation, enough

    @property
    def today(self) -> Evaluation:
        return self.evaluations[0]

    @property
    def best(self) -> Evaluation:
        """The best-ranked run within the limits on frequency. It may overflow."""
        return min(self.evaluations, key=lambda each: (not each.score.allowed, each.score.rank))

    @property
    def best_feasible(self) -> Evaluation | None:
        feasible = (evaluation for evaluation in self.evaluations if evaluation.score.feasible)
        return min(feasible, key=lambda evaluation: evaluation.score.rank, default=None)

    @property
    def unspent(self) -> int:
        """Simulator runs left in the budget, less any that is kept for `repeat`."""
        kept = self._suspects_noise and self.max_runs >= REPEATS.least_budget
        return max(self.max_runs - len(self.evaluations) - kept, 0)

    @property
    def runs_left(self) -> int:
        """The same, less one that is held back while the best plan needs repair."""
        held_back = len(self.evaluations) > 1 and not self.best.score.feasible
        return max(self.unspent - held_back, 0)

    def find(self, frequency: np.ndarray) -> Evaluation | None:
        return next((each for each in self.evaluations if (each.frequency == frequency).all()), None)

    def evaluate(self, candidate: Candidate) -> Evaluation:
        return self.evaluate_all([candidate])[0]

    def evaluate_all(self, candidates: Sequence[Candidate]) -> list[Evaluation]:
        """Simulate side by side, and score. A service that was seen before keeps its evaluation, for free."""
        unseen = (candidate for candidate in candidates if self.find(candidate.frequency) is None)
        new = list({_key(candidate.frequency): candidate for candidate in unseen}.values())
        clock, route_ids = self.upper_level.clock, self.upper_level.problem.route_ids
        with clock.timing("simulator"):
            results = self._simulate([Service(route_ids, each.frequency.astype(float)) for each in new])
            clock.add(sum(result.seconds for result in results if result.stored))
        for candidate, (response, *_) in zip(new, results, strict=True):
            if not self.evaluations:
                self._set_budget(candidate, response)
            elif not response.boardings and candidate.frequency.any():
                raise SimulatorError(
                    f"The simulator returned no riders at all in run {len(self.evaluations) + 1}, although "
                    f"buses run and today's service has {self.today.response.boardings:,.0f}. Look for a "
                    "failure that it does not report, and repeat the command."
                )
            scored = score(candidate.frequency, response, self.upper_level, self.objective, candidate.plan)
            self.evaluations.append(
                Evaluation(len(self.evaluations) + 1, clock.seconds, candidate, response, scored)
            )
            self.upper_level = replace(self.upper_level, budget_margin=self._budget_margin())
            self._suspects_noise |= bool(self._simulate_again) and may_be_noisy(self.evaluations)
            self._on_evaluation(self.evaluations)
            if self._enough(self.evaluations):
                self.max_runs = min(self.max_runs, len(self.evaluations))
        by_service = {_key(evaluation.frequency): evaluation for evaluation in self.evaluations}
        return [by_service[_key(candidate.frequency)] for candidate in candidates]

    def repeat(self, final: Evaluation) -> None:
        """After the search, spend a run on the same service again if noise is suspected. Its score stays."""
        if not (self._simulate_again and self._suspects_noise and len(self.evaluations) < self.max_runs):
            return
        clock, route_ids = self.upper_level.clock, self.upper_level.problem.route_ids
        with clock.timing("simulator"):
            response = self._simulate_again(Service(route_ids, final.frequency.astype(float))).response
        candidate = Candidate(REPEAT, final.frequency)
        self.evaluations.append(
            Evaluation(len(self.evaluations) + 1, clock.seconds, candidate, response, final.score)
        )
        self._on_evaluation(self.evaluations)

    def _set_budget(self, today: Candidate, response: Response) -> None:
        hours = float(bus_hours(today.frequency, response.trip_minutes).sum())
        problem = replace(self.upper_level.problem, today_bus_hours=hours)
        self.upper_level = replace(self.upper_level, problem=problem)

    def _budget_margin(self) -> float:
        """Zero where trip times have proven fixed. Otherwise it covers the latest plan's overspend."""
        minutes = self.today.response.trip_minutes
        later = self.evaluations[1:]
        if later and all((each.response.trip_minutes == minutes).all() for each in later):
            return 0.0
        latest, margin = self.evaluations[-1], self.upper_level.budget_margin
        if not later or not latest.score.overspend or latest.candidate.kind == "sample":
            return BUDGET.least_margin
        return min(margin + latest.score.overspend, BUDGET.most_margin)

    def rescore(self, evaluation: Evaluation, upper_level: UpperLevel) -> Evaluation:
        """Score a run again with another upper level, from its plan, and keep the better score."""
        scored = score(
            evaluation.frequency, evaluation.response, upper_level, self.objective, evaluation.plan
        )
        if scored.rank < evaluation.score.rank:
            evaluation = self.evaluations[evaluation.run - 1] = replace(evaluation, score=scored)
        return evaluation

    def gain(self, before: Evaluation, cost: float, boardings: float) -> float:
        """How much a plan with this cost and ridership improves on `before`, in $ a day."""
        price = self.objective.price(before.cost, before.response.boardings)
        return before.cost - cost + price * (boardings - before.response.boardings)


def _key(frequency: np.ndarray) -> bytes:
    return (frequency.astype(float) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
