"""The choice among bus, car, walking and cycling, (49), and the cost of travel that results."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.parallel import in_blocks
from luti.settings import SimulatorSettings
from luti.transport.demand.mode_kernels import LEAVING, RETURNING, Weights, daily_weights, split_trips
from luti.transport.demand.periods import PERIODS, Day
from luti.transport.places import LOCAL_KMH, Places
from luti.transport.transit.itineraries import Itineraries

MODES = ("bus", "car", "walk", "cycle")
BUS, CAR, WALK, CYCLE = range(len(MODES))
FAINTEST = 1e-120


@dataclass(frozen=True, eq=False)
class Modes:
    """The part of each mode's logit weight that no service changes, `(zones, zones)`."""

    car: Floats
    """Money, parking and local driving."""
    walk: Floats
    cycle: Floats
    stranded: Floats
    """Where no mode connects two zones, this stands in, so that their trips are still made and counted."""
    no_car: Floats
    """`(zones,)`, share of residents."""
    itineraries: Itineraries

    @classmethod
    def of(
        cls,
        places: Places,
        no_car: Floats,
        ways: Itineraries,
        settings: SimulatorSettings,
        dollar_minutes: float,
    ) -> "Modes":
        travel, roads = settings.travel, settings.roads

        def weight(minutes: Floats) -> Floats:
            return np.exp(-travel.mode_sensitivity * minutes) + FAINTEST

        car = (
            roads.parking_minutes + places.local_minutes + roads.cost_per_km * dollar_minutes * places.car_km
        )
        effort = travel.effort_weight * 60 * places.walk_km
        return cls(
            car=weight(car) * places.drivable,
            walk=weight(effort / travel.walk_kmh) * places.joined,
            cycle=weight(effort / travel.cycle_kmh) * places.joined,
            stranded=weight(car + 60 * places.car_km / LOCAL_KMH) * ~places.joined,
            no_car=no_car,
            itineraries=ways,
        )


@dataclass(frozen=True, eq=False)
class Split:
    """Trips a day, `(origin, destination)`."""

    car: Floats
    """With a last axis of periods."""
    bus: Floats
    slow: Floats
    """On foot, by bicycle or stranded, in the proportions of their weights."""
    leg_riders: Floats
    bus_walk_km: float


class ModeChoice:
    """Call `cost` with the state of roads and buses, then `split` with the trips made at that cost.

    Fresh memory costs more than the arithmetic, so each `split` overwrites the arrays of the one before.
    """

    def __init__(self, modes: Modes, day: Day, settings: SimulatorSettings) -> None:
        self._modes, self._travel = modes, settings.travel
        self._profile = day.profile
        zones = len(modes.no_car)
        self._car = np.empty((zones, zones, PERIODS))
        self._owners, self._others = np.empty((2, 2, zones, zones))
        self._by_mode = np.empty_like(self._car), np.empty((zones, zones)), np.empty((zones, zones))
        self._riders: dict[int, Floats] = {}

    def set_constants(self, constants: Floats) -> None:
        """`(modes,)`, in utility."""
        modes = self._modes
        self._odds = odds = np.exp(constants) / np.exp(constants).sum()
        self._fixed_car = np.repeat(odds[CAR] * modes.car[..., None], PERIODS, axis=2)
        self._slow = odds[WALK] * modes.walk + odds[CYCLE] * modes.cycle + modes.stranded

    def cost(self, car_minutes: Floats, legs: Floats) -> Floats:
        """The logsum cost of a trip, `(home, other end)`: the mean of both ways and of all who live there."""
        modes, scale, lift = self._modes, self._travel.mode_sensitivity, self._travel.lift_odds
        zones = len(modes.no_car)
        self._weights = Weights(self._car, float(lift), self._slow, legs, self._odds[BUS])

        def weigh(first: int, stop: int) -> None:
            car = self._car[first:stop]
            np.exp(np.multiply(car_minutes[first:stop, :zones], -scale, out=car), out=car)
            car *= self._fixed_car[first:stop]
            daily_weights(
                modes.itineraries, self._weights, self._profile, first, stop, self._owners, self._others
            )

        in_blocks(zones, weigh)
        owners, others = (np.log(day[LEAVING] * day[RETURNING].T) for day in (self._owners, self._others))
        return (owners + modes.no_car[:, None] * (others - owners)) * (-0.5 / scale)

    def split(self, trips: Floats) -> Split:
        """`trips` is `(home, other end)`, both ways together."""
        given = self._modes.itineraries, self._weights, self._profile, trips, self._modes.no_car

        def split(first: int, stop: int) -> float:
            if first not in self._riders:
                self._riders[first] = np.empty_like(self._weights.legs)
            return split_trips(*given, first, stop, self._by_mode, self._riders[first])

        walk_km = sum(in_blocks(len(trips), split))
        riders, *others = (self._riders[first] for first in sorted(self._riders))
        for more in others:
            riders += more
        return Split(*self._by_mode, riders, walk_km)

    def slow_trips(self, split: Split) -> tuple[Floats, Floats, Floats]:
        """Trips on foot, by bicycle, and with no way to go."""
        modes, each = self._modes, split.slow / self._slow
        return (
            each * modes.walk * self._odds[WALK],
            each * modes.cycle * self._odds[CYCLE],
            each * modes.stranded,
        )
