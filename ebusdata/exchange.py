"""The two types that cross between the levels: a service goes down, a response comes up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats

MEASURES = ("demand", "energy_kwh", "peak_load", "trip_minutes")


@dataclass(frozen=True, eq=False)
class Service:
    """Departures an hour, `(routes, 24)` by clock hour. Zero means that the route does not run."""

    route_ids: tuple[str, ...]
    frequency: Floats

    @property
    def running(self) -> Bools:
        return self.frequency > 0

    def to_frame(self) -> pd.DataFrame:
        """`route_id,hour,frequency`, with a row for each hour in which a route runs."""
        route, hour = np.nonzero(self.running)
        frequency = self.frequency[route, hour]
        whole = bool((frequency == np.round(frequency)).all())
        return pd.DataFrame(
            {
                "route_id": [self.route_ids[r] for r in route],
                "hour": hour,
                "frequency": frequency.astype(int) if whole else frequency,
            }
        )


@dataclass(frozen=True, eq=False)
class Response:
    """How the city answers a service. Arrays are `(routes, 24)`, and zero where a route does not run."""

    demand: Floats
    """Boardings in the hour (P)."""
    energy_kwh: Floats
    """Energy of one trip (e)."""
    peak_load: Floats
    """Passengers in the hour on the route's busiest segment."""
    trip_minutes: Floats
    indicators: Mapping[str, float] = field(default_factory=dict)
    converged: bool = True
    warnings: tuple[str, ...] = ()
    zones: pd.DataFrame | None = None
    """`zone_id,population,jobs,accessibility,...`, from simulators that model them."""
    links: pd.DataFrame | None = None
    """`link_id,vehicles_per_day,delay_ratio,...`, likewise."""

    @property
    def boardings(self) -> float:
        return float(self.demand.sum())

    def to_frame(self, service: Service) -> pd.DataFrame:
        """The rows of `demand.csv`: one for each hour in which a route of `service` runs."""
        measures = {name: getattr(self, name)[service.running] for name in MEASURES}
        return service.to_frame().drop(columns="frequency").assign(**measures)


Simulator = Callable[[Service], Response]
