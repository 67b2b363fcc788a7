"""Where the network learns travellers' benefit: a cheap model's values and slopes, as true runs correct them.

The cheap model is the sketch, or else an estimate from a surrogate's own boardings. Its benefit has two
terms, riders' gain and the delay to other traffic. A Bayesian regression on the true runs scales each, and
the teacher is exact at the nearest of those runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.exchange import Sketched
from surrogate.features.observations import NEGLIGIBLE, Observation
from surrogate.models.surrogate import Surrogate
from surrogate.training.metamodel import Sketch


@dataclass(frozen=True)
class TeacherPriors:
    """Standard deviations, each above 0, as shares."""

    riders_sd: float = 0.15
    """Of the cheap model's gain to riders."""
    road_sd: float = 0.3
    """Of its delay to other traffic."""
    change_sd: float = 0.01
    """Of its error in a run, against all gains and losses in that run added without their signs."""


PRIORS = TeacherPriors()
LEAST_RIDERS = 0.1
"""This share of the mean route-hour's riders is added to both sides before two models' are compared."""
MORE_SERVICE = 1.1
"""The factor on all frequencies over which journeys are measured against benefit."""


class Estimate(Protocol):
    def of(self, frequency: np.ndarray, demand: Floats, todays_demand: Floats | None) -> float: ...
    def slopes(self, frequency: np.ndarray, demand: Floats) -> Floats: ...


def estimated_sketch(estimate: Estimate, surrogate: Surrogate, today: Observation) -> Sketch:
    """A sketch model made of the surrogate's boardings, and the benefit that is estimated from them."""

    def sketch(frequency: Floats) -> Sketched:
        demand = surrogate.predict(frequency).demand
        benefit, slopes = estimate.of(frequency, demand, today.demand), estimate.slopes(frequency, demand)
        return Sketched(demand, demand, benefit, None, 0 * demand, slopes)

    return sketch


@dataclass(frozen=True, eq=False)
class BenefitTeacher:
    sketch: Sketch
    nearest: Observation
    scales: tuple[float, float] = (1.0, 1.0)
    """On riders' gain, and on the delay to other traffic."""

    @classmethod
    def fitted(cls, sketch: Sketch, runs: Sequence[Observation], nearest: Observation) -> Self:
        """Runs whose benefit is not known are left out."""
        teacher, precision = cls(sketch, nearest), np.diag([PRIORS.riders_sd**-2, PRIORS.road_sd**-2])
        evidence = np.zeros(2)
        for run in runs:
            if np.isnan(run.benefit) or (run.frequency == nearest.frequency).all():
                continue
            terms, slopes = teacher._terms(run.frequency)
            gross = abs(slopes * (run.frequency - nearest.frequency)).sum()
            variance = (PRIORS.change_sd * gross) ** 2 + NEGLIGIBLE
            precision += np.outer(terms, terms) / variance
            evidence += terms * (run.benefit - nearest.benefit - terms.sum()) / variance
        riders, road = np.maximum(1 + np.linalg.solve(precision, evidence), 0)
        return replace(teacher, scales=(riders, road))

    def lesson(self, frequency: np.ndarray) -> Observation:
        """The benefit of a service, its slopes and its journeys. The measures stay the nearest run's."""
        nearest, sketched, known = self.nearest, self.sketch(frequency), self.sketch(self.nearest.frequency)
        terms, slopes = self._terms(frequency)
        road_cost = self.scales[1] * sketched.road_cost
        before = known.journeys or known.demand.sum() + NEGLIGIBLE
        travelled = (sketched.journeys or sketched.demand.sum()) / before
        return Observation(
            frequency.astype(float),
            nearest.measures,
            benefit=nearest.benefit + float(terms @ self.scales),
            journeys=nearest.journeys * travelled,
            slopes=self.scales[0] * slopes - road_cost,
            road_cost=road_cost,
        )

    def journey_rates(self, frequency: Floats) -> tuple[float, float]:
        """The journeys that a $ of riders' gain brings, or else that a boarding does."""
        if self.sketch(frequency).journeys is None:
            return 0.0, self.nearest.journeys / max(self.nearest.demand.sum(), NEGLIGIBLE)
        before, after = self.lesson(frequency), self.lesson(MORE_SERVICE * frequency)
        gain = after.benefit - before.benefit + (before.road_cost * (after.frequency - frequency)).sum()
        return (after.journeys - before.journeys) / max(gain, NEGLIGIBLE), 0.0

    def _terms(self, frequency: np.ndarray) -> tuple[Floats, Floats]:
        """The change in both terms from the nearest run, and the slopes of the first.

        Each route-hour is weighed by its true riders over the sketch's, between the two services.
        """
        start, end = self.sketch(self.nearest.frequency), self.sketch(frequency)
        assert start.slopes is not None and end.slopes is not None
        running, usual = self.nearest.running, self.nearest.frequency
        true, sketched = (
            each + LEAST_RIDERS * each[running].mean() + NEGLIGIBLE
            for each in (self.nearest.demand, start.demand)
        )
        weight, mean_weight = true / sketched, true[running].sum() / sketched[running].sum()
        delay = (end.road_cost * (frequency - usual)).sum()
        by_log = ((start.slopes + start.road_cost) * usual + (end.slopes + end.road_cost) * frequency) / 2
        by_route = by_log[running] * np.log(frequency[running] / usual[running])
        gain = mean_weight * (end.benefit - start.benefit + delay)
        gain += (weight[running] - mean_weight) @ by_route
        return np.array([gain, -delay]), weight * (end.slopes + end.road_cost)
