"""A service as a GTFS feed, for simulators that read timetables."""

import numpy as np

from ebusdata.arrays import HOURS, Floats
from ebusdata.city import City
from ebusdata.city.folder import with_lines
from ebusdata.city.lines import route_km
from ebusdata.exchange import Service
from ebusdata.feed_archive import pack
from luti.arrays import optional_column
from milp import Planning
from milp.scheduling import DayOfTrips
from milp.scheduling.drawn_feed import drawn_feed

ASSUMED_KMH = 20.0
"""Of a route for which the city has no scheduled time."""


def service_feed(city: City, planning: Planning, service: Service) -> bytes:
    """Its trips are timed as a schedule's are, but at today's running times. Its routes are the city's."""
    table = service.to_frame().assign(
        frequency=np.ceil(service.frequency[service.running]),
        trip_minutes=_scheduled_minutes(city)[service.running],
        energy_kwh=0.0,
    )
    trips = DayOfTrips(with_lines(city), planning, table, city.routes[["route_id"]], city.sites[:0]).trips()
    late = HOURS * 60 * (trips["start"] < 0)
    trips = trips.assign(start_minute=trips["start"] + late, end_minute=trips["end"] + late, bus_id="")
    return pack(drawn_feed(trips, city))


def _scheduled_minutes(city: City) -> Floats:
    """`(routes, 24)`: the hour's, or else the route's."""
    from luti.transport.transit.routes import hourly_minutes  # numba takes a while to import

    usual, hourly = optional_column(city.routes, "scheduled_minutes"), hourly_minutes(city)
    usual = np.where(np.isnan(usual), 60 * route_km(city) / ASSUMED_KMH, usual)
    return np.where(np.isnan(hourly), usual[:, None], hourly)
