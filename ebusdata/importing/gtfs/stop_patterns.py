"""The stop pattern of each route: its commonest sequence of stops, and the shape through them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city.ids import among
from ebusdata.geography.earth import degrees_of, refuse_non_degrees
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.notes import counted
from ebusdata.tables import Id, Number, Whole, refuse_rows


@dataclass(frozen=True, eq=False)
class StopPattern:
    route_id: str
    feed_route_id: str
    name: str
    stops: pd.DataFrame
    """`stop_id,stop_name,x_coord,y_coord,seconds`. Times are those of one trip, and may be blank."""
    shape: Floats | None
    """`(points, 2)` longitude and latitude."""
    minutes: float
    """The mean scheduled trip, or NaN."""


def read_stop_patterns(feed: Feed, day: ServiceDay, route_ids: pd.Series) -> list[StopPattern]:
    """Of those routes that have two stops."""
    wanted = day.trips[among(day.trips["route_id"], route_ids)]
    trips = _typical_trips(wanted)
    if (others := wanted["departures"].sum() - trips["alike"].sum()) > 0:
        feed.note(
            f"Each route follows its commonest sequence of stops; {others:,} of "
            f"{counted(wanted['departures'].sum(), 'departure')} take another in fact."
        )
    shapes = _read_shapes(feed, set(trips["shape_id"]))
    calls = day.calls[day.calls["trip"].isin(trips.index)].rename(columns={"departure": "seconds"})
    stops = dict(list(calls.merge(day.stops, on="stop_id").groupby("trip")))
    return [
        StopPattern(
            trip.route_id,
            trip.feed_route_id,
            trip.name,
            stops[trip.Index],
            shapes.get(trip.shape_id),
            trip.minutes,
        )
        for trip in trips.itertuples()
        if len(stops.get(trip.Index, ())) >= 2
    ]


def stops_in_use(day: ServiceDay) -> pd.DataFrame:
    stop_ids = day.calls["stop_id"]
    refuse_rows(
        day.calls,
        ~among(stop_ids, day.stops["stop_id"]) & (stop_ids != ""),
        lambda row: f"stop_id {row.stop_id!r} is not in stops.txt, or has no coordinates there. Add it.",
    )
    stops = day.stops[among(day.stops["stop_id"], stop_ids)]
    refuse_non_degrees(stops)
    return stops


def _typical_trips(trips: pd.DataFrame) -> pd.DataFrame:
    """A trip for each route, with the mean `minutes` of the departures `alike` in their stops."""
    trips = trips.assign(stops=trips["pattern"].map(len), pattern=pd.factorize(trips["pattern"])[0])
    trips = trips[trips["stops"] >= 2]
    timed = trips["departures"].where(trips["minutes"].notna())
    sums = pd.DataFrame({"alike": trips["departures"], "timed": timed, "minutes": timed * trips["minutes"]})
    sums = sums.groupby([trips["route_id"], trips["pattern"]]).transform("sum")
    mean = sums["minutes"] / sums["timed"]
    trips = trips.assign(
        alike=sums["alike"],
        shaped=trips["shape_id"] != "",
        unusual=(trips["minutes"] - mean).abs(),
        minutes=mean,
    )
    order = {
        "route_id": True,
        "alike": False,
        "stops": False,
        "shaped": False,
        "unusual": True,
        "trip_id": True,
    }
    return trips.sort_values(list(order), ascending=list(order.values())).drop_duplicates("route_id")


def _read_shapes(feed: Feed, wanted: set[str]) -> dict[str, Floats]:
    if wanted <= {""}:
        return {}
    columns = [
        Id("shape_id"),
        Whole("shape_pt_sequence"),
        Number("x_coord", aliases=("shape_pt_lon",), low=-math.inf),
        Number("y_coord", aliases=("shape_pt_lat",), low=-math.inf),
    ]
    points = feed.table("shapes", columns)
    points = points[points["shape_id"].isin(wanted)].sort_values("shape_pt_sequence", kind="stable")
    refuse_non_degrees(points)
    shapes = {str(shape_id): degrees_of(rows) for shape_id, rows in points.groupby("shape_id")}
    return {shape_id: shape for shape_id, shape in shapes.items() if np.ptp(shape, axis=0).any()}
