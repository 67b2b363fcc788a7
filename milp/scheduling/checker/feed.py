"""The GTFS feed holds the schedule's trips, each on its bus and at its time."""

import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.geography.earth import degrees_of, ground_km
from milp.scheduling.checker.tables import TERMINAL_KM
from milp.scheduling.schedule import Schedule

_COLUMNS = {
    "agency": ["agency_name", "agency_url", "agency_timezone"],
    "calendar": ["service_id"],
    "routes": ["route_id"],
    "trips": ["trip_id", "route_id", "service_id", "block_id"],
    "stops": ["stop_id", "stop_lon", "stop_lat"],
    "stop_times": ["trip_id", "departure_time", "stop_id", "stop_sequence"],
}


def check_gtfs(folder: Path, schedule: Schedule) -> list[str]:
    """The first ways in which the folder's `gtfs.zip` differs from the schedule."""
    try:
        with zipfile.ZipFile(folder / "gtfs.zip") as archive:
            feed = {
                name: pd.read_csv(archive.open(f"{name}.txt"), usecols=columns, dtype="str", na_filter=False)
                for name, columns in _COLUMNS.items()
            }
        found = list(islice(_violations(feed, schedule), 20))
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
        found = ["it is missing or cannot be read"]
    return [f"schedule: gtfs.zip: {violation}" for violation in found]


def _violations(feed: dict[str, pd.DataFrame], schedule: Schedule) -> Iterator[str]:
    trips = schedule.blocks[schedule.blocks["kind"] == "trip"].set_index("trip_id")
    listed, calls = feed["trips"].set_index("trip_id"), feed["stop_times"]
    if sorted(listed.index) != sorted(trips.index) or set(calls["trip_id"].unique()) != set(trips.index):
        yield "its trips are not those of blocks.csv"
        return
    for table, column, known in (
        ("trips", "route_id", "routes"),
        ("trips", "service_id", "calendar"),
        ("stop_times", "stop_id", "stops"),
    ):
        for name in sorted(set(feed[table][column].unique()) - set(feed[known][column])):
            yield f"{known}.txt lacks {name!r}"
    moment, clocks = pd.factorize(calls["departure_time"])
    minutes = np.array([np.array(clock.split(":"), float) @ [60, 1, 1 / 60] for clock in clocks])[moment]
    calls = calls.assign(minute=minutes).iloc[calls["stop_sequence"].astype(int).argsort(kind="stable")]
    by_trip, listed = calls.groupby("trip_id"), listed.loc[trips.index]
    stops = feed["stops"].set_index("stop_id").astype(float)
    faults = {
        "is on another route or bus": (listed["route_id"] != trips["route_id"])
        | (listed["block_id"] != trips["bus_id"]),
        "goes back in time": trips.index.isin(calls["trip_id"][by_trip["minute"].diff() < 0]),
    }
    for verb, call, minute, place in (
        ("starts", by_trip.first(), "start_minute", "from_place"),
        ("ends", by_trip.last(), "end_minute", "to_place"),
    ):
        call, places = call.loc[trips.index], schedule.places.set_index("place_id").reindex(trips[place])
        off = ground_km(
            stops.reindex(call["stop_id"])[["stop_lon", "stop_lat"]].to_numpy(), degrees_of(places)
        )
        faults[f"{verb} at another time"] = (call["minute"] - trips[minute]).abs() > 1 / 60
        faults[f"{verb} at another place"] = off > TERMINAL_KM
    for what, broken in faults.items():
        yield from (f"trip {trip} {what}" for trip in trips.index[broken])
