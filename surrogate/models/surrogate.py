"""A trained surrogate: plain arrays, whichever model was fitted.

    measures = anchor's measures * (1 + own response + cross effects)

The own response of a route-hour depends on its frequency alone, so the MILP gets it as a constant for each
frequency option. The cross effects are piecewise linear. Both vanish at the anchor.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.exchange import MEASURES
from surrogate.features.examples import Examples
from surrogate.features.inputs import INPUTS, frequency_inputs
from surrogate.features.observations import Observation
from surrogate.models.benefit import BenefitNetwork
from surrogate.models.cross_effects import TO_MEASURES, CrossEffects

# The model saturates, since a fit to erratic runs can extrapolate to anything. Stored surrogates were fitted
# and predict with these two limits.
LEAST_SHARE = 0.02
"""No prediction falls below this share of the anchor's."""
LARGEST_GROWTH = 4.0
"""Nor does the own response raise the log of a measure by more than this."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Predicts the simulator's measures from frequencies, and is exact at its `anchor`."""

    anchor: Observation
    typical_frequency: float
    elasticities: Floats
    """Of each log measure to the route's own inputs in that hour, `(routes, 24, inputs, measures)`."""
    slopes: Floats
    """Likewise, but of a relative change that adds to it, as riders taken from other routes do."""
    cross_effects: CrossEffects
    benefit: BenefitNetwork | None = None
    """None where neither the objective nor a floor needs it."""

    @classmethod
    def fitted_to(
        cls,
        examples: Examples,
        cross_effects: CrossEffects,
        elasticities: Floats | float = 0.0,
        slopes: Floats | float = 0.0,
    ) -> Self:
        """A surrogate at the anchor of `examples`, from whichever parts a model has. They are broadcast."""
        anchor = examples.anchor
        zeros = np.zeros((*anchor.frequency.shape, INPUTS, len(MEASURES)))
        return cls(anchor, examples.typical_frequency, zeros + elasticities, zeros + slopes, cross_effects)

    def input_change(self, frequency: np.ndarray) -> Floats:
        """The inputs for `frequency` `(..., routes, 24)`, less the anchor's."""
        typical = self.typical_frequency
        return frequency_inputs(frequency, typical) - frequency_inputs(self.anchor.frequency, typical)

    def own_response(self, frequency: np.ndarray) -> Floats:
        """The relative change `(..., routes, 24, 4)` in each route-hour if it alone moved."""
        change = self.input_change(frequency)
        growth, added = (
            sum(change[..., each, None] * weights[..., each, :] for each in range(INPUTS))
            for weights in (self.elasticities, self.slopes)
        )
        return np.expm1(np.minimum(growth, LARGEST_GROWTH)) + added

    def cross_response(self, frequency: np.ndarray) -> Floats:
        """The relative change `(routes, 24, 4)` that the other routes and hours add."""
        return self.cross_effects.effects(self.input_change(frequency)) @ TO_MEASURES

    def measures(self, relative_change: Floats) -> Floats:
        return self.anchor.measures * np.maximum(1 + relative_change, LEAST_SHARE)

    def predict(self, frequency: np.ndarray) -> Observation:
        relative_change = self.own_response(frequency) + self.cross_response(frequency)
        predicted, anchor = Observation(frequency, self.measures(relative_change)), self.anchor
        if self.benefit is None:
            return predicted
        journeys = self.benefit.more_journeys(frequency, predicted.demand.sum() - anchor.demand.sum())
        benefit = self.benefit.change(frequency)
        return replace(predicted, benefit=anchor.benefit + benefit, journeys=anchor.journeys + journeys)
