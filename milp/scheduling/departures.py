"""A plan's frequencies as timed trips.

A route-hour with as many departures as today keeps today's trips. Any other gets even headways, in whole
minutes, and only their offset within the hour is left to choose. Where one of today's trips is timed to meet
another line, a departure stays at its minute. Otherwise one route of a line sets the line's rhythm: it goes
on as in the hour before, or else keeps today's first departure. Each following route takes the offset at
which the buses that arrive for it wait least.

Every route-hour gets exactly its frequency. `offsets` then improves on the offsets that are free.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from ebusdata.city import City
from ebusdata.city.ids import unused
from ebusdata.city.lines import block_connections, route_km
from milp import Planning
from milp.scheduling.places import Terminals
from milp.scheduling.vehicles import Drives
from milp.scheduling.vehicles.problem import DAY, EPS


@dataclass(frozen=True)
class ConnectionParams:
    stand_km: float = 1.0
    fastest_kmh: float = 90.0
    """A block is believed if it moves its bus no further than `stand_km`, and this speed allows; above 0."""
    transfer_minutes: float = 10.0
    """A departure so soon after another line's arrival at its terminal is timed to meet it; from 0."""
    timed_frequency: int = 3
    """Unless either has more departures in that hour, so that riders need no timetable; 1 or more."""


CONNECTIONS = ConnectionParams()


def as_blocks_show(city: City, terminals: Terminals, drives: Drives) -> tuple[Drives, pd.Series]:
    """The drives, none slower than a bus makes it today, and by `trip_id` the rest that its block leaves."""
    if (pairs := block_connections(city.trips)).empty or city.trips is None:
        return drives, pd.Series(dtype=float)
    one, other = (city.trips.index.get_indexer(labels) for labels in (pairs.index, pairs["next_trip"]))
    ends, gap = (terminals.of_trip[one, 1], terminals.of_trip[other, 0]), pairs["minutes"].to_numpy()
    is_possible = drives.km[ends] <= CONNECTIONS.stand_km + CONNECTIONS.fastest_kmh * gap / 60
    minutes = drives.minutes.copy()
    np.minimum.at(minutes, ends, np.where(is_possible, gap, np.inf))
    rest = pd.Series(gap - minutes[ends], city.trips["trip_id"].to_numpy()[one])
    return replace(drives, minutes=minutes), rest[is_possible]


