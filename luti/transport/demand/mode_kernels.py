"""The loops of mode choice over every pair of zones, with the 24 hours side by side."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats
from luti.parallel import kernel
from luti.settings import MAX_ITINERARIES
from luti.transport.demand.periods import PERIOD_OF_HOUR, PERIODS
from luti.transport.simd import fetch, hours, periods, put, root, to_hours, total
from luti.transport.transit.itineraries import Itineraries
from luti.transport.transit.raptor import MAX_LEGS, SPARE_ITINERARIES

LEAVING, RETURNING = 0, 1
AHEAD = 12
"""Legs lie all over memory, so those of the itinerary this far on are fetched while others are weighed."""
FAINTEST = 1e-280
IN_PERIOD = np.ascontiguousarray(np.eye(PERIODS)[PERIOD_OF_HOUR].T)


class Weights(NamedTuple):
    """exp(constant - gamma x cost) of each mode."""

    car: Floats
    """`(zones, zones, periods)`, for those who have one."""
    lift_odds: float
    slow: Floats
    """`(zones, zones)`: walking and cycling together."""
    legs: Floats
    """`(legs, 24)`. The bus's weight is `bus_odds` x the root of the sum of its itineraries' weights."""
    bus_odds: float


@kernel
def daily_weights(
    ways: Itineraries,
    weights: Weights,
    profile: Floats,
    first: int,
    stop: int,
    owners: Floats,
    others: Floats,
) -> None:
    """Write the day's mean of all modes' weights together, `(2, zones, zones)`, with a car and without."""
    start, legs, prior, _ = ways
    cars, lift, slow, leg, bus_odds = weights
    zones, shares = len(slow), np.empty((2, PERIODS))
    for direction in range(2):
        for period in range(PERIODS):
            shares[direction, period] = 2 * total(hours(profile, direction) * hours(IN_PERIOD, period))
    none = 0.0 * hours(profile, 0)
    for a in range(first, stop):
        for b in range(zones):
            pair, offered = a * zones + b, none
            for way in range(start[pair], start[pair + 1]):
                for place in range(MAX_LEGS):
                    fetch(leg, legs[min(way + AHEAD, len(legs) - 1), place])
                offered += (
                    prior[way]
                    * hours(leg, legs[way, 0])
                    * hours(leg, legs[way, 1])
                    * hours(leg, legs[way, 2])
                )
            bus = root(offered)
            for direction in range(2):
                car = total(periods(cars, pair) * periods(shares, direction))
                rest = slow[a, b] + 2 * bus_odds * total(bus * hours(profile, direction))
                owners[direction, a, b], others[direction, a, b] = rest + car, rest + car * lift


@kernel
def split_trips(
    ways: Itineraries,
    weights: Weights,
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
    start, legs, prior, walk_km = ways
    cars, lift, slow, leg, bus_odds = weights
    by_car, by_bus, by_slow = by_mode
    riders[:] = 0.0
    zones, each = len(trips), np.empty((MAX_ITINERARIES + SPARE_ITINERARIES, HOURS))
    leave, come, walked = hours(profile, LEAVING), hours(profile, RETURNING), hours(riders, 0)
    faintest = walked + FAINTEST
    for a in range(first, stop):
        for b in range(zones):
            pair, offered = a * zones + b, faintest
            begin, end = start[pair], start[pair + 1]
            for way in range(begin, end):
                for place in range(MAX_LEGS):
                    later = legs[min(way + AHEAD, len(legs) - 1), place]
                    fetch(leg, later)
                    fetch(riders, later)
                weight = (
                    prior[way]
                    * hours(leg, legs[way, 0])
                    * hours(leg, legs[way, 1])
                    * hours(leg, legs[way, 2])
                )
                put(each, way - begin, weight)
                offered += weight
            bus, car = bus_odds * root(offered), to_hours(periods(cars, pair))
            out, back, rest = trips[a, b], trips[b, a], bus + slow[a, b]
            # Trips for each unit of weight, of those with a car and those without.
            owners = (out * (1 - no_car[a]) * leave + back * (1 - no_car[b]) * come) / (rest + car)
            others = (out * no_car[a] * leave + back * no_car[b] * come) / (rest + lift * car)
            driving, riding = car * (owners + lift * others), bus * (owners + others)
            for period in range(PERIODS):
                by_car[a, b, period] = total(driving * hours(IN_PERIOD, period))
            by_slow[a, b], by_bus[a, b] = slow[a, b] * total(owners + others), total(riding) * (end > begin)
            rate = riding / offered
            for way in range(begin, end):
                taking = rate * hours(each, way - begin)
                walked += taking * walk_km[way]
                for place in range(MAX_LEGS):
                    if legs[way, place]:
                        put(riders, legs[way, place], hours(riders, legs[way, place]) + taking)
    return total(walked)
