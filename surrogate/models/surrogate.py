"""A trained surrogate: plain arrays, whichever learner made them."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from surrogate.features.observations import Observation, drivers
from surrogate.models.cross_effects import TO_MEASURES, Interaction

LEAST_SHARE = 0.02
"""No prediction falls below this share of the anchor's, however wild the runs that were learned."""
LARGEST_GROWTH = 4.0
"""Nor does a log measure grow by more than this."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Predicts the simulator's measures from frequencies, and is exact at its `anchor`."""

    anchor: Observation
    typical_frequency: float
    elasticities: Floats
    """Of each log measure to the route's own drivers in that hour, `(routes, 24, drivers, measures)`."""
    slopes: Floats
    """Likewise, but of a relative change that adds to it, as riders taken from other routes do."""
    interaction: Interaction

    def change(self, frequency: np.ndarray) -> Floats:
        """The drivers of `frequency` `(..., routes, 24)` less the anchor's."""
        return drivers(frequency, self.typical_frequency) - drivers(
            self.anchor.frequency, self.typical_frequency
        )

    def own(self, frequency: np.ndarray) -> Floats:
        """The relative change `(..., routes, 24, 4)` in each route-hour if it alone moved."""
        change = self.change(frequency)[..., None]
        growth = np.minimum((change * self.elasticities).sum(axis=-2), LARGEST_GROWTH)
        return np.expm1(growth) + (change * self.slopes).sum(axis=-2)

    def cross(self, frequency: np.ndarray) -> Floats:
        """The relative change `(routes, 24, 4)` that the other routes and hours add."""
        return self.interaction.effects(self.change(frequency)) @ TO_MEASURES

    def measures(self, relative_change: Floats) -> Floats:
        return self.anchor.measures * np.maximum(1 + relative_change, LEAST_SHARE)

    def predict(self, frequency: np.ndarray) -> Observation:
        return Observation(frequency, self.measures(self.own(frequency) + self.cross(frequency)))
