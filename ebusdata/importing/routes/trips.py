"""Today's departures on the matched routes, as a city's `trips` and `frequencies`."""

import pandas as pd

from ebusdata.arrays import HOURS
from ebusdata.city.ids import among, unused
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.routes.alignment import MatchedRoute
from ebusdata.importing.routes.parameters import MATCHING


def timetable_tables(day: ServiceDay, routes: list[MatchedRoute]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`trips` and `frequencies`. A trip with no duration takes its route's."""
    of_route = pd.DataFrame(
        [(r.pattern.route_id, r.km + r.off_map_km, r.pattern.minutes) for r in routes],
        columns=["route_id", "km", "usual_minutes"],
    )
    trips = day.departures.join(day.trips, on="trip").merge(of_route, on="route_id")
    trips = trips.sort_values(["route_id", "seconds"], kind="stable", ignore_index=True)
    start = trips["seconds"] / 60
    minutes = trips["minutes"].fillna(trips["usual_minutes"])
    hourly = minutes.groupby([trips["route_id"], (trips["seconds"] // 3600 % HOURS).rename("hour")])
    frequencies = hourly.agg(frequency="size", scheduled_minutes="mean").round(2).reset_index()
    table = pd.DataFrame(
        {
            "trip_id": _trip_ids(trips),
            "route_id": trips["route_id"],
            "start_minute": start.round(3),
            "end_minute": (start + minutes.fillna(60 * trips["km"] / MATCHING.off_map_kmh)).round(3),
            "km": trips["km"].round(3),
        }
    )
    calls = day.calls[among(day.calls["stop_id"], day.stops["stop_id"])].groupby("trip")["stop_id"]
    for side, stop_ids in (("from", calls.first()), ("to", calls.last())):
        table[f"{side}_stop_id"] = trips["trip"].map(stop_ids)
        places = day.stops.set_index("stop_id").reindex(table[f"{side}_stop_id"])
        table[[f"{side}_x", f"{side}_y"]] = places[["x_coord", "y_coord"]].to_numpy()
    # One block cannot run all the departures that a headway stands for.
    blocks = trips["block_id"].where(trips["departures"] == 1, "")
    return (table.assign(block_id=blocks) if (blocks != "").any() else table).dropna(), frequencies


def _trip_ids(trips: pd.DataFrame) -> pd.Series:
    """The feed's, with a number after it where a headway repeats the trip."""
    ids, repeated = trips["trip_id"], trips["departures"] > 1
    number = (trips.groupby("trip").cumcount() + 1).astype(str)
    return ids.mask(repeated, unused(lambda joint: (ids + joint + number)[repeated], ids))
