"""When a feed's trips leave. Headways are expanded, and what the feed says twice counts once."""

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats, ragged_indices
from ebusdata.city.ids import among
from ebusdata.importing.gtfs.feed import Feed, Time
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.tables import Id, Whole, refuse_rows

MAX_DEPARTURES = 20_000_000


def read_departures(feed: Feed, trips: pd.DataFrame, listed_ids: pd.Series) -> pd.DataFrame:
    """`trip,seconds`. A trip in frequencies.txt leaves every headway from its start until before its end.

    `listed_ids` are those of all the feed's trips, wanted or not.
    """
    columns = [Id("trip_id"), Time("start_time"), Time("end_time"), Whole("headway_secs", positive=True)]
    spans = feed.table("frequencies", columns)
    if len(unknown := spans["trip_id"][~among(spans["trip_id"], listed_ids)].unique()):
        feed.note(f"Trips in frequencies.txt that are not in trips.txt are left out: {listed(unknown, 3)}.")
    spans = spans[among(spans["trip_id"], trips["trip_id"])]
    start, headway = spans["start_time"].to_numpy(), spans["headway_secs"].to_numpy()
    length = spans["end_time"].to_numpy() - start
    refuse_rows(
        spans,
        length < 0,
        lambda _: "end_time is before start_time. Count on past midnight, as in 25:00:00.",
    )
    count = np.ceil(length / headway).astype(int)
    refuse_rows(
        spans,
        count.cumsum() > MAX_DEPARTURES,
        lambda _: f"more departures than the limit of {MAX_DEPARTURES:,}. Give headway_secs in seconds.",
    )
    span, nth = ragged_indices(count)
    seconds = start[span] + nth * headway[span]
    kept = ~_overlapped(spans.assign(first=count.cumsum() - count, size=count), seconds, feed.note)
    trip = trips.index[pd.Index(trips["trip_id"]).get_indexer(spans["trip_id"])]
    timed = trips[~among(trips["trip_id"], spans["trip_id"])]
    return pd.DataFrame(
        {
            "trip": np.r_[timed.index, trip[span[kept]]],
            "seconds": np.r_[timed["start"], seconds[kept]].astype(int),
        }
    )


def _overlapped(spans: pd.DataFrame, seconds: Floats, note: Note) -> Bools:
    """By departure: does another span of its trip, with a shorter headway or an earlier start, cover it?"""
    spans = spans.sort_values("start_time", kind="stable")
    reached = spans.groupby("trip_id")["end_time"].cummax().groupby(spans["trip_id"]).shift()
    overlapping = spans[spans["start_time"] < reached]
    covered = np.zeros(len(seconds), dtype=bool)
    for _, of_trip in spans[among(spans["trip_id"], overlapping["trip_id"])].groupby("trip_id"):
        edges = np.unique(of_trip[["start_time", "end_time"]])
        taken = np.zeros(len(edges), dtype=bool)
        for span in of_trip.sort_values("headway_secs", kind="stable").itertuples():
            own = slice(span.first, span.first + span.size)
            covered[own] = taken[edges.searchsorted(seconds[own], side="right") - 1]
            taken[edges.searchsorted(span.start_time) : edges.searchsorted(span.end_time)] = True
    if len(overlapping):
        note(
            f"Spans of one trip overlap in frequencies.txt, which GTFS forbids (row "
            f"{listed(sorted(overlapping.index), 3)}; trip {listed(overlapping['trip_id'].unique(), 3)}). "
            f"The shorter headway holds there, which leaves out {counted(covered.sum(), 'departure')}."
        )
    return covered


def without_repeats(departures: pd.DataFrame, trips: pd.DataFrame, note: Note) -> pd.DataFrame:
    """One of the departures that agree in route, stops and times.

    A feed may give a route a new id for each timetable period, so routes with one short name are compared.
    Departures of one service in different blocks or routes are all kept: several buses run them.
    """
    codes = {name: pd.factorize(trips[name])[0] for name in ("pattern", "timing")}
    called = trips["short_name"].where(trips["short_name"] != "", trips["route_id"])
    rows = departures.join(trips.assign(**codes, called=called), on="trip")
    rows["same"] = rows.groupby(["called", "pattern", "timing", "seconds"]).ngroup()
    rows = rows[rows["same"].duplicated(keep=False)].sort_values(["service_id", "trip_id"], kind="stable")
    repeat = rows["service_id"] != rows.groupby("same")["service_id"].transform("first")
    repeat |= rows.duplicated(["same", "service_id", "route_id", "block_id"])
    if repeat.any():
        note(
            "Trips that repeat another in route, stops and times count once, which leaves out "
            f"{counted(repeat.sum(), 'departure')} ({listed(rows['trip_id'][repeat].unique(), 3)})."
        )
    if len(doubled := rows["trip_id"][~repeat][rows["same"][~repeat].duplicated()]):
        note(
            "Trips that repeat another, but under another block_id or route_id, are taken as further buses: "
            f"{counted(len(doubled), 'departure')} ({listed(doubled.unique(), 3)})."
        )
    return departures.drop(rows.index[repeat])
