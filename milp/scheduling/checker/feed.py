"""The GTFS feed holds the schedule's trips, each on its bus and at its time."""

import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pandas as pd

from ebusdata.city import City
from ebusdata.feed_archive import DEPARTURES, seconds_of, unpack
from ebusdata.geography.earth import degrees_of, ground_km
from milp.scheduling.checker.tables import TERMINAL_KM
from milp.scheduling.schedule import Schedule

Tables = dict[str, pd.DataFrame]


def check_gtfs(folder: Path, schedule: Schedule, city: City) -> list[str]:
    """The first ways in which the folder's `gtfs.zip` differs from the schedule."""
    try:
        found = list(islice(_violations(unpack((folder / "gtfs.zip").read_bytes()), schedule, city), 20))
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
        found = ["it is missing or cannot be read"]
    return [f"schedule: gtfs.zip: {violation}" for violation in found]


def _violations(feed: Tables, schedule: Schedule, city: City) -> Iterator[str]:
    trips = schedule.blocks[schedule.blocks["kind"] == "trip"].set_index("trip_id")
    listed, calls = feed["trips"].set_index("trip_id"), feed["stop_times"]
    if sorted(listed.index) != sorted(trips.index) or set(calls["trip_id"].unique()) != set(trips.index):
        yield "its trips are not those of blocks.csv"
        return
    yield from _unknown_ids(feed)
    calls = calls.assign(
        arrival=seconds_of(calls["arrival_time"]), departure=seconds_of(calls["departure_time"])
    )
    calls = calls.iloc[calls["stop_sequence"].astype(float).argsort(kind="stable")]
    timed, listed = calls.dropna(subset="departure"), listed.loc[trips.index]
    feed_route = trips["route_id"].map(city.routes.set_index("route_id").get("feed_route_id", {}))
    is_on_route = (listed["route_id"] == trips["route_id"]) | (listed["route_id"] == feed_route)
    faults = {
        "is on another route or bus": ~is_on_route | (listed["block_id"] != trips["bus_id"]),
        "goes back in time": trips.index.isin(
            timed["trip_id"][timed.groupby("trip_id")["departure"].diff() < 0]
        ),
    }
    stops = feed["stops"].set_index("stop_id")[["stop_lon", "stop_lat"]].apply(pd.to_numeric)
    for verb, keep, time, side in (
        ("starts", "first", "departure", "from"),
        ("ends", "last", "arrival", "to"),
    ):
        call = calls.drop_duplicates("trip_id", keep=keep).set_index("trip_id").loc[trips.index]
        late = call[time] / 60 - trips[f"{verb[:-1]}_minute"]
        faults[f"{verb} at another time"] = ~(((late + 720) % 1440 - 720).abs() <= 1 / 60)
        if city.feed is None:  # or else its stops are the agency's, wherever that has put them
            places = schedule.places.set_index("place_id").reindex(trips[f"{side}_place"])
            off = ground_km(stops.reindex(call["stop_id"]).to_numpy(), degrees_of(places))
            faults[f"{verb} at another place"] = off > TERMINAL_KM
    if city.feed is not None:
        faults["has other stops than today"] = trips.index.isin(_with_other_stops(calls, unpack(city.feed)))
    for what, broken in faults.items():
        yield from (f"trip {trip} {what}" for trip in trips.index[broken])


def _unknown_ids(feed: Tables) -> Iterator[str]:
    if not {"agency_name", "agency_timezone"} <= set(feed["agency"]):
        yield "agency.txt lacks a name or a time zone"
    services = pd.concat([feed.get(name) for name in ("calendar", "calendar_dates")])
    for table, column, name, known in (
        ("trips", "route_id", "routes", feed["routes"]),
        ("trips", "service_id", "calendar", services),
        ("stop_times", "stop_id", "stops", feed["stops"]),
    ):
        for unknown in sorted(set(feed[table][column].unique()) - set(known[column])):
            yield f"{name}.txt lacks {unknown!r}"


def _with_other_stops(calls: pd.DataFrame, today: Tables) -> pd.Series:
    """Among the trips that are kept."""
    kept = today[DEPARTURES][today[DEPARTURES]["trip_id"].isin(calls["trip_id"].unique())]
    own, its = (_signatures(each) for each in (calls, today["stop_times"]))
    return kept["trip_id"][own[kept["trip_id"]].to_numpy() != its[kept["feed_trip_id"]].to_numpy()]


def _signatures(calls: pd.DataFrame) -> pd.Series:
    """By trip, a hash of its stops in their order."""
    steps = calls[["stop_id"]].assign(step=calls.groupby("trip_id").cumcount())
    return pd.util.hash_pandas_object(steps, index=False).groupby(calls["trip_id"]).sum()
