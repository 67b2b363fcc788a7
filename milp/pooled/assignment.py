"""Assign lines to sites by simulated annealing, on each station's own cheapest equipment.

It takes an assignment, the lines' loads, the temperatures and the random numbers, and makes the moves of
`milp.heuristic.siting`. It leaves the best assignment that it met, which uses no forbidden pair.
"""

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel
from milp.heuristic.siting import ACCEPTANCE_DRAW, BUCKETS, Neighbours, SolvedCosts, accepted, propose
from milp.pooled.equipment import LEAST_GAIN, SIZE_ENTRIES, WORK_ROWS, PoolTerms, station_cost


@kernel
def anneal_sites(
    pool: PoolTerms,
    near: Neighbours,
    solved: SolvedCosts,
    loads: Floats,
    penalty: float,
    site: Ints,
    temperatures: Floats,
    draws: Floats,
    best: Ints,
    best_cost: float,
) -> float:
    """Change `site` in place, with one move for each temperature and row of `draws`.

    An assignment that costs less than `best_cost` is copied to `best`, and the least cost is returned.
    `solved` remembers stations, so it is good for one set of loads and one penalty.
    """
    (lines, sites), entries = near.deadhead.shape, loads.shape[1]
    sums, cost, key = np.zeros((sites, entries)), np.zeros(sites), solved.site_key.copy()
    new_sums, new_cost, new_key = np.empty((sites, entries)), np.empty(sites), np.empty(sites, np.int64)
    sizes, work = np.zeros((sites, SIZE_ENTRIES), np.int64), np.empty((WORK_ROWS, len(pool.length)))
    movers, targets = np.empty(lines + 1, np.int64), np.empty(lines + 1, np.int64)
    touched, seen, total = np.empty(sites, np.int64), np.full(sites, -2), 0.0
    for move in range(-1, len(temperatures)):
        if move < 0:  # every line arrives from nowhere
            count = lines
            for line in range(lines):
                movers[line], targets[line], site[line] = line, site[line], -1
        else:
            count = propose(near, site, draws[move], movers, targets)
        changed, rise = 0, 0.0
        for index in range(count):
            line = movers[index]
            if near.deadhead[line, targets[index]] == np.inf:
                changed = 0
                break
            if targets[index] == site[line]:
                continue
            for place, sign in ((site[line], -1.0), (targets[index], 1.0)):
                if place < 0:
                    continue
                if seen[place] != move:
                    seen[place], new_key[place] = move, key[place]
                    touched[changed], changed = place, changed + 1
                    for entry in range(entries):
                        new_sums[place, entry] = sums[place, entry]
                for entry in range(entries):
                    new_sums[place, entry] += sign * loads[line, entry]
                new_key[place] ^= solved.route_key[line]
                rise += sign * near.deadhead[line, place] * loads[line, -1]
        if changed == 0:
            continue
        for place in touched[:changed]:
            new_cost[place], bucket = 0.0, new_key[place] % BUCKETS
            if new_key[place] != solved.site_key[place]:  # it has lines
                if solved.key[bucket] != new_key[place]:
                    solved.key[bucket] = new_key[place]
                    solved.cost[bucket] = station_cost(
                        pool, place, new_sums[place], penalty, 0, sizes[place], work
                    )
                new_cost[place] = solved.cost[bucket]
            rise += new_cost[place] - cost[place]
        if move < 0 or accepted(rise, temperatures[move], draws[move, ACCEPTANCE_DRAW]):
            for place in touched[:changed]:
                cost[place], key[place] = new_cost[place], new_key[place]
                for entry in range(entries):
                    sums[place, entry] = new_sums[place, entry]
            for index in range(count):
                site[movers[index]] = targets[index]
            total += rise
            if total < best_cost - LEAST_GAIN:
                best_cost = total
                for line in range(lines):
                    best[line] = site[line]
    return best_cost
