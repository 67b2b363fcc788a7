"""What the surrogate method knows: the evaluator's runs, the sketch as they correct it, and the network."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count, islice

import numpy as np

from bilevel.evaluation.benefit_estimate import ESTIMATED
from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.methods.route_relations import route_relations
from bilevel.methods.sketching import SeatResponse, seats_of, sketch_of
from ebusdata.arrays import Floats, Ints
from surrogate.features.observations import NEGLIGIBLE, Observation
from surrogate.models.surrogate import Surrogate
from surrogate.training.design import PARAMS as DESIGN
from surrogate.training.design import space_filling
from surrogate.training.learning import train, with_benefit
from surrogate.training.metamodel import Sketch, training_runs
from surrogate.training.teachers import BenefitTeacher, estimated_sketch


class Learner:
    def __init__(self, evaluator: Evaluator, earlier: Sequence[Observation] = ()) -> None:
        """`earlier` runs of the same simulator are learned from too."""
        job, objective = evaluator.job, evaluator.objective
        self._evaluator, self._settings, self.earlier = evaluator, evaluator.settings.surrogate, earlier
        self._needs_benefit = objective.reads_travel
        is_ours = job.model is None and self._settings.model == "network"
        self._estimates = not is_ours or ESTIMATED in evaluator.today.response.warnings
        self._latest: tuple[object, Surrogate] | None = None
        self._seeds = count(evaluator.upper_level.seed << 16)
        with evaluator.upper_level.clock.timing("training"):
            self._relations = route_relations(job.city, evaluator.upper_level.problem.line_of_route)
            sketch = sketch_of(job, slopes=self._needs_benefit and not self._estimates)
        self.has_sketch = sketch is not None
        self.seat_response = SeatResponse(sketch, certain=job.lower.kind == BUILT_IN)

    def runs_with(self, seats: Floats | None) -> list[Observation]:
        """All runs, as they would have been with these seats. Earlier ones are for the standard bus."""
        others = [(run, None) for run in self.earlier if self._evaluator.find(run.frequency) is None]
        runs = [*map(self._as_simulated, self._evaluator.evaluations), *others]
        return [self.seat_response.moved(run, had, seats) for run, had in runs]

    def nearest(self, frequency: np.ndarray) -> Evaluation:
        """The latest of the runs whose service is most like this one."""
        return min(reversed(self._evaluator.evaluations), key=lambda each: distance(each, frequency))

    def train(self, centre: np.ndarray, radius: float, bus_type: Ints | None) -> Surrogate:
        """A surrogate for the trust region of this `radius`, and for these buses.

        Where the `centre` has not been simulated, the corrected sketch stands in for its run.
        """
        buses = None if bus_type is None else bus_type.tolist()
        key = len(self._evaluator.evaluations), centre.tolist(), radius, buses
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._trained(centre, radius, bus_type)
        return self._latest[1]

    def _trained(self, centre: np.ndarray, radius: float, bus_type: Ints | None) -> Surrogate:
        evaluator, settings = self._evaluator, self._settings
        with evaluator.upper_level.clock.timing("training"):
            self.seat_response.judge([self._as_simulated(each) for each in evaluator.evaluations])
            seats = seats_of(evaluator.upper_level.problem, bus_type)
            runs = self.runs_with(seats)
            nearest = runs[self.nearest(centre).run - 1]
            sketch: Sketch | None = (
                partial(self.seat_response.sketch, seats=seats) if self.has_sketch else None
            )
            services = self.design(centre, radius, settings.sketch_samples or DESIGN.block)
            lessons, anchor = training_runs(runs, nearest, centre, sketch, services)
            surrogate = train(
                lessons, anchor, self._relations, settings, evaluator.upper_level.seed, evaluator.job.model
            )
            if (surrogate.anchor.frequency != centre).any():  # there is no sketch
                surrogate = replace(surrogate, anchor=surrogate.predict(centre.astype(float)))
            if not self._needs_benefit:
                return surrogate
            if sketch is None or self._estimates:
                sketch = estimated_sketch(evaluator.estimate, surrogate, runs[0])
            teacher = BenefitTeacher.fitted(sketch, runs, nearest)
            return with_benefit(surrogate, teacher, services, self._relations, settings)

    def type_cost(self, run: Evaluation) -> Floats | None:
        """$ by route and bus type, for what riders would lose with its seats against the largest bus's."""
        problem = self._evaluator.upper_level.problem
        if len(problem.bus_types) < 2 or run.score.solution is None:
            return None
        prices = self._evaluator.objective.prices(
            run.totals._replace(cost=run.cost - run.score.solution.cost.overflow)
        )
        with self._evaluator.upper_level.clock.timing("training"):
            return self.seat_response.losses(*self._as_simulated(run), problem, prices)

    def design(self, centre: np.ndarray, radius: float, size: int) -> list[Ints]:
        """So many services that fill the trust region. Each call gives others."""
        problem = self._evaluator.upper_level.problem
        return list(islice(space_filling(centre, radius, problem, next(self._seeds)), size))

    def _as_simulated(self, evaluation: Evaluation) -> tuple[Observation, Floats | None]:
        """A run, and the seats that it had."""
        noise, problem, totals = self._evaluator.noise, self._evaluator.upper_level.problem, evaluation.totals
        run = Observation(
            evaluation.frequency.astype(float),
            evaluation.measures,
            0.0 if noise is None else noise,
            benefit=totals.benefit,
            journeys=totals.journeys,
        )
        return run, seats_of(problem, evaluation.candidate.bus_type)


def distance(run: Evaluation, frequency: np.ndarray) -> float:
    """The root mean square change in log frequency, over the run's riders."""
    running = run.frequency > 0
    moves = np.log(frequency[running] / run.frequency[running])
    return float(np.sqrt(np.average(moves**2, weights=run.response.demand[running] + NEGLIGIBLE)))
