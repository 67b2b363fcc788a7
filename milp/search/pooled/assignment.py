"""Assign lines to sites and variants by simulated annealing, on each station's own cheapest equipment.

It takes an assignment, each variant's load, the temperatures and the random numbers. It makes the moves of
`milp.search.siting.annealing`, in which a line keeps its setup if it can, and moves that change setups. It
leaves the best assignment that it met, which uses no forbidden pair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, kernel
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.settings import LEAST_GAIN
from milp.model.totals import Total
from milp.search.pooled.equipment import SIZE_ENTRIES, WORK_ROWS, PoolTerms, loads_of, station_cost
from milp.search.pooled.penalties import Penalties, count_equipment, penalty_for
from milp.search.siting.annealing import (
    ACCEPTANCE_DRAW,
    BUCKETS,
    DRAWS,
    NEIGHBOUR_DRAW,
    RANK_DRAW,
    ROUTE_DRAW,
    Neighbours,
    SolvedCosts,
    accepted,
    has_two_chargers,
    propose,
)


class SetupMoves(NamedTuple):
    """A move's kind is the first threshold that a uniform draw is below, or else one of siting; rising."""

    one_line: float = 0.15
    """One line takes another variant at its site."""
    two_lines: float = 0.25
    """So does any other line, which takes the first one's setup if it can."""
    whole_pool: float = 0.28
    """All lines with its setup at its station take the new one."""
    exchange: float = 0.35
    """It takes the site and setup of any other line, which takes its own."""


SETUP_MOVES = SetupMoves()
SETUP_DRAW, SETUP_DRAWS = DRAWS, DRAWS + 1
"""Where setups are free, a move has one more random number."""


class VariantLoads(NamedTuple):
    """What each variant brings at the levels that it is given."""

    load: Floats
    cost: Floats
    """Of its levels, above that of its line's cheapest."""
    totals: Floats
    """What its levels add to each total's excess, `(variants, totals)`."""
    pool: Ints
    setup: Ints
    ranges: Ints
    """As `Variants.ranges` gives them."""
    usual: Ints
    """The variant that a line takes if it cannot keep its setup, `(lines, chargers)`."""
    charger: Ints
    """Of each site."""

    @classmethod
    def of(
        cls, priced: Instance, level: Ints, totals: Sequence[Total] = (), worth: Floats | None = None
    ) -> "VariantLoads":
        """`level` is by variant. The `usual` variants are those whose `worth` is least."""
        variants, ranges, cost = priced.variants, priced.ranges, pick(priced.levels.cost, level).sum(axis=1)
        added = np.array([pick(total.per_level, level).sum(axis=1) for total in totals])
        order = np.lexsort((cost if worth is None else worth, variants.charger, variants.line))
        return cls(
            load=loads_of(priced, np.arange(len(variants)), level),
            cost=cost - variants.by_line(np.minimum, cost)[variants.line],
            totals=np.ascontiguousarray(added.reshape(-1, len(variants)).T),
            pool=priced.kinds.pool[variants.kind],
            setup=np.ascontiguousarray(variants.setup),
            ranges=ranges,
            usual=np.ascontiguousarray(order[np.minimum(ranges[:, :-1], len(order) - 1)]),
            charger=priced.sites.charger,
        )


@hot_step
def _with_setup(offer: VariantLoads, line: int, site: int, setup: int, otherwise: int) -> int:
    """The line's variant with this setup at the site; failing that, `otherwise`, or for -1 its usual one."""
    charger = offer.charger[site]
    for variant in range(offer.ranges[line, charger], offer.ranges[line, charger + 1]):
        if offer.setup[variant] == setup:
            return variant
    return offer.usual[line, charger] if otherwise < 0 else otherwise


@hot_step
def _propose_setups(offer: VariantLoads, site: Ints, variant: Ints, draws: Floats, moved: Ints) -> int:
    """Fill in the lines that change, their sites and their variants, and return how many they are."""
    line, other = int(draws[ROUTE_DRAW] * len(site)), int(draws[NEIGHBOUR_DRAW] * len(site))
    home, old, kind = site[line], offer.setup[variant[line]], draws[SETUP_DRAW]
    first, last = offer.ranges[line, offer.charger[home]], offer.ranges[line, offer.charger[home] + 1]
    new = first + int(draws[RANK_DRAW] * (last - first))
    moved[0, 0], moved[1, 0], moved[2, 0] = line, home, new
    if kind < SETUP_MOVES.one_line or other == line:
        return 1
    if kind < SETUP_MOVES.two_lines:
        moved[0, 1], moved[1, 1] = other, site[other]
        moved[2, 1] = _with_setup(offer, other, site[other], old, variant[other])
        return 2
    if kind >= SETUP_MOVES.whole_pool:
        moved[1, 0] = site[other]
        moved[2, 0] = _with_setup(offer, line, site[other], offer.setup[variant[other]], -1)
        moved[0, 1], moved[1, 1], moved[2, 1] = other, home, _with_setup(offer, other, home, old, -1)
        return 2
    count = 0
    for each in range(len(site)):
        if site[each] == home and offer.setup[variant[each]] == old:
            moved[0, count], moved[1, count] = each, home
            moved[2, count] = _with_setup(offer, each, home, offer.setup[new], variant[each])
            count = count + 1
    return count