def timed_meetings(trips: pd.DataFrame, line: Ints, frequency: Ints) -> Floats:
    """For each of today's trips, the trips of other lines that it is timed to meet at either end.

    `line` is each trip's, and `frequency` that of its route in its hour.
    """
    rare = trips.assign(line=line, trip=np.arange(len(trips)))[frequency <= CONNECTIONS.timed_frequency]
    arrivals = rare[["trip", "line", "destination", "end"]].assign(hour=rare["end"] // 60)
    arrivals = pd.concat([arrivals, arrivals.assign(hour=arrivals["hour"] + 1)])
    departures = rare[["trip", "line", "origin", "start"]].assign(hour=rare["start"] // 60)
    pairs = arrivals.merge(departures, left_on=["destination", "hour"], right_on=["origin", "hour"])
    meets = (pairs["start"] - pairs["end"]).between(0, CONNECTIONS.transfer_minutes)
    met = pairs[meets & (pairs["line_x"] != pairs["line_y"])]
    return np.bincount(np.r_[met["trip_x"], met["trip_y"]], minlength=len(trips)).astype(float)


@dataclass(frozen=True, eq=False)
class HourlyService:
    """All `(routes, 24)`, in the order of the city's routes."""

    frequency: Ints
    trip_minutes: Floats
    energy_kwh: Floats


def timed_trips(
    city: City,
    planning: Planning,
    service: HourlyService,
    terminals: Terminals,
    empty_minutes: Floats,
    retimed: Bools | bool = False,
) -> pd.DataFrame:
    """`trip_id,line,route,start,end,origin,destination,km,kwh,movable,block`, by route and then by time.

    The `retimed` route-hours get even headways even if their frequency is today's.
    """
    assert city.lines is not None
    today, length = _todays_trips(city, planning, terminals), route_km(city)
    if len(today):  # a timetable is in whole minutes, and a second more must not miss its connection
        service = replace(service, trip_minutes=np.maximum(np.rint(service.trip_minutes), 1))
    cell = today["route"].to_numpy(), today["hour"].to_numpy()
    count = np.zeros_like(service.frequency)
    np.add.at(count, cell, 1)
    kept = (count == service.frequency) & ~np.asarray(retimed)
    line = pd.factorize(city.lines.set_index("route_id")["line_id"].loc[list(city.route_ids)])[0]
    meeting = today.assign(meetings=timed_meetings(today, line[cell[0]], count[cell])).query("meetings > 0")
    meeting = meeting.sort_values("meetings", ascending=False, kind="stable").drop_duplicates(
        ["route", "hour"]
    )
    anchor = np.full(count.shape, np.nan)
    anchor[meeting["route"], meeting["hour"]] = meeting["start"] % 60
    times = today[["start", "end"]].to_numpy()
    by_cell = {each: times[rows] for each, rows in today.groupby(["route", "hour"]).indices.items()}
    timetable = EvenHeadways(by_cell, kept, anchor, planning, service, terminals.of_route, empty_minutes)
    lines = pd.Series(pd.Index(city.route_ids).get_indexer(city.lines["route_id"]))
    cycles = (cycle.to_numpy() for _, cycle in lines.groupby(city.lines["line_id"].to_numpy(), sort=False))
    added = [trip for cycle in cycles for trip in timetable.departures(cycle)]
    route, start = np.array(added).reshape(-1, 2).T
    route, hour = route.astype(int), (start // 60 % HOURS).astype(int)
    new = pd.DataFrame(
        {
            "trip_id": _new_ids(np.array(city.route_ids)[route], start, today["trip_id"]),
            "route": route,
            "hour": hour,
            "start": start,
            "end": start + service.trip_minutes[route, hour],
            "origin": terminals.of_route[route, 0],
            "destination": terminals.of_route[route, 1],
            "km": length[route],
            "movable": np.isnan(anchor[route, hour]),
            "block": "",
        }
    )
    trips = pd.concat([today[kept[cell]].assign(movable=False), new])
    trips = trips.sort_values(["route", "start"], ignore_index=True)
    trips["line"] = line[trips["route"]]
    per_km = service.energy_kwh / length[:, None]
    return trips.assign(kwh=trips["km"] * per_km[trips["route"], trips.pop("hour")])


def clock(minute: float) -> str:
    """As in a timetable, where 25:10 is ten past one."""
    return f"{int(minute // 60):02d}:{int(minute % 60):02d}"


def _todays_trips(city: City, planning: Planning, terminals: Terminals) -> pd.DataFrame:
    """One that leaves before `first_hour`, and is in no block, belongs to the end of the day."""
    kinds = {"trip_id": "str", "route_id": "str", "start_minute": float, "end_minute": float, "km": float}
    trips = pd.DataFrame(columns=list(kinds)).astype(kinds) if city.trips is None else city.trips
    start, end = trips["start_minute"].to_numpy(), trips["end_minute"].to_numpy()
    block = trips.reindex(columns=["block_id"], fill_value="")["block_id"].fillna("").to_numpy()
    shift = DAY * (np.maximum(start // DAY - 1, 0) - ((start < 60 * planning.first_hour) & (block == "")))
    return pd.DataFrame(
        {
            "trip_id": trips["trip_id"].to_numpy(),
            "route": pd.Index(city.route_ids).get_indexer(trips["route_id"]),
            "hour": (start // 60 % HOURS).astype(int),
            "start": start - shift,
            "end": end - shift,
            "origin": terminals.of_trip[:, 0],
            "destination": terminals.of_trip[:, 1],
            "km": trips["km"].to_numpy(),
            "block": block,
        }
    )


def _new_ids(route_ids: np.ndarray, start: Floats, taken: pd.Series) -> pd.Series:
    """The route, the hour and the departure's number in it."""
    routes = pd.Series(route_ids, dtype="str")
    hours = pd.Series([f"{minute // 60:02.0f}h" for minute in start], dtype="str")
    numbers = (routes.groupby([routes, hours]).cumcount() + 1).astype("str")
    return unused(lambda joint: routes + joint + hours + numbers, taken)


@dataclass(frozen=True, eq=False)
class EvenHeadways:
    """Times the route-hours that are not `kept` as they are today. Some have a minute as their `anchor`."""

    today: dict[Any, Floats]
    """By route and hour, the start and the end of each trip."""
    kept: Bools
    anchor: Floats
    planning: Planning
    service: HourlyService
    ends: Ints
    empty_minutes: Floats

    def departures(self, cycle: Ints) -> Iterator[tuple[int, float]]:
        """The route and the minute of each new departure of a line."""
        frequency, first_hour = self.service.frequency, self.planning.first_hour
        times = {route: np.empty((0, 2)) for route in cycle}
        offsets: dict[tuple[int, int], float] = {}
        for late_hour in range(first_hour, first_hour + HOURS):
            hour, zero = late_hour % HOURS, 60 * late_hour
            routes = cycle[frequency[cycle, hour] > 0]
            # The first route that keeps today's trips leads the others.
            routes = np.roll(routes, -self.kept[routes, hour].argmax()) if len(routes) else routes
            for position, route in enumerate(routes):
                if self.kept[route, hour]:
                    times[route] = np.vstack([times[route], self.today[route, hour]])
                    continue
                count, before = frequency[route, hour], routes[position - 1]
                pattern = np.arange(count) * 60 // count if count <= 60 else np.arange(count) * 60 / count
                if not np.isnan(self.anchor[route, hour]):
                    offset = self.anchor[route, hour]
                elif position:
                    offset = self._connecting(pattern, zero, times[before][:, 1], before, route)
                elif (route, late_hour - 1) in offsets and frequency[route, hour - 1] == count:
                    offset = offsets[route, late_hour - 1]
                elif (route, hour) in self.today:
                    offset = int(self.today[route, hour][:, 0].min() - zero)
                else:
                    offset = offsets.get((route, late_hour - 1), 0)
                offsets[route, late_hour] = offset
                start = zero + np.sort((pattern + offset) % 60)
                end = start + self.service.trip_minutes[route, hour]
                times[route] = np.vstack([times[route], np.column_stack([start, end])])
                yield from ((route, minute) for minute in start.tolist())

    def _connecting(self, pattern: np.ndarray, zero: int, arrivals: Floats, before: int, route: int) -> int:
        """The offset with the least wait for the buses that get ready in this hour, or else nearest to it."""
        drive = self.empty_minutes[self.ends[before, 1], self.ends[route, 0]]
        ready = arrivals + self.planning.layover_minutes + drive - zero - EPS
        hours_off = np.abs(ready // 60)
        ready = ready[hours_off == hours_off.min()]
        phase = (ready - np.arange(60)[:, None]) % 60
        following = np.r_[pattern, 60][np.searchsorted(pattern, phase)]
        return int((following - phase).sum(axis=1).round(6).argmin())
