"""Simulator runs turned into training examples: changes from the anchor, with features and weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrogate.evidence import (
    DEMAND,
    PEAK_LOAD,
    TRIP_MINUTES,
    Floats,
    Ints,
    Layout,
    Observation,
    drivers,
)

MEASURE_SCALE = np.array([1.0, 0.1, 1.0, 0.1])
"""Energy and trip time move about a tenth as far as ridership does."""

NEGLIGIBLE = 1e-3
"""Added before taking logs, so that a route-hour without riders gives no infinite change."""


@dataclass(frozen=True, eq=False)
class Examples:
    anchor: Observation
    typical_frequency: float
    change: Floats
    """The drivers less the anchor's, `(runs, routes, 24, drivers)`."""
    target: Floats
    """The log measures less the anchor's, over `MEASURE_SCALE`, `(runs, routes, 24, measures)`."""
    weight: Floats
    """One over the variance that a good fit should leave, `(runs, routes, 24)`."""
    features: Floats
    """What describes a route-hour, standardised, `(routes, 24, features)`."""
    neighbours: Ints
    """The routes that matter most to each, `(routes, neighbours)`."""
    ties: Floats
    """Each neighbour's pull as rival, way back and feeder, `(routes, neighbours, 24, 3)`."""

    @property
    def hour_shares(self) -> Floats:
        """Each hour's share of its route's boardings, `(routes, 24)`."""
        demand = self.anchor.demand + NEGLIGIBLE * self.anchor.running
        return demand / np.maximum(demand.sum(axis=1, keepdims=True), NEGLIGIBLE)


def make_examples(
    runs: Sequence[Observation], anchor: Observation, layout: Layout, neighbours: int
) -> Examples:
    running = anchor.running
    typical = float(np.exp(np.log(anchor.frequency[running]).mean()))
    change = drivers(np.stack([run.frequency for run in runs]), typical) - drivers(anchor.frequency, typical)
    measures = np.stack([run.measures for run in runs])
    target = np.log((measures + NEGLIGIBLE) / (anchor.measures + NEGLIGIBLE)) / MEASURE_SCALE
    nearest, ties = _ties(anchor, layout, neighbours)
    return Examples(
        anchor, typical, change, target, _weights(anchor, change), _features(anchor, layout), nearest, ties
    )


def _weights(anchor: Observation, change: Floats) -> Floats:
    """Busy route-hours count for more, and so do runs near the anchor, where the plan is decided."""
    size = anchor.demand / max(anchor.demand[anchor.running].mean(), NEGLIGIBLE)
    moved = change[..., 0]
    distance = np.sqrt((moved[:, anchor.running] ** 2).mean(axis=1))[:, None, None]
    spread = 0.001 + 0.03 * distance + 0.1 * moved**2
    return np.minimum(size, 4) / spread**2


def _features(anchor: Observation, layout: Layout) -> Floats:
    running = anchor.running
    frequency = np.maximum(anchor.frequency, NEGLIGIBLE)
    measures = anchor.measures + NEGLIGIBLE
    demand = measures[..., DEMAND]
    columns = np.stack(
        [
            np.log(frequency),
            np.log1p(measures[..., PEAK_LOAD] / frequency),
            measures[..., PEAK_LOAD] / frequency,
            measures[..., PEAK_LOAD] / demand,
            np.log(measures[..., TRIP_MINUTES]),
            demand / demand.max(axis=1, keepdims=True),
            frequency / (layout.parallel @ frequency),
            np.log1p(layout.transfer @ demand / demand),
        ],
        axis=-1,
    )
    standard = (columns - columns[running].mean(axis=0)) / (columns[running].std(axis=0) + 0.05)
    return np.clip(standard, -3, 3) * running[..., None]


def _ties(anchor: Observation, layout: Layout, count: int) -> tuple[Ints, Floats]:
    routes = len(anchor.frequency)
    others = 1 - np.eye(routes)
    supply, demand = anchor.frequency, anchor.demand
    # (relation, what the neighbour brings to it, what that is measured against)
    kinds = [
        (layout.parallel, supply, layout.parallel @ supply),
        (layout.opposite, supply, layout.opposite @ supply + 0.2 * supply),
        (layout.transfer, demand, layout.transfer @ demand + 0.2 * demand),
    ]
    closeness = sum(
        importance * relation * brings.sum(axis=1) / (whole.sum(axis=1, keepdims=True) + NEGLIGIBLE)
        for importance, (relation, brings, whole) in zip((1.0, 0.1, 0.3), kinds, strict=True)
    )
    nearest = np.argsort(-(closeness + 1) * others, axis=1, kind="stable")[:, : min(count, routes - 1)]
    ties = [
        np.take_along_axis(relation, nearest, axis=1)[..., None]
        * brings[nearest]
        / (whole[:, None] + NEGLIGIBLE)
        for relation, brings, whole in kinds
    ]
    return nearest, np.stack(ties, axis=-1) * anchor.running[:, None, :, None]
