"""What routes and hours do to each other: a sparse linear map, plus a small ReLU network between linear maps.

Both are piecewise linear in the change of inputs, so a MILP can hold them exactly, and both are zero at the
anchor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import Floats
from surrogate.features.observations import EFFECTS

Layer = tuple[Floats, Floats]
"""Weights `(outputs, inputs)` and biases. A ReLU follows every layer but the last."""

TO_MEASURES = np.array([[1.0, 0, 1, 0], [0, 1, 0, 0]])
"""`(effects, measures)`. The peak load follows demand, and trip time only the route's own service."""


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
    """From a change in inputs to the relative change in demand and energy, both `(routes, 24, 2)`."""

    linear: csr_array
    """Between the flat arrays: the effects of paired routes in the same hour."""
    network: PooledNetwork | None = None

    def effects(self, change: Floats) -> Floats:
        flat = self.linear @ change.ravel()
        if self.network is not None:
            flat += self.network.effects(change.ravel())
        return flat.reshape(*change.shape[:-1], EFFECTS)
