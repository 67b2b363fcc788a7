"""What the surrogate method knows: the evaluator's runs, the sketch as they correct it, and the surrogate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.methods.seats import SeatedSketch, SeatResponse, same_seats, seats_of
from bilevel.methods.training_runs import perturbed, training_runs
from ebusdata.arrays import Floats, Ints
from milp import Plan
from surrogate.features.observations import NEGLIGIBLE, Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.training.learning import train
from surrogate.training.metamodel import Metamodel, Sketch
from surrogate.trust_region.proposal import Correction


@dataclass(frozen=True)
class LearnerParams:
    largest_error: float = 0.05
    """Above 0. A prediction that is off by more than this share of boardings cannot support `converged`."""
    largest_misfit: float = 0.2
    """From 0 to 1. A sketch that leaves more of the runs' changes unexplained only trains the surrogate."""
    least_change: float = 0.06
    """At least 0. Added to each predicted change in load, of which the region's margin is kept in seats."""
    drifts: tuple[float, ...] = (0.0, 0.15, 0.0, -0.15)
    """In turn, the log change that all hours of a sketched sample share, since plans move that way too."""
    visited: int = 3
    """At least 1. So many of the latest iterates on the sketch are learned from as well."""
    fresh_distance: float = 0.1
    """At least 0. Within this root mean square log frequency of the last training, the weights stay."""


PARAMS = LearnerParams()


class Learner:
    def __init__(
        self,
        evaluator: Evaluator,
        relations: RouteRelations,
        earlier: Sequence[Observation] = (),
        sketch: SeatedSketch | None = None,
    ) -> None:
        """`earlier` runs of the same simulator are learned from too."""
        self._evaluator, self._relations, self._settings = evaluator, relations, evaluator.settings.surrogate
        self.earlier, self._has_sketch = earlier, sketch is not None
        self.seat_response = SeatResponse(sketch, certain=evaluator.job.lower.kind == BUILT_IN)
        self._seats: Floats | None = None
        self._latest: Surrogate | None = None
        self._visited: list[np.ndarray] = []
        self._random = np.random.default_rng(evaluator.upper_level.seed)

    @property
    def sketch(self) -> Sketch | None:
        return partial(self.seat_response.sketch, seats=self._seats) if self._has_sketch else None

    @property
    def runs(self) -> list[Observation]:
        return self.runs_with(self._seats)

    def runs_with(self, seats: Floats | None) -> list[Observation]:
        """All runs, as they would have been with these seats. Earlier ones are for the standard bus."""
        others = [(run, None) for run in self.earlier if self._evaluator.find(run.frequency) is None]
        runs = [*map(self._as_simulated, self._evaluator.evaluations), *others]
        return [self.seat_response.moved(run, had, seats) for run, had in runs]

    def hold(self, plan: Plan | None) -> None:
        """From now on, sketch and surrogate stand for this plan's bus types."""
        seats = seats_of(self._evaluator.upper_level.problem, None if plan is None else plan.bus_type)
        if not same_seats(seats, self._seats):
            self._seats, self._latest = seats, None

    @property
    def inaccurate(self) -> bool:
        """Whether the latest prediction was too far out to trust the surrogate when it sees no gain."""
        errors = (evaluation.demand_error for evaluation in reversed(self._evaluator.evaluations))
        return next((error for error in errors if not np.isnan(error)), 0.0) > PARAMS.largest_error

    def train(self, anchor: Evaluation) -> Surrogate:
        self.seat_response.judge([self._as_simulated(each) for each in self._evaluator.evaluations])
        self.hold(anchor.plan)
        return self.around(anchor, anchor.frequency)

    def around(self, nearest: Evaluation, frequency: np.ndarray) -> Surrogate:
        """A surrogate at `frequency`. Where that has not been simulated, the sketch stands in for its run."""
        latest, upper_level = self._latest, self._evaluator.upper_level
        near = latest and distance(latest.anchor, frequency) < PARAMS.fresh_distance
        if latest and near and not self._settings.thorough and (correction := self.correction(nearest, 0.0)):
            return latest.moved_to(correction(frequency)[0])
        with upper_level.clock.timing("training"):
            drifts = islice(cycle(PARAMS.drifts), self._settings.sketch_samples)
            moved = [
                *(self._perturbed(frequency, drift) for drift in drifts),
                *self._visited[-PARAMS.visited :],
            ]
            noisy, model = self._evaluator.noise is not None, self._evaluator.job.model
            runs, anchor = training_runs(
                self.runs, self._observed(nearest), frequency, self.sketch, moved, noisy
            )
            self._latest = train(runs, anchor, self._relations, self._settings, upper_level.seed, model)
        return self._latest

    def anchored_at(self, anchor: Evaluation) -> Surrogate:
        """The surrogate to keep with a plan."""
        self.hold(anchor.plan)
        if self._latest is not None and (self._latest.anchor.frequency == anchor.frequency).all():
            return self._latest
        return self.train(anchor)

    def correction(self, nearest: Evaluation, margin: float) -> Correction | None:
        """The sketch, exact at `nearest`. None if the runs show that it cannot stand in for the simulator."""
        if self.sketch is None or (self.inaccurate and self._evaluator.noise is None):
            return None
        clock = self._evaluator.upper_level.clock
        with clock.timing("training"):
            metamodel = Metamodel.fitted(self.sketch, self.runs, self._observed(nearest))
            known = Observation(nearest.frequency, metamodel.predict(nearest.frequency))

        def corrected(frequency: Ints) -> tuple[Observation, Floats]:
            with clock.timing("training"):
                predicted = Observation(frequency.astype(float), metamodel.predict(frequency))
            if not any((frequency == each).all() for each in self._visited[-PARAMS.visited :]):
                self._visited.append(frequency)
            change = np.log((predicted.demand + NEGLIGIBLE) / (known.demand + NEGLIGIBLE))
            usual = np.sqrt(np.average(change**2, weights=known.demand + NEGLIGIBLE))
            return predicted, margin * (np.hypot(change, usual) + PARAMS.least_change * (usual > 0))

        return corrected if metamodel.misfit <= PARAMS.largest_misfit else None

    def samples(self, surrogate: Surrogate, around: Evaluation, count: int) -> list[Candidate]:
        moved = (self._perturbed(around.frequency) for _ in range(count))
        plan, bus_type = around.plan, None if around.plan is None else around.plan.bus_type
        return [Candidate("sample", f, plan, None, surrogate.predict(f).demand, bus_type) for f in moved]

    def _observed(self, evaluation: Evaluation) -> Observation:
        return self.seat_response.moved(*self._as_simulated(evaluation), self._seats)

    def _as_simulated(self, evaluation: Evaluation) -> tuple[Observation, Floats | None]:
        """A run, and the seats that it had."""
        noise, problem = self._evaluator.noise, self._evaluator.upper_level.problem
        run = Observation(
            evaluation.frequency.astype(float), evaluation.measures, 0.0 if noise is None else noise
        )
        return run, seats_of(problem, evaluation.candidate.bus_type)

    def _perturbed(self, frequency: np.ndarray, drift: float = 0.0) -> Ints:
        return perturbed(
            frequency, self._settings.sample_spread, self._evaluator.upper_level, self._random, drift
        )


def distance(anchor: Observation, frequency: np.ndarray) -> float:
    """The root mean square change in log frequency, over the anchor's riders."""
    moves = np.log(frequency[anchor.running] / anchor.frequency[anchor.running])
    return float(np.sqrt(np.average(moves**2, weights=anchor.demand[anchor.running] + NEGLIGIBLE)))
