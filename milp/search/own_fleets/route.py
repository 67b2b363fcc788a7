"""Optimise one route: best-first search over fleet sizes, with a Lagrangian bound on each.

It takes a `RouteProblem`. For a given fleet, relaxing "the day's charging equals the day's use" at one price
separates the hours, which gives a quick bound. Only fleets whose bound could beat the best so far go to the
dynamic programme of `charge_deficit`. A schedule keeps all the route's rules and is optimal up to that
programme's grid. When bounding, no schedule costs less than the result.
"""

import math
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, step
from milp.model.settings import TOLERANCE
from milp.search.own_fleets.charge_deficit import optimise_day
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, Fleet, RouteArrays, RouteProblem


class RouteParameters(NamedTuple):
    """Prices are in $ a bus-hour. The first five affect the bound's strength, never its validity."""

    evaluations: int = 24
    """The most prices tried for one fleet's bound; 1 or more."""
    intersections: int = 5
    """The most of these that come after the best price is bracketed; 0 or more."""
    step_up: float = 0.5
    """Added whenever a price is multiplied, so that it can leave zero; above 0."""
    step_down: float = 0.1
    """Taken off whenever a price is halved, so that it can reach zero; above 0."""
    bound_tolerance: float = 0.01
    """$; the price is good enough once the bound can gain no more than this; 0 or more."""
    attempts: int = 7
    """Runs of the programme after dead ends; enough that the last takes each hour's least charge."""
    retry_rise: float = 0.15
    """The share by which the price rises after the first dead end; above 0."""
    retry_growth: int = 3
    """The factor by which that share grows with each further one; 1 or more."""


ROUTE = RouteParameters()


@step
def _fill_night(
    arrays: RouteArrays, problem: RouteProblem, fleet: int, wanted: int, night_cost: Floats, taken: Ints
) -> int:
    """(12), (21): take up to `wanted` bus-hours at night, cheapest first, and return how many there are.

    `night_cost[n]` becomes the cost of `n` of them, and the night slots of `taken` where they lie.
    """
    hours, charging_cost = arrays.cost.shape[1], problem.charging_cost
    wanted = min(
        wanted,
        math.floor(arrays.night_hours[problem.route] * fleet + TOLERANCE),
        math.ceil(arrays.depth_hours[problem.route] * fleet),
    )
    taken[hours:] = 0
    night_cost[0] = 0.0
    for amount in range(wanted):
        cheapest, price = -1, IMPOSSIBLE
        for slot in range(hours, len(taken)):
            if taken[slot] < arrays.length[slot] * min(fleet, problem.piles):
                extra = charging_cost[slot, taken[slot] + 1] - charging_cost[slot, taken[slot]]
                if extra < price:
                    cheapest, price = slot, extra
        if cheapest < 0:
            return amount
        taken[cheapest] += 1
        night_cost[amount + 1] = night_cost[amount] + price
    return wanted


@hot_step
def _relaxed(
    arrays: RouteArrays, problem: RouteProblem, fleet: Fleet, price: float, levels: Ints
) -> tuple[float, float]:
    """The Lagrangian bound at `price`, and its slope: the charge used less the charge given.

    Each slot charges whatever costs less than the price. `levels` is filled in with each hour's best.
    """
    route, charging_cost, night = problem.route, problem.charging_cost, fleet.night_cost
    cost, charge, buses = arrays.cost[route], arrays.charge[route], arrays.buses[route]
    given, most = 0, min(problem.piles, fleet.size)
    while given + 1 < len(night) and night[given + 1] - night[given] < price:
        given += 1
    bound, slope = arrays.bus_cost[problem.route] * fleet.size + night[given] - price * given, -float(given)
    for hour in range(len(cost)):
        cheap, best, net = 0, IMPOSSIBLE, 0.0
        while cheap < most and charging_cost[hour, cheap + 1] - charging_cost[hour, cheap] < price:
            cheap += 1
        for level in range(arrays.choices[route, hour]):
            if buses[hour, level] > fleet.size:
                break
            given = min(cheap, fleet.size - buses[hour, level])
            value = cost[hour, level] + charging_cost[hour, given] + price * (charge[hour, level] - given)
            if value < best:
                best, net, levels[hour] = value, charge[hour, level] - given, level
        bound, slope = bound + best, slope + net
    return bound - price * TOLERANCE, slope


@step
def _best_price(
    arrays: RouteArrays, problem: RouteProblem, fleet: Fleet, price: float, levels: Ints
) -> tuple[float, float]:
    """The highest such bound and its price. It is concave, so bracket the top and intersect tangents."""
    low = high = low_bound = high_bound = low_slope = high_slope = 0.0
    best, best_price, steps = -IMPOSSIBLE, price, 0
    for _ in range(ROUTE.evaluations):
        bound, slope = _relaxed(arrays, problem, fleet, price, levels)
        if bound > best:
            best, best_price = bound, price
        if slope > 0:
            low, low_bound, low_slope = price, bound, slope
        else:
            high, high_bound, high_slope = price, bound, slope
        if slope == 0 or steps == ROUTE.intersections or (slope < 0 and price == 0):
            break
        if high_slope == 0:  # no price above the top is known yet
            price = 2 * price + ROUTE.step_up
        elif low_slope == 0:
            price = max(price / 2 - ROUTE.step_down, 0.0)
        else:
            price = (high_bound - low_bound + low_slope * low - high_slope * high) / (low_slope - high_slope)
            price, steps = min(max(price, low), high), steps + 1
            if low_bound + low_slope * (price - low) < best + ROUTE.bound_tolerance:
                break
    return best, best_price


