"""Counted boardings as passenger counters and GTFS-ride give them.

They may be by stop, direction or trip, over any period, and under whichever names the agency has for its
routes. They become the boardings of the day that is planned. A period holds as many such days as its
departures make, so a Saturday with half the trips counts as half a day. Rows that cover no day of the
planned one's kind, which is a weekday, a Saturday or a Sunday, are left out.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.city.city import City
from ebusdata.city.ridership import Counts, check_counts, feed_routes, routes_by_id
from ebusdata.city.schema import MAX_COUNTS, TABLES
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.calendar import WEEKDAYS, Calendar, in_words
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.feed import Date, Feed, Time
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.renaming import Renaming
from ebusdata.tables import Flag, Id, Text, refuse_rows

PARTS = ("direction_id", "trip_id", "stop_id", "stop_sequence")
FIRST, LAST, FROM, UNTIL = (
    f"ridership_{end}_{kind}" for kind in ("date", "time") for end in ("start", "end")
)
PERIOD = [FIRST, LAST, "service_id", *WEEKDAYS]
DETAIL_COLUMNS = (
    Text("direction_id", optional=True, aliases=("direction",)),
    Id("trip_id", optional=True),
    Text("stop_id", optional=True, aliases=("stop", "stop_code", "stop_name")),
    Text("stop_sequence", optional=True),
    Date("service_date", optional=True, aliases=("date",)),
    Date(FIRST, optional=True, aliases=("start_date",)),
    Date(LAST, optional=True, aliases=("end_date",)),
    *(Time(name, optional=True, aliases=(name.removeprefix("ridership_"),)) for name in (FROM, UNTIL)),
    Id("service_id", optional=True),
    *(Flag(name, optional=True) for name in (*WEEKDAYS, "record_use")),
)
WHOLE_DAY_HOURS = 20
"""A count between two times that are so far apart is one of the whole day."""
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
    source, rows = rows.attrs["source"], _with_routes(rows, feed, day, note)
    merged = dict(zip(day.trips["listed_route_id"], day.trips["feed_route_id"], strict=True))
    meant = _meanings(city, own, feed, set(rows["route_id"]), note)
    _refuse_unknown(rows, meant)
    is_merged = rows["route_id"].map(lambda name: not meant[name] and merged.get(name) in own).astype(bool)
    rows = rows.assign(
        listed=rows["route_id"], route_id=rows["route_id"].mask(is_merged, rows["route_id"].map(merged))
    )
    ids, used = np.array(city.route_ids), rows["route_id"].unique()
    runs = {name: day.trips[day.trips["route_id"].isin(ids[meant[name]])] for name in used}
    rows = _for_the_day(rows, {name: today[meant[name]].sum(axis=0) for name in used}, runs, feed, day)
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


def _with_routes(rows: pd.DataFrame, feed: Feed, day: ServiceDay, note: Note) -> pd.DataFrame:
    """The rows that count riders of some route, each with every column and its `route_id`."""
    source, texts = rows.attrs["source"], ["route_id", "service_id", *PARTS]
    rows = rows.reindex(columns=["route_id", "boardings", "hour", *(each.name for each in DETAIL_COLUMNS)])
    rows[texts] = rows[texts].astype(object).fillna("").astype("str")
    rows = rows[rows["record_use"] != 1]
    rows = rows.assign(**{end: rows[end].fillna(rows["service_date"]) for end in (FIRST, LAST)})
    refuse_rows(
        rows, rows[FIRST].isna() != rows[LAST].isna(), lambda _: f"a period needs both {FIRST} and {LAST}."
    )
    refuse_rows(
        rows, rows["boardings"].isna(), lambda _: "boardings is blank. Fill it in, or delete the row."
    )
    refuse_rows(
        rows, rows[LAST] < rows[FIRST], lambda _: "the period ends before it starts. Correct its dates."
    )
    if (by_trip := rows["trip_id"] != "").any():
        known = feed.table("trips", [Id("trip_id")])["trip_id"]
        unknown = by_trip & ~rows["trip_id"].isin(known)
        refuse_rows(
            rows, unknown, lambda row: f"the feed has no trip {row.trip_id!r}. Use the feed that ran."
        )
        today = day.trips.set_index("trip_id")
        if (idle := by_trip & ~rows["trip_id"].isin(today.index)).any():
            note(f"Counts of trips that do not run on {day.date} are left out: {counted(idle.sum(), 'row')}.")
        rows["route_id"] = rows["trip_id"].map(today["feed_route_id"]).fillna(rows["route_id"])
        hour = (today["start"] // 3600 % HOURS).where(today["departures"] == 1)
        rows = rows.assign(hour=rows["hour"].mask(by_trip, rows["trip_id"].map(hour)))[~idle]
    is_total = rows["route_id"] == ""
    if is_total.all():
        raise InputError(
            f"{source}: no row names a route, or a trip of {day.date}. Add the column route_id, or name "
            "yours with --column route_id=THEIRS. A total for all routes goes in --boardings."
        )
    if is_total.any():
        note(
            "Counts that name no route or trip are left out: rows "
            f"{listed(rows.index[is_total].astype(str))}."
        )
    return rows[~is_total]


def _for_the_day(
    rows: pd.DataFrame,
    departures: Mapping[str, Floats],
    runs: Mapping[str, pd.DataFrame],
    feed: Feed,
    day: ServiceDay,
) -> pd.DataFrame:
    """`route_id,boardings` and perhaps `hour`. By each name of a route, `departures` are today's by the hour,
    and `runs` are its trips among the day's."""
    _refuse_doubles(rows, runs)
    rows = _by_hour(_a_day(rows, runs, feed, day), departures)
    counted_trips = rows.groupby(["route_id", "hour"])["trip_id"].transform("nunique")
    for name, own in rows[(rows["trip_id"] != "") & rows["hour"].notna()].groupby("route_id"):
        run = departures[str(name)][own["hour"].astype(int)]
        rows.loc[own.index, "boardings"] *= np.maximum(run / counted_trips[own.index], 1)
    sums = rows.groupby(["route_id", "hour"], dropna=False, sort=False).agg(
        {"boardings": "sum", "row": "first"}
    )
    table = sums.reset_index().set_index("row")[["route_id", "boardings", "hour"]]
    return table if table["hour"].notna().any() else table.drop(columns="hour")


