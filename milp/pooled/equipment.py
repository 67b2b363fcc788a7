"""The cheapest fleet, piles and charging for a station's load.

For a given fleet and peak, the rules bound each slot's charging and its running total. The schedules are then
the bases of a polymatroid, so Edmonds' greedy algorithm finds the cheapest: as much as possible at the lowest
price, then at the two lowest, and so on. The cost is convex in the peak and nearly so in the fleet, and both
are found by descent. A rule may be broken at a `penalty`, which gives annealing a slope between whole buses.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import hot_step, kernel, no_alloc_step
from milp.model.costs import whole_charge
from milp.model.instance import Instance
from milp.model.levels import in_service, pick
from milp.model.settings import TOLERANCE

LEAST_GAIN = 1e-7
"""$; a smaller saving is rounding."""
HARD = 1e9
"""Times `PoolTerms.shortage_cost`, a penalty at which not even a millionth of a bus is ever lacking."""
ROOM, FEWEST, MOST, CAP, LOW, HIGH = range(WORK_ROWS := 6)
"""The rows of `work`, by slot: limits on its charging and on the running total, and the same tightened."""
FLEET, PEAK, SPARE_BUSES, SPARE_PILES = range(SIZE_ENTRIES := 4)
"""The entries of a station's `size`. The next descent begins with as much to spare as the last ended with."""


class PoolTerms(NamedTuple):
    """The prices and rules of an instance, as the kernels read them."""

    hours: int
    length: Floats
    rank: Ints
    """Of each slot's price among the distinct `prices`, which rise."""
    prices: Floats
    bus_cost: float
    peak_cost: float
    charging_share: float
    """The part of its time away that a bus spends on the pile by day."""
    night_hours: float
    depth_hours: float
    shortage_cost: float
    """$ for a bus-hour that finds no pile: far more than a bus or a change of level could save."""
    fixed_cost: Floats
    """The station, less the piles that stand already. This and the rest are `(sites,)`."""
    pile_cost: Floats
    min_piles: Ints
    max_peak: Ints

    @classmethod
    def of(cls, instance: Instance) -> "PoolTerms":
        day, sites = instance.day, instance.sites
        prices, rank = np.unique(day.price, return_inverse=True)
        return cls(
            hours=len(day.hours),
            length=day.length.astype(float),
            rank=rank,
            prices=prices,
            bus_cost=float(instance.bus_cost),
            peak_cost=float(instance.peak_cost),
            charging_share=1 / (1 + instance.losses.charging_overhead),
            night_hours=float(instance.night_hours),
            depth_hours=float(instance.depth_hours),
            shortage_cost=instance.shortage_cost,
            fixed_cost=sites.station_cost - sites.pile_cost * sites.existing_piles,
            pile_cost=sites.pile_cost,
            min_piles=sites.min_piles,
            max_peak=sites.max_peak,
        )


def loads_of(instance: Instance, level: Ints) -> Floats:
    """The load of each line at these levels."""
    used = pick(instance.levels.charge, level).cumsum(axis=1)
    return np.column_stack([in_service(pick(instance.levels.busy, level)), used, whole_charge(used[:, -1])])


@hot_step
def _fleet_limits(pool: PoolTerms, load: Floats, fleet: int, work: Floats) -> float:
    """(12), (21) and the battery reserve. Returns the bus-hours in service for which there is no bus."""
    hours, daily, lacking = pool.hours, load[-1], 0.0
    for hour in range(hours):
        free = fleet - load[hour] + TOLERANCE
        lacking += max(-free, 0.0)
        work[ROOM, hour] = np.floor(max(free, 0.0) * pool.charging_share)
        work[FEWEST, hour] = np.ceil(load[hours + hour] - fleet * pool.depth_hours - TOLERANCE)
    for slot in range(hours, len(pool.length)):
        work[ROOM, slot], work[FEWEST, slot] = fleet * pool.length[slot], 0.0
    by_evening = daily - np.floor(fleet * pool.night_hours + TOLERANCE)
    work[FEWEST, hours - 1] = max(work[FEWEST, hours - 1], by_evening)
    work[FEWEST, len(pool.length) - 1] = daily
    return lacking


@hot_step
def _tighten(pool: PoolTerms, peak: int, work: Floats) -> float:
    """Add the peak's limit. Returns the bus-hours by which the limits must be widened to admit a schedule."""
    slots, total, short = len(pool.length), 0.0, 0.0
    for slot in range(slots):
        cap = min(work[ROOM, slot], peak * pool.length[slot])
        reached = max(min(total + cap, work[MOST, slot]), total)
        lacking = max(work[FEWEST, slot] - reached, 0.0)
        total, short = reached + lacking, short + lacking
        work[CAP, slot], work[HIGH, slot] = cap + lacking, max(work[MOST, slot], total)
    for slot in range(slots - 1, -1, -1):
        work[LOW, slot] = total = max(total, work[FEWEST, slot])
        total -= work[CAP, slot]
    return short


@hot_step
def _most_charge(rank: Ints, highest: int, work: Floats) -> float:
    """The polymatroid's rank function: the most that the slots up to the `highest` rank can charge."""
    total = inside = 0.0
    for slot in range(len(rank)):
        if rank[slot] <= highest:
            amount = min(work[CAP, slot], work[HIGH, slot] - total)
            total, inside = total + amount, inside + amount
        else:
            total = max(total, work[LOW, slot])
    return inside


