"""Reading counted boardings, under whichever names the agency has for its routes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.city.city import City
from ebusdata.city.ridership import Counts, check_counts, feed_routes, routes_by_id
from ebusdata.city.schema import MAX_COUNTS, TABLES
from ebusdata.errors import InputError
from ebusdata.importing.count_rows import DETAIL_COLUMNS, for_the_day, with_routes
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.renaming import Renaming
from ebusdata.tables import Id, Text

_, _BOARDINGS, _HOUR = TABLES["ridership"].columns
RIDERSHIP_COLUMNS = (
    Id("route_id", optional=True, aliases=("route", "route_short_name", "line", "line_id")),
    replace(_BOARDINGS, blanks=True, aliases=(*_BOARDINGS.aliases, "total_boardings", "ridership_count")),
    _HOUR,
    *DETAIL_COLUMNS,
)


def read_ridership(path: Path | str, renaming: Renaming, note: Note) -> pd.DataFrame:
    return renaming.read(path, RIDERSHIP_COLUMNS, key=(), limit=MAX_COUNTS, note=note)


def with_ridership(
    city: City, rows: pd.DataFrame, feed: Feed, day: ServiceDay, boardings: float | None, note: Note
) -> City:
    """The city with the counts of `read_ridership`, under ids that its `routes.csv` has."""
    own, today = routes_by_id(city.routes), city.today.frequency
    source, rows = rows.attrs["source"], with_routes(rows, feed, day, note)
    merged = dict(zip(day.trips["listed_route_id"], day.trips["feed_route_id"], strict=True))
    meant = _meanings(city, own, feed, set(rows["route_id"]), note)
    _refuse_unknown(rows, meant)
    is_merged = rows["route_id"].map(lambda name: not meant[name] and merged.get(name) in own).astype(bool)
    rows = rows.assign(
        listed=rows["route_id"], route_id=rows["route_id"].mask(is_merged, rows["route_id"].map(merged))
    )
    ids, used = np.array(city.route_ids), rows["route_id"].unique()
    runs = {name: day.trips[day.trips["route_id"].isin(ids[meant[name]])] for name in used}
    rows = for_the_day(rows, {name: today[meant[name]].sum(axis=0) for name in used}, runs, feed, day)
    rows.attrs["source"] = source
    check_counts(rows, meant, today.sum(axis=1) > 0)
    feed_route, names = feed_routes(city.routes), {tuple(routes): name for name, routes in own.items()}
    parts = []
    for name, counts in rows.groupby("route_id", sort=False):
        routes = meant[str(name)]
        if tuple(routes) in names:
            parts.append(counts.assign(route_id=names[tuple(routes)]))
        elif routes:
            trips = pd.Series(today[routes].sum(axis=1)).groupby(feed_route[routes]).sum()
            note(f"The count of {name} is shared among routes {listed(trips.index)} by their departures.")
            for each, share in (trips / trips.sum()).items():
                parts.append(counts.assign(route_id=each, boardings=counts["boardings"] * share))
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    table.attrs.clear()
    city = replace(city, ridership=table)
    _describe(city, rows.attrs["source"], boardings, note)
    return city


def _meanings(
    city: City, own: Mapping[str, list[int]], feed: Feed, used: set[str], note: Note
) -> dict[str, list[int]]:
    """A name may be one route's id and another's short name: the kind that explains more names holds."""
    table = feed.table("routes", [Id("route_id"), Text("route_short_name", default="")])
    feed_route = feed_routes(city.routes)
    by_id: dict[str, list[int]] = {name: [] for name in table["route_id"]} | dict(own)
    by_name: dict[str, list[int]] = {}
    for name, short in zip(table["route_id"], table["route_short_name"], strict=True):
        by_name[short] = sorted(by_name.get(short, []) + np.flatnonzero(feed_route == name).tolist())
    short_names = len(used & set(by_name)) > len(used & set(by_id))
    if twofold := sorted(name for name in used & set(by_id) & set(by_name) if by_id[name] != by_name[name]):
        kind = "route_short_name" if short_names else "route_id"
        note(f"Counts are read by {kind}, though the feed has {listed(twofold)} as ids and as short names.")
    return by_id | by_name if short_names else by_name | by_id


def _refuse_unknown(rows: pd.DataFrame, meant: Mapping[str, list[int]]) -> None:
    known = Id("route_id", known=list(meant), known_in="the feed's route ids or short names")
    unknown = rows["route_id"][~rows["route_id"].isin(list(meant))]
    for row, name in unknown.items():
        try:
            known.parse(name, None)
        except ValueError as error:
            others = f" Also unknown: {listed(unknown.unique()[1:])}." if unknown.nunique() > 1 else ""
            raise InputError(f"{rows.attrs['source']}, row {row}: route {name!r} {error}{others}") from None


def _describe(city: City, source: str, boardings: float | None, note: Note) -> None:
    counts = Counts.of(city)
    if boardings is not None and (clash := counts.clash(boardings, city.today.frequency)):
        raise InputError(
            f"{source}: --boardings is {boardings:,.0f}, {clash}. Leave --boardings out, or give both for "
            "the same day."
        )
    ids, is_counted = np.array(counts.ids), counts.is_counted
    rest = f" Those of the other {(~is_counted).sum():,} are predicted." if not is_counted.all() else ""
    note(f"{counts.totals.sum():,.0f} boardings are counted, on {counted(is_counted.sum(), 'route')}.{rest}")
    if len(partly := ids[is_counted & np.isnan(counts.day)]):
        note(f"Counts cover only part of the day on {listed(partly)}. The hours with no row are predicted.")
    if counts.empty_hours.any():
        note(
            f"Nobody is taken to board in {counted(counts.empty_hours.sum(), 'hour')} with buses and no row "
            f"of counts, on {listed(ids[counts.empty_hours > 0])}."
        )
    if counts.moved.any():
        note(
            f"{counts.moved.sum():,.0f} boardings are counted in hours when their route has no departure, "
            f"most on {ids[counts.moved.argmax()]}. They are moved to hours in which it has."
        )
