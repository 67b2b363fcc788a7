"""What a city's buses drive: the length of each trip, and the empty drives that close their lines' cycles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats
from ebusdata.city import City
from ebusdata.city.lines import LINES, route_ends, route_km
from ebusdata.exchange import Response, Service
from ebusdata.geography.earth import ground_km
from milp.model.costs import bus_hours
from milp.model.lines import Lines, PoolingLosses

DRIVING = ("trip_km", "empty_km", "today_bus_hours")


@dataclass(frozen=True)
class EmptyDriveParams:
    detour: float = 1.3
    """At least 1. An empty drive's length over the straight line."""


PARAMS = EmptyDriveParams()


def driving_table(city: City, lines: pd.DataFrame, service: Service, today: Response) -> pd.DataFrame:
    """`route_id,hour,trip_km,empty_km,today_bus_hours`, for the hours in which `service` runs."""
    running = service.running
    return (
        service.to_frame()
        .drop(columns="frequency")
        .assign(
            trip_km=np.broadcast_to(route_km(city)[:, None], running.shape)[running].round(3),
            empty_km=_empty_km(city, lines, running)[running],
            today_bus_hours=bus_hours(city.today.frequency, today.trip_minutes)[running],
        )
    )


def _empty_km(city: City, lines: pd.DataFrame, running: Bools) -> Floats:
    """From the end of each route to the start of the next in its line that runs in that hour.

    The detour stops at the length of the line's longest route, along which a bus could drive back.
    """
    (starts, ends), length = route_ends(city), route_km(city)
    km, index = np.zeros(running.shape), pd.Index(city.route_ids)
    for _, line in lines.groupby("line_id", sort=False):
        cycle = index.get_indexer(line["route_id"])
        for hour in np.flatnonzero(running[cycle].any(axis=0)):
            routes = cycle[running[cycle, hour]]
            gap = ground_km(ends[routes], starts[np.roll(routes, -1)])
            by_road = np.clip(length[cycle].max(), gap, PARAMS.detour * gap)
            km[routes, hour] = by_road * (gap >= LINES.terminal_km)
    return km.round(3)


def lines_of(
    table: pd.DataFrame, route_ids: tuple[str, ...], empty_share: Floats, losses: PoolingLosses
) -> Lines:
    """`line_id,route_id` as the upper level takes it. The table lists each of `route_ids` once."""
    route = pd.Index(route_ids).get_indexer(table["route_id"])
    line, ids = pd.factorize(table["line_id"])
    first = route[np.unique(line, return_index=True)[1]]
    return Lines(tuple(ids), line[np.argsort(route)], first, empty_share, losses)
