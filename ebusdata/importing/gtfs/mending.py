"""Feeds that contradict themselves: a first time that is hours out, an open loop, a route for each trip."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ebusdata.city.lines import LINES
from ebusdata.geography.earth import degrees_of, ground_km
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.gtfs.stop_patterns import StopPatterns
from ebusdata.importing.notes import Note, counted, listed

HALF_DAY = 43_200


def with_first_times_mended(calls: pd.DataFrame, stops: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Where a trip's other times agree and its first is hours from them, the others hold.

    It moves by twelve hours if that fits, and otherwise to where the speed of the rest of the trip puts it.
    """
    places = degrees_of(stops.set_index("stop_id").reindex(calls["stop_id"]))
    km = np.r_[0, np.nan_to_num(ground_km(places[:-1], places[1:])).cumsum()][: len(calls)]
    by_trip = calls.assign(km=km, row=calls.index).dropna(subset="departure").groupby("trip")
    first, second, last = (by_trip.nth(n).set_index("trip").reindex(list(by_trip.groups)) for n in (0, 1, -1))
    gap, rest = second["arrival"] - first["departure"], last["arrival"] - second["departure"]
    leg, long = second["km"] - first["km"], 60 * GEOMETRY.long_delay_minutes
    is_early = (gap > long) & (3600 * leg < GEOMETRY.walking_kmh * gap) & (gap > GEOMETRY.slow_ratio * rest)
    is_late = (-HALF_DAY + long < gap) & (gap < -long)  # a clock may start again at noon or midnight
    due = (leg * rest / (last["km"] - second["km"])).round()
    due = due.mask((gap - HALF_DAY).between(0, long), gap - HALF_DAY)
    is_wrong = (is_early | is_late) & (rest > 0) & (due <= long) & (due <= second["arrival"])
    if not is_wrong.any():
        return calls
    rows, calls = first["row"][is_wrong].astype(int), calls.copy()
    for name in ("arrival", "departure"):
        calls.loc[rows, name] = (second["arrival"] - due)[is_wrong].to_numpy()
    note(
        "First times that lie hours from the rest of their trip are moved to fit it: "
        f"{counted(len(rows), 'trip')} (rows {listed(rows.astype(str), 3)} of stop_times.txt)."
    )
    return calls


def merged_route_ids(trips: pd.DataFrame, note: Note) -> pd.Series:
    """By trip. Of the routes that run each stop pattern once, those that share a name and a pattern are one.

    It has the id of the earliest. Routes that run more often may be those of rival operators.
    """
    runs = trips.groupby(["route_id", pd.factorize(trips["pattern"])[0]])["departures"].transform("sum")
    is_single = runs.groupby(trips["route_id"]).transform("max") == 1
    named = trips[is_single & (trips["name"] != "")].sort_values("start", kind="stable")
    route, ids = pd.factorize(named["route_id"])
    kind = len(ids) + named.groupby(["name", pd.factorize(named["pattern"])[0]]).ngroup().to_numpy()
    size = len(ids) + len(named)
    _, group = connected_components(coo_array((np.ones(len(route)), (route, kind)), (size, size)))
    merged = pd.Series(ids, ids).groupby(group[: len(ids)]).transform("first")
    if len(gone := merged.index[merged != merged.index]):
        note(
            f"Routes with the name and the stops of another are counted with it: {listed(gone, 5)}, with "
            f"{listed(merged[gone].unique(), 5)}."
        )
    return trips["route_id"].map(lambda name: merged.get(name, name)).astype("str")


def closing_calls(trips: pd.DataFrame, calls: pd.DataFrame, patterns: StopPatterns) -> pd.DataFrame:
    """Its first call again, for each trip that stops short on a closed shape where none of its route starts.

    It comes at the trip's mean speed.
    """
    closed = {
        name: ground_km(shape.degrees[:-1], shape.degrees[1:]).sum()
        for name, shape in patterns.shapes.items()
        if ground_km(shape.degrees[0], shape.degrees[-1]) < LINES.terminal_km
    }
    stretch = pd.Series(np.nan, trips.index)
    is_open = trips["pattern"].str[0] != trips["pattern"].str[-1]
    circling = trips[trips["shape_id"].isin(list(closed)) & is_open]
    for _, alike in circling.groupby([pd.factorize(circling["pattern"])[0], "shape_id"]):
        own, trip = patterns[alike.index[0]], alike.iloc[0]
        whole = closed[trip["shape_id"]]
        if own.shape is None or not GEOMETRY.least_of_loop * whole <= own.km < whole:
            continue
        others = trips[trips["route_id"] == trip["route_id"]].drop_duplicates("pattern").index
        starts = np.vstack([degrees_of(patterns[other].stops[:1]) for other in others])
        if ground_km(starts, degrees_of(own.stops[-1:])).min() >= LINES.terminal_km:
            stretch[alike.index] = whole / own.km
    time = (trips["start"] + 60 * trips["minutes"] * stretch).round()
    first = calls[~calls["trip"].duplicated() & calls["trip"].isin(stretch.dropna().index)]
    return first.assign(arrival=first["trip"].map(time), departure=first["trip"].map(time))
