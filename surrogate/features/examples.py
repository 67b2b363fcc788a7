"""Simulator runs turned into training examples: changes from the anchor, with features and weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from surrogate.features.observations import (
    DEMAND,
    DRIVERS,
    MEASURES,
    NEGLIGIBLE,
    PEAK_LOAD,
    TRIP_MINUTES,
    Layout,
    Observation,
    drivers,
)
from surrogate.features.route_pairs import Ties, find_ties
from surrogate.models.cross_effects import Interaction
from surrogate.models.surrogate import Surrogate

MEASURE_SCALE = np.array([1.0, 0.1, 1.0, 0.1])
"""Energy and trip time move about a tenth as far as ridership does."""


@dataclass(frozen=True, eq=False)
class Examples:
    anchor: Observation
    typical_frequency: float
    change: Floats
    """The drivers less the anchor's, `(runs, routes, 24, drivers)`."""
    target: Floats
    """The relative change from the anchor, over `MEASURE_SCALE`, `(runs, routes, 24, measures)`."""
    weight: Floats
    """One over the variance that a good fit should leave, `(runs, routes, 24)`."""
    features: Floats
    """What describes a route-hour, standardised, `(routes, 24, features)`."""
    ties: Ties

    def surrogate(
        self, interaction: Interaction, elasticities: Floats | float = 0.0, slopes: Floats | float = 0.0
    ) -> Surrogate:
        """A surrogate at this anchor, from whichever parts a learner has."""
        nothing = np.zeros((*self.anchor.frequency.shape, DRIVERS, len(MEASURES)))
        return Surrogate(
            self.anchor, self.typical_frequency, nothing + elasticities, nothing + slopes, interaction
        )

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
    target = (measures - anchor.measures) / (anchor.measures + NEGLIGIBLE) / MEASURE_SCALE
    weight, ties = _weights(anchor, change), find_ties(anchor, layout, neighbours)
    return Examples(anchor, typical, change, target, weight, _features(anchor, layout), ties)


def _weights(anchor: Observation, change: Floats) -> Floats:
    """Busy route-hours count for more, and so do runs near the anchor, where the plan is decided."""
    size = anchor.demand / max(anchor.demand[anchor.running].mean(), NEGLIGIBLE)
    moved = change[..., 0]
    distance = np.sqrt((moved[:, anchor.running] ** 2).mean(axis=1))[:, None, None]
    spread = 0.001 + 0.02 * distance + 0.03 * distance**2 + 0.08 * moved**2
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
