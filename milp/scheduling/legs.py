"""A schedule as the legs of each bus's day."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ebusdata.arrays import Ints
from milp.scheduling.blocks import NONE, Blocks
from milp.scheduling.problem import SchedulingProblem

TRIP, DEADHEAD, CHARGE = range(3)
LEG = np.dtype(
    [(name, "i8") for name in ("bus", "kind", "trip", "origin", "destination")]
    + [(name, "f8") for name in ("start", "end", "empty_km", "kwh")]
)
"""`trip` is `NONE` on other legs. `kwh` is the change in the battery."""


@dataclass(frozen=True, eq=False)
class VehicleSchedule:
    legs: Any
    """Of `LEG`, bus by bus in the order of the day. Buses are numbered by their first departure."""
    peaks: Ints
    """The most buses that charge at once, `(stations,)`."""
    lower_bound: int
    """The buses that the trips need without batteries."""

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
        legs += [(number, *leg) for leg in _day(problem, blocks, int(row), own)]
    return np.array(legs, LEG)


def _day(problem: SchedulingProblem, blocks: Blocks, row: int, sessions: Iterator[Ints]) -> Iterator[tuple]:
    """A bus leaves a station as late as it can, and a terminal as soon as it has rested."""
    trips, drives, places = problem.trips, problem.drives, problem.stations.place
    size, home = blocks.buses[row][["size", "home"]].item()
    here, free, depth = places[home], None, 0.0

    def drive(there: int, start: float) -> Iterator[tuple]:
        nonlocal here, depth
        if there != here:
            km, kwh = drives.km[here, there], drives.kwh[here, there]
            yield DEADHEAD, NONE, here, there, start, start + drives.minutes[here, there], km, -kwh
            here, depth = there, depth + kwh

    for trip, station in zip(blocks.trip[row, :size], [*blocks.visit[row, : size - 1], home], strict=True):
        origin, start, end = trips.origin[trip], trips.start[trip], trips.end[trip]
        yield from drive(origin, start - drives.minutes[here, origin] if free is None else free)
        here, free, depth = (
            trips.destination[trip],
            end + problem.planning.layover_minutes,
            depth + trips.kwh[trip],
        )
        yield TRIP, trip, origin, here, start, end, 0.0, -trips.kwh[trip]
        if station != NONE:
            yield from drive(places[station], free)
            free = None
            for begin, finish in next(sessions).tolist():
                kwh = min((finish - begin) * problem.kwh_per_minute, depth)
                yield CHARGE, NONE, here, here, begin, finish, 0.0, kwh
                depth -= kwh
