"""The pairs of routes that act on each other within an hour: a symmetric k-nearest-neighbour graph.

It takes the anchor and the relations read off the map. Only these pairs get a cross effect, so the number of
weights and of the MILP's coefficients grows with the routes and not with their square.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from surrogate.features.observations import NEGLIGIBLE, Observation, RouteRelations

RELATIONS = 3
PARALLEL, OPPOSITE, TRANSFER = range(RELATIONS)


@dataclass(frozen=True)
class PairParams:
    importance: tuple[float, float, float] = (1.0, 0.05, 0.1)
    """Each at least 0. The prior size of the effect of a parallel, an opposite and a connecting route."""
    own_share: float = 0.2
    """At least 0. An opposite or connecting route is weighed against all such routes plus this share of the
    route itself, so that a lone, weak relation does not get the whole weight."""


PARAMS = PairParams()
IMPORTANCE = np.array(PARAMS.importance)


@dataclass(frozen=True, eq=False)
class RoutePairs:
    """Ordered pairs, in which the frequency of a `source` acts on a `route`. Each is here both ways round."""

    route: Ints
    source: Ints
    unordered: Ints
    """A number that a pair shares with its reverse, `(pairs,)`."""
    common_riders: Floats
    """The share of the route's riders who might as well take the source, `(pairs, 24)`.

    In riders it is the same both ways round, so what one route wins the other loses.
    """
    weight: Floats
    """The source's share among the route's parallel, opposite and connecting routes, `(pairs, 24, 3)`."""

    def sum_by_route(self, values: Floats, routes: int) -> Floats:
        """From `(pairs, ...)` to `(routes, ...)`."""
        total = np.zeros((routes, *values.shape[1:]))
        np.add.at(total, self.route, values)
        return total


def find_route_pairs(anchor: Observation, relations: RouteRelations, neighbours: int) -> RoutePairs:
    """Pair each route with the `neighbours` that matter most to it, and with those to which it matters."""
    frequency, demand = anchor.frequency, anchor.demand
    parallel, opposite, transfer = relations.parallel**2, relations.opposite, relations.transfer
    # For each relation: its strength, the size of a source, and the total of which that size is a share.
    terms = [
        (parallel, frequency, parallel @ frequency + NEGLIGIBLE),
        (opposite, frequency, opposite @ frequency + PARAMS.own_share * frequency + NEGLIGIBLE),
        (transfer, demand, transfer @ demand + PARAMS.own_share * demand + NEGLIGIBLE),
    ]
    daily = [strength * size.sum(axis=1) / total.sum(axis=1)[:, None] for strength, size, total in terms]
    route, source = np.nonzero(_nearest(np.stack(daily, axis=-1) @ IMPORTANCE, neighbours))
    hourly = [strength[route, source, None] * size[source] / total[route] for strength, size, total in terms]
    weight = np.stack(hourly, axis=-1) * anchor.running[route, :, None]

    key = np.minimum(route, source) * len(frequency) + np.maximum(route, source)
    _, unordered = np.unique(key, return_inverse=True)
    # Each route gives an estimate of the riders in common. Their geometric mean is the same for both.
    riders = np.ones((unordered.max(initial=-1) + 1, frequency.shape[1]))
    np.multiply.at(riders, unordered, np.sqrt(demand[route] * weight[..., PARALLEL]))
    # Neither route can lose more riders than it has.
    riders = np.minimum(riders[unordered], np.minimum(demand[route], demand[source]))
    return RoutePairs(route, source, unordered, riders / (demand[route] + NEGLIGIBLE), weight)


def _nearest(closeness: Floats, count: int) -> Bools:
    others = closeness * (1 - np.eye(len(closeness)))
    rank = np.argsort(np.argsort(-others, axis=1, kind="stable"), axis=1)
    chosen = (rank < count) & (others > 0)
    return chosen | chosen.T
