"""What routes and hours do to each other: linear maps around one small ReLU network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import Floats
from surrogate.features.observations import DEMAND

Layer = tuple[Floats, Floats]
"""Weights `(outputs, inputs)` and biases. A ReLU follows every layer but the last."""

EFFECTS = 2
"""Interactions move the first two measures: demand and energy."""
TO_MEASURES = np.array([[1.0, 0, 1, 0], [0, 1, 0, 0]])
"""The busiest segment follows demand, and trip time only the route's own service."""


def activations(layers: tuple[Layer, ...], inputs: Floats) -> list[Floats]:
    """Each layer's values before its ReLU, for `inputs` `(rows, features)`. The last are the outputs."""
    values: list[Floats] = []
    for weights, bias in layers:
        values.append((np.maximum(values[-1], 0) if values else inputs) @ weights.T + bias)
    return values


@dataclass(frozen=True, eq=False)
class PooledNetwork:
    """A ReLU network, applied row by row to summaries of the change in service."""

    pool: csr_array
    """From the flat change in drivers to a few summaries. This step keeps the MILP's rows sparse."""
    gather: csr_array
    """From the summaries to the flat `(rows, features)` inputs."""
    static: Floats
    """The inputs when nothing changes, `(rows, features)`."""
    layers: tuple[Layer, ...]
    scatter: csr_array
    """From the flat outputs to the flat effects."""

    @cached_property
    def at_rest(self) -> Floats:
        """The outputs when nothing changes. Subtracting them makes the surrogate exact at its anchor."""
        return activations(self.layers, self.static)[-1]

    def inputs(self, change: Floats) -> Floats:
        return self.static + (self.gather @ (self.pool @ change)).reshape(self.static.shape)

    def outputs(self, change: Floats) -> Floats:
        return activations(self.layers, self.inputs(change))[-1]

    def effects(self, change: Floats) -> Floats:
        return self.scatter @ (self.outputs(change) - self.at_rest).ravel()

    def gradient(self, change: Floats, worth: Floats) -> Floats:
        values = activations(self.layers, self.inputs(change))
        back = (self.scatter.T @ worth).reshape(values[-1].shape)
        for (weights, _), before in zip(self.layers[:0:-1], values[-2::-1], strict=True):
            back = (back @ weights) * (before > 0)
        return self.pool.T @ (self.gather.T @ (back @ self.layers[0][0]).ravel())


@dataclass(frozen=True, eq=False)
class Interaction:
    """From a change in drivers to the relative change in demand and energy, both `(routes, 24, 2)`."""

    direct: csr_array
    """The linear part, between the flat arrays: neighbouring routes in the same hour."""
    network: PooledNetwork | None = None

    @cached_property
    def on_demand(self) -> csr_array:
        """The rows of `direct` that move demand, one for each route-hour."""
        return self.direct[DEMAND::EFFECTS]

    def effects(self, change: Floats) -> Floats:
        flat = self.direct @ change.ravel()
        if self.network is not None:
            flat += self.network.effects(change.ravel())
        return flat.reshape(*change.shape[:-1], EFFECTS)

    def gradient(self, change: Floats, worth: Floats) -> Floats:
        """The slope of `(worth * effects).sum()` at `change`."""
        flat = self.direct.T @ worth.ravel()
        if self.network is not None:
            flat += self.network.gradient(change.ravel(), worth.ravel())
        return flat.reshape(change.shape)