def _refuse_doubles(rows: pd.DataFrame, runs: Mapping[str, pd.DataFrame]) -> None:
    refuse_rows(
        rows,
        rows.drop(columns="boardings").duplicated(),
        lambda row: (
            f"route {row.route_id!r} has a count for this time already. Give one row, for a usual day."
        ),
    )
    for part in PARTS:
        is_blank = rows[part] == ""
        refuse_rows(
            rows.assign(part=part),
            is_blank & rows["route_id"].isin(rows["route_id"][~is_blank]),
            lambda row: (
                f"route {row.route_id!r} is counted both by {row.part} and in all. Keep one of the two."
            ),
        )
    ways = rows[(rows["direction_id"] != "") & (rows["trip_id"] == "")].groupby("route_id")["direction_id"]
    halves = [
        name for name, count in ways.nunique().items() if count < runs[str(name)]["direction_id"].nunique()
    ]
    refuse_rows(
        rows,
        rows["route_id"].isin(halves),
        lambda row: (
            f"route {row.route_id!r} is counted in one direction only. Add the other, or name that direction "
            f"as the route, as in {row.route_id}_0."
        ),
    )


def _a_day(rows: pd.DataFrame, runs: Mapping[str, pd.DataFrame], feed: Feed, day: ServiceDay) -> pd.DataFrame:
    """A stop at which nobody boarded often has no row, so the days are counted by route or trip."""
    source, unit = rows.attrs["source"], ["route_id", "trip_id", "hour", FROM]
    if rows[FIRST].isna().all():
        return rows
    refuse_rows(rows, rows[FIRST].isna(), lambda _: "the date is blank. Give it, as the other rows do.")
    calendar, days = Calendar.read(replace(feed, note=lambda said_before: None)), dict[object, float]()
    periods = rows.drop_duplicates(["route_id", *PERIOD])
    for name, own in periods.groupby("route_id"):
        trips = day.all_trips[day.all_trips["route_id"].isin(runs[str(name)]["listed_route_id"])]
        daily = calendar.daily(trips.groupby("service_id")["departures"].sum())
        days |= {row: _days(period, daily, calendar, day.date) for row, period in own.iterrows()}
    period = rows.groupby(["route_id", *PERIOD], dropna=False, sort=False).ngroup()
    rows = rows.assign(
        days=period.map(dict(zip(period[periods.index], periods.index.map(days), strict=True)))
    )
    if (is_unlike := rows["days"] == 0).all():
        raise InputError(f"{source}: no count covers a day like {in_words(day.date)}. Choose another --date.")
    rows = rows[~is_unlike]
    once = rows["days"].mask(rows.duplicated([*unit, *PERIOD]), 0)
    total = once.groupby([rows[name] for name in unit], dropna=False).transform("sum")
    feed.note(
        f"The counts cover up to {total.max():,.1f} days like {in_words(day.date)}, by their departures, "
        "and are divided by that."
        + f" {counted(is_unlike.sum(), 'row')} of other days are left out."
        * bool(is_unlike.any())
    )
    return rows.assign(boardings=rows["boardings"] / total)


