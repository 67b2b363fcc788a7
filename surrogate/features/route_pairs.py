"""The pairs of routes that act on each other within an hour, and how strongly the map suggests they do."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats, Ints
from surrogate.features.observations import NEGLIGIBLE, Layout, Observation

IMPORTANCE = np.array([1.0, 0.05, 0.1])
"""Of a rival, a way back and a feeder, before any run has been seen."""


@dataclass(frozen=True, eq=False)
class Ties:
    """Each tie is a `source` route acting on a `route`. Every pair is here both ways round."""

    route: Ints
    source: Ints
    pair: Ints
    """The same number for both ways round."""
    contested: Floats
    """The share of the route's riders who might as well take the source, `(ties, 24)`.

    In riders it is the same both ways round, so what one route wins the other loses.
    """
    overlap: Floats
    """The log of how alike the two routes are, about zero for close rivals, `(ties,)`."""
    pulls: Floats
    """The source's weight among the route's rivals, ways back and feeders, `(ties, 24, 3)`."""

    def sum_by_route(self, values: Floats, routes: int) -> Floats:
        """From `(ties, ...)` to `(routes, ...)`."""
        total = np.zeros((routes, *values.shape[1:]))
        np.add.at(total, self.route, values)
        return total


def find_ties(anchor: Observation, layout: Layout, neighbours: int) -> Ties:
    """Tie each route to the `neighbours` that matter most to it, and to those to which it matters."""
    supply, demand, parallel = anchor.frequency, anchor.demand, layout.parallel**2
    # (relation, what the source brings to it, what that is measured against)
    kinds = [
        (parallel, supply, parallel @ supply + NEGLIGIBLE),
        (layout.opposite, supply, layout.opposite @ supply + 0.2 * supply + NEGLIGIBLE),
        (layout.transfer, demand, layout.transfer @ demand + 0.2 * demand + NEGLIGIBLE),
    ]
    daily = [tie * brings.sum(axis=1) / whole.sum(axis=1, keepdims=True) for tie, brings, whole in kinds]
    closeness = np.stack(daily, axis=-1) @ IMPORTANCE
    route, source = np.nonzero(_closest(closeness, neighbours))
    pulls = np.stack(
        [tie[route, source, None] * brings[source] / whole[route] for tie, brings, whole in kinds], -1
    )
    pulls *= anchor.running[route, :, None]

    _, pair = np.unique(
        np.minimum(route, source) * len(supply) + np.maximum(route, source), return_inverse=True
    )
    riders = np.ones((pair.max(initial=-1) + 1, supply.shape[1]))
    np.multiply.at(riders, pair, np.sqrt(demand[route] * pulls[..., 0]))
    # Neither route can lose more riders than it has.
    riders = np.minimum(riders[pair], np.minimum(demand[route], demand[source]))
    overlap = np.log(0.05 + 2 * np.sqrt(layout.parallel[route, source] * layout.parallel[source, route]))
    return Ties(route, source, pair, riders / (demand[route] + NEGLIGIBLE), overlap, pulls)


def _closest(closeness: Floats, count: int) -> np.ndarray:
    others = closeness * (1 - np.eye(len(closeness)))
    rank = np.argsort(np.argsort(-others, axis=1, kind="stable"), axis=1)
    chosen = (rank < count) & (others > 0)
    return chosen | chosen.T
