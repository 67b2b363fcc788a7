"""A trained surrogate: plain arrays, whichever model was fitted.

    measures = anchor's measures * (1 + own response + cross effects)

The own response of a route-hour depends on its frequency alone, so the MILP gets it as a constant for each
frequency option. The cross effects are what routes and hours do to each other: a sparse linear map, plus a
small ReLU network between linear maps, which a MILP can hold exactly. Both vanish at the anchor.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import HOURS, Floats
from ebusdata.exchange import MEASURES
from surrogate.features.examples import INPUTS, Examples, frequency_inputs
from surrogate.features.observations import EFFECTS, Observation
from surrogate.models.benefit import BenefitNetwork

Layer = tuple[Floats, Floats]
"""Weights `(outputs, inputs)` and biases. A ReLU follows every layer but the last."""

TO_MEASURES = np.array([[1.0, 0, 1, 0], [0, 1, 0, 0]])
"""`(effects, measures)`. The peak load follows demand, and trip time only the route's own service."""

# The model saturates, since a fit to erratic runs can extrapolate to anything. Stored surrogates were fitted
# and predict with these two limits.
LEAST_SHARE = 0.02
"""No prediction falls below this share of the anchor's."""
LARGEST_GROWTH = 4.0
"""Nor does the own response raise the log of a measure by more than this."""


def activations(layers: tuple[Layer, ...], inputs: Floats) -> list[Floats]:
    """Each layer's values before its ReLU, for `inputs` `(rows, features)`. The last are the outputs."""
    values: list[Floats] = []
    for weights, bias in layers:
        values.append((np.maximum(values[-1], 0) if values else inputs) @ weights.T + bias)
    return values


@dataclass(frozen=True, eq=False)
class PooledNetwork:
    """A ReLU network, applied row by row to summaries of `change`, the flat change in inputs."""

    pool: csr_array
    """From the change to a few summaries. This step keeps the MILP's rows sparse."""
    gather: csr_array
    """From the summaries to the network's flat `(rows, features)` inputs."""
    static: Floats
    """The network's inputs at the anchor, `(rows, features)`."""
    layers: tuple[Layer, ...]
    scatter: csr_array
    """From the flat outputs to the flat effects."""

    @cached_property
    def anchor_outputs(self) -> Floats:
        """Subtracting these makes the surrogate exact at its anchor."""
        return activations(self.layers, self.static)[-1]

    def inputs(self, change: Floats) -> Floats:
        return self.static + (self.gather @ (self.pool @ change)).reshape(self.static.shape)

    def effects(self, change: Floats) -> Floats:
        outputs = activations(self.layers, self.inputs(change))[-1]
        return self.scatter @ (outputs - self.anchor_outputs).ravel()


@dataclass(frozen=True, eq=False)
class CrossEffects:
    """From a change in inputs to the relative change in demand and energy, both `(routes, 24, 2)`.

    Its sparse matrices act on those arrays flattened in C order.
    """

    linear: csr_array
    """The effects of paired routes in the same hour."""
    network: PooledNetwork | None = None

    def effects(self, change: Floats) -> Floats:
        flat = self.linear @ change.ravel()
        if self.network is not None:
            flat += self.network.effects(change.ravel())
        return flat.reshape(*change.shape[:-1], EFFECTS)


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
        elasticities: Floats | float = 0.0,
        slopes: Floats | float = 0.0,
        by_pair: Floats | float = 0.0,
        network: PooledNetwork | None = None,
    ) -> Self:
        """A surrogate at the anchor of `examples`, from whichever parts a model has. They are broadcast.

        `by_pair` are the slopes of a route in its sources' inputs, `(pairs, 24, inputs, effects)`.
        """
        anchor, pairs = examples.anchor, examples.pairs
        by_pair = np.broadcast_to(by_pair, (len(pairs.route), HOURS, INPUTS, EFFECTS))
        pair, hour, source_input, effect = entries = np.nonzero(by_pair)
        rows = (pairs.route[pair] * HOURS + hour) * EFFECTS + effect
        columns = (pairs.source[pair] * HOURS + hour) * INPUTS + source_input
        cells = anchor.frequency.size
        linear = csr_array((by_pair[entries], (rows, columns)), shape=(cells * EFFECTS, cells * INPUTS))
        zeros = np.zeros((*anchor.frequency.shape, INPUTS, len(MEASURES)))
        own = zeros + elasticities, zeros + slopes
        return cls(anchor, examples.typical_frequency, *own, CrossEffects(linear, network))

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
