"""The loops of `modes` over every pair of zones, with the 24 hours in one SIMD vector."""

from typing import Any, NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import kernel, no_alloc_step, simd
from luti.settings import MAX_ITINERARIES
from luti.transport.periods import (
    PERIOD_OF_HOUR,
    PERIODS,
    at_hours,
    at_periods,
    periods_to_hours,
)
from luti.transport.transit.itineraries import Itineraries
from luti.transport.transit.raptor import MAX_LEGS, SEARCH

LEAVING, RETURNING = 0, 1
TINY = 1e-280
IN_PERIOD = np.ascontiguousarray(np.eye(PERIODS)[PERIOD_OF_HOUR].T)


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


@no_alloc_step
def itinerary_weight(prior: Floats, legs: Ints, leg: Floats, at: int) -> Any:
    """Its logit weight in each hour: that of its fixed costs, times those of its legs."""
    return prior[at] * at_hours(leg, legs[at, 0]) * at_hours(leg, legs[at, 1]) * at_hours(leg, legs[at, 2])


@kernel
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
    start, legs, prior, _ = itineraries
    cars, lift, slow, leg, bus_odds = weights
    zones, shares = len(slow), np.empty((2, PERIODS))
    for direction in range(2):
        for period in range(PERIODS):
            shares[direction, period] = 2 * simd.total(
                at_hours(profile, direction) * at_hours(IN_PERIOD, period)
            )
    zeros = 0.0 * at_hours(profile, 0)
    for a in range(first, stop):
        for b in range(zones):
            pair, nest_sum = a * zones + b, zeros
            for itinerary in range(start[pair], start[pair + 1]):
                nest_sum += itinerary_weight(prior, legs, leg, itinerary)
            bus = simd.sqrt(nest_sum)
            for direction in range(2):
                car = simd.total(at_periods(cars, pair) * at_periods(shares, direction))
                rest = slow[a, b] + 2 * bus_odds * simd.total(bus * at_hours(profile, direction))
                owners[direction, a, b], others[direction, a, b] = rest + car, rest + car * lift


@kernel
def jobs_by_bus(
    itineraries: Itineraries, leg: Floats, hours: Floats, jobs: Floats, first: int, stop: int
) -> Floats:
    """For these zones, the `jobs` of all zones times the bus's weight, with the `hours`' shares `(1, 24)`."""
    start, legs, prior, _ = itineraries
    reached, shares = np.zeros(stop - first), at_hours(hours, 0)
    for a in range(first, stop):
        for b in range(len(jobs)):
            pair, nest_sum = a * len(jobs) + b, 0.0 * shares
            for itinerary in range(start[pair], start[pair + 1]):
                nest_sum += itinerary_weight(prior, legs, leg, itinerary)
            reached[a - first] += jobs[b] * simd.total(simd.sqrt(nest_sum) * shares)
    return reached


@kernel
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
    start, legs, prior, walk_km = itineraries
    cars, lift, slow, leg, bus_odds = weights
    by_car, by_bus, by_slow = by_mode
    riders[:] = 0.0
    zones, each = len(trips), np.empty((MAX_ITINERARIES + SEARCH.spare_itineraries, HOURS))
    leave, come, walked = at_hours(profile, LEAVING), at_hours(profile, RETURNING), at_hours(riders, 0)
    tiny = walked + TINY
    for a in range(first, stop):
        for b in range(zones):
            pair, nest_sum = a * zones + b, tiny
            begin, end = start[pair], start[pair + 1]
            for itinerary in range(begin, end):
                weight = itinerary_weight(prior, legs, leg, itinerary)
                simd.store(each, itinerary - begin, weight)
                nest_sum += weight
            bus, car = bus_odds * simd.sqrt(nest_sum), periods_to_hours(at_periods(cars, pair))
            out, back, rest = trips[a, b], trips[b, a], bus + slow[a, b]
            # Trips for each unit of weight, of those with a car and those without.
            owners = (out * (1 - no_car[a]) * leave + back * (1 - no_car[b]) * come) / (rest + car)
            others = (out * no_car[a] * leave + back * no_car[b] * come) / (rest + lift * car)
            car_trips, bus_trips = car * (owners + lift * others), bus * (owners + others)
            for period in range(PERIODS):
                by_car[a, b, period] = simd.total(car_trips * at_hours(IN_PERIOD, period))
            by_slow[a, b], by_bus[a, b] = (
                slow[a, b] * simd.total(owners + others),
                simd.total(bus_trips) * (end > begin),
            )
            rate = bus_trips / nest_sum
            for itinerary in range(begin, end):
                taking = rate * at_hours(each, itinerary - begin)
                walked += taking * walk_km[itinerary]
                for position in range(MAX_LEGS):
                    if legs[itinerary, position]:
                        simd.store(
                            riders,
                            legs[itinerary, position],
                            at_hours(riders, legs[itinerary, position]) + taking,
                        )
    return simd.total(walked)
