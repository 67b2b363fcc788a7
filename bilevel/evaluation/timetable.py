"""A service as a GTFS feed, for simulators that read timetables."""

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Floats
from ebusdata.city import City
from ebusdata.city.folder import with_lines
from ebusdata.city.lines import route_km
from ebusdata.exchange import Service
from ebusdata.feed_archive import pack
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
    usual = city.routes.reindex(columns=["scheduled_minutes"]).to_numpy(dtype=float, na_value=np.nan)
    usual = np.where(np.isnan(usual), 60 * route_km(city)[:, None] / ASSUMED_KMH, usual)
    rows = city.frequencies.reindex(columns=["route_id", "hour", "scheduled_minutes"]).dropna()
    minutes = np.repeat(usual, HOURS, axis=1)
    minutes[pd.Index(city.route_ids).get_indexer(rows["route_id"]), rows["hour"]] = rows["scheduled_minutes"]
    return minutes
