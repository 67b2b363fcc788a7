"""A schedule as the legs of each bus's day."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ebusdata.arrays import Floats, Ints, ragged_indices
from ebusdata.jit import kernel
from milp.scheduling.vehicles.blocks import Blocks
from milp.scheduling.vehicles.problem import DAY, EPS, NONE, SchedulingProblem
from milp.scheduling.vehicles.taper import depth_after, minutes_to_full

TRIP, DEADHEAD, CHARGE = range(3)
LEG = np.dtype(
    [(name, "i8") for name in ("bus", "bus_type", "kind", "trip", "station", "origin", "destination")]
    + [(name, "f8") for name in ("start", "end", "empty_km", "kwh")]
)
"""Only a trip has a `trip`, and only a charge a `station`. `kwh` is the change in the battery."""


@dataclass(frozen=True, eq=False)
class VehicleSchedule:
    legs: Any
    """Of `LEG`, bus by bus in the order of the day. Buses are numbered by their first departure."""
    peaks: Ints
    """The most buses that charge at once, `(stations,)`."""
    lower_bound: int
    """The buses that the trips need without batteries."""
    blocks: Blocks
    """As the search left them."""

    @property
    def buses(self) -> int:
        return int(self.legs["bus"][-1]) + 1


def legs_of(problem: SchedulingProblem, blocks: Blocks, stays: Any, sessions: Ints) -> Any:
    by_stay = np.split(sessions[:, 1:], np.searchsorted(sessions[:, 0], np.arange(1, len(stays))))
    rows = np.flatnonzero(blocks.buses["size"])
    rows = rows[np.lexsort((blocks.trip[rows, 0], problem.trips.start[blocks.trip[rows, 0]]))]
    legs = []
    for number, (row, stay) in enumerate(zip(rows, np.searchsorted(stays["bus"], rows), strict=True)):
        own = ((stays[index], by_stay[index]) for index in range(stay, len(stays)))
        day = _day(problem, blocks, int(row), own)
        legs += [(number, blocks.buses["bus_type"][row], *leg) for leg in day]
    return np.array(legs, LEG)


def _day(
    problem: SchedulingProblem, blocks: Blocks, row: int, stays: Iterator[tuple[Any, Ints]]
) -> Iterator[tuple]:
    """Each of the bus's `stays` comes with its sessions.

    A bus leaves a station for a trip as late as it can, and anywhere else once it has rested and charged.
    """
    trips, drives, places = problem.trips, problem.drives, problem.stations.place
    size, home, first_visit, bus_type = blocks.buses[row][["size", "home", "first_visit", "bus_type"]].item()
    factor = problem.energy_factor[bus_type]
    base = places[home] if factor else trips.origin[blocks.trip[row, 0]]
    here, free, depth = base, -math.inf, 0.0

    def drive(there: int, by: float | None = None) -> Iterator[tuple]:
        nonlocal here, free, depth
        if there != here:
            minutes, km, kwh = (each[here, there] for each in (drives.minutes, drives.km, drives.kwh))
            start = free if by is None else by - minutes
            yield DEADHEAD, NONE, NONE, here, there, start, start + minutes, km, 0 - factor * kwh
            here, free, depth = there, start + minutes, depth + factor * kwh

    def charge(stay: Any, sessions: Ints) -> Iterator[tuple]:
        """A session ends with the minute in which the battery is full."""
        nonlocal depth, free
        curve = problem.curves[bus_type, stay["station"]]
        for begin, finish in sessions.tolist():
            if (minutes := min(finish - begin, math.ceil(minutes_to_full(curve, depth) - EPS))) > 0:
                kwh = depth - depth_after(curve, depth, minutes)
                yield CHARGE, NONE, stay["station"], here, here, begin, begin + minutes, 0.0, kwh
                depth, free = depth - kwh, max(free, begin + minutes)

    if first_visit != NONE:
        stay, sessions = next(stays)
        yield from drive(places[first_visit], by=stay["open"])
        yield from charge(stay, sessions)
    at_station = True
    for trip, station in zip(blocks.trip[row, :size], blocks.visit[row, :size], strict=True):
        origin, start, end, kwh = trips.origin[trip], trips.start[trip], trips.end[trip], trips.kwh[trip]
        yield from drive(origin, by=start if at_station else None)
        here, free, depth = trips.destination[trip], problem.ready[trip], depth + factor * kwh
        yield TRIP, trip, NONE, origin, here, start, end, 0.0, 0 - factor * kwh
        if problem.top_up[trip] != NONE:
            yield from charge(*next(stays))
        if at_station := station != NONE:
            yield from drive(places[station])
            yield from charge(*next(stays))
    yield from drive(base)
    if factor:
        yield from charge(*next(stays))


def peaks_of(problem: SchedulingProblem, legs: Any) -> Ints:
    """The most buses that charge at once, `(stations,)`."""
    charges = legs[legs["kind"] == CHARGE]
    session, step = ragged_indices((charges["end"] - charges["start"]).astype(int))
    cells = charges["station"][session] * DAY + (charges["start"][session].astype(int) + step) % DAY
    return np.bincount(cells, minlength=len(problem.stations) * DAY).reshape(-1, DAY).max(axis=1)


def grid_kw(problem: SchedulingProblem, legs: Any) -> Floats:
    """What each station draws in each minute from midnight, losses included."""
    kwh = np.zeros((len(problem.stations), DAY))
    _add_sessions(problem.curves, legs, kwh)
    return 60 * kwh / problem.efficiency[:, None]


@kernel
def _add_sessions(curves: Floats, legs: Any, kwh: Floats) -> None:
    bus, depth = NONE, 0.0
    for leg in legs:
        if leg.bus != bus:
            bus, depth = leg.bus, 0.0
        left = depth
        for minute in range(int(leg.end - leg.start) if leg.station != NONE else 0):
            after = depth_after(curves[leg.bus_type, leg.station], depth, minute + 1.0)
            kwh[leg.station, (int(leg.start) + minute) % DAY] += left - after
            left = after
        depth -= leg.kwh