@step
def _fleet_range(arrays: RouteArrays, problem: RouteProblem, price: float) -> tuple[int, int, float]:
    """The fewest buses, the most that can be of use, and a bound on all other costs at the lowest `price`."""
    route, fewest, most, others = problem.route, problem.least_fleet, 0, 0.0
    for hour in range(arrays.cost.shape[1]):
        count, best = arrays.choices[route, hour], IMPOSSIBLE
        fewest = max(fewest, arrays.buses[route, hour, 0])
        most = max(most, arrays.buses[route, hour, count - 1])
        for level in range(count):
            best = min(best, arrays.cost[route, hour, level] + price * arrays.charge[route, hour, level])
        others += best
    to_store_the_day = arrays.most_charge[route] / min(arrays.night_hours[route], arrays.depth_hours[route])
    most = max(most + problem.piles, math.ceil(to_store_the_day), problem.least_fleet)
    return fewest, most, others - price * TOLERANCE


@step
def _with_fleet(
    arrays: RouteArrays, problem: RouteProblem, fleet: Fleet, price: float, levels: Ints, charging: Ints
) -> tuple[float, int]:
    """`optimise_day`, with the levels that are best at `price` as its reference.

    The programme knows (15) only for those levels, so trips of more than an hour's charge can lead it into a
    dead end. Each further attempt keeps below the levels of a higher price.
    """
    route, offered, value, at_night = problem.route, np.empty(len(levels), np.int64), IMPOSSIBLE, 0
    for attempt in range(ROUTE.attempts):
        _relaxed(arrays, problem, fleet, price, levels)
        long_trips = False
        for hour in range(len(levels)):
            count, choices = levels[hour] + 1, arrays.choices[route, hour]
            while not attempt and count < choices and arrays.buses[route, hour, count] <= fleet.size:
                count += 1
            offered[hour] = count
            long_trips |= arrays.charge[route, hour, count - 1] > arrays.trips[route, hour, count - 1]
        value, at_night = optimise_day(arrays, problem, fleet, offered, levels, charging)
        if problem.bounding or value < IMPOSSIBLE / 2 or not long_trips:
            break
        price = (price + ROUTE.step_up) * (1 + ROUTE.retry_rise * ROUTE.retry_growth**attempt)
    return value, at_night


@step
def best_schedule(
    arrays: RouteArrays, problem: RouteProblem, ceiling: float, levels: Ints, charging: Ints
) -> tuple[float, int]:
    """The cost and the fleet, with `levels` and `charging` filled in; or the `ceiling`, if none is cheaper.

    The fleet with the lowest bound always takes the next of three steps, each dearer than the last: a bound
    at the latest price, a bound at its own best price, and the dynamic programme.
    """
    price, wanted = IMPOSSIBLE, arrays.most_charge[problem.route]
    for slot in range(len(charging)):
        price = min(price, problem.charging_cost[slot, 1])
    fewest, most, others = _fleet_range(arrays, problem, price)
    # By fleet size: its bound, the price at which that was taken, and whether that price is its best.
    bound, priced_at, tight = np.empty(most + 1), np.empty(most + 1), np.empty(most + 1, np.bool_)
    night_cost = np.empty(wanted + 1)
    new_levels, new_charging = np.empty(len(levels), np.int64), np.empty(len(charging), np.int64)
    best, best_size, unopened, bus_cost = ceiling, 0, fewest, arrays.bus_cost[problem.route]
    while True:
        size, lowest = unopened, others + bus_cost * unopened if unopened <= most else IMPOSSIBLE
        for other in range(unopened - 1, fewest - 1, -1):
            if bound[other] <= lowest:
                size, lowest = other, bound[other]
        if lowest >= min(best - 1e-9, IMPOSSIBLE / 2):
            return best, best_size
        if size == unopened:
            bound[size], priced_at[size], tight[size], unopened = lowest, -1.0, False, unopened + 1
        available = _fill_night(arrays, problem, size, wanted, night_cost, new_charging)
        fleet = Fleet(size, night_cost[: available + 1])
        if not tight[size]:
            if priced_at[size] == price:
                value, price = _best_price(arrays, problem, fleet, price, new_levels)
                tight[size] = True
            else:
                value, _ = _relaxed(arrays, problem, fleet, price, new_levels)
            bound[size], priced_at[size] = max(lowest, value), price
            continue
        bound[size] = IMPOSSIBLE  # this size is now done with
        value, at_night = _with_fleet(arrays, problem, fleet, priced_at[size], new_levels, new_charging)
        if problem.bounding:  # both bounds hold, so take the higher
            value = max(value, lowest - bus_cost * size)
        if value < IMPOSSIBLE / 2 and value + bus_cost * size < best:
            best, best_size = value + bus_cost * size, size
            _fill_night(arrays, problem, size, at_night, night_cost, new_charging)
            for hour in range(len(levels)):
                levels[hour] = new_levels[hour]
            for slot in range(len(charging)):
                charging[slot] = new_charging[slot]
