"""The cheapest fleet, piles and charging for a station's load.

For a given fleet and peak, the rules bound each slot's charging and its running total. The schedules are then
the bases of a polymatroid, so Edmonds' greedy algorithm finds the cheapest: as much as possible at the lowest
price, then at the two lowest, and so on. The cost is convex in the peak and nearly so in the fleet, and both
are found by descent. A rule may be broken at a `penalty`, which gives annealing a slope between whole buses.

Each pool of a station has its own buses and piles. They meet only where the site's fewest or most piles
bind, and there the piles are shared out by rule, which need not be the cheapest way.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import hot_step, kernel, no_alloc_step
from milp.model.costs import in_service, whole_charge
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.settings import LEAST_GAIN, TOLERANCE

HARD = 1e9
"""Times `PoolTerms.shortage_cost`, a penalty at which not even a millionth of a bus is ever lacking."""
ROOM, FEWEST, MOST, CAP, LOW, HIGH = range(WORK_ROWS := 6)
"""The rows of `work`, by slot: limits on its charging and on the running total, and the same tightened."""
FLEET, PEAK, SPARE_BUSES, SPARE_PILES = range(SIZE_ENTRIES := 4)
"""The entries of a pool's `size`. The next descent begins with as much to spare as the last ended with."""


class PoolTerms(NamedTuple):
    """The prices and rules of an instance, as the kernels read them."""

    hours: int
    length: Floats
    rank: Ints
    """Of each slot's price among the distinct `prices`, which rise."""
    prices: Floats
    charging_share: float
    """The part of its time away that a bus spends on the pile by day."""
    shortage_cost: float
    """$ for a bus-hour that finds no pile: far more than a bus or a change of level could save."""
    kind: Ints
    """Of each pool, `(sites, pools)`."""
    bus_cost: Floats
    price_factor: Floats
    night_hours: Floats
    depth_hours: Floats
    """With the three before, as in `Kinds`. The rest are as in `Candidates`."""
    fixed_cost: Floats
    pile_cost: Floats
    peak_cost: Floats
    min_piles: Ints
    max_peak: Ints
    max_buses: Floats

    @classmethod
    def of(cls, instance: Instance) -> "PoolTerms":
        day, sites, kinds = instance.day, instance.sites, instance.kinds
        prices, rank = np.unique(day.price, return_inverse=True)
        return cls(
            hours=len(day.hours),
            length=day.length.astype(float),
            rank=rank,
            prices=prices,
            charging_share=1 / (1 + instance.losses.charging_overhead),
            shortage_cost=instance.shortage_cost,
            kind=kinds.of_pools(sites.charger),
            bus_cost=kinds.bus_cost,
            price_factor=kinds.price_factor,
            night_hours=kinds.night_hours,
            depth_hours=kinds.depth_hours,
            fixed_cost=sites.fixed_cost,
            pile_cost=sites.pile_cost,
            peak_cost=sites.peak_cost,
            min_piles=sites.min_piles,
            max_peak=sites.max_peak,
            max_buses=sites.max_buses,
        )


class StationPool(NamedTuple):
    """The terms of one pool: those of its kind, and those of its site as far as they fall on it."""

    hours: int
    length: Floats
    rank: Ints
    prices: Floats
    charging_share: float
    shortage_cost: float
    bus_cost: float
    price_factor: float
    night_hours: float
    depth_hours: float
    fixed_cost: float
    pile_cost: float
    peak_cost: float
    min_piles: int
    max_peak: int


def loads_of(instance: Instance, variant: Ints, level: Ints) -> Floats:
    """The load of each of these variants at its levels."""
    used = pick(instance.levels.charge[variant], level).cumsum(axis=1)
    busy = in_service(pick(instance.levels.busy[variant], level))
    return np.column_stack([busy, used, whole_charge(used[:, -1])])


