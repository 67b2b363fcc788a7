"""What today's timetable shows of how its trips connect, for its buses and for its riders."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints
from ebusdata.city import City
from ebusdata.city.lines import block_connections
from milp.scheduling.places import Terminals
from milp.scheduling.vehicles import Drives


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