@no_alloc_step
def _at_peak(pool: PoolTerms, site: int, daily: float, peak: int, work: Floats) -> tuple[float, float]:
    """The cost of station, piles and electricity, and the bus-hours that cannot be charged in time."""
    short, cost = _tighten(pool, peak, work), pool.prices[-1] * daily
    for rank in range(len(pool.prices) - 1):
        cost -= (pool.prices[rank + 1] - pool.prices[rank]) * _most_charge(pool.rank, rank, work)
    piles = max(peak, pool.min_piles[site])
    return cost + pool.fixed_cost[site] + pool.pile_cost[site] * piles + pool.peak_cost * peak, short


@no_alloc_step
def _best_peak(
    pool: PoolTerms, site: int, daily: float, lowest: int, peak: int, penalty: float, work: Floats
) -> tuple[float, float, int]:
    """Walk downhill from `peak`. Returns the cost with its penalty, the shortfall and the peak."""
    best, best_short, first, highest = np.inf, 0.0, peak, max(pool.max_peak[site], lowest)
    trial, direction = peak, -1
    while True:
        if lowest <= trial <= highest:
            cost, short = _at_peak(pool, site, daily, trial, work)
            if cost + penalty * short < best - direction * LEAST_GAIN:
                best, best_short, peak, trial = cost + penalty * short, short, trial, trial + direction
                continue
        if direction > 0 or peak != first:
            return best, best_short, peak
        trial, direction = first + 1, 1


@hot_step
def _pile_limits(pool: PoolTerms, site: int, load: Floats, work: Floats) -> tuple[int, float]:
    """(10), (16). Returns the least peak that any fleet needs, and the bus-hours beyond the site's limit."""
    hours, daily = pool.hours, load[-1]
    lowest, short = np.ceil(daily / HOURS - TOLERANCE), daily - HOURS * pool.max_peak[site]
    for slot in range(len(pool.length)):
        work[MOST, slot] = daily
        if slot < min(hours, HOURS - 1):
            work[MOST, slot] = min(np.floor(load[hours + slot] + TOLERANCE), daily)
            owed, left = daily - work[MOST, slot], HOURS - 1 - slot
            lowest = max(lowest, np.ceil(owed / left - TOLERANCE))
            short = max(short, owed - left * pool.max_peak[site])
    return int(lowest), max(short, 0.0)


@no_alloc_step
def station_cost(
    pool: PoolTerms, site: int, load: Floats, penalty: float, patience: int, size: Ints, work: Floats
) -> float:
    """The cost of everything but deadhead, with the fleet and peak left in `size`.

    A bus-hour that the fleet lacks costs the `penalty`. The descent passes `patience` dearer fleets.
    """
    lowest, unserved = _pile_limits(pool, site, load, work)
    busiest = 0
    for hour in range(pool.hours):
        busiest = max(busiest, int(np.ceil(load[hour] - TOLERANCE)))
    first = fleet = max(busiest + size[SPARE_BUSES], 0)
    peak = max(min(lowest + size[SPARE_PILES], pool.max_peak[site]), lowest)
    best, direction, failures, rise_helps = np.inf, -1, 0, False
    while True:
        lacking = _fleet_limits(pool, load, fleet, work)
        cost, short, peak = _best_peak(pool, site, load[-1], lowest, peak, penalty, work)
        cost += pool.bus_cost * fleet + penalty * lacking
        failures += 1
        if cost < best - direction * LEAST_GAIN:
            best, size[FLEET], size[PEAK], failures = cost, fleet, peak, 0
        # One more bus may mend nothing where two would, so go on while the penalty would pay for it.
        mendable = lacking + short > 0 and cost - penalty * (lacking + short) + pool.bus_cost < best
        rise_helps |= fleet == first and mendable
        if direction > 0 and failures > patience and not mendable:
            break
        if direction < 0 and (failures > patience or fleet == 0 or fleet < busiest - patience):
            if size[FLEET] != first and not rise_helps and not patience:
                break
            fleet, peak, direction, failures = first, size[PEAK], 1, 0
        fleet += direction
    size[SPARE_BUSES], size[SPARE_PILES] = size[FLEET] - busiest, size[PEAK] - lowest
    return best + pool.shortage_cost * unserved


@kernel
def equip(pool: PoolTerms, sites: Ints, loads: Floats, patience: int, sizes: Ints, charging: Ints) -> Floats:
    """Each station's cost under hard rules. Fills in its size, and its `charging` by slot."""
    work, costs = np.empty((WORK_ROWS, len(pool.length))), np.empty(len(sites))
    turn = np.empty(len(pool.length), np.int64)
    for slot in range(len(turn)):  # by price, and the earlier of equals first
        turn[slot] = 0
        for other in range(len(turn)):
            turn[slot] += (pool.rank[other], other) < (pool.rank[slot], slot)
    for station, site in enumerate(sites):
        load, size = loads[station], sizes[station]
        costs[station] = station_cost(pool, site, load, HARD * pool.shortage_cost, patience, size, work)
        _fleet_limits(pool, load, size[FLEET], work)
        _tighten(pool, size[PEAK], work)
        for slot in range(len(turn)):
            amount = _most_charge(turn, turn[slot], work) - _most_charge(turn, turn[slot] - 1, work)
            charging[station, slot] = round(amount)
    return costs
