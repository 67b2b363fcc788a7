"""The only way from a method to the simulator. It runs, scores, counts and remembers."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.noise import NOISE, REPEAT, relative_errors, same_answer, shown_deterministic
from bilevel.evaluation.scoring import Objective, Score, score
from bilevel.evaluation.store import TimedResponse
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats
from ebusdata.errors import SimulatorError
from ebusdata.exchange import Response, Service
from milp import Plan
from milp.model.costs import bus_hours, counted_load
from surrogate.features.observations import DEMAND, PEAK_LOAD, TRIP_MINUTES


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
    replicates: tuple[Response, ...] = ()
    """The fresh runs of a noisy simulator, if `response` is their mean."""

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
        simulate: Callable[[Sequence[Service], Sequence[int]], list[TimedResponse]],
        upper_level: UpperLevel,
        objective: Objective,
        max_runs: int,
        on_evaluation: Callable[[Sequence[Evaluation]], object] = lambda evaluations: None,
        enough: Callable[[Sequence[Evaluation]], bool] = lambda evaluations: False,
        may_be_noisy: bool = False,
    ) -> None:
        """`simulate` takes services and, for each, how often it has been asked for before."""
        self._may_be_noisy = may_be_noisy
        self.noise_known_after: int | None = None
        """The run that showed noise. Later plans keep seats for it."""
        self.chosen: Candidate | None = None
        """Under noise, a method may name its plan here, since the best score is then mostly luck."""
        self.upper_level, self.objective, self.max_runs = upper_level, objective, max_runs
        self.evaluations: list[Evaluation] = []
        self._simulate, self._on_evaluation, self._enough = simulate, on_evaluation, enough

    @property
    def today(self) -> Evaluation:
        return self.evaluations[0]

    @property
    def first_runs(self) -> list[Evaluation]:
        """One for each service."""
        return [each for each in self.evaluations if each.candidate.kind != REPEAT]

    @property
    def best(self) -> Evaluation:
        """The best-ranked run within the limits on frequency. It may overflow."""
        return min(self.first_runs, key=lambda each: (not each.score.allowed, each.score.rank))

    @property
    def best_feasible(self) -> Evaluation | None:
        feasible = (evaluation for evaluation in self.first_runs if evaluation.score.feasible)
        return min(feasible, key=lambda evaluation: evaluation.score.rank, default=None)

    @property
    def unspent(self) -> int:
        """Simulator runs left in the budget, less any that are kept for the final plan under noise."""
        kept = NOISE.fresh_runs * (self.noise_known_after is not None and self.max_runs >= NOISE.least_budget)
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
        self._run(list({_key(candidate.frequency): candidate for candidate in unseen}.values()))
        if len(self.evaluations) >= NOISE.check_after:
            self.check_noise()
        first = {_key(evaluation.frequency): evaluation for evaluation in reversed(self.evaluations)}
        return [first[_key(candidate.frequency)] for candidate in candidates]

    def check_noise(self) -> None:
        """Repeat the latest service, once in a solve, unless the runs so far show that there is no need."""
        answers = [(each.frequency, each.response) for each in self.evaluations]
        if self._may_be_noisy and self.unspent and not shown_deterministic(answers):
            self._may_be_noisy, latest = False, self.evaluations[-1]
            (again,) = self.replicate(latest.candidate, 1)
            if not same_answer(latest.response, again.response):
                self.noise_known_after = again.run
                self.upper_level = replace(self.upper_level, seat_margin=NOISE.margin * self._load_error())
                self.upper_level = replace(self.upper_level, budget_margin=self._budget_margin())

    def replicate(self, candidate: Candidate, count: int) -> list[Evaluation]:
        """Simulate a service `count` more times, whether or not it was seen before."""
        first = self.find(candidate.frequency) is None
        self._run(
            [candidate] * first + [Candidate(REPEAT, candidate.frequency, candidate.plan)] * (count - first)
        )
        return self.evaluations[-count:]

    @property
    def noise(self) -> Floats | None:
        """The relative error of a route-hour in one run, for each measure. None unless noise was found."""
        if self.noise_known_after is None:
            return None
        groups = defaultdict(list)
        for evaluation in self.evaluations:
            groups[_key(evaluation.frequency)].append(evaluation.response)
        return relative_errors(list(groups.values()))

    def _load_error(self) -> float:
        noise = self.noise
        assert noise is not None
        return float(counted_load(self.upper_level.problem.planning, noise[DEMAND], noise[PEAK_LOAD]))

    def _run(self, candidates: Sequence[Candidate]) -> None:
        clock, route_ids = self.upper_level.clock, self.upper_level.problem.route_ids
        services = [Service(route_ids, each.frequency.astype(float)) for each in candidates]
        keys = [_key(each.frequency) for each in (*(run.candidate for run in self.evaluations), *candidates)]
        replicates = [keys[:at].count(keys[at]) for at in range(len(self.evaluations), len(keys))]
        with clock.timing("simulator"):
            results = self._simulate(services, replicates)
            clock.add(sum(result.seconds for result in results if result.stored))
        for candidate, (response, *_) in zip(candidates, results, strict=True):
            scored = self._score(candidate, response)
            self.evaluations.append(
                Evaluation(len(self.evaluations) + 1, clock.seconds, candidate, response, scored)
            )
            self.upper_level = replace(self.upper_level, budget_margin=self._budget_margin())
            self._on_evaluation(self.evaluations)
            if self._enough(self.evaluations):
                self.max_runs = min(self.max_runs, len(self.evaluations))

    def _score(self, candidate: Candidate, response: Response) -> Score:
        if not self.evaluations:
            self._set_budget(candidate, response)
        elif not response.boardings and candidate.frequency.any():
            raise SimulatorError(
                f"The simulator returned no riders at all in run {len(self.evaluations) + 1}, although "
                f"buses run and today's service has {self.today.response.boardings:,.0f}. Look for a "
                "failure that it does not report, and repeat the command."
            )
        if (earlier := self.find(candidate.frequency)) and same_answer(earlier.response, response):
            return earlier.score
        return score(candidate.frequency, response, self.upper_level, self.objective, candidate.plan)

    def _set_budget(self, today: Candidate, response: Response) -> None:
        hours = float(bus_hours(today.frequency, response.trip_minutes).sum())
        problem = replace(self.upper_level.problem, today_bus_hours=hours)
        self.upper_level = replace(self.upper_level, problem=problem)

    def _budget_margin(self) -> float:
        """Zero where trip times have proven fixed. Otherwise it covers the latest plan's overspend."""
        minutes = self.today.response.trip_minutes
        if (noise := self.noise) is not None and noise[TRIP_MINUTES]:
            hours = bus_hours(self.today.frequency, minutes)
            return (
                BUDGET.least_margin
                + NOISE.margin * noise[TRIP_MINUTES] * np.hypot.reduce(hours, None) / hours.sum()
            )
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
        return self.objective.gain(before.cost, before.response.boardings, cost, boardings)


def _key(frequency: np.ndarray) -> bytes:
    return (frequency.astype(float) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
