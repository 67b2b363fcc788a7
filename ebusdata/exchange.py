"""The two types that cross between the levels: a service goes down, a response comes up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats

MEASURES = ("demand", "energy_kwh", "peak_load", "trip_minutes")
BENEFIT = "traveller_benefit"
"""The indicator that holds what travellers gain over today's service, in $ a day."""
CAR_CO2 = "car_co2_tonnes"


@dataclass(frozen=True, eq=False)
class RouteBuses:
    """The bus that runs each route.

    Attributes
    ----------
    bus_type : tuple[str, ...]
        Its name in `bus_types.csv`.
    bus_capacity : numpy.ndarray
        `(routes,)` passengers that it carries.
    energy_factor : numpy.ndarray
        `(routes,)` its kWh over the standard bus's. Zero where it burns fuel.
    """

    bus_type: tuple[str, ...]
    bus_capacity: Floats
    energy_factor: Floats

    def to_frame(self, route_ids: tuple[str, ...]) -> pd.DataFrame:
        """The buses as a table.

        Parameters
        ----------
        route_ids : tuple[str, ...]
            Those of the service.

        Returns
        -------
        pandas.DataFrame
            `route_id,bus_type,bus_capacity,energy_factor`.
        """
        return pd.DataFrame({"route_id": route_ids, **vars(self)})


@dataclass(frozen=True, eq=False)
class Service:
    """The frequencies that a simulator is asked about, and with which buses and for when.

    Attributes
    ----------
    route_ids : tuple[str, ...]
        The routes, in the order of the rows of `frequency`.
    frequency : numpy.ndarray
        `(routes, 24)` departures by clock hour. Zero means that the route does not run.
    buses : RouteBuses or None
        `bus_type`, `bus_capacity` and `energy_factor` by route. None means the standard bus on every route,
        as in today's service and in a city without bus types.
    year : float or None
        Years after the base year. None means the simulator's own horizon.
    seed : int
        For a simulator that draws random numbers. Plans are compared on seed 0, and others measure the noise.
    """

    route_ids: tuple[str, ...]
    frequency: Floats
    buses: RouteBuses | None = None
    year: float | None = None
    seed: int = 0

    @property
    def running(self) -> Bools:
        """`(routes, 24)`: whether each route runs in each hour."""
        return self.frequency > 0

    def to_frame(self) -> pd.DataFrame:
        """The service as a table.

        Returns
        -------
        pandas.DataFrame
            `route_id,hour,frequency`, with a row for each hour in which a route runs. Frequencies are
            integers if all are whole.
        """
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
    """A simulator's result for a service. Arrays are `(routes, 24)`, and zero where a route does not run.

    Attributes
    ----------
    demand : numpy.ndarray
        Boardings in the hour (P).
    energy_kwh : numpy.ndarray
        Energy of one trip on the standard bus (e), whichever bus runs it. The planner applies a bus type's
        `energy_factor`.
    peak_load : numpy.ndarray
        Passengers in the hour on the route's busiest segment.
    trip_minutes : numpy.ndarray
        Running time of one trip.
    indicators : Mapping[str, float]
        Figures for the whole city, by name. `traveller_benefit` is what travellers gain over today's service,
        in $ a day, and `bus_trips` are journeys by bus.
    converged : bool
        Whether the simulator reached its equilibrium.
    warnings : tuple[str, ...]
        What the user should know of this result, a sentence each.
    zones : pandas.DataFrame or None
        `zone_id,population,jobs,accessibility,...`, from simulators that model them.
    links : pandas.DataFrame or None
        `link_id,vehicles_per_day,delay_ratio,...`, likewise.
    """

    demand: Floats
    energy_kwh: Floats
    peak_load: Floats
    trip_minutes: Floats
    indicators: Mapping[str, float] = field(default_factory=dict)
    converged: bool = True
    warnings: tuple[str, ...] = ()
    zones: pd.DataFrame | None = None
    links: pd.DataFrame | None = None

    @property
    def boardings(self) -> float:
        """The day's boardings on all routes."""
        return float(self.demand.sum())

    def to_frame(self, service: Service) -> pd.DataFrame:
        """The rows of `demand.csv`.

        Parameters
        ----------
        service : Service
            The service to which this is the response.

        Returns
        -------
        pandas.DataFrame
            `route_id,hour,demand,energy_kwh,peak_load,trip_minutes`, with a row for each hour in which a
            route of `service` runs.
        """
        measures = {name: getattr(self, name)[service.running] for name in MEASURES}
        return service.to_frame().drop(columns="frequency").assign(**measures)


@dataclass(frozen=True, eq=False)
class Sketched:
    """A cheap model's answer to a service, of which only changes count. Arrays are `(routes, 24)`."""

    demand: Floats
    peak_load: Floats
    benefit: float
    """Travellers' surplus in $ a day, up to a constant."""
    journeys: float | None
    road_cost: Floats
    """The $ that a departure costs other traffic. It is part of the benefit, and of its slopes."""
    slopes: Floats | None
    """The $ of benefit that one more departure brings, if they were asked for."""


Simulator = Callable[[Service], Response]