@hot_step
def _pool(terms: PoolTerms, site: int, index: int, min_piles: int, max_peak: int) -> StationPool:
    """It borrows arrays, so a kernel that counts references must not call it."""
    kind = terms.kind[site, index]
    return StationPool(
        terms.hours,
        terms.length,
        terms.rank,
        terms.prices,
        terms.charging_share,
        terms.shortage_cost,
        terms.bus_cost[kind],
        terms.price_factor[kind],
        terms.night_hours[kind],
        terms.depth_hours[kind],
        terms.fixed_cost[site],
        terms.pile_cost[site],
        terms.peak_cost[site],
        min_piles,
        max_peak,
    )


@hot_step
def _fleet_limits(pool: StationPool, load: Floats, fleet: int, work: Floats) -> float:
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
def _tighten(pool: StationPool, peak: int, work: Floats) -> float:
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
def _at_peak(pool: StationPool, daily: float, peak: int, work: Floats) -> tuple[float, float]:
    """The cost of station, piles and electricity, and the bus-hours that cannot be charged in time."""
    short, cost = _tighten(pool, peak, work), pool.prices[-1] * daily
    for rank in range(len(pool.prices) - 1):
        cost -= (pool.prices[rank + 1] - pool.prices[rank]) * _most_charge(pool.rank, rank, work)
    piles = max(peak, pool.min_piles)
    return pool.price_factor * cost + pool.fixed_cost + pool.pile_cost * piles + pool.peak_cost * peak, short


@no_alloc_step
def _best_peak(
    pool: StationPool, daily: float, lowest: int, peak: int, penalty: float, work: Floats
) -> tuple[float, float, int]:
    """Walk downhill from `peak`. Returns the cost with its penalty, the shortfall and the peak."""
    best, best_short, first, highest = np.inf, 0.0, peak, max(pool.max_peak, lowest)
    trial, direction = peak, -1
    while True:
        if lowest <= trial <= highest:
            cost, short = _at_peak(pool, daily, trial, work)
            if cost + penalty * short < best - direction * LEAST_GAIN:
                best, best_short, peak, trial = cost + penalty * short, short, trial, trial + direction
                continue
        if direction > 0 or peak != first:
            return best, best_short, peak
        trial, direction = first + 1, 1


@hot_step
def _pile_limits(pool: StationPool, load: Floats, work: Floats) -> tuple[int, float]:
    """(10), (16). Returns the least peak that any fleet needs, and the bus-hours beyond the site's limit."""
    hours, daily = pool.hours, load[-1]
    lowest, short = np.ceil(daily / HOURS - TOLERANCE), daily - HOURS * pool.max_peak
    for slot in range(len(pool.length)):
        work[MOST, slot] = daily
        if slot < min(hours, HOURS - 1):
            work[MOST, slot] = min(np.floor(load[hours + slot] + TOLERANCE), daily)
            owed, left = daily - work[MOST, slot], HOURS - 1 - slot
            lowest = max(lowest, np.ceil(owed / left - TOLERANCE))
            short = max(short, owed - left * pool.max_peak)
    return int(lowest), max(short, 0.0)


@no_alloc_step
def _pool_cost(
    pool: StationPool, load: Floats, penalty: float, patience: int, size: Ints, work: Floats
) -> float:
    """The cost of everything but deadhead, with the fleet and peak left in `size`.

    A bus-hour that the fleet lacks costs the `penalty`. The descent passes `patience` dearer fleets.
    """
    lowest, unserved = _pile_limits(pool, load, work)
    busiest = 0
    for hour in range(pool.hours):
        busiest = max(busiest, int(np.ceil(load[hour] - TOLERANCE)))
    first = fleet = max(busiest + size[SPARE_BUSES], 0)
    peak = max(min(lowest + size[SPARE_PILES], pool.max_peak), lowest)
    best, direction, failures, rise_helps = np.inf, -1, 0, False
    while True:
        lacking = _fleet_limits(pool, load, fleet, work)
        cost, short, peak = _best_peak(pool, load[-1], lowest, peak, penalty, work)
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


@hot_step
def _is_used(load: Floats) -> bool:
    most = 0.0
    for entry in load:
        most = max(most, entry)
    return most > TOLERANCE


