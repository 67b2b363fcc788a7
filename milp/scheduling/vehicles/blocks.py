"""Blocks as the search holds them, and what one bus's day asks of its battery and of the piles.

A block is a row of trips, each with the station visited after it, and a home station. It may also visit one
on its way out. A stay is a visit, the wait at a terminal charger, or the night at home. The energy that a
block lacks, if it charges all it can at each stay, is its deficit. A bus that burns fuel has no stays, and
its deficit is the minutes beyond its day.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel, no_alloc_step
from milp.errors import InfeasibleError
from milp.scheduling.vehicles.path_cover import departures_by_place
from milp.scheduling.vehicles.problem import DAY, EPS, NONE, SchedulingProblem
from milp.scheduling.vehicles.taper import DEPTH, RATE, depth_after, minutes_to_full

FAR_KM = 1e6
"""Stands for no road."""
_TRIP = np.dtype(
    [(name, "f8") for name in ("start", "end", "ready", "kwh")]
    + [(name, "i4") for name in ("origin", "destination", "line", "top_up")],
    align=True,
)
_DRIVE = np.dtype([("minutes", "f8"), ("km", "f8"), ("kwh", "f8")])
_BUS_TYPE = np.dtype([("usable", "f8"), ("energy_factor", "f8")])
_BUS = np.dtype(
    [(name, "i8") for name in ("size", "home", "first_visit", "held", "bus_type")]
    + [(name, "f8") for name in ("km", "kwh", "deficit")]
)
STAY = np.dtype(
    [(name, "i8") for name in ("bus", "bus_type", "station", "open", "close", "minutes")]
    + [("used", "f8"), ("share", "f8")]
)
"""A bus may charge from minute `open` until `close`, and `charge` gives it `minutes`. It has `used` so many
kWh since the morning. `share` is its draw from the grid over the greatest, for the price of a flow."""


class TripArrays(NamedTuple):
    """The problem as kernels read it."""

    trips: Any
    drives: Any
    station_place: Ints
    serves: Bools
    """`(trips, stations)`."""
    bus_types: Any
    """A bus that burns fuel has no `energy_factor`, and `usable` only scales its deficit."""
    curves: Floats
    minutes_are_alike: bool
    shortest_visit: int
    by_day: Bools
    parking: Ints


class TripNeighbours(NamedTuple):
    departures: Ints
    first: Ints
    """Where each place's `departures` begin."""
    nearest: Ints
    """The places that have departures, by distance from each place."""


class Blocks(NamedTuple):
    buses: Any
    """Each bus's number of trips, home, visit on its way out, minutes `held` on piles, type, empty km, kWh
    used and deficit."""
    trip: Ints
    """`(buses, longest block)`."""
    visit: Ints
    """The station visited after each `trip`, or `NONE`."""
    held: Ints
    """The pile-minutes of each bus, as indices of `load`, `(buses, DAY)`."""
    load: Ints
    """Buses charging, `(stations * DAY,)`."""

    def copy(self) -> "Blocks":
        return Blocks(*(array.copy() for array in self))

    def with_spares(self, bus_types: Sequence[int] | Ints = ()) -> "Blocks":
        """The buses that have trips, and one that has none for each of `bus_types`."""
        used, count = self.buses["size"] > 0, len(bus_types)
        grown = (np.concatenate([a[used], np.zeros((count, *a.shape[1:]), a.dtype)]) for a in self[:-1])
        buses, trip, visit, held = grown
        buses["bus_type"][len(buses) - count :] = bus_types
        buses["first_visit"][len(buses) - count :] = NONE
        return Blocks(buses, trip, visit, held, self.load.copy())

    @property
    def fleet(self) -> int:
        return int((self.buses["size"] > 0).sum())

    @property
    def visits(self) -> int:
        has_trip = np.arange(self.trip.shape[1]) < self.buses["size"][:, None]
        on_the_way_out = (self.buses["first_visit"] != NONE) & has_trip[:, 0]
        return int(((self.visit != NONE) & has_trip).sum() + on_the_way_out.sum())

    @property
    def deficit(self) -> float:
        return float(self.buses["deficit"].sum())


