"""What a surrogate learns from: simulator runs, and the relations between routes that the map suggests."""

import math
from dataclasses import dataclass

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.exchange import MEASURES

DEMAND, ENERGY, PEAK_LOAD, TRIP_MINUTES = range(len(MEASURES))
EFFECTS = 2
"""Other routes and hours act on the first two measures: demand and energy."""
NEGLIGIBLE = 1e-3
"""Added before dividing, so that a route-hour without riders gives no infinite change."""


@dataclass(frozen=True, eq=False)
class Observation:
    """One simulator run: `frequency` `(routes, 24)` and the `MEASURES` it brought, `(routes, 24, 4)`."""

    frequency: Floats
    measures: Floats
    error: Floats | float = 0.0
    """The relative standard error of a route-hour's figures, for all measures or for each."""
    model_error: float | None = None
    """What a good fit is expected to leave. By default it grows with the distance from the anchor."""
    benefit: float = math.nan
    journeys: float = math.nan
    """Both are NaN where they were not stored."""
    slopes: Floats | None = None
    """Of the benefit in each frequency, from a teacher."""
    road_cost: Floats | float = 0.0
    """The part that delay to other traffic takes off each slope."""

    @property
    def running(self) -> Bools:
        return self.frequency > 0

    @property
    def demand(self) -> Floats:
        return self.measures[..., DEMAND]


@dataclass(frozen=True, eq=False)
class RouteRelations:
    """Three ways in which routes relate. Each matrix is `(routes, routes)`, from 0 to 1."""

    parallel: Floats
    """The share of the row's journeys that the column also serves. The diagonal is 1."""
    opposite: Floats
    """The share of the row's journeys whose return trip the column serves."""
    transfer: Floats
    """How well the column extends the row: they meet, and it goes elsewhere."""
    line: Ints
    """`(routes,)`: the line of each, or under the paper's rules the route itself."""
