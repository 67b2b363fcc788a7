"""The loops of `modes` over every pair of zones."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats
from ebusdata.jit import hot_step, vector_kernel
from luti.settings import MAX_ITINERARIES
from luti.transport.periods import (
    PERIOD_OF_HOUR,
    PERIODS,
)
from luti.transport.transit.itineraries import Itineraries
from luti.transport.transit.raptor import MAX_LEGS, SEARCH

LEAVING, RETURNING = 0, 1
TINY = 1e-280
MOST_ITINERARIES = MAX_ITINERARIES + SEARCH.spare_itineraries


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
