"""Blocks as the search holds them, and what one bus's day asks of its battery and of the piles.

A block is a row of trips, each with the station visited after it, and a home station. A stay is a visit or
the night at home. The energy that a block lacks, if it charges all it can at each stay, is its deficit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Ints
from ebusdata.jit import kernel, no_alloc_step
from milp.scheduling.path_cover import departures_by_place
from milp.scheduling.problem import DAY, EPS, SchedulingProblem

NONE = -1
_TRIP = np.dtype(
    [(name, "f8") for name in ("start", "ready", "kwh")]
    + [(name, "i4") for name in ("origin", "destination", "line")],
    align=True,
)
_DRIVE = np.dtype([("minutes", "f8"), ("km", "f8"), ("kwh", "f8")])
_BUS = np.dtype(
    [("size", "i8"), ("home", "i8"), ("held", "i8"), ("km", "f8"), ("kwh", "f8"), ("deficit", "f8")]
)
STAY = np.dtype([("bus", "i8"), ("station", "i8"), ("open", "i8"), ("close", "i8"), ("used", "f8")])
"""A bus may charge from minute `open` until `close`. It has `used` so many kWh since the morning."""


class TripArrays(NamedTuple):
    """The problem as kernels read it."""

    trips: Any
    drives: Any
    station_place: Ints
    serves: Bools
    """`(trips, stations)`."""
    usable_kwh: float
    kwh_per_minute: float
    shortest_visit: int


class TripNeighbours(NamedTuple):
    departures: Ints
    first: Ints
    """Where each place's `departures` begin."""
    nearest: Ints
    """The places that have departures, by distance from each place."""


class Blocks(NamedTuple):
    buses: Any
    """Each bus's number of trips, home, minutes `held` on piles, empty km, kWh used and deficit."""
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

    def with_spares(self, count: int) -> "Blocks":
        """The buses that have trips, and `count` more that have none."""
        used = self.buses["size"] > 0
        grown = (np.concatenate([a[used], np.zeros((count, *a.shape[1:]), a.dtype)]) for a in self[:-1])
        buses, trip, visit, held = grown
        return Blocks(buses, trip, visit, held, self.load.copy())

    @property
    def fleet(self) -> int:
        return int((self.buses["size"] > 0).sum())

    @property
    def deficit(self) -> float:
        return float(self.buses["deficit"].sum())


def trip_arrays(problem: SchedulingProblem) -> TripArrays:
    given, place = problem.trips, problem.stations.place.astype(np.int64)
    trips, drives = np.empty(len(given), _TRIP), np.empty(problem.drives.km.shape, _DRIVE)
    for name in ("start", "kwh", "origin", "destination"):
        trips[name] = getattr(given, name)
    for name in ("minutes", "km", "kwh"):
        drives[name] = getattr(problem.drives, name)
    trips["ready"], trips["line"] = problem.ready, 0 if given.line is None else given.line
    serves = np.ascontiguousarray(problem.stations.serves & (problem.most_charging > 0))
    usable, rate = float(problem.planning.usable_kwh), problem.kwh_per_minute
    return TripArrays(trips, drives, place, serves, usable, rate, problem.shortest_visit_minutes)


def trip_neighbours(problem: SchedulingProblem) -> TripNeighbours:
    origins = np.unique(problem.trips.origin).astype(np.int64)
    nearest = origins[np.argsort(problem.drives.km[:, origins], axis=1, kind="stable")]
    return TripNeighbours(*departures_by_place(problem.trips, len(nearest)), np.ascontiguousarray(nearest))


def blocks_of(problem: SchedulingProblem, following: Ints) -> Blocks:
    """The blocks of a path cover, without visits, each at home where its empty drives are shortest."""
    trips, stations, km = problem.trips, problem.stations, problem.drives.km
    heads = np.setdiff1d(np.arange(len(trips)), following)
    trip = np.zeros((len(heads), _longest_block(problem)), np.int32)
    buses, at = np.zeros(len(heads), _BUS), heads.copy()
    while (live := at >= 0).any():
        trip[live, buses["size"][live]] = at[live]
        buses["size"] += live
        at[live] = following[at[live]]
    last = trip[np.arange(len(heads)), buses["size"] - 1]
    both_ways = km[stations.place][:, trips.origin[heads]].T + km[trips.destination[last]][:, stations.place]
    allowed = stations.serves[heads] & stations.serves[last] & (problem.most_charging > 0)
    buses["home"] = np.where(allowed, both_ways, np.inf).argmin(axis=1)
    held, load = np.zeros((len(heads), DAY), np.int32), np.zeros(len(stations) * DAY, np.int32)
    return Blocks(buses, trip, np.full_like(trip, NONE), held, load)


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
    here = arrays.station_place[bus.home]
    out, back = drives[here, trips[first].origin], drives[trips[last].destination, here]
    if not (arrays.serves[first, bus.home] and arrays.serves[last, bus.home] and out.km + back.km < np.inf):
        for position in range(bus["size"]):
            bus.kwh += trips[blocks.trip[row, position]].kwh
        return 0
    count, km, used = 0, 0.0, 0.0
    for position in range(bus["size"]):
        trip = trips[blocks.trip[row, position]]
        drive = drives[here, trip.origin]
        km += drive.km
        used += drive.kwh + trip.kwh
        here = trip.destination
        is_last = position == bus["size"] - 1
        station = bus.home if is_last else blocks.visit[row, position]
        if station != NONE:
            drive = drives[here, arrays.station_place[station]]
            km += drive.km
            used += drive.kwh
            here = arrays.station_place[station]
            onward = trips[first if is_last else blocks.trip[row, position + 1]]
            stay = stays[count]
            stay.bus, stay.station, stay.used = row, station, used
            stay.open = math.ceil(trip.ready + drive.minutes - EPS)
            stay.close = math.floor(onward.start + DAY * is_last - drives[here, onward.origin].minutes + EPS)
            count += 1
    bus.km, bus.kwh = km, used
    return count


@no_alloc_step
def charge(arrays: TripArrays, blocks: Blocks, row: int, stays: Any, count: int, piles: Ints) -> None:
    """Charge as early and as much as possible, and set the deficit. Empty `piles` are without limit.

    Otherwise the bus, which must hold no minutes, takes those in which a pile is free.
    """
    bus, rate, usable = blocks.buses[row], arrays.kwh_per_minute, arrays.usable_kwh
    bus.held = 0
    if count == 0:
        # More than any block with a home lacks, and less for every trip that it gives away.
        bus.deficit = usable + bus.kwh if bus["size"] else 0.0
        return
    gained = deficit = 0.0
    for index in range(count):
        stay = stays[index]
        deficit += max(stay.used - gained - deficit - usable, 0.0)
        room = (stay.used - gained - deficit) / rate
        # Only the night's last minute may be a part of one, which makes the charging a flow in integers.
        wanted = math.ceil(room - EPS) if index == count - 1 else math.floor(room + EPS)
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
        gained += minutes * rate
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
