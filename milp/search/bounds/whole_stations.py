"""Tighter costs for the small pooled stations that the Lagrangian bound chooses, found as it chooses them.

It takes the dual table. A station is priced at the vector that gives it the highest estimate, and
`rounding_loss` adds what whole buses and levels must lose in each pool at those prices, if each line takes
its cheapest variant. Any other variant loses its reduced cost instead. No cost exceeds the true one.

That loss is found by dynamic programming over the hours. At any feasible prices a station costs its estimate,
plus the reduced costs of its levels and its charging, plus the price of each bus that stands idle. A whole
fleet cannot be busy to the last fraction in every hour, so these cannot all be zero. The programme finds
their least sum over all fleets. Its state is the hour's levels, whose trips hold buses into the next hour. It
follows the cheapest combinations only, and lets any other leave no bus idle, so the result is a lower bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel, no_alloc_step
from milp.model.costs import in_service, whole_charge
from milp.model.levels import pick
from milp.model.settings import TOLERANCE
from milp.search.bounds.lagrangian import TighterCosts, own_costs
from milp.search.pooled.dual_table import PooledTable
from milp.search.siting.annealing import BUCKETS, SolvedCosts

RISE, NOW, NEXT = range(COMBINATION_ENTRIES := 3)
"""A combination of levels: its reduced cost, and its buses in service in its own hour and in the next."""


class HourPrices(NamedTuple):
    idle: Floats
    """$ for an idle bus in each operating hour."""
    charging: Floats
    """The reduced cost of a bus on a pile, zero or more."""
    away: float
    """The buses that it takes."""
    piles: int


@no_alloc_step
def _cheapest(rise: Floats, busy: Floats, ceiling: float, kept: Floats, spare: Floats) -> tuple[int, float]:
    """Fill `kept` with an hour's cheapest combinations, in order. `rise` is `(lines, levels)`.

    Returns how many they are, and a reduced cost that no other is below.
    """
    count = 1
    kept[0, RISE] = kept[0, NOW] = kept[0, NEXT] = 0.0
    for line in range(len(rise)):
        before, count = count, 0
        for row in range(before):
            for entry in range(COMBINATION_ENTRIES):
                spare[row, entry] = kept[row, entry]
        for row in range(before):
            for level in range(rise.shape[1]):
                total = spare[row, RISE] + rise[line, level]
                if total >= ceiling:
                    continue
                place = count
                while place and kept[place - 1, RISE] > total:
                    for entry in range(COMBINATION_ENTRIES):
                        kept[place, entry] = kept[place - 1, entry]
                    place -= 1
                kept[place, RISE], kept[place, NOW] = total, spare[row, NOW] + busy[line, level, 0]
                kept[place, NEXT], count = spare[row, NEXT] + busy[line, level, 1], count + 1
                if count == len(kept):
                    count -= 1
                    ceiling = kept[count, RISE]
    return count, ceiling


@no_alloc_step
def _idle_cost(prices: HourPrices, hour: int, free: float) -> float:
    """The `free` buses stand idle, or as many as possible charge. The cost is linear in between."""
    if free < -2 * TOLERANCE:
        return np.inf
    charging = min(np.floor((free + 2 * TOLERANCE) / prices.away), prices.piles)
    saving = max(prices.idle[hour] * prices.away - prices.charging[hour], 0.0)
    return prices.idle[hour] * free - saving * charging


@no_alloc_step
def _hour_by_hour(prices: HourPrices, kept: Floats, count: Ints, others: Floats, fleet: int) -> float:
    """A quick lower bound on `_with_fleet`. Another combination pays half its cost in each of its hours."""
    total, fewest, most = 0.0, 0.0, 0.0
    for hour in range(len(count)):
        least, price = min(others[hour], others[max(hour - 1, 0)]) / 2, prices.charging[hour] / prices.away
        for row in range(count[hour]):
            free = fleet - kept[hour, row, NOW]
            if free - fewest >= -2 * TOLERANCE:
                least = min(
                    least, kept[hour, row, RISE] + min(prices.idle[hour], price) * max(free - most, 0)
                )
        total, fewest, most = total + least, np.inf, 0.0
        for row in range(count[hour]):
            fewest, most = min(fewest, kept[hour, row, NEXT]), max(most, kept[hour, row, NEXT])
    return total


@no_alloc_step
def _with_fleet(
    prices: HourPrices, kept: Floats, count: Ints, others: Floats, fleet: int, ceiling: float, value: Floats
) -> float:
    """The least sum for one fleet, or the `ceiling`. `value` has two rows, for the hours in turn."""
    least, after_other = 0.0, np.inf
    for hour in range(len(count)):
        old, new = value[hour % 2], value[1 - hour % 2]
        following = other = least + others[hour]
        for row in range(count[hour]):
            free, rise = fleet - kept[hour, row, NOW], kept[hour, row, RISE]
            best = limit = ceiling - rise
            best = min(best, after_other if hour else _idle_cost(prices, 0, free))
            if hour and free >= -2 * TOLERANCE:
                for last in range(count[hour - 1]):
                    if old[last] < best:
                        best = min(
                            best, old[last] + _idle_cost(prices, hour, free - kept[hour - 1, last, NEXT])
                        )
            new[row] = best + rise if best < limit else np.inf
            following = min(following, new[row])
        least, after_other = following, other
        if least >= ceiling:
            return ceiling
    return least


@kernel
def rounding_loss(
    rise: Floats, busy: Floats, prices: HourPrices, usual: int, most: int, states: int, ceiling: float
) -> float:
    """A lower bound on the least sum with up to the `most` buses. The `usual` fleet is tried first.

    `rise` is `(hours, lines, levels)`, and `busy` has a further axis for this hour and the next.
    """
    hours = len(prices.idle)
    kept, spare = np.empty((hours, states + 1, COMBINATION_ENTRIES)), np.empty((states, COMBINATION_ENTRIES))
    count, others, value = np.empty(hours, np.int64), np.empty(hours), np.empty((2, states))
    for hour in range(hours):
        count[hour], others[hour] = _cheapest(rise[hour], busy[hour], ceiling, kept[hour], spare)
    for turn in range(2 * most + 1):
        fleet = usual + (turn + 1) // 2 * (1 if turn % 2 else -1)
        if 0 <= fleet <= most and _hour_by_hour(prices, kept, count, others, fleet) < ceiling:
            ceiling = _with_fleet(prices, kept, count, others, fleet, ceiling, value)
    return ceiling


@dataclass(frozen=True)
class WholeStationParameters:
    """They affect the bound's strength and its time, never its validity."""

    most_lines: int = 6
    """A larger station can fill its buses too nearly for this to pay; 0 or more."""
    states: int = 64
    """The combinations of levels that are followed in each hour; 1 or more."""
    ceiling: float = 1.0
    """The most loss that is looked for, in units of a bus's cost; above 0."""
    stations: int = 60
    """The most that are priced, for each line, times the effort; 0 or more."""