@no_alloc_step
def station_cost(
    terms: PoolTerms, site: int, loads: Floats, penalty: float, patience: int, sizes: Ints, work: Floats
) -> float:
    """`_pool_cost` for a whole station, whose `loads` and `sizes` have a row for each pool."""
    cost, fleet = _pools_cost(terms, site, loads, penalty, patience, sizes, work), 0
    for index in range(len(sizes)):
        fleet += sizes[index, FLEET]
    return cost + terms.shortage_cost * max(fleet - terms.max_buses[site], 0.0)


@hot_step
def _pools_cost(
    terms: PoolTerms, site: int, loads: Floats, penalty: float, patience: int, sizes: Ints, work: Floats
) -> float:
    """Several pools first take the peaks that they like. If together they leave piles that must be paid for
    anyway, each in turn may use those. If they pass the site's limit, each gives up its share of the excess.
    """
    fewest, most, used, only = terms.min_piles[site], terms.max_peak[site], 0, 0
    for index in range(len(loads) if len(loads) > 1 else 0):
        if _is_used(loads[index]):
            used, only = used + 1, index
        else:
            sizes[index, FLEET] = sizes[index, PEAK] = 0
    if used <= 1:
        pool = _pool(terms, site, only, fewest, most)
        return _pool_cost(pool, loads[only], penalty, patience, sizes[only], work)
    cost, peaks, spare, again = 0.0, 0, 0, False
    while True:
        for index in range(len(loads)):
            if not _is_used(loads[index]):
                continue
            size, low, high = sizes[index], 0, most
            if again:
                own, over = size[SPARE_PILES], max(peaks - most, 0)
                low = size[PEAK] + fewest - peaks if peaks < fewest else 0
                given_up = min(own, int(np.ceil(over * own / max(spare, 1))))
                high = size[PEAK] + max(most - peaks, 0) - given_up
                peaks, spare = peaks - size[PEAK], spare - own
            cost += _pool_cost(
                _pool(terms, site, index, low, high), loads[index], penalty, patience, size, work
            )
            cost -= terms.fixed_cost[site] + terms.pile_cost[site] * max(size[PEAK], low)
            peaks, spare = peaks + size[PEAK], spare + (0 if again else size[SPARE_PILES])
        if again or fewest <= peaks <= most:
            cost += terms.fixed_cost[site] + terms.pile_cost[site] * max(peaks, fewest)
            return cost + HOURS * terms.shortage_cost * max(peaks - most, 0)
        cost, again = 0.0, True


@no_alloc_step
def _limits(terms: PoolTerms, site: int, index: int, load: Floats, size: Ints, work: Floats) -> None:
    """Fill `work` for a pool of this `size`."""
    pool = _pool(terms, site, index, size[PEAK], size[PEAK])
    _pile_limits(pool, load, work)
    _fleet_limits(pool, load, size[FLEET], work)
    _tighten(pool, size[PEAK], work)


@kernel
def equip(terms: PoolTerms, sites: Ints, loads: Floats, patience: int, sizes: Ints, charging: Ints) -> Floats:
    """Each station's cost under hard rules. Fills in the size of each of its pools, and their `charging`."""
    work, costs = np.empty((WORK_ROWS, len(terms.length))), np.empty(len(sites))
    turn = np.empty(len(terms.length), np.int64)
    for slot in range(len(turn)):  # by price, and the earlier of equals first
        turn[slot] = 0
        for other in range(len(turn)):
            turn[slot] += (terms.rank[other], other) < (terms.rank[slot], slot)
    for station, site in enumerate(sites):
        hard = HARD * terms.shortage_cost
        costs[station] = station_cost(terms, site, loads[station], hard, patience, sizes[station], work)
        for index in range(loads.shape[1]):
            load, size = loads[station, index], sizes[station, index]
            _limits(terms, site, index, load, size, work)
            for slot in range(len(turn)):
                amount = _most_charge(turn, turn[slot], work) - _most_charge(turn, turn[slot] - 1, work)
                charging[station, index, slot] = round(amount)
    return costs
