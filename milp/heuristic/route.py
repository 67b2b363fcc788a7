"""The best fleet, levels and charging of one route, against a bill for charging.

`bill[slot, n]` is the price of `n` bus-hours in the slot, and is convex in `n`. Fleets are tried in the order
of a quick bound, which buys all the day's charge at one price, until none can beat the best.
"""

import math

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, step
from milp.heuristic.charge_deficit import run_the_day
from milp.heuristic.tables import IMPOSSIBLE, Tables
from milp.model.settings import TOLERANCE

ATTEMPTS = 7
"""By the last, the price is so high that every hour takes its least charge."""


@step
def _fill_night(
    tables: Tables, fleet: int, piles: int, bill: Floats, wanted: int, night: Floats, taken: Ints
) -> int:
    """(12), (21): take up to `wanted` bus-hours, cheapest first. `night[n]` becomes the price of `n`."""
    hours = tables.cost.shape[1]
    wanted = min(
        wanted, math.floor(tables.night_hours * fleet + TOLERANCE), math.ceil(tables.depth_hours * fleet)
    )
    taken[hours:] = 0
    night[0] = 0.0
    for amount in range(wanted):
        cheapest, price = -1, IMPOSSIBLE
        for slot in range(hours, len(taken)):
            if taken[slot] < tables.length[slot] * min(fleet, piles):
                extra = bill[slot, taken[slot] + 1] - bill[slot, taken[slot]]
                if extra < price:
                    cheapest, price = slot, extra
        if cheapest < 0:
            return amount
        taken[cheapest] += 1
        night[amount + 1] = night[amount] + price
    return wanted


@hot_step
def _at_one_price(
    tables: Tables,
    route: int,
    fleet: int,
    piles: int,
    bill: Floats,
    night: Floats,
    price: float,
    levels: Ints,
) -> tuple[float, float]:
    """A bound on the cost with this fleet, if charge may be traded at `price`, and the charge bought."""
    cost, charge, buses = tables.cost[route], tables.charge[route], tables.buses[route]
    sold = 0
    while sold + 1 < len(night) and night[sold + 1] - night[sold] < price:
        sold += 1
    bound, bought = tables.bus_cost * fleet + night[sold] - price * sold, -float(sold)
    for hour in range(len(cost)):
        cheap, best, net = 0, IMPOSSIBLE, 0.0
        while cheap < min(piles, fleet) and bill[hour, cheap + 1] - bill[hour, cheap] < price:
            cheap += 1
        for level in range(tables.choices[route, hour]):
            if buses[hour, level] > fleet:
                break
            sold = min(cheap, fleet - buses[hour, level])
            value = cost[hour, level] + bill[hour, sold] + price * (charge[hour, level] - sold)
            if value < best:
                best, net, levels[hour] = value, charge[hour, level] - sold, level
        bound, bought = bound + best, bought + net
    return bound - price * TOLERANCE, bought


@step
def _best_price(
    tables: Tables,
    route: int,
    fleet: int,
    piles: int,
    bill: Floats,
    night: Floats,
    price: float,
    levels: Ints,
) -> tuple[float, float]:
    """The highest such bound and its price. It is concave, so bracket the top and intersect tangents."""
    low = high = low_bound = high_bound = low_slope = high_slope = 0.0
    best, best_price, steps = -IMPOSSIBLE, price, 0
    for _ in range(24):
        bound, slope = _at_one_price(tables, route, fleet, piles, bill, night, price, levels)
        if bound > best:
            best, best_price = bound, price
        if slope > 0:
            low, low_bound, low_slope = price, bound, slope
        else:
            high, high_bound, high_slope = price, bound, slope
        if slope == 0 or steps == 5 or (slope < 0 and price == 0):
            break
        if high_slope == 0:
            price = 2 * price + 0.5
        elif low_slope == 0:
            price = max(price / 2 - 0.1, 0.0)
        else:
            price = (high_bound - low_bound + low_slope * low - high_slope * high) / (low_slope - high_slope)
            price, steps = min(max(price, low), high), steps + 1
            if low_bound + low_slope * (price - low) < best + 0.01:
                break
    return best, best_price


@step
def _fleet_range(tables: Tables, route: int, piles: int, price: float) -> tuple[int, int, float]:
    """The fewest buses, the most that can be of use, and a bound on all other costs at the lowest `price`."""
    fewest, most, others = 0, 0, 0.0
    for hour in range(tables.cost.shape[1]):
        count, best = tables.choices[route, hour], IMPOSSIBLE
        fewest, most = (
            max(fewest, tables.buses[route, hour, 0]),
            max(most, tables.buses[route, hour, count - 1]),
        )
        for level in range(count):
            best = min(best, tables.cost[route, hour, level] + price * tables.charge[route, hour, level])
        others += best
    to_hold_it = math.ceil(tables.most_charge[route] / min(tables.night_hours, tables.depth_hours))
    return fewest, max(most + piles, to_hold_it), others - price * TOLERANCE