WHOLE_STATIONS = WholeStationParameters()


class WholeStations:
    def __init__(self, table: PooledTable, effort: float, random: np.random.Generator) -> None:
        self._instance, self._estimates, self._prices = table.instance, table.estimates, table.prices
        levels, (lines, sites) = table.instance.levels, table.instance.deadhead.shape
        self._own, self._left = own_costs(table.estimates), WHOLE_STATIONS.stations * effort * lines
        self._busy = np.pad(levels.busy, [(0, 0)] * 3 + [(0, 1)])[..., :2]
        self._too_long = (levels.busy[..., 2:] * levels.allowed[..., None]).any(axis=(1, 2, 3))
        self._most_busy = levels.busy_range[1]
        self._ceiling = WHOLE_STATIONS.ceiling * table.instance.money_unit
        self._most_charge = whole_charge(levels.most(levels.charge).sum(axis=1))
        self._found: dict[int, float] = {}
        most_above = self._ceiling * table.instance.kinds.pools
        self.costs = TighterCosts(SolvedCosts.empty(lines, sites, random), most_above, self._learn)

    def _learn(self, served: Bools) -> bool:
        known, new = self.costs.known, False
        sites = np.flatnonzero(served.any(axis=1))
        keys = np.bitwise_xor.reduce(served[sites] * known.route_key, axis=1) ^ known.site_key[sites]
        absent = known.key[keys % BUCKETS] != keys
        for site, key in zip(sites[absent].tolist(), keys[absent].tolist(), strict=True):
            lines = np.flatnonzero(served[site])
            small = len(lines) <= WHOLE_STATIONS.most_lines
            small &= not self._too_long[np.isin(self._instance.variants.line, lines)].any()
            if key not in self._found and small and len(self._found) < self._left:
                self._found[key], new = self.cost(site, lines), True
            if key in self._found:  # another may have taken its place
                known.note(site, lines, self._found[key])
        return new

    def cost(self, site: int, lines: Ints) -> float:
        """Of a station, none of whose trips holds a bus beyond the next hour."""
        instance = self._instance
        levels = self._instance.levels
        own = self._own[site]
        variants = self._instance.variants
        vector = (self._estimates.costs_at(site, lines).sum(axis=0) + own).argmax()
        rows = np.flatnonzero(
            np.isin(variants.line, lines) & (variants.charger == instance.sites.charger[site])
        )
        kind, line, busy = variants.kind[rows], variants.line[rows], self._busy[rows]
        bus, use, daily, _ = (part[vector, kind] for part in self._prices)
        each, later = daily + instance.deadhead[line, site], np.pad(bus[:, 1:], ((0, 0), (0, 1)))
        cost = levels.cost[rows] + (use + each[:, None])[..., None] * levels.charge[rows]
        cost += bus[..., None] * busy[..., 0] + later[..., None] * busy[..., 1]
        least = cost.min(axis=2).sum(axis=1) + np.minimum(each, 0)
        order = np.lexsort((least, line))
        is_best = np.diff(line[order], prepend=-1) > 0
        best, other_variant = order[is_best], np.diff(least[order])[~is_best[1:]].min(initial=np.inf)
        pools = (best[kind[best] == one] for one in np.unique(kind[best]))
        loss = sum(self._loss(site, vector, rows[pool], cost[pool]) for pool in pools)
        return float(own[vector] + least[best].sum() + min(loss, other_variant))

    def _loss(self, site: int, vector: np.intp, rows: Ints, cost: Floats) -> float:
        """In the pool of these variants, whose levels have this `cost` at the vector."""
        instance, busy, kind = self._instance, self._busy[rows], self._instance.variants.kind[rows[0]]
        bus, use, daily, _ = (part[vector, kind] for part in self._prices)
        away = 1 + instance.losses.charging_overhead
        charging = instance.price[kind, : len(bus)] + away * bus - use - daily
        piles = int(min(self._estimates.max_peak[site], self._most_charge[rows].sum()))
        prices = HourPrices(np.maximum(bus, 0), np.maximum(charging, 0), away, piles)
        # With more buses than service and piles can ever take, one more can only stand idle.
        most = int(self._most_busy[rows].sum(axis=0).max() + away * piles) + 1
        usual = round(in_service(pick(busy, cost.argmin(axis=2))).sum(axis=0).max())
        rise = cost - cost.min(axis=2, keepdims=True)
        by_hour = (np.ascontiguousarray(np.swapaxes(each, 0, 1)) for each in (rise, busy))
        return rounding_loss(
            next(by_hour), next(by_hour), prices, usual, most, WHOLE_STATIONS.states, self._ceiling
        )
