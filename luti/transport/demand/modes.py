"""Nested logit choice among bus, car, walking and cycling, equation (49), with itineraries in the bus's nest.

It takes car times and the weights of bus legs, and gives logsum costs. It then splits trips by mode, hour by
hour, for residents with a car and without. The modes, with the trips that have none, add up to all trips.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import hot_step, vector_kernel
from luti.assumptions import ASSUMED
from luti.parallel import in_blocks
from luti.settings import MAX_ITINERARIES, SimulatorSettings
from luti.transport.periods import PERIOD_OF_HOUR, PERIODS, DailyProfile, by_period
from luti.transport.transit.itineraries import Itineraries
from luti.transport.transit.raptor import MAX_LEGS, SEARCH
from luti.transport.zone_geometry import ZoneGeometry

MODES = ("bus", "car", "walk", "cycle")
BUS, CAR, WALK, CYCLE = range(len(MODES))
LEAST_WEIGHT = 1e-120
"""Of a mode, however costly."""
LEAVING, RETURNING = 0, 1
TINY = 1e-280
MOST_ITINERARIES = MAX_ITINERARIES + SEARCH.spare_itineraries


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
            return np.exp(-travel.mode_sensitivity * minutes) + LEAST_WEIGHT

        running_cost = roads.cost_per_km * dollar_minutes * geometry.car_km
        car = roads.parking_minutes + geometry.local_minutes + running_cost
        effort = travel.effort_weight * 60 * geometry.walk_km
        return cls(
            car=weight(car) * geometry.drivable,
            walk=weight(effort / travel.walk_kmh) * geometry.joined,
            cycle=weight(effort / travel.cycle_kmh) * geometry.joined,
            unreachable=weight(car + 60 * geometry.car_km / ASSUMED.local_kmh) * ~geometry.joined,
            no_car=no_car,
            itineraries=itineraries,
        )


class ModeWeights(NamedTuple):
    """exp(constant - gamma x cost) of each mode."""

    car: Floats
    """`(zones, zones, periods)`, for those who have one."""
    lift_odds: float
    slow: Floats
    """`(zones, zones)`: walking and cycling together."""
    legs: Floats
    """`(legs, 24)`. The bus's weight is `bus_odds` x the root of the sum of its itineraries' weights."""
    bus_odds: float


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

        def weigh_block(first: int, stop: int) -> None:
            car = self._car[first:stop]
            np.exp(np.multiply(car_minutes[first:stop, :zones], -scale, out=car), out=car)
            car *= self._fixed_car[first:stop]
            daily_weights(
                modes.itineraries, self._weights, self._profile, first, stop, self._owners, self._others
            )

        in_blocks(zones, weigh_block)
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


@hot_step
def weigh(itineraries: Itineraries, leg: Floats, pair: int, each: Floats, nest_sum: Floats) -> None:
    """Write the logit weight in each hour of `each` of a pair's itineraries, and their sum.

    An itinerary's weight is that of its fixed costs, times those of its legs.
    """
    start, legs, prior, _ = itineraries
    for hour in range(len(nest_sum)):
        nest_sum[hour] = TINY
    for at in range(start[pair], start[pair + 1]):
        first, second, third = leg[legs[at, 0]], leg[legs[at, 1]], leg[legs[at, 2]]
        fixed, own = prior[at], each[at - start[pair]]
        for hour in range(len(nest_sum)):
            own[hour] = weight = fixed * first[hour] * second[hour] * third[hour]
            nest_sum[hour] += weight


@hot_step
def board(itineraries: Itineraries, pair: int, each: Floats, rate: Floats, riders: Floats) -> float:
    """Put `rate` riders on the legs of a pair's itineraries for each unit of their weight.

    Returns their km on foot.
    """
    start, legs, _, walk_km = itineraries
    walked = 0.0
    for at in range(start[pair], start[pair + 1]):
        own = each[at - start[pair]]
        for position in range(MAX_LEGS):
            if legs[at, position]:
                ridden = riders[legs[at, position]]
                for hour in range(len(rate)):
                    ridden[hour] += rate[hour] * own[hour]
        walked += walk_km[at] * dot(rate, own)
    return walked


@hot_step
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


@vector_kernel
def daily_weights(
    itineraries: Itineraries,
    weights: ModeWeights,
    profile: Floats,
    first: int,
    stop: int,
    owners: Floats,
    others: Floats,
) -> None:
    """Write the day's mean of all modes' weights together, `(2, zones, zones)`, with a car and without."""
    cars, lift, slow, leg, bus_odds = weights
    zones, hours = len(slow), profile.shape[1]
    each, bus, shares = np.empty((MOST_ITINERARIES, hours)), np.empty(hours), np.zeros((2, PERIODS))
    for hour in range(hours):
        shares[:, PERIOD_OF_HOUR[hour]] += 2 * profile[:, hour]
    for a in range(first, stop):
        for b in range(zones):
            weigh(itineraries, leg, a * zones + b, each, bus)
            for hour in range(hours):
                bus[hour] = np.sqrt(bus[hour])
            for direction in range(2):
                car = dot(cars[a, b], shares[direction])
                rest = slow[a, b] + 2 * bus_odds * dot(bus, profile[direction])
                owners[direction, a, b] = rest + car
                others[direction, a, b] = rest + car * lift


@vector_kernel
def jobs_by_bus(
    itineraries: Itineraries, leg: Floats, hours: Floats, jobs: Floats, first: int, stop: int
) -> Floats:
    """For these zones, the `jobs` of all zones times the bus's weight, with the `hours`' shares `(1, 24)`."""
    reached, each, nest_sum = np.zeros(stop - first), np.empty((MOST_ITINERARIES, HOURS)), np.empty(HOURS)
    for a in range(first, stop):
        for b in range(len(jobs)):
            pair = a * len(jobs) + b
            if itineraries.start[pair + 1] > itineraries.start[pair]:
                weigh(itineraries, leg, pair, each, nest_sum)
                for hour in range(HOURS):
                    reached[a - first] += jobs[b] * np.sqrt(nest_sum[hour]) * hours[0, hour]
    return reached


@vector_kernel
def split_trips(
    itineraries: Itineraries,
    weights: ModeWeights,
    profile: Floats,
    trips: Floats,
    no_car: Floats,
    first: int,
    stop: int,
    by_mode: tuple[Floats, Floats, Floats],
    riders: Floats,
) -> float:
    """Equation (49). Write each pair's trips by mode and each leg's riders; return their km on foot.

    `trips` is `(home, other end)`, both ways together. What is written is `(origin, destination)`.
    """
    cars, lift, slow, leg, bus_odds = weights
    by_car, by_bus, by_slow = by_mode
    riders[:] = 0.0
    zones, hours = len(trips), profile.shape[1]
    each, (nest_sum, car, rate) = np.empty((MOST_ITINERARIES, hours)), np.empty((3, hours))
    leave, come, walked = profile[LEAVING], profile[RETURNING], 0.0
    for a in range(first, stop):
        for b in range(zones):
            pair = a * zones + b
            weigh(itineraries, leg, pair, each, nest_sum)
            for hour in range(HOURS):
                car[hour] = cars[a, b, PERIOD_OF_HOUR[hour]]
            out, back, on_foot = trips[a, b], trips[b, a], slow[a, b]
            carless_out, carless_back = out * no_car[a], back * no_car[b]
            per_weight = bus_trips = 0.0
            for hour in range(hours):
                bus = bus_odds * np.sqrt(nest_sum[hour])
                # Trips for each unit of weight, of those with a car and those without.
                carless = carless_out * leave[hour] + carless_back * come[hour]
                owners = (out * leave[hour] + back * come[hour] - carless) / (bus + on_foot + car[hour])
                others = carless / (bus + on_foot + lift * car[hour])
                car[hour] *= owners + lift * others
                rate[hour] = bus * (owners + others) / nest_sum[hour]
                per_weight += owners + others
                bus_trips += bus * (owners + others)
            by_car[a, b] = 0.0
            for hour in range(HOURS):
                by_car[a, b, PERIOD_OF_HOUR[hour]] += car[hour]
            by_slow[a, b] = on_foot * per_weight
            by_bus[a, b] = bus_trips * (itineraries.start[pair + 1] > itineraries.start[pair])
            walked += board(itineraries, pair, each, rate, riders)
    return walked
