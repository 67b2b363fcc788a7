"""A city's counted boardings, laid on its routes and hours.

A count names a route of the city, or a `feed_route_id` and with it all of that route's directions and
variants. Routes that are counted together, or that share a feed route and have no count, make one group.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from ebusdata.city.city import City
from ebusdata.tables import refuse_rows


@dataclass(frozen=True)
class CountParameters:
    """When an hour with buses and no row had no riders, and when it was not counted."""

    whole_table: float = 0.9
    """Share of the counted routes' departures that lie in hours with a row, in counts of whole days."""
    whole_route: float = 0.5
    """The same share for any one route; at most `whole_table`."""
    max_clash: float = 0.02
    """Relative difference up to which counts agree with a given total; 0 or more."""


COUNTS = CountParameters()


@dataclass(frozen=True, eq=False)
class Counts:
    ids: tuple[str, ...]
    """Of the groups."""
    group: Ints
    """`(routes,)`."""
    day: Floats
    """`(groups,)`: boardings, NaN unless the whole day was counted."""
    hourly: Floats
    """`(groups, 24)`: NaN unless counted by hour. Riders counted when no bus runs are in hours with buses."""
    moved: Floats
    """`(groups,)`: how many riders those are."""
    empty_hours: Ints
    """`(groups,)`: hours with buses and no row, which are taken to have had no riders."""

    @classmethod
    def of(cls, city: City) -> "Counts":
        """Of a city without counts too, whose groups are its feed routes."""
        rows = pd.DataFrame({"route_id": [], "boardings": []}) if city.ridership is None else city.ridership
        label, meant = feed_routes(city.routes), routes_by_id(city.routes)
        # A route's own id may be the feed id of another, so counted and uncounted labels are kept apart.
        is_counted = np.zeros(len(label), dtype=bool)
        for name in rows["route_id"].unique():
            label[meant[name]] = name
            is_counted[meant[name]] = True
        group, keys = pd.MultiIndex.from_arrays([label, is_counted]).factorize()
        at = np.array([group[meant[name][0]] for name in rows["route_id"]], dtype=int)
        hour = rows.reindex(columns=["hour"]).to_numpy(float, na_value=np.nan)[:, 0]
        boardings, timed = rows["boardings"].to_numpy(dtype=float), ~np.isnan(hour)
        day, hourly = np.full(len(keys), np.nan), np.full((len(keys), HOURS), np.nan)
        day[at[~timed]] = boardings[~timed]
        hourly[at[timed], hour[timed].astype(int)] = boardings[timed]

        departures, listed = _sum_by(group, city.today.frequency), ~np.isnan(hourly)
        by_hour, covered = listed.any(axis=1), (departures * listed).sum(axis=1)
        is_whole = by_hour & (covered >= COUNTS.whole_route * departures.sum(axis=1))
        is_whole &= covered.sum() >= COUNTS.whole_table * departures[by_hour].sum()
        is_whole |= by_hour & (listed | (departures == 0)).all(axis=1)
        day[is_whole], hourly[is_whole] = np.nansum(hourly[is_whole], axis=1), np.nan_to_num(hourly[is_whole])
        moved = np.nansum(hourly * (departures == 0), axis=1)
        for each in np.flatnonzero(moved):
            hourly[each] = _into_service(hourly[each], departures[each] > 0)
        empty_hours = ((departures > 0) & ~listed).sum(axis=1) * is_whole
        return cls(tuple(name for name, _ in keys), group, day, hourly, moved, empty_hours)

    @property
    def is_counted(self) -> Bools:
        """`(groups,)`: in some hour at least."""
        return ~np.isnan(self.day) | ~np.isnan(self.hourly).all(axis=1)

    @property
    def totals(self) -> Floats:
        """`(groups,)`: all that was counted."""
        return np.where(np.isnan(self.day), np.nansum(self.hourly, axis=1), self.day)

    def by_group(self, values: Floats) -> Floats:
        """From `(routes, 24)` to `(groups, 24)`."""
        return _sum_by(self.group, values)

    def counted_part(self, values: Floats) -> Floats:
        """`(groups,)`: the sum of `(groups, 24)` values over the hours that `totals` covers."""
        return (values * (~np.isnan(self.day)[:, None] | ~np.isnan(self.hourly))).sum(axis=1)

    def clash(self, boardings: float, frequency: Floats) -> str | None:
        """Why a day's total cannot hold beside the counts, as the end of a sentence about it."""
        counted = self.totals.sum()
        if (~np.isnan(self.day) | ~self.by_group(frequency).any(axis=1)).all():
            if abs(counted - boardings) > COUNTS.max_clash * boardings:
                return f"but the counts cover every route and add up to {counted:,.0f}"
        elif counted >= boardings:
            return f"but the counts alone add up to {counted:,.0f}, and leave nobody for what was not counted"
        return None


