"""Choose whole levels by simulated annealing, with each line held at its station.

It takes levels, usually the relaxation's rounded, and moves of one or two levels each. A station costs its
cheapest equipment. The limits on totals are priced by their multipliers, and by penalties on either side of
the limit. The result is the last state: the caller ends with a descent under hard rules, and checks it.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, kernel
from milp.model.settings import LEAST_GAIN, TOLERANCE
from milp.search.pooled.equipment import SIZE_ENTRIES, WORK_ROWS, PoolTerms, station_cost
from milp.search.pooled.penalties import Penalties, count_equipment, penalty_for
from milp.search.pooled.ties import Ties, exchange, reprice
from milp.search.siting.annealing import accepted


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
    pool: Ints
    deadhead: Floats
    """Of the line at its station, in $ a bus-hour."""


@hot_step
def _count(
    choices: Choices, choice: int, sign: float, hours: int, loads: Floats, used: Floats, excess: Floats
) -> float:
    """Add a level to its pool's load, or with a `sign` of -1 take it off. Returns the change in cost."""
    line, hour = choices.line[choice], choices.hour[choice]
    load = loads[choices.station[choice], choices.pool[choice]]
    for lag in range(min(choices.busy.shape[1], hours - hour)):
        load[hour + lag] += sign * choices.busy[choice, lag]
    for later in range(hour, hours):
        load[hours + later] += sign * choices.charge[choice]
    for total in range(len(excess)):
        excess[total] += sign * choices.totals[choice, total]
    before = np.ceil(used[line] - TOLERANCE)
    used[line] += sign * choices.charge[choice]
    more = np.ceil(used[line] - TOLERANCE) - before
    load[-1] += more
    return sign * choices.cost[choice] + more * choices.deadhead[choice]


@kernel
def anneal_levels(
    terms: PoolTerms,
    sites: Ints,
    choices: Choices,
    ties: Ties,
    penalties: Penalties,
    chosen: Ints,
    moves: Ints,
    temperature: float,
    draws: Floats,
) -> float:
    """Change `chosen`, by line and operating hour, in place, and return its cost with penalties.

    `moves` is `(draws, 2)`.
    """
    hours, stations, pools, totals = terms.hours, len(sites), terms.kind.shape[1], len(penalties.above)
    loads, used = np.zeros((stations, pools, 2 * hours + 1)), np.zeros(len(chosen))
    sizes, work = (
        np.zeros((stations, pools, SIZE_ENTRIES), np.int64),
        np.empty((WORK_ROWS, len(terms.length))),
    )
    cost, amounts, excess = np.empty(stations), np.empty((stations, totals)), penalties.constant.copy()
    old, touched = np.empty(2, np.int64), np.empty(2, np.int64)
    new_cost, new_amounts, new_excess = np.empty(2), np.empty((2, totals)), np.empty(totals)
    value, sums, tie_costs = 0.0, np.zeros(len(ties.kinks)), np.zeros(len(ties.kinks))
    for choice in chosen.ravel():
        value += _count(choices, int(choice), 1.0, hours, loads, used, excess)
        for at in range(ties.start[choice], ties.start[choice + 1]):
            sums[ties.row[at]] += ties.coefficient[at]
    for row in range(len(sums)):
        value += reprice(ties, row, sums, tie_costs, penalties.fleet, excess)
    for station, site in enumerate(sites):
        cost[station] = station_cost(terms, site, loads[station], penalties.fleet, 0, sizes[station], work)
        count_equipment(terms, penalties, site, sizes[station], amounts[station])
        for total in range(totals):
            excess[total] += amounts[station, total]
    value, penalty = value + cost.sum(), penalty_for(penalties, excess)
    for move in range(len(draws)):
        rise, changed = 0.0, 0
        for part in range(2):
            new = moves[move, part]
            old[part] = chosen[choices.line[new], choices.hour[new]]
            if new != old[part]:
                rise += _count(choices, old[part], -1.0, hours, loads, used, excess)
                rise += _count(choices, new, 1.0, hours, loads, used, excess)
                rise += exchange(ties, old[part], new, sums, tie_costs, penalties.fleet, excess)
                chosen[choices.line[new], choices.hour[new]] = new
                if changed == 0 or touched[0] != choices.station[new]:
                    touched[changed], changed = choices.station[new], changed + 1
        for total in range(totals):
            new_excess[total] = excess[total]
        for index, station in enumerate(touched[:changed]):
            site, size = sites[station], sizes[station]
            new_cost[index] = station_cost(terms, site, loads[station], penalties.fleet, 0, size, work)
            count_equipment(terms, penalties, site, size, new_amounts[index])
            rise += new_cost[index] - cost[station]
            for total in range(totals):
                new_excess[total] += new_amounts[index, total] - amounts[station, total]
        new_penalty = penalty_for(penalties, new_excess)
        if accepted(rise + new_penalty - penalty + LEAST_GAIN, temperature, draws[move]):
            value, penalty = value + rise, new_penalty
            for index, station in enumerate(touched[:changed]):
                cost[station] = new_cost[index]
                for total in range(totals):
                    amounts[station, total], excess[total] = new_amounts[index, total], new_excess[total]
            continue
        for part in range(1, -1, -1):
            new = moves[move, part]
            if new != old[part]:
                _count(choices, new, -1.0, hours, loads, used, excess)
                _count(choices, old[part], 1.0, hours, loads, used, excess)
                exchange(ties, new, old[part], sums, tie_costs, penalties.fleet, excess)
                chosen[choices.line[new], choices.hour[new]] = old[part]
    return value + penalty