@step
def _with_fleet(
    tables: Tables,
    route: int,
    fleet: int,
    piles: int,
    bill: Floats,
    night: Floats,
    price: float,
    cells: int,
    bounding: bool,
    levels: Ints,
    charging: Ints,
) -> tuple[float, int]:
    """Run the day from the levels that are best at `price`.

    The programme knows (15) only for those levels, so trips of more than an hour's charge can lead it into a
    dead end. Each further attempt keeps below the levels of a higher price.
    """
    offered, value, owed = np.empty(len(levels), np.int64), IMPOSSIBLE, 0
    for attempt in range(ATTEMPTS):
        _at_one_price(tables, route, fleet, piles, bill, night, price, levels)
        long_trips = False
        for hour in range(len(levels)):
            count = levels[hour] + 1
            while (
                not attempt
                and count < tables.choices[route, hour]
                and tables.buses[route, hour, count] <= fleet
            ):
                count += 1
            offered[hour] = count
            long_trips |= tables.charge[route, hour, count - 1] > tables.trips[route, hour, count - 1]
        value, owed = run_the_day(
            tables, route, fleet, piles, offered, bill, night, cells, bounding, levels, charging
        )
        if bounding or value < IMPOSSIBLE / 2 or not long_trips:
            break
        price = (price + 0.5) * (1 + 0.15 * 3**attempt)
    return value, owed


@step
def best_schedule(
    tables: Tables,
    route: int,
    piles: int,
    bill: Floats,
    cells: int,
    bounding: bool,
    least_fleet: int,
    levels: Ints,
    charging: Ints,
) -> tuple[float, int]:
    """The cost and the fleet; `levels` and `charging` are filled in. At most `piles` buses charge at once.

    When `bounding`, no schedule with `least_fleet` buses or more costs less, and none is filled in.
    """
    price, wanted = IMPOSSIBLE, tables.most_charge[route]
    for slot in range(len(bill)):
        price = min(price, bill[slot, 1])
    fewest, most, others = _fleet_range(tables, route, piles, price)
    fewest, most = max(fewest, least_fleet), max(most, least_fleet)
    bound, tried_at, settled = np.empty(most + 1), np.empty(most + 1), np.empty(most + 1, np.bool_)
    night_bill, trial_levels = np.empty(wanted + 1), np.empty(len(levels), np.int64)
    trial_charging = np.empty(len(charging), np.int64)
    best, best_fleet, unopened = IMPOSSIBLE, 0, fewest
    while True:
        fleet, lowest = unopened, others + tables.bus_cost * unopened if unopened <= most else IMPOSSIBLE
        for other in range(unopened - 1, fewest - 1, -1):
            if bound[other] <= lowest:
                fleet, lowest = other, bound[other]
        if lowest >= min(best - 1e-9, IMPOSSIBLE / 2):
            return best, best_fleet
        if fleet == unopened:
            bound[fleet], tried_at[fleet], settled[fleet], unopened = lowest, -1.0, False, unopened + 1
        night = night_bill[: _fill_night(tables, fleet, piles, bill, wanted, night_bill, trial_charging) + 1]
        if not settled[fleet]:
            if tried_at[fleet] == price:
                value, price = _best_price(tables, route, fleet, piles, bill, night, price, trial_levels)
                settled[fleet] = True
            else:
                value, _ = _at_one_price(tables, route, fleet, piles, bill, night, price, trial_levels)
            bound[fleet], tried_at[fleet] = max(lowest, value), price
            continue
        bound[fleet] = IMPOSSIBLE
        value, owed = _with_fleet(
            tables,
            route,
            fleet,
            piles,
            bill,
            night,
            tried_at[fleet],
            cells,
            bounding,
            trial_levels,
            trial_charging,
        )
        if bounding:
            value = max(value, lowest - tables.bus_cost * fleet)
        if value < IMPOSSIBLE / 2 and value + tables.bus_cost * fleet < best:
            best, best_fleet = value + tables.bus_cost * fleet, fleet
            _fill_night(tables, fleet, piles, bill, owed, night_bill, trial_charging)
            for hour in range(len(levels)):
                levels[hour] = trial_levels[hour]
            for slot in range(len(charging)):
                charging[slot] = trial_charging[slot]
