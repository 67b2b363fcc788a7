"""Nested logit choice among bus, car, walking and cycling, equation (49), with itineraries in the bus's nest.

It takes car times and the weights of bus legs, and gives logsum costs. It then splits trips by mode, hour by
hour, for residents with a car and without. The modes, with the trips that have none, add up to all trips.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from luti.assumptions import ASSUMED
from luti.parallel import in_blocks
from luti.settings import SimulatorSettings
from luti.transport.demand.mode_kernels import LEAVING, RETURNING, ModeWeights, daily_weights, split_trips
from luti.transport.periods import PERIOD_OF_HOUR, PERIODS, DailyProfile, by_period
from luti.transport.transit.itineraries import Itineraries
from luti.transport.zone_geometry import ZoneGeometry

MODES = ("bus", "car", "walk", "cycle")
BUS, CAR, WALK, CYCLE = range(len(MODES))
TINY = 1e-120


@dataclass(frozen=True, eq=False)
class FixedModeWeights:
    """The part of each mode's logit weight that no service changes, `(zones, zones)`."""

    car: Floats
    """Money, parking and local driving."""
    walk: Floats
    cycle: Floats
    unreachable: Floats
    """Where no mode connects two zones, this stands in, so that their trips are still made and counted."""
    no_car: Floats
    """`(zones,)`, share of residents."""
    itineraries: Itineraries

    @classmethod
    def of(
        cls,
        geometry: ZoneGeometry,
        no_car: Floats,
        itineraries: Itineraries,
        settings: SimulatorSettings,
        dollar_minutes: float,
    ) -> "FixedModeWeights":
        travel, roads = settings.travel, settings.roads

        def weight(minutes: Floats) -> Floats:
            return np.exp(-travel.mode_sensitivity * minutes) + TINY

        car = (
            roads.parking_minutes
            + geometry.local_minutes
            + roads.cost_per_km * dollar_minutes * geometry.car_km
        )
        effort = travel.effort_weight * 60 * geometry.walk_km
        return cls(
            car=weight(car) * geometry.drivable,
            walk=weight(effort / travel.walk_kmh) * geometry.joined,
            cycle=weight(effort / travel.cycle_kmh) * geometry.joined,
            unreachable=weight(car + 60 * geometry.car_km / ASSUMED.local_kmh) * ~geometry.joined,
            no_car=no_car,
            itineraries=itineraries,
        )


@dataclass(frozen=True, eq=False)
class ModeSplit:
    """Trips a day, `(origin, destination)`."""

    car: Floats
    """With a last axis of periods."""
    bus: Floats
    slow: Floats
    """On foot, by bicycle or stranded, in the proportions of their weights."""
    leg_riders: Floats
    bus_walk_km: float


class BusMarket(NamedTuple):
    """The travel between some pairs of zones, by two groups: those with a car, and those without."""

    trips: Floats
    """`(pairs, groups, 2)`: of those who live at the origin, and at the destination, both ways together."""
    profile: Floats
    """`(2, 24)`: the shares of those trips that leave home in each hour, and that return."""
    rivals: Floats
    """`(pairs, groups, 24)`: the weights of their other modes, over the bus's odds."""
    delay: Floats
    """Likewise the car's weight alone, times the minutes that a trip by car costs everyone else."""


class ModeChoice:
    """Call `cost` with the state of roads and buses, then `split` with the trips made at that cost.

    Fresh memory costs more than the arithmetic, so each `split` overwrites the arrays of the one before.
    """

    def __init__(self, modes: FixedModeWeights, settings: SimulatorSettings) -> None:
        self._modes, self._travel = modes, settings.travel
        zones = len(modes.no_car)
        self._car = np.empty((zones, zones, PERIODS))
        self._owners, self._others = np.empty((2, 2, zones, zones))
        self._by_mode = np.empty_like(self._car), np.empty((zones, zones)), np.empty((zones, zones))
        self._riders: dict[int, Floats] = {}

    def set_day(self, day: DailyProfile) -> None:
        self._profile = day.profile

    def set_constants(self, constants: Floats) -> None:
        """`(modes,)`, in utility."""
        modes = self._modes
        self._odds = odds = np.exp(constants) / np.exp(constants).sum()
        self._fixed_car = np.repeat(odds[CAR] * modes.car[..., None], PERIODS, axis=2)
        self._slow = odds[WALK] * modes.walk + odds[CYCLE] * modes.cycle + modes.unreachable

    def cost(self, car_minutes: Floats, legs: Floats) -> Floats:
        """The logsum cost of a trip, `(home, other end)`: the mean of both ways and of all who live there."""
        modes, scale, lift = self._modes, self._travel.mode_sensitivity, self._travel.lift_odds
        zones = len(modes.no_car)
        self._weights = ModeWeights(self._car, float(lift), self._slow, legs, self._odds[BUS])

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

    def split(self, trips: Floats) -> ModeSplit:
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
        return ModeSplit(*self._by_mode, riders, walk_km)

    def bus_market(self, trips: Floats, pairs: Ints, weight: Floats, delay: Floats) -> BusMarket:
        """As of the last `cost`. `pairs` are flat `(origin, destination)`, whose trips `weight` scales.

        `delay` is what a trip by car costs others, `(zones, zones, periods)`.
        """
        a, b = np.divmod(pairs, len(trips))
        by_home = weight[:, None] * np.column_stack([trips[a, b], trips[b, a]])
        no_car = self._modes.no_car[np.column_stack([a, b])]
        car = self._car[a, b][:, None] * np.array([[1], [self._travel.lift_odds]]) / self._odds[BUS]
        return BusMarket(
            trips=np.stack([by_home * (1 - no_car), by_home * no_car], axis=1),
            profile=self._profile,
            rivals=(car + self._slow[a, b, None, None] / self._odds[BUS]).take(PERIOD_OF_HOUR, axis=2),
            delay=(car * delay[a, b][:, None]).take(PERIOD_OF_HOUR, axis=2),
        )

    def drivers_in_cost(self, trips: Floats) -> Floats:
        """What a minute by car adds to the last `cost` of these trips, `(origin, destination, periods)`.

        That is about their number by car. It is less in a slow period, since the cost is of the day's mean.
        """
        no_car, shares = self._modes.no_car[:, None], by_period(self._profile)
        total = np.zeros_like(self._car)
        for group, daily in (((1 - no_car), self._owners), (self._travel.lift_odds * no_car, self._others)):
            total += (group * trips / daily[LEAVING])[..., None] * shares[LEAVING]
            total += ((group * trips).T / daily[RETURNING])[..., None] * shares[RETURNING]
        return total * self._car

    def slow_trips(self, split: ModeSplit) -> tuple[Floats, Floats, Floats]:
        """Trips on foot, by bicycle, and with no way to go."""
        modes, each = self._modes, split.slow / self._slow
        return (
            each * modes.walk * self._odds[WALK],
            each * modes.cycle * self._odds[CYCLE],
            each * modes.unreachable,
        )
