"""A trained surrogate: plain arrays, whichever learner made them."""

from dataclasses import dataclass

import numpy as np

from surrogate.evidence import DEMAND, ENERGY, Floats, Observation, drivers
from surrogate.interaction import Interaction

LARGEST_LOG_CHANGE = 3.0
"""Predictions stay within a factor of 20 of the anchor, however wild the runs that were learned."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Predicts the simulator's measures from frequencies, and is exact at its `anchor`."""

    anchor: Observation
    typical_frequency: float
    slopes: Floats
    """Of each log measure to the route's own drivers in that hour, `(routes, 24, drivers, measures)`."""
    interaction: Interaction

    def change(self, frequency: Floats) -> Floats:
        """The drivers of `frequency` `(..., routes, 24)` less the anchor's."""
        return drivers(frequency, self.typical_frequency) - drivers(
            self.anchor.frequency, self.typical_frequency
        )

    def own(self, frequency: Floats) -> Floats:
        """The measures `(..., routes, 24, 4)` if each route-hour alone moved to its `frequency`."""
        return self.anchor.measures * _factor(
            np.einsum("...d,...dm->...m", self.change(frequency), self.slopes)
        )

    def cross(self, frequency: Floats) -> Floats:
        """The factors `(routes, 24, 4)` by which the other routes and hours move each measure."""
        effects = self.interaction.effects(self.change(frequency))
        # The busiest segment follows demand; trip time follows the route's own service alone.
        return _factor(effects[..., [DEMAND, ENERGY, DEMAND, ENERGY]] * [1, 1, 1, 0])

    def predict(self, frequency: Floats) -> Observation:
        return Observation(frequency, self.own(frequency) * self.cross(frequency))

    def error(self, run: Observation) -> float:
        """The share of a run's boardings that the surrogate puts in the wrong route-hour, or misses."""
        return float(np.abs(self.predict(run.frequency).demand - run.demand).sum() / max(run.demand.sum(), 1))


def _factor(log_change: Floats) -> Floats:
    return np.exp(np.clip(log_change, -LARGEST_LOG_CHANGE, LARGEST_LOG_CHANGE))
