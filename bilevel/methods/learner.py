"""The surrogate's side of the loop: training on the evaluator's runs, and the candidates that follow."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.evaluator import Candidate, Evaluation, Evaluator
from bilevel.evaluation.scoring import within_limits
from ebusdata.arrays import Floats, Ints
from milp import InfeasibleError, Plan, cost_of
from milp.checker import most_bus_hours
from milp.model.costs import bus_hours
from milp.model.settings import TOLERANCE
from surrogate.features.observations import TRIP_MINUTES, Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train
from surrogate.trust_region.proposal import SubproblemSolver, predicted_problem
from surrogate.trust_region.region import TrustRegion


@dataclass(frozen=True)
class LearnerParams:
    largest_error: float = 0.05
    """Above 0. A prediction that is off by more than this share of boardings cannot support `converged`."""
    few_line_hours: int = 16
    """At least 0. With no more line-hours than this, neighbouring services are evaluated before stopping."""
    neighbour_loss: float = 0.01
    """At least 0. The share of the cost within which the surrogate may rank two neighbours wrongly."""


PARAMS = LearnerParams()


@dataclass(frozen=True)
class Proposal:
    candidate: Candidate
    gain: float
    """Predicted, in $ a day."""


class Learner:
    def __init__(
        self,
        evaluator: Evaluator,
        relations: RouteRelations,
        settings: SurrogateSettings,
        earlier: Sequence[Observation] = (),
        start: Floats | None = None,
    ) -> None:
        """`earlier` runs of the same simulator are learned from too. `start` is where such a solve ended."""
        self._evaluator, self._relations, self._settings = evaluator, relations, settings
        self.earlier, self._start = earlier, start
        upper_level = evaluator.upper_level
        self._latest: Surrogate | None = None
        self._random = np.random.default_rng(upper_level.seed)
        self._subproblem_solver = SubproblemSolver(
            lambda problem, start: upper_level.solve(problem, start).plan,
            settings,
            upper_level.solver,
            upper_level.seed,
        )

    @property
    def runs(self) -> list[Observation]:
        others = [run for run in self.earlier if self._evaluator.find(run.frequency) is None]
        return [*map(_observed, self._evaluator.evaluations), *others]

    @property
    def inaccurate(self) -> bool:
        """Whether the latest prediction was too far out to trust the surrogate when it sees no gain."""
        errors = (evaluation.demand_error for evaluation in reversed(self._evaluator.evaluations))
        return next((error for error in errors if not np.isnan(error)), 0.0) > PARAMS.largest_error

    def train(self, anchor: Evaluation) -> Surrogate:
        upper_level = self._evaluator.upper_level
        with upper_level.clock.timing("training"):
            self._latest = train(
                self.runs, _observed(anchor), self._relations, self._settings, upper_level.seed
            )
        return self._latest

    def anchored_at(self, anchor: Evaluation) -> Surrogate:
        """The latest surrogate if that is its anchor, or else a new one."""
        if self._latest is not None and (self._latest.anchor.frequency == anchor.frequency).all():
            return self._latest
        return self.train(anchor)

    def earlier_best(self) -> Candidate | None:
        if self._start is None:
            return None
        frequency = within_limits(self._start, self._evaluator.upper_level)
        return Candidate("start", frequency, self._evaluator.today.plan)

    def samples(self, surrogate: Surrogate, around: Evaluation, count: int) -> list[Candidate]:
        """Each hour moves on its own, so one run holds many experiments on the cross effects."""
        samples, line = [], self._evaluator.upper_level.problem.line_of_route
        for _ in range(count):
            signs = self._random.choice([-1, 1], around.frequency.shape)[line]
            moved = around.frequency * np.exp(self._settings.sample_spread * signs)
            # Rounding at random lets a low frequency move at all.
            rounded = np.floor(moved + self._random.random(moved.shape)[line])
            frequency = within_limits(rounded, self._evaluator.upper_level)
            predicted = surrogate.predict(frequency).demand
            samples.append(Candidate("sample", frequency, around.plan, predicted_demand=predicted))
        return samples

    def improving_proposals(
        self, surrogate: Surrogate, best: Evaluation, regions: Sequence[TrustRegion], least_gain: float
    ) -> list[Proposal]:
        """The regions' proposals that are new, and promise more than `least_gain`, in $ a day."""
        proposals = (self.propose(surrogate, best, region) for region in regions)
        return [
            proposal
            for proposal in proposals
            if proposal
            and proposal.gain > least_gain
            and not self._evaluator.find(proposal.candidate.frequency)
        ]

    def close_neighbours(self, surrogate: Surrogate, best: Evaluation) -> Iterator[Candidate]:
        """The services next to `best` that the surrogate cannot tell from it, likeliest first.

        Only for a few line-hours: among many, single moves are too slight to justify a run.
        """
        upper_level = self._evaluator.upper_level
        line, running = upper_level.problem.line_of_route, upper_level.problem.running
        line_hours = {(line[route], hour) for route, hour in np.argwhere(running)}
        if len(line_hours) > PARAMS.few_line_hours or not best.score.feasible:
            return
        proposals = []
        for frequency in _neighbours(best.frequency, line):
            if (frequency == within_limits(frequency, upper_level)).all():
                measures = surrogate.predict(frequency).measures
                cap = most_bus_hours(upper_level.problem.with_measures(measures))
                if bus_hours(frequency, measures[..., TRIP_MINUTES]).sum() > cap + TOLERANCE:
                    continue
                with suppress(InfeasibleError):  # a neighbour may break a limit that `best` just meets
                    plan = upper_level.complete(frequency, measures, best.plan).plan
                    proposals.append(self._proposal("neighbour", surrogate, best, plan))
        for proposal in sorted(proposals, key=lambda proposal: -proposal.gain):
            if proposal.gain > -PARAMS.neighbour_loss * best.cost:
                yield proposal.candidate

    def propose(self, surrogate: Surrogate, best: Evaluation, region: TrustRegion) -> Proposal | None:
        """The plan after `verify_every` steps on the surrogate, or None if it sees no feasible one."""
        evaluator, plan = self._evaluator, best.plan
        if plan is None or best.score.solution is None:
            return None
        problem = replace(
            evaluator.upper_level.to_plan(best.measures),
            value_per_boarding=evaluator.objective.price(best.cost, best.response.boardings),
            min_boardings=evaluator.objective.min_boardings,
        )
        try:
            with evaluator.upper_level.clock.timing("milp"):
                for _ in range(self._settings.verify_every):
                    plan = self._subproblem_solver.propose(problem, surrogate, plan, region)
        except InfeasibleError:  # a floor on boardings or a cap on investment may exclude the whole region
            return None
        return self._proposal("proposal", surrogate, best, plan)

    def _proposal(self, kind: str, surrogate: Surrogate, best: Evaluation, plan: Plan) -> Proposal:
        evaluator = self._evaluator
        predicted = predicted_problem(evaluator.upper_level.problem, surrogate, plan.frequency)
        cost, boardings = cost_of(predicted, plan).total, float(predicted.demand.sum())
        candidate = Candidate(
            kind, plan.frequency, plan, evaluator.objective(cost, boardings), predicted.demand
        )
        return Proposal(candidate, evaluator.gain(best, cost, boardings))


def _neighbours(frequency: np.ndarray, line_of_route: Ints) -> Iterator[Ints]:
    """One departure more or fewer, in one hour or all day on one line."""
    for line in np.unique(line_of_route):
        runs = (line_of_route == line)[:, None] & (frequency > 0)
        hours = runs.any(axis=0)
        for moved in {*((hour,) for hour in np.flatnonzero(hours)), tuple(np.flatnonzero(hours))}:
            for step in (-1, 1):
                yield frequency.astype(np.int64) + step * (runs & np.isin(np.arange(len(hours)), moved))


def _observed(evaluation: Evaluation) -> Observation:
    return Observation(evaluation.frequency.astype(float), evaluation.measures)