def trip_arrays(problem: SchedulingProblem) -> TripArrays:
    given, place = problem.trips, problem.stations.place.astype(np.int64)
    trips, drives = np.empty(len(given), _TRIP), np.empty(problem.drives.km.shape, _DRIVE)
    for name in ("start", "end", "origin", "destination"):
        trips[name] = getattr(given, name)
    for name in ("minutes", "km", "kwh"):
        drives[name] = getattr(problem.drives, name)
    trips["ready"], trips["line"] = problem.ready, 0 if given.line is None else given.line
    serves = np.ascontiguousarray(problem.serves)
    trips["top_up"], trips["kwh"] = problem.top_up, given.kwh * problem.energy_factor[problem.bus_type]
    bus_types = np.empty(len(problem.buses), _BUS_TYPE)
    bus_types["usable"] = np.where(problem.usable_kwh > 0, problem.usable_kwh, problem.planning.usable_kwh)
    bus_types["energy_factor"] = problem.energy_factor
    by_day = np.ones(len(place), bool) if problem.stations.by_day is None else problem.stations.by_day
    rules = problem.minutes_are_alike, problem.shortest_visit_minutes, by_day, problem.parking
    return TripArrays(trips, drives, place, serves, bus_types, problem.curves, *rules)


def trip_neighbours(problem: SchedulingProblem) -> TripNeighbours:
    origins = np.unique(problem.trips.origin).astype(np.int64)
    nearest = origins[np.argsort(problem.drives.km[:, origins], axis=1, kind="stable")]
    return TripNeighbours(*departures_by_place(problem.trips, len(nearest)), np.ascontiguousarray(nearest))


def blocks_of(problem: SchedulingProblem, following: Ints) -> Blocks:
    """The blocks of a path cover, without visits, each at home where its empty drives are shortest."""
    trips, stations, km = problem.trips, problem.stations, problem.drives.km
    heads = np.setdiff1d(np.arange(len(trips)), following)
    blocks, at = empty_blocks(problem, len(heads)), heads.copy()
    buses, trip = blocks.buses, blocks.trip
    while (live := at >= 0).any():
        trip[live, buses["size"][live]] = at[live]
        buses["size"] += live
        at[live] = following[at[live]]
    last = trip[np.arange(len(heads)), buses["size"] - 1]
    both_ways = km[stations.place][:, trips.origin[heads]].T + km[trips.destination[last]][:, stations.place]
    allowed = problem.serves[heads] & problem.serves[last]
    buses["bus_type"] = problem.bus_type[heads]
    electric = problem.electric[heads]
    buses["home"][electric] = _homes(problem, np.where(allowed, both_ways, np.inf)[electric])
    return blocks


def empty_blocks(problem: SchedulingProblem, count: int) -> Blocks:
    buses, trip = np.zeros(count, _BUS), np.zeros((count, _longest_block(problem)), np.int32)
    buses["first_visit"] = NONE
    held, load = np.zeros((count, DAY), np.int32), np.zeros(len(problem.stations) * DAY, np.int32)
    return Blocks(buses, trip, np.full_like(trip, NONE), held, load)


def _homes(problem: SchedulingProblem, km: Floats) -> Ints:
    """Each bus takes the nearest station with room, and those with most to lose choose first."""
    room, homes = problem.parking * ~problem.at_terminal, np.zeros(len(km), np.int64)
    if len(km) > room.sum():
        raise InfeasibleError(
            f"The trips need at least {len(km):,} electric buses, and the stations park {room.sum():,}. "
            "Raise max_buses in sites.csv, or add a station."
        )
    km = np.minimum(km, FAR_KM)
    nearest = np.sort(km[:, room > 0], axis=1)[:, :2]
    for bus in np.argsort(-np.ptp(nearest, axis=1), kind="stable") if len(km) else ():
        homes[bus] = np.where(room > 0, km[bus], np.inf).argmin()
        room[homes[bus]] -= 1
    return homes


