"""What a surrogate learns from: simulator runs, and how the routes lie to each other."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats

MEASURES = ("demand", "energy_kwh", "peak_load", "trip_minutes")
DEMAND, ENERGY, PEAK_LOAD, TRIP_MINUTES = range(len(MEASURES))
DRIVERS = 2
REST_OF_JOURNEY = 7.5
"""Minutes of waiting at which ridership is half as elastic to frequency as it is for very rare buses."""

NEGLIGIBLE = 1e-3
"""Added before dividing, so that a route-hour without riders gives no infinite change."""


@dataclass(frozen=True, eq=False)
class Observation:
    """One simulator run: `frequency` `(routes, 24)` and the `MEASURES` it brought, `(routes, 24, 4)`."""

    frequency: Floats
    measures: Floats

    @property
    def running(self) -> Bools:
        return self.frequency > 0

    @property
    def demand(self) -> Floats:
        return self.measures[..., DEMAND]


@dataclass(frozen=True, eq=False)
class Layout:
    """How much each route has to do with each other one. Matrices are `(routes, routes)`, from 0 to 1."""

    parallel: Floats
    """The share of the row's journeys that the column also serves. The diagonal is 1."""
    opposite: Floats
    """The share of the row's journeys whose way back the column serves."""
    transfer: Floats
    """How well the column extends the row: they meet, and it goes elsewhere."""


def drivers(frequency: Floats, typical: float) -> Floats:
    """The two terms through which frequency acts, in a new last axis; zero where nothing runs.

    A route's share of a common corridor goes with log frequency. New riders go with the log of a journey's
    time, of which waiting is a part that matters less with each bus added. Both terms are scaled so that
    their slopes are elasticities at the `typical` frequency.
    """
    safe = np.where(frequency > 0, frequency, typical)
    journey, typical_journey = (REST_OF_JOURNEY + 30 / each for each in (safe, typical))
    waiting_share = 1 - REST_OF_JOURNEY / typical_journey
    return np.stack([np.log(safe / typical), np.log(typical_journey / journey) / waiting_share], axis=-1)
