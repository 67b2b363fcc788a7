"""Observations as the data of a weighted, local regression.

One example is one route-hour of one simulator run. Its inputs and targets are changes from the anchor, the
observation around which the surrogate is fitted, so a model that maps no change to no change is exact there.
Weights are inverse variances that fall with the distance from the anchor, as in locally weighted regression.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from surrogate.features.inputs import LOG_FREQUENCY, frequency_inputs
from surrogate.features.observations import (
    DEMAND,
    NEGLIGIBLE,
    PEAK_LOAD,
    TRIP_MINUTES,
    Observation,
    RouteRelations,
)
from surrogate.features.route_pairs import RoutePairs, find_route_pairs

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


PARAMS = ExampleParams()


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

    @property
    def hour_shares(self) -> Floats:
        """Each hour's share of its route's boardings, `(routes, 24)`."""
        demand = self.anchor.demand + NEGLIGIBLE * self.anchor.running
        return demand / np.maximum(demand.sum(axis=1, keepdims=True), NEGLIGIBLE)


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
        pairs=find_route_pairs(anchor, relations, neighbours),
    )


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