def feed_routes(routes: pd.DataFrame) -> np.ndarray:
    """`(routes,)`: each route's `feed_route_id`, or its own id where it has none."""
    feed = routes.get("feed_route_id", routes["route_id"]).fillna("")
    return np.where(feed == "", routes["route_id"], feed).astype(object)


def routes_by_id(routes: pd.DataFrame) -> dict[str, list[int]]:
    """The rows of `routes` that each id in a table of counts means. A feed route's id goes first."""
    meant: dict[str, list[int]] = {}
    for row, name in enumerate(feed_routes(routes)):
        meant.setdefault(name, []).append(row)
    return {name: [row] for row, name in enumerate(routes["route_id"])} | meant


def check_ridership(tables: Mapping[str, pd.DataFrame]) -> None:
    """The tables are as `read_table` gave them."""
    if "ridership" in tables:
        routes, service = tables["routes"], tables["frequencies"]
        running = routes["route_id"].isin(service["route_id"][service["frequency"] > 0]).to_numpy()
        check_counts(tables["ridership"], routes_by_id(routes), running)


def check_counts(rows: pd.DataFrame, meant: Mapping[str, list[int]], running: Bools) -> None:
    """`meant` gives the routes of each id, and `running` is `(routes,)`."""
    names, hour = rows["route_id"], rows.reindex(columns=["hour"])["hour"]
    refuse_rows(
        rows,
        pd.DataFrame({"route_id": names, "hour": hour}).duplicated(),
        lambda row: (
            f"route {row.route_id!r} has a count for this time already. Give one row, for a usual day."
        ),
    )
    refuse_rows(
        rows,
        hour.isna() & names.isin(names[hour.notna()]),
        lambda row: f"route {row.route_id!r} is counted both by hour and for the day. Keep one of the two.",
    )
    refuse_rows(
        rows,
        (rows["boardings"] > 0) & ~names.map(lambda name: running[meant[name]].any()).astype(bool),
        lambda row: (
            f"route {row.route_id!r} has riders, but does not run in today's service. Delete its counts, "
            "or use the timetable of the day that was counted."
        ),
    )
    owner: dict[int, str] = {}
    other = {
        name: {owner.setdefault(route, name) for route in meant[name]} - {name} for name in names.unique()
    }
    refuse_rows(
        rows,
        names.map(lambda name: bool(other[name])).astype(bool),
        lambda row: (
            f"route {row.route_id!r} shares riders with {min(other[row.route_id])!r}, which is counted "
            "too. Count the whole route or its directions, under one name each."
        ),
    )
    refuse_rows(
        rows,
        np.arange(len(rows)) == (-1 if rows["boardings"].any() else 0),
        lambda _: "every count is zero. Give the boardings of a day on which the buses ran.",
    )


def _sum_by(group: Ints, values: Floats) -> Floats:
    total = np.zeros((group.max() + 1, HOURS))
    np.add.at(total, group, values)
    return total


def _into_service(counted: Floats, running: Bools) -> Floats:
    """Riders counted when no bus runs are spread over the hours with buses, in proportion to their riders.

    Putting them in the nearest hour would invent a peak there, for which a plan would then add buses.
    """
    kept, spread = np.where(running, counted, 0.0), np.nansum(counted[~running])
    weight = np.nan_to_num(kept) if np.nansum(kept) else 1.0 * running
    return np.where(weight > 0, np.nan_to_num(kept) + spread * weight / weight.sum(), kept)
