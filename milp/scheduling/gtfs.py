"""A schedule's trips as the agency's own GTFS feed, with the bus as `block_id`.

A trip that is kept is the feed's own. A new one copies a trip of its route: the one nearest in time among
those with the route's usual stops. Its times are that trip's, stretched to its own start and running time.
"""

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints, ragged_indices
from ebusdata.city import City
from ebusdata.city.lines import route_ends
from ebusdata.feed_archive import DEPARTURES, clock_times, pack, seconds_of, unpack
from milp.scheduling.drawn_feed import drawn_feed
from milp.scheduling.schedule import Schedule

DAY_SECONDS = 86_400
KEYS = {"agency": "agency_id", "routes": "route_id", "stops": "stop_id", "calendar": "service_id"}
TIMES = ("arrival_time", "departure_time")


def gtfs_archive(schedule: Schedule, city: City) -> bytes:
    """The same schedule gives the same bytes."""
    trips = schedule.blocks[schedule.blocks["kind"] == "trip"].reset_index(drop=True)
    if city.feed is None or city.trips is None:
        return pack(drawn_feed(trips, city))
    feed = unpack(city.feed)
    model = _models(trips, city, feed.pop(DEPARTURES), feed["stop_times"])
    copied, added = trips.assign(model=model)[model.notna()], trips[model.isna()]
    feed["stop_times"] = _calls(copied, feed["stop_times"])
    listed = feed["trips"].set_index("trip_id").loc[copied["model"]].reset_index(drop=True)
    feed["trips"] = listed.assign(trip_id=copied["trip_id"].to_numpy(), block_id=copied["bus_id"].to_numpy())
    is_nameless = "agency_timezone" not in feed.get("agency", ())
    if len(added) or is_nameless:
        drawn = drawn_feed(added if len(added) else trips.head(1), city)
        if is_nameless:
            feed["agency"], feed["routes"]["agency_id"] = drawn["agency"], drawn["agency"]["agency_id"][0]
        if len(added):
            feed = _with_drawn(feed, drawn)
    return pack(feed)


def _models(trips: pd.DataFrame, city: City, departures: pd.DataFrame, calls: pd.DataFrame) -> pd.Series:
    """The feed's trip that each copies. There is none for a route that was added to the city."""
    assert city.trips is not None
    today = city.trips.merge(departures)
    today["calls"] = today["feed_trip_id"].map(calls["trip_id"].value_counts())
    ends = np.hstack(route_ends(city))[pd.Index(city.route_ids).get_indexer(today["route_id"])]
    has_usual_ends = (today[["from_x", "from_y", "to_x", "to_y"]] == ends).all(axis="columns")
    usual = today[has_usual_ends | ~has_usual_ends.groupby(today["route_id"]).transform("any")]
    alike = usual.groupby(["route_id", "calls"])["calls"].transform("size")
    usual = usual[alike == alike.groupby(usual["route_id"]).transform("max")]
    wanted = trips[["route_id", "start_minute"]].astype({"route_id": "str"}).reset_index()
    offered = usual[["route_id", "start_minute", "feed_trip_id"]]
    wanted, offered = wanted.sort_values("start_minute"), offered.sort_values("start_minute")
    nearest = pd.merge_asof(wanted, offered, on="start_minute", by="route_id", direction="nearest")
    own = trips["trip_id"].map(today.set_index("trip_id")["feed_trip_id"])
    return own.fillna(nearest.set_index("index")["feed_trip_id"])


def _calls(trips: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """The feed's `calls` are trip by trip. Where a model's times run backwards, only its ends keep a time."""
    model, ids = pd.factorize(calls["trip_id"])
    sizes, chosen = np.bincount(model), ids.get_indexer(trips["model"])
    first, last = sizes.cumsum() - sizes, sizes.cumsum() - 1
    arrival, departure = (seconds_of(calls[name]) for name in TIMES)
    zero, span = departure[first], arrival[last] - departure[first]
    is_sound = (span > 0) & ~_run_backwards(model, arrival, departure)
    start, end = (np.floor(60 * trips[name].to_numpy() + 0.05) for name in ("start_minute", "end_minute"))
    # A kept trip that the schedule counts to the day before stays on its own day.
    moved_by_days = ((start - zero[chosen]) % DAY_SECONDS == 0) & (
        trips["trip_id"] == trips["model"]
    ).to_numpy()
    duration, start = end - start, np.where(moved_by_days, zero[chosen], start)
    trip, step = ragged_indices(sizes[chosen])
    call, stretch = first[chosen][trip] + step, duration / np.where(is_sound, span, np.nan)[chosen]
    is_first, is_last = step == 0, call == last[chosen][trip]
    times = {}
    for name, seconds in zip(TIMES, (arrival, departure), strict=True):
        elapsed = np.rint((seconds[call] - zero[chosen][trip]) * stretch[trip])
        at_ends = np.select([is_first, is_last], [0, duration[trip]], np.nan)
        times[name] = clock_times(np.maximum(start[trip] + np.where(np.isnan(elapsed), at_ends, elapsed), 0))
    copied = calls.iloc[call].assign(trip_id=trips["trip_id"].to_numpy()[trip], **times)
    if "timepoint" in copied:
        copied["timepoint"] = copied["timepoint"].mask(copied["departure_time"] == "", "0")
    return copied


def _run_backwards(model: Ints, arrival: Floats, departure: Floats) -> np.ndarray:
    times = pd.Series(np.column_stack([arrival, departure]).ravel()).dropna()
    trip = model[times.index // 2]
    return np.bincount(trip, times.groupby(trip).diff() < 0, model.max() + 1) > 0


def _with_drawn(feed: dict[str, pd.DataFrame], drawn: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The drawn trips run for the feed's agency, and on its days."""
    if len(feed["trips"]):
        drawn["trips"]["service_id"] = feed["trips"]["service_id"].mode()[0]
        del drawn["calendar"]
    drawn["routes"]["agency_id"] = feed["agency"].get("agency_id", pd.Series([""])).iloc[0]
    del drawn["agency"]
    for name, table in drawn.items():
        joined = pd.concat([feed.get(name), table.astype("str")]).fillna("")
        feed[name] = joined.drop_duplicates(KEYS[name]) if name in KEYS else joined
    return feed