def _longest_block(problem: SchedulingProblem) -> int:
    """The most trips that do not overlap, by the earliest-finish rule."""
    count, free, order = 0, -math.inf, np.argsort(problem.ready)
    for start, ready in zip(problem.trips.start[order].tolist(), problem.ready[order].tolist(), strict=True):
        if start >= free - EPS:
            count, free = count + 1, ready
    return count


@no_alloc_step
def follow(arrays: TripArrays, blocks: Blocks, row: int, stays: Any) -> int:
    """Set a block's empty km and kWh, list its stays, and count them: none if it cannot use its home."""
    bus, trips, drives = blocks.buses[row], arrays.trips, arrays.drives
    bus.km = bus.kwh = 0.0
    if bus["size"] == 0:
        return 0
    first, last = blocks.trip[row, 0], blocks.trip[row, bus["size"] - 1]
    factor = arrays.bus_types[bus.bus_type].energy_factor
    if not factor:
        _follow_on_fuel(arrays, blocks, row)
        return 0
    here = home = arrays.station_place[bus.home]
    out, back = drives[home, trips[first].origin], drives[trips[last].destination, home]
    if not (arrays.serves[first, bus.home] and arrays.serves[last, bus.home] and out.km + back.km < np.inf):
        for position in range(bus["size"]):
            bus.kwh += trips[blocks.trip[row, position]].kwh
        return 0
    count, sets_out = 0, trips[first].start - out.minutes
    if bus.first_visit != NONE:  # it stays until it is full again
        here = _drive(arrays, bus, home, arrays.station_place[bus.first_visit])
        closes = math.floor(trips[first].start - drives[here, trips[first].origin].minutes + EPS)
        opens = closes - math.ceil(minutes_to_full(arrays.curves[bus.bus_type, bus.first_visit], bus.kwh))
        count = _stay(stays, count, bus, row, bus.first_visit, opens, closes)
        sets_out = opens - drives[home, here].minutes
    free = 0.0
    for position in range(bus["size"]):
        trip, station = trips[blocks.trip[row, position]], blocks.visit[row, position]
        _drive(arrays, bus, here, trip.origin)
        bus.kwh += trip.kwh
        here, free = trip.destination, trip.ready
        is_last = position == bus["size"] - 1
        onward = trip if is_last else trips[blocks.trip[row, position + 1]]
        if trip.top_up != NONE:
            waits = station == NONE and not is_last
            leaves = onward.start - drives[here, onward.origin].minutes if waits else free
            count = _stay(
                stays, count, bus, row, trip.top_up, trip.end, max(leaves, math.ceil(trip.end - EPS))
            )
        if station != NONE:
            free += drives[here, arrays.station_place[station]].minutes
            here = _drive(arrays, bus, here, arrays.station_place[station])
            leaves = onward.start - drives[here, onward.origin].minutes
            if is_last:  # it stays long enough to get home
                rate = arrays.curves[bus.bus_type, station, -1, RATE]
                leaves = math.ceil(free - EPS) + math.ceil(factor * drives[here, home].kwh / rate)
            count = _stay(stays, count, bus, row, station, free, leaves)
            free = leaves
    free += drives[here, home].minutes
    _drive(arrays, bus, here, home)
    return _stay(stays, count, bus, row, bus.home, free, sets_out + DAY)


@no_alloc_step
def _drive(arrays: TripArrays, bus: Any, here: int, there: int) -> int:
    """Add an empty drive to a bus's km and kWh. Returns where it ends."""
    bus.km += arrays.drives[here, there].km
    bus.kwh += arrays.bus_types[bus.bus_type].energy_factor * arrays.drives[here, there].kwh
    return there


@no_alloc_step
def _stay(stays: Any, count: int, bus: Any, row: int, station: int, arrives: float, leaves: float) -> int:
    """List one more stay, and count them."""
    stay = stays[count]
    stay.bus, stay.bus_type, stay.station, stay.used = row, bus.bus_type, station, bus.kwh
    stay.open, stay.close = math.ceil(arrives - EPS), math.floor(leaves + EPS)
    return count + 1


