"""What the scheduler is asked. Times are minutes from a midnight, and the day repeats."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.errors import PlanningError
from milp.model.instance import SiteTerms
from milp.model.settings import Planning

DAY = 1440
EPS = 1e-7
"""Minutes or kWh that count as none."""


@dataclass(frozen=True, eq=False)
class TimedTrips:
    """All `(trips,)`, in any order."""

    names: tuple[str, ...]
    """What messages call them."""
    start: Floats
    end: Floats
    origin: Ints
    destination: Ints
    kwh: Floats
    line: Ints | None = None
    """Other things being equal, a bus stays on its line."""

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Drives:
    """Empty drives, `(places, places)`: 0 on the diagonal, and inf where there is no road.

    The fleet's lower bound takes it that no drive is quicker by way of a station.
    """

    minutes: Floats
    km: Floats
    kwh: Floats


@dataclass(frozen=True, eq=False)
class ChargingStations:
    """The stations that are built."""

    ids: tuple[str, ...]
    place: Ints
    terms: SiteTerms
    serves: Bools
    """Whether a bus may drive between a trip and a station, `(trips, stations)`."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class SchedulingProblem:
    """Run every trip on the fewest buses, and then at the least cost of piles, empty km and electricity.

    A bus leaves its home station full, and within 24 hours is back there and full. After each trip it rests
    for the layover. Between two trips it may charge at one station. It holds a pile for whole minutes.
    """

    trips: TimedTrips
    drives: Drives
    stations: ChargingStations
    planning: Planning
    shortest_visit_minutes: int = 5
    """No bus goes to a pile between two trips unless it can stay this long."""

    def __post_init__(self) -> None:
        if not len(self.trips) or not len(self.stations):
            raise PlanningError("A schedule needs a trip and a station. Give at least one of each.")
        trips = self.trips
        sound = (
            np.isfinite(trips.start + trips.end + trips.kwh) & (trips.end > trips.start) & (trips.kwh >= 0)
        )
        if not sound.all():
            raise PlanningError(
                f"{trips.names[sound.argmin()]} takes no time, or has no valid energy. Correct its figures."
            )

    @property
    def ready(self) -> Floats:
        """When each trip's bus is free again."""
        return self.trips.end + self.planning.layover_minutes

    @property
    def kwh_per_minute(self) -> float:
        return self.planning.pile_kw / 60

    @property
    def most_charging(self) -> Ints:
        """The most buses that piles and grid let charge at once, `(stations,)`."""
        return np.maximum(self.stations.terms.max_peak, 0)

    def peak_cost(self, station: int | Ints, peak: int | Ints) -> Floats:
        """$ a day for a station, its piles and its demand charge, if `peak` buses charge at once."""
        billed = self.planning.demand_charge * self.planning.pile_kw
        return self.stations.terms.investment(station, peak) + billed * peak