@kernel
def anneal_sites(
    terms: PoolTerms,
    near: Neighbours,
    solved: SolvedCosts,
    solved_amounts: Floats,
    offer: VariantLoads,
    penalties: Penalties,
    state: Ints,
    temperatures: Floats,
    draws: Floats,
    best: Ints,
    best_cost: float,
) -> float:
    """Change `state`, each line's site and variant, with one move for each temperature and row of `draws`.

    A state that costs less than `best_cost` is copied to `best`, and the least cost is returned. `solved`
    remembers stations by their variants, and `solved_amounts` what they add to the totals, `(buckets,
    totals)`. So they are good for one `offer` and one penalty on fleets.
    """
    (lines, sites), pools, entries = near.deadhead.shape, terms.kind.shape[1], offer.load.shape[1]
    site, variant, totals = state[0], state[1], len(penalties.above)
    sums, cost, key = np.zeros((sites, pools, entries)), np.zeros(sites), solved.site_key.copy()
    new_sums, new_cost, new_key = np.empty(sums.shape), np.empty(sites), np.empty(sites, np.int64)
    amounts, new_amounts = np.zeros((sites, totals)), np.empty((sites, totals))
    excess, new_excess = penalties.constant.copy(), np.empty(totals)
    sizes, work = np.zeros((sites, pools, SIZE_ENTRIES), np.int64), np.empty((WORK_ROWS, len(terms.length)))
    moved = np.empty((3, lines + 1), np.int64)
    movers, targets, taken = moved[0], moved[1], moved[2]
    touched, seen, total, penalty = np.empty(sites, np.int64), np.full(sites, -2), 0.0, 0.0
    for move in range(-1, len(temperatures)):
        if move < 0:  # every line arrives from nowhere
            count = lines
            for line in range(lines):
                movers[line], targets[line], taken[line], site[line] = line, site[line], variant[line], -1
        elif draws.shape[1] == SETUP_DRAWS and draws[move, SETUP_DRAW] < SETUP_MOVES.exchange:
            count = _propose_setups(offer, site, variant, draws[move], moved)
        else:
            count = propose(near, site, draws[move], movers, targets)
            for index in range(count):
                line = movers[index]
                taken[index] = _with_setup(offer, line, targets[index], offer.setup[variant[line]], -1)
        changed, rise = 0, 0.0
        for each in range(totals):
            new_excess[each] = excess[each]
        for index in range(count):
            line = movers[index]
            if near.deadhead[line, targets[index]] == np.inf:
                changed = 0
                break
            if targets[index] == site[line] and taken[index] == variant[line]:
                continue
            for place, row, sign in ((site[line], variant[line], -1.0), (targets[index], taken[index], 1.0)):
                if place < 0:
                    continue
                if seen[place] != move:
                    seen[place], new_key[place] = move, key[place]
                    touched[changed], changed = place, changed + 1
                    _copy(sums[place], new_sums[place])
                load = new_sums[place, offer.pool[row]]
                for entry in range(entries):
                    load[entry] += sign * offer.load[row, entry]
                for each in range(totals):
                    new_excess[each] += sign * offer.totals[row, each]
                new_key[place] ^= solved.route_key[row]
                rise += sign * (near.deadhead[line, place] * offer.load[row, -1] + offer.cost[row])
        if changed == 0 or has_two_chargers(near, touched[:changed], key, new_key, solved.site_key):
            continue
        for place in touched[:changed]:
            bucket, has_lines = new_key[place] % BUCKETS, new_key[place] != solved.site_key[place]
            if has_lines and solved.key[bucket] != new_key[place]:
                solved.key[bucket], size = new_key[place], sizes[place]
                solved.cost[bucket] = station_cost(
                    terms, place, new_sums[place], penalties.fleet, 0, size, work
                )
                count_equipment(terms, penalties, place, size, solved_amounts[bucket])
            new_cost[place] = solved.cost[bucket] if has_lines else 0.0
            rise += new_cost[place] - cost[place]
            for each in range(totals):
                new_amounts[place, each] = solved_amounts[bucket, each] if has_lines else 0.0
                new_excess[each] += new_amounts[place, each] - amounts[place, each]
        new_penalty = penalty_for(penalties, new_excess)
        rise += new_penalty - penalty
        if move < 0 or accepted(rise, temperatures[move], draws[move, ACCEPTANCE_DRAW]):
            for place in touched[:changed]:
                cost[place], key[place] = new_cost[place], new_key[place]
                _copy(new_sums[place], sums[place])
                for each in range(totals):
                    amounts[place, each] = new_amounts[place, each]
            for each in range(totals):
                excess[each] = new_excess[each]
            for index in range(count):
                site[movers[index]], variant[movers[index]] = targets[index], taken[index]
            total, penalty = total + rise, new_penalty
            if total < best_cost - LEAST_GAIN:
                best_cost = total
                _copy(state, best)
    return best_cost


@hot_step
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