def _days(period: pd.Series, daily: pd.Series, calendar: Calendar, planned: dt.date) -> float:
    """Beyond the feed's calendar, a day has the departures that are usual on its day of the week."""
    dates: Ints = np.arange(int(period[FIRST]), int(period[LAST]) + 1)
    if (flags := period[list(WEEKDAYS)]).notna().any():
        dates = dates[(flags == 1).to_numpy()[(dates - 1) % 7]]
    if period["service_id"]:
        dates = dates[[period["service_id"] in calendar.services(int(date)) for date in dates]]
    if max(planned.weekday(), 4) not in np.maximum((dates - 1) % 7, 4):
        return 0.0
    if (period["trip_id"] and len(dates) == 1) or planned.toordinal() not in daily.index:
        return 1.0
    within = daily.reindex(np.arange(daily.index[0], daily.index[-1] + 1), fill_value=0)
    usual = within.groupby((within.index - 1) % 7).median().reindex(range(7), fill_value=0).to_numpy()
    known = within.reindex(dates).to_numpy()
    return float(np.where(np.isnan(known), usual[(dates - 1) % 7], known).sum() / daily[planned.toordinal()])


def _by_hour(rows: pd.DataFrame, departures: Mapping[str, Floats]) -> pd.DataFrame:
    """A count between two times is shared among their hours by the departures. `row` is that of the file."""
    start, end = rows[FROM] / 3600, rows[UNTIL] / 3600
    end = end.mask(end <= start, end + HOURS)
    is_timed = rows["hour"].isna() & (end - start < WHOLE_DAY_HOURS)
    rows, hours = rows.assign(row=rows.index), np.arange(3 * HOURS)
    parts = [rows[~is_timed]]
    for (name, first, last), own in rows[is_timed].groupby(["route_id", start.round(2), end.round(2)]):
        covered = (
            (np.minimum(hours + 1, last) - np.maximum(hours, first)).clip(0).reshape(-1, HOURS).sum(axis=0)
        )
        weight = covered * departures[str(name)] if covered @ departures[str(name)] else covered
        share = weight / weight.sum()
        parts += [
            own.assign(hour=hour, boardings=own["boardings"] * share[hour]) for hour in np.flatnonzero(share)
        ]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
