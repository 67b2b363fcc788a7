"""Observations as the data of a weighted, local regression.

One example is one route-hour of one simulator run. Its inputs and targets are changes from the anchor, the
observation around which the surrogate is fitted, so a model that maps no change to no change is exact there.
Weights are inverse variances that fall with the distance from the anchor, as in locally weighted regression.

Routes are paired in a symmetric k-nearest-neighbour graph. Only these pairs act on each other within an hour,
so the number of weights and of the MILP's coefficients grows with the routes and not with their square.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from surrogate.features.observations import (
    DEMAND,
    NEGLIGIBLE,
    PEAK_LOAD,
    TRIP_MINUTES,
    Observation,
    RouteRelations,
)

INPUTS = 2
LOG_FREQUENCY, LOG_JOURNEY = range(INPUTS)
REST_OF_JOURNEY = 7.5
"""Minutes of waiting at which ridership is half as elastic to frequency as it is for very rare buses."""
RELATIONS = 3
PARALLEL, OPPOSITE, TRANSFER = range(RELATIONS)
MEASURE_SCALE = np.array([1.0, 0.1, 1.0, 0.1])
"""The unit of each measure's target. Energy and trip time move about a tenth as far as ridership does."""


@dataclass(frozen=True)
class ExampleParams:
    """How examples are weighted and described.

    A good fit is expected to leave an error with a standard deviation of
    `error_floor + error_per_distance * d + error_per_distance_squared * d**2 + error_per_own_move * m**2`,
    where m is the route-hour's own move in log frequency and d the root mean square of m over its run.
    """

    error_floor: float = 0.001
    """Above 0. It bounds the weight of a run next to the anchor."""
    error_per_distance: float = 0.02
    """At least 0. Raising this or the next makes the fit more local."""
    error_per_distance_squared: float = 0.03
    """At least 0."""
    error_per_own_move: float = 0.08
    """At least 0. It allows for curvature that the two inputs cannot follow."""
    largest_size: float = 4.0
    """At least 1. Weight grows with boardings, up to this multiple of the mean route-hour's."""
    least_feature_spread: float = 0.05
    """Above 0. Added to a feature's standard deviation, so that a nearly constant one is not magnified."""
    largest_feature: float = 3.0
    """Above 0. Standardised features are winsorised at this many standard deviations."""
    importance: tuple[float, float, float] = (1.0, 0.05, 0.1)
    """Each at least 0. The prior size of the effect of a parallel, an opposite and a connecting route."""
    own_share: float = 0.2
    """At least 0. An opposite or connecting route is weighed against all such routes plus this share of the
    route itself, so that a lone, weak relation does not get the whole weight."""


PARAMS = ExampleParams()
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


@dataclass(frozen=True, eq=False)
class Examples:
    anchor: Observation
    typical_frequency: float
    """The geometric mean of the anchor's frequencies."""
    input_change: Floats
    """The inputs less the anchor's, `(runs, routes, 24, inputs)`."""
    target: Floats
    """The relative change from the anchor, over `MEASURE_SCALE`, `(runs, routes, 24, measures)`."""
    weight: Floats
    """The weight of each squared error, `(runs, routes, 24)`."""
    features: Floats
    """What describes a route-hour at the anchor, standardised, `(routes, 24, features)`."""
    pairs: RoutePairs


def make_examples(
    runs: Sequence[Observation], anchor: Observation, relations: RouteRelations, neighbours: int
) -> Examples:
    """The examples of `runs`, with each route paired to its `neighbours` most closely related routes."""
    typical = typical_frequency(anchor)
    inputs = frequency_inputs(np.stack([run.frequency for run in runs]), typical)
    input_change = inputs - frequency_inputs(anchor.frequency, typical)
    measures = np.stack([run.measures for run in runs])
    errors = np.array([np.ravel(run.error)[DEMAND] for run in runs])[:, None, None]
    model_errors = expected_error(anchor, input_change[..., LOG_FREQUENCY])
    for at, run in enumerate(runs):
        if run.model_error is not None:
            model_errors[at] = run.model_error
    return Examples(
        anchor,
        typical,
        input_change,
        target=(measures - anchor.measures) / (anchor.measures + NEGLIGIBLE) / MEASURE_SCALE,
        weight=relative_size(anchor) / (model_errors**2 + errors**2),
        features=_features(anchor, relations),
        pairs=_route_pairs(anchor, relations, neighbours),
    )


def frequency_inputs(frequency: Floats, typical: float) -> Floats:
    """A route-hour's two inputs in a new last axis. Both rise with frequency, and are zero if none runs.

    A route's share of a common corridor goes with `LOG_FREQUENCY`. New riders go with `LOG_JOURNEY`, the fall
    in the log of a journey's time, of which waiting is a part that matters less with each bus added. Both are
    scaled so that their coefficients are elasticities at the `typical` frequency.

    This transform is part of the stored format: a saved surrogate's weights mean nothing under another one.
    So the half headway here is deliberately not `milp.model.costs.wait_minutes`, and must stay as it is when
    the price of waiting changes.
    """
    safe = np.where(frequency > 0, frequency, typical)
    journey, typical_journey = (REST_OF_JOURNEY + 30 / each for each in (safe, typical))
    waiting_share = 1 - REST_OF_JOURNEY / typical_journey
    return np.stack([np.log(safe / typical), np.log(typical_journey / journey) / waiting_share], axis=-1)


def typical_frequency(anchor: Observation) -> float:
    return float(np.exp(np.log(anchor.frequency[anchor.running]).mean()))


def relative_size(anchor: Observation) -> Floats:
    """Busy route-hours count for more."""
    return np.minimum(
        anchor.demand / max(anchor.demand[anchor.running].mean(), NEGLIGIBLE), PARAMS.largest_size
    )


def expected_error(anchor: Observation, move: Floats) -> Floats:
    """For moves in log frequency `(runs, routes, 24)`. It is least near the anchor."""
    distance = np.sqrt((move[:, anchor.running] ** 2).mean(axis=1))[:, None, None]
    return (
        PARAMS.error_floor
        + PARAMS.error_per_distance * distance
        + PARAMS.error_per_distance_squared * distance**2
        + PARAMS.error_per_own_move * move**2
    )


def _features(anchor: Observation, relations: RouteRelations) -> Floats:
    frequency, measures = np.maximum(anchor.frequency, NEGLIGIBLE), anchor.measures + NEGLIGIBLE
    demand, peak_load = measures[..., DEMAND], measures[..., PEAK_LOAD]
    features = [
        np.log(frequency),
        np.log1p(peak_load / frequency),  # riders on a bus: the log separates empty buses
        peak_load / frequency,  # and the level separates crowded ones
        peak_load / demand,  # high where rides are long
        np.log(measures[..., TRIP_MINUTES]),
        demand / demand.max(axis=1, keepdims=True),  # 1 in the route's peak hour
        # Its share of its corridor's departures, and the riders on routes that it meets.
        frequency / (relations.parallel @ frequency),
        np.log1p(relations.transfer @ demand / demand),
    ]
    columns, running = np.stack(features, axis=-1), anchor.running
    spread = columns[running].std(axis=0) + PARAMS.least_feature_spread
    standard = (columns - columns[running].mean(axis=0)) / spread
    return np.clip(standard, -PARAMS.largest_feature, PARAMS.largest_feature) * running[..., None]


def _route_pairs(anchor: Observation, relations: RouteRelations, neighbours: int) -> RoutePairs:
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
