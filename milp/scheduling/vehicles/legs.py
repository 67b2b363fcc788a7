"""A schedule as the legs of each bus's day."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ebusdata.arrays import Floats, Ints, ragged_indices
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
        own = (by_stay[index] for index in range(stay, len(stays)))
        legs += [
            (number, blocks.buses["bus_type"][row], *leg) for leg in _day(problem, blocks, int(row), own)
        ]
    return np.array(legs, LEG)


def _day(problem: SchedulingProblem, blocks: Blocks, row: int, sessions: Iterator[Ints]) -> Iterator[tuple]:
    """A bus leaves a station as late as it can, and a terminal as soon as it has rested and charged."""
    trips, drives, places = problem.trips, problem.drives, problem.stations.place
    size, home, bus_type = blocks.buses[row][["size", "home", "bus_type"]].item()
    factor = problem.energy_factor[bus_type]
    base = places[home] if factor else trips.origin[blocks.trip[row, 0]]
    here, free, depth = base, None, 0.0

    def drive(there: int, start: float) -> Iterator[tuple]:
        nonlocal here, depth
        if there != here:
            km, kwh = drives.km[here, there], factor * drives.kwh[here, there]
            yield DEADHEAD, NONE, NONE, here, there, start, start + drives.minutes[here, there], km, 0 - kwh
            here, depth = there, depth + kwh

    def charge(station: int) -> Iterator[tuple]:
        """A session ends with the minute in which the battery is full."""
        nonlocal depth, free
        curve = problem.curves[bus_type, station]
        for begin, finish in next(sessions).tolist():
            if (minutes := min(finish - begin, math.ceil(minutes_to_full(curve, depth) - EPS))) > 0:
                kwh = depth - depth_after(curve, depth, minutes)
                yield CHARGE, NONE, station, here, here, begin, begin + minutes, 0.0, kwh
                depth, free = depth - kwh, None if free is None else max(free, begin + minutes)

    visits = [*blocks.visit[row, : size - 1], home if factor else NONE]
    for trip, station in zip(blocks.trip[row, :size], visits, strict=True):
        origin, start, end, kwh = trips.origin[trip], trips.start[trip], trips.end[trip], trips.kwh[trip]
        yield from drive(origin, start - drives.minutes[here, origin] if free is None else free)
        here, free, depth = (
            trips.destination[trip],
            end + problem.planning.layover_minutes,
            depth + factor * kwh,
        )
        yield TRIP, trip, NONE, origin, here, start, end, 0.0, 0 - factor * kwh
        if problem.top_up[trip] != NONE:
            yield from charge(problem.top_up[trip])
        if station != NONE:
            yield from drive(places[station], free)
            free = None
            yield from charge(station)
    if free is not None:
        yield from drive(base, free)


def peaks_of(problem: SchedulingProblem, legs: Any) -> Ints:
    """The most buses that charge at once, `(stations,)`."""
    charges = legs[legs["kind"] == CHARGE]
    session, step = ragged_indices((charges["end"] - charges["start"]).astype(int))
    cells = charges["station"][session] * DAY + (charges["start"][session].astype(int) + step) % DAY
    return np.bincount(cells, minlength=len(problem.stations) * DAY).reshape(-1, DAY).max(axis=1)


def grid_kwh(problem: SchedulingProblem, legs: Any, minutes: int = 60) -> Floats:
    """What each station draws in each period of so many `minutes` from midnight, losses included."""
    drawn, bus, depth = np.zeros((len(problem.stations), DAY // minutes)), NONE, 0.0
    columns = ("bus", "bus_type", "station", "start", "end", "kwh")
    for number, bus_type, station, start, end, kwh in zip(*(legs[c].tolist() for c in columns), strict=True):
        bus, depth = number, depth if number == bus else 0.0
        if station != NONE:
            curve, left = problem.curves[bus_type, station], depth
            for period in range(int(start // minutes), math.ceil(end / minutes)):
                before, left = left, depth_after(curve, depth, min(minutes * (period + 1), end) - start)
                drawn[station, period % drawn.shape[1]] += before - left
        depth -= kwh
    return drawn / problem.efficiency[:, None]
