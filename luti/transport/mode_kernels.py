"""The loops of mode choice over every pair of zones and every hour."""

from typing import NamedTuple

import numpy as np

from luti.arrays import Floats, Ints
from luti.blocks import kernel
from luti.transport.itineraries import Itineraries
from luti.transport.periods import PERIODS
from luti.transport.search import MAX_LEGS

LEAVING, RETURNING = 0, 1


class Clock(NamedTuple):
    """Shares of the day's trips, `(2, n)`: leaving home, and returning."""

    bus_hours: Floats
    """In each hour in which some bus runs."""
    other_hours: Floats
    """In the rest of each period."""
    all_hours: Floats
    """In the whole of each period."""
    period: Ints
    """Of each hour in which some bus runs."""


class Weights(NamedTuple):
    """exp(constant - gamma x cost) of each mode."""

    car: Floats
    """`(zones, zones, periods)`, for those who have one."""
    lift_odds: float
    slow: Floats
    """`(zones, zones)`: walking and cycling together."""
    legs: Floats
    """`(legs, hours)`."""
    bus_constant: float


@kernel
def daily_weights(
    ways: Itineraries, weights: Weights, clock: Clock, first: int, stop: int, owners: Floats, others: Floats
) -> None:
    """Write the sum of all modes' weights, averaged over the day, `(2, zones, zones)`, with a car and without."""
    zones, legs, hours = len(weights.slow), weights.legs, len(clock.period)
    total = np.empty(hours)
    for a in range(first, stop):
        for b in range(zones):
            begin, end = ways.start[a * zones + b], ways.start[a * zones + b + 1]
            leaving, returning = 0.0, 0.0
            if end > begin:
                total[:] = 0.0
                for way in range(begin, end):
                    prior, x, y, z = ways.prior[way], ways.legs[way, 0], ways.legs[way, 1], ways.legs[way, 2]
                    for hour in range(hours):
                        total[hour] += prior * legs[x, hour] * legs[y, hour] * legs[z, hour]
                for hour in range(hours):
                    total[hour] = np.sqrt(total[hour])
                for hour in range(hours):
                    leaving += total[hour] * clock.bus_hours[LEAVING, hour]
                    returning += total[hour] * clock.bus_hours[RETURNING, hour]
            for direction in range(2):
                car = 0.0
                for period in range(PERIODS):
                    car += 2 * weights.car[a, b, period] * clock.all_hours[direction, period]
                rest = weights.slow[a, b] + 2 * weights.bus_constant * (returning if direction else leaving)
                owners[direction, a, b] = rest + car
                others[direction, a, b] = rest + car * weights.lift_odds


@kernel
def split_trips(
    ways: Itineraries,
    weights: Weights,
    clock: Clock,
    trips: Floats,
    no_car: Floats,
    first: int,
    stop: int,
    by_car: Floats,
    by_bus: Floats,
    by_slow: Floats,
) -> tuple[Floats, float]:
    """Equation (49). Write each pair's trips by mode; return each leg's riders, and their km on foot.

    `trips` is `(home, other end)`, both ways together. What is written is `(origin, destination)`.
    """
    zones, legs, hours, lift = len(trips), weights.legs, len(clock.period), weights.lift_odds
    riders, walk_km = np.zeros(legs.shape), 0.0
    each, total = np.empty((_most_ways(ways, first * zones, stop * zones), hours)), np.empty(hours)
    car, driving, share, rate = np.empty(hours), np.empty(hours), np.empty(hours), np.empty(hours)
    for a in range(first, stop):
        for b in range(zones):
            begin, end = ways.start[a * zones + b], ways.start[a * zones + b + 1]
            slow, out, back = weights.slow[a, b], trips[a, b], trips[b, a]
            out_without, back_without = out * no_car[a], back * no_car[b]
            out_with, back_with = out - out_without, back - back_without
            busless, per_weight, by_bus[a, b] = (
                clock.other_hours if end > begin else clock.all_hours,
                0.0,
                0.0,
            )
            for period in range(PERIODS):
                leave, come, own = (
                    busless[LEAVING, period],
                    busless[RETURNING, period],
                    weights.car[a, b, period],
                )
                owners = (out_with * leave + back_with * come) / (own + slow)
                others = (out_without * leave + back_without * come) / (own * lift + slow)
                by_car[a, b, period] = own * (owners + lift * others)
                per_weight += owners + others
            if end > begin:
                total[:] = 1e-280
                for way in range(begin, end):
                    prior, x, y, z = ways.prior[way], ways.legs[way, 0], ways.legs[way, 1], ways.legs[way, 2]
                    for hour in range(hours):
                        each[way - begin, hour] = prior * legs[x, hour] * legs[y, hour] * legs[z, hour]
                        total[hour] += each[way - begin, hour]
                for hour in range(hours):
                    car[hour] = weights.car[a, b, clock.period[hour]]
                for hour in range(hours):
                    leave, come = clock.bus_hours[LEAVING, hour], clock.bus_hours[RETURNING, hour]
                    bus = weights.bus_constant * np.sqrt(total[hour])
                    owners = (out_with * leave + back_with * come) / (car[hour] + bus + slow)
                    others = (out_without * leave + back_without * come) / (car[hour] * lift + bus + slow)
                    driving[hour], share[hour] = car[hour] * (owners + lift * others), owners + others
                    rate[hour] = bus * (owners + others) / total[hour]
                for hour in range(hours):
                    by_car[a, b, clock.period[hour]] += driving[hour]
                    per_weight += share[hour]
                for way in range(begin, end):
                    taking = 0.0
                    for hour in range(hours):
                        taking += rate[hour] * each[way - begin, hour]
                    by_bus[a, b] += taking
                    walk_km += taking * ways.walk_km[way]
                    for place in range(MAX_LEGS):
                        leg = ways.legs[way, place]
                        if leg > 0:
                            for hour in range(hours):
                                riders[leg, hour] += rate[hour] * each[way - begin, hour]
            by_slow[a, b] = slow * per_weight
    return riders, walk_km


@kernel
def _most_ways(ways: Itineraries, first: int, stop: int) -> int:
    most = 0
    for pair in range(first, stop):
        most = max(most, ways.start[pair + 1] - ways.start[pair])
    return most
