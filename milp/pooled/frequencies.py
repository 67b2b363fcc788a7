"""Choose whole levels by simulated annealing, with each line held at its station.

It takes levels, usually the relaxation's rounded, and moves of one or two levels each. A station costs its
cheapest equipment. The limits on totals are priced by their multipliers, and by penalties on either side of
the limit. The result is the last state: the caller ends with a descent under hard rules, and checks it.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, kernel
from milp.heuristic.siting import accepted
from milp.model.settings import TOLERANCE
from milp.pooled.equipment import FLEET, LEAST_GAIN, PEAK, SIZE_ENTRIES, WORK_ROWS, PoolTerms, station_cost


class Choices(NamedTuple):
    """The levels that a move may take, one a row."""

    line: Ints
    hour: Ints
    cost: Floats
    charge: Floats
    busy: Floats
    """`(choices, lags)`."""
    totals: Floats
    """What the level adds to each total's excess over its limit, `(choices, totals)`."""
    station: Ints
    deadhead: Floats
    """Of the line at its station, in $ a bus-hour."""


class Penalties(NamedTuple):
    """All but the first are `(totals,)`."""

    fleet: float
    """$ for a bus-hour that a fleet lacks."""
    above: Floats
    below: Floats
    """$ for each unit by which a total passes its limit, and by which it stays short."""
    investment: Floats
    """What each $ that `PoolTerms` asks for stations, piles and buses adds to the excess."""
    constant: Floats
    """The excess of a plan without levels or stations."""


@hot_step
def _count(
    choices: Choices, choice: int, sign: float, hours: int, loads: Floats, used: Floats, excess: Floats
) -> float:
    """Add a level to its station's load, or with a `sign` of -1 take it off. Returns the change in cost."""
    line, hour, station = choices.line[choice], choices.hour[choice], choices.station[choice]
    for lag in range(min(choices.busy.shape[1], hours - hour)):
        loads[station, hour + lag] += sign * choices.busy[choice, lag]
    for later in range(hour, hours):
        loads[station, hours + later] += sign * choices.charge[choice]
    for total in range(len(excess)):
        excess[total] += sign * choices.totals[choice, total]
    before = np.ceil(used[line] - TOLERANCE)
    used[line] += sign * choices.charge[choice]
    more = np.ceil(used[line] - TOLERANCE) - before
    loads[station, -1] += more
    return sign * choices.cost[choice] + more * choices.deadhead[choice]


@hot_step
def _penalty(penalties: Penalties, excess: Floats, invested: float) -> float:
    cost = 0.0
    for total in range(len(excess)):
        over = excess[total] + penalties.investment[total] * invested - TOLERANCE / 2
        cost += max(penalties.above[total] * over, -penalties.below[total] * over)
    return cost


@hot_step
def _investment(pool: PoolTerms, site: int, size: Ints) -> float:
    piles = max(size[PEAK], pool.min_piles[site])
    return pool.bus_cost * size[FLEET] + pool.fixed_cost[site] + pool.pile_cost[site] * piles


@kernel
def anneal_levels(
    pool: PoolTerms,
    sites: Ints,
    choices: Choices,
    penalties: Penalties,
    chosen: Ints,
    moves: Ints,
    temperature: float,
    draws: Floats,
) -> None:
    """Change `chosen`, the choice of each line and operating hour, in place. `moves` is `(draws, 2)`."""
    hours, stations = pool.hours, len(sites)
    loads, used = np.zeros((stations, 2 * hours + 1)), np.zeros(len(chosen))
    sizes, work = np.zeros((stations, SIZE_ENTRIES), np.int64), np.empty((WORK_ROWS, len(pool.length)))
    cost, invested, excess = np.empty(stations), np.empty(stations), penalties.constant.copy()
    old, touched = np.empty(2, np.int64), np.empty(2, np.int64)
    new_cost, new_invested = np.empty(2), np.empty(2)
    for choice in chosen.ravel():
        _count(choices, int(choice), 1.0, hours, loads, used, excess)
    all_invested = 0.0
    for station, site in enumerate(sites):
        cost[station] = station_cost(pool, site, loads[station], penalties.fleet, 0, sizes[station], work)
        invested[station] = _investment(pool, site, sizes[station])
        all_invested += invested[station]
    penalty = _penalty(penalties, excess, all_invested)
    for move in range(len(draws)):
        rise, changed, more_invested = 0.0, 0, 0.0
        for part in range(2):
            new = moves[move, part]
            old[part] = chosen[choices.line[new], choices.hour[new]]
            if new != old[part]:
                rise += _count(choices, old[part], -1.0, hours, loads, used, excess)
                rise += _count(choices, new, 1.0, hours, loads, used, excess)
                chosen[choices.line[new], choices.hour[new]] = new
                if changed == 0 or touched[0] != choices.station[new]:
                    touched[changed], changed = choices.station[new], changed + 1
        for index, station in enumerate(touched[:changed]):
            site, size = sites[station], sizes[station]
            new_cost[index] = station_cost(pool, site, loads[station], penalties.fleet, 0, size, work)
            new_invested[index] = _investment(pool, site, size)
            rise += new_cost[index] - cost[station]
            more_invested += new_invested[index] - invested[station]
        new_penalty = _penalty(penalties, excess, all_invested + more_invested)
        if accepted(rise + new_penalty - penalty + LEAST_GAIN, temperature, draws[move]):
            penalty, all_invested = new_penalty, all_invested + more_invested
            for index, station in enumerate(touched[:changed]):
                cost[station], invested[station] = new_cost[index], new_invested[index]
            continue
        for part in range(1, -1, -1):
            new = moves[move, part]
            if new != old[part]:
                _count(choices, new, -1.0, hours, loads, used, excess)
                _count(choices, old[part], 1.0, hours, loads, used, excess)
                chosen[choices.line[new], choices.hour[new]] = old[part]