@no_alloc_step
def _follow_on_fuel(arrays: TripArrays, blocks: Blocks, row: int) -> None:
    bus, first = blocks.buses[row], arrays.trips[blocks.trip[row, 0]]
    last = first
    for position in range(1, bus["size"]):
        trip = arrays.trips[blocks.trip[row, position]]
        bus.km += arrays.drives[last.destination, trip.origin].km
        last = trip
    back = arrays.drives[last.destination, first.origin]
    bus.km += back.km if back.km < np.inf else 0.0
    late = min(last.ready + back.minutes - first.start - DAY, DAY)
    bus.deficit = late if late > EPS else 0.0


@no_alloc_step
def charge(arrays: TripArrays, blocks: Blocks, row: int, stays: Any, count: int, piles: Ints) -> None:
    """Charge as early and as much as possible, and set the deficit. Empty `piles` are without limit.

    Otherwise the bus, which must hold no minutes, takes those in which a pile is free.
    """
    bus = blocks.buses[row]
    usable, bus.held = arrays.bus_types[bus.bus_type].usable, 0
    if bus["size"] and not arrays.bus_types[bus.bus_type].energy_factor:
        return
    if count == 0:
        # More than any block with a home lacks, and less for every trip that it gives away.
        bus.deficit = usable + bus.kwh if bus["size"] else 0.0
        return
    gained = deficit = rate = 0.0
    for index in range(count):
        stay = stays[index]
        deficit += max(stay.used - gained - deficit - usable, 0.0)
        depth, night = stay.used - gained - deficit, index == count - 1
        rate = arrays.curves[bus.bus_type, stay.station, -1, RATE]
        tapers = arrays.curves[bus.bus_type, stay.station, -1, DEPTH] > 0
        room = minutes_to_full(arrays.curves[bus.bus_type, stay.station], depth) if tapers else depth / rate
        # Where only the night's last minute may be a part of one, the charging is a flow in integers.
        wanted = math.floor(room + EPS) if arrays.minutes_are_alike and not night else math.ceil(room - EPS)
        minutes = min(wanted, stay.close - stay.open)
        if len(piles) and minutes > 0:
            held, midnight, limit = bus.held, stay.station * DAY, piles[stay.station]
            enough, cell = min(held + minutes, DAY), midnight + stay.open % DAY
            for _ in range(stay.close - stay.open):
                if held == enough:
                    break
                if blocks.load[cell] < limit:
                    blocks.load[cell] += 1
                    blocks.held[row, held] = cell
                    held += 1
                cell = cell + 1 if cell + 1 < midnight + DAY else midnight
            minutes, bus.held = held - bus.held, held
        stay.minutes = minutes
        if not tapers:
            gained += minutes * rate if night or arrays.minutes_are_alike else min(minutes * rate, depth)
        elif night:  # minutes that are lacking count at full power, or the search would hardly feel them
            gained += depth - (room - minutes) * rate
        else:
            gained += depth - depth_after(arrays.curves[bus.bus_type, stay.station], depth, float(minutes))
    deficit += max(bus.kwh - gained - deficit, 0.0)
    bus.deficit = deficit if deficit > EPS * rate else 0.0


@no_alloc_step
def hold(blocks: Blocks, row: int, change: int) -> None:
    """Add a bus's minutes to the load, or with -1 take them off."""
    for index in range(blocks.buses[row].held):
        blocks.load[blocks.held[row, index]] += change


@kernel
def recharge(arrays: TripArrays, blocks: Blocks, piles: Ints, stays: Any) -> int:
    """Plan each bus's charging afresh, in its own minutes and the free ones. List and count all stays."""
    total = 0
    for row in range(len(blocks.buses)):
        hold(blocks, row, -1)
        count = follow(arrays, blocks, row, stays[total:])
        charge(arrays, blocks, row, stays[total:], count, piles)
        total += count
    return total
