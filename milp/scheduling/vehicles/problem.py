"""What the scheduler is asked. Times are minutes from a midnight, and the day repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.errors import PlanningError
from milp.model.settings import Planning
from milp.model.site_terms import SiteTerms
from milp.model.technology import BusType, ChargerType
from milp.scheduling.vehicles.taper import DEPTH, RATE, Points, curve_of

NONE = -1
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
    """Of a bus whose `energy_factor` is 1, as in `Drives`."""
    line: Ints | None = None
    """Other things being equal, a bus stays on its line."""
    bus_type: Ints | None = None
    """The only type that may run it, as an index into `SchedulingProblem.buses`."""
    top_up: Ints | None = None
    """The terminal charger at its destination that its bus may use, among the stations, or `NONE`."""
    most_rest: Floats | None = None
    """The minutes of layover that its bus can take, where today's next trip leaves less than the usual."""
    block: Ints | None = None
    """The bus that runs it today, if that is known of every trip. The search may start from those blocks."""

    def __len__(self) -> int:
        return len(self.names)

    def ready(self, layover_minutes: float) -> Floats:
        """When each trip's bus is free again."""
        return self.end + np.minimum(layover_minutes, np.inf if self.most_rest is None else self.most_rest)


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
    """The stations that are built, and the chargers at terminals."""

    ids: tuple[str, ...]
    place: Ints
    terms: SiteTerms
    serves: Bools
    """Whether a bus may drive between a trip and a station, `(trips, stations)`."""
    chargers: tuple[ChargerType, ...] = ()
    """The piles of each, where they are not those of `Planning`. `terms` has their price."""
    parking: Floats | None = None
    """The most buses that may have each as their home."""
    by_day: Bools | None = None
    """Whether a bus may visit each between two trips."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class SchedulingProblem:
    """Run every trip on the fewest buses, and then at the least cost of piles, empty km and electricity.

    A bus leaves its home station full, and within 24 hours is back there and full. After each trip it rests
    for the layover. Between two trips it may charge at one station. It holds a pile for whole minutes.
    At a terminal charger it may also charge from its arrival until it leaves. A bus that burns fuel begins
    and ends its day where its first trip starts.
    """

    trips: TimedTrips
    drives: Drives
    stations: ChargingStations
    planning: Planning
    shortest_visit_minutes: int = 5
    """No bus goes to a pile between two trips unless it can stay this long."""
    bus_types: tuple[BusType, ...] = ()
    charging_curves: Mapping[str, Points] = field(default_factory=dict)
    """By the id of a bus type. Without one, a battery takes full power until it is full."""

    def __post_init__(self) -> None:
        if not len(self.trips) or (self.electric.any() and self.at_terminal.all()):
            raise PlanningError("A schedule needs a trip and a station. Give at least one of each.")
        trips = self.trips
        sound = (
            np.isfinite(trips.start + trips.end + trips.kwh) & (trips.end > trips.start) & (trips.kwh >= 0)
        )
        if not sound.all():
            raise PlanningError(
                f"{trips.names[sound.argmin()]} takes no time, or has no valid energy. Correct its figures."
            )

    @cached_property
    def ready(self) -> Floats:
        return self.trips.ready(self.planning.layover_minutes)

    @cached_property
    def parking(self) -> Ints:
        """`(stations,)`. No limit is room for a bus a trip."""
        given = np.inf if self.stations.parking is None else self.stations.parking
        return np.minimum(given, np.full(len(self.stations), len(self.trips))).astype(np.int64)

    @cached_property
    def buses(self) -> tuple[BusType, ...]:
        return self.bus_types or (BusType.standard(self.planning),)

    @cached_property
    def chargers(self) -> tuple[ChargerType, ...]:
        """One for each station."""
        return self.stations.chargers or (ChargerType.standard(self.planning),) * len(self.stations)

    @property
    def bus_type(self) -> Ints:
        """`(trips,)`."""
        return np.zeros(len(self.trips), np.int64) if self.trips.bus_type is None else self.trips.bus_type

    @property
    def electric(self) -> Bools:
        """`(trips,)`."""
        return np.array([bus.electric for bus in self.buses])[self.bus_type]

    @cached_property
    def serves(self) -> Bools:
        """`(trips, stations)`: the stations that can work, and that the trip's bus has a use for."""
        return self.stations.serves & (self.most_charging > 0) & ~self.at_terminal & self.electric[:, None]

    @cached_property
    def top_up(self) -> Ints:
        """`(trips,)`, without the terminal chargers that cannot work."""
        given = np.full(len(self.trips), NONE) if self.trips.top_up is None else self.trips.top_up
        return np.where(self.electric & np.r_[self.most_charging > 0, False][given], given, NONE)

    @cached_property
    def energy_factor(self) -> Floats:
        """`(buses,)`; 0 for fuel."""
        return np.array([bus.energy_factor * bus.electric for bus in self.buses], dtype=float)

    @cached_property
    def usable_kwh(self) -> Floats:
        """`(buses,)`."""
        return np.array([bus.usable_kwh(self.planning) for bus in self.buses], dtype=float)

    @cached_property
    def at_terminal(self) -> Bools:
        """`(stations,)`."""
        return np.array([charger.place == "terminal" for charger in self.chargers], dtype=bool)

    @cached_property
    def efficiency(self) -> Floats:
        """`(stations,)`."""
        return np.array([charger.efficiency for charger in self.chargers], dtype=float)

    @cached_property
    def grid_kw(self) -> Floats:
        """What a pile in use counts for in the demand charge, `(stations,)`."""
        return np.array([charger.grid_kw for charger in self.chargers], dtype=float)

    @cached_property
    def curves(self) -> Floats:
        """How each type of bus charges at each station, `(buses, stations, nodes, 3)`. See `taper`."""
        nodes = 1 + max(map(len, self.charging_curves.values()), default=0)
        curves = [
            curve_of(self.charging_curves.get(bus.id, ()), bus.battery_kwh, kw, nodes)
            for bus in self.buses
            for kw in (charger.kw_to(bus) if bus.electric else charger.pile_kw for charger in self.chargers)
        ]
        return np.array(curves).reshape(len(self.buses), len(self.stations), nodes, 3)

    @property
    def kwh_per_minute(self) -> Floats:
        """Into a battery before any taper, `(buses, stations)`."""
        return self.curves[..., -1, RATE]

    @property
    def grid_kwh_per_minute(self) -> Floats:
        """The same with the losses."""
        return self.kwh_per_minute / self.efficiency

    @cached_property
    def minutes_are_alike(self) -> bool:
        """Whether a minute on a pile gives a bus the same energy at any station and any state of charge."""
        curves = self.curves[np.unique(self.bus_type[self.electric])]
        return bool((curves[..., RATE] == curves[:, :1, :, RATE]).all() and not curves[..., DEPTH].any())

    @property
    def most_charging(self) -> Ints:
        """The most buses that piles and grid let charge at once, `(stations,)`."""
        return np.maximum(self.stations.terms.max_peak, 0)

    def peak_cost(self, station: int | Ints, peak: int | Ints) -> Floats:
        """$ a day for a station, its piles and its demand charge, if `peak` buses charge at once."""
        billed = self.planning.demand_charge * self.grid_kw[station]
        return self.stations.terms.investment(station, peak) + billed * peak
