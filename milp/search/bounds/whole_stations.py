"""Tighter costs for the small pooled stations that the Lagrangian bound chooses, found as it chooses them.

It takes the dual table. A station is priced at the vector that gives it the highest estimate, and
`whole_buses` adds what whole buses and levels must lose in each pool at those prices, if each line takes its
cheapest variant. Any other variant loses its reduced cost instead. No cost exceeds the true one.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.model.costs import in_service, whole_charge
from milp.model.levels import pick
from milp.search.bounds.lagrangian import TighterCosts, own_costs
from milp.search.bounds.whole_buses import HourPrices, rounding_loss
from milp.search.pooled.dual_table import PooledTable
from milp.search.siting.annealing import BUCKETS, SolvedCosts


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
        (lines, sites), levels, variants = (
            table.instance.deadhead.shape,
            table.instance.levels,
            table.instance.variants,
        )
        self._own, self._left = own_costs(table.estimates), WHOLE_STATIONS.stations * effort * lines
        self._busy = np.pad(levels.busy, [(0, 0)] * 3 + [(0, 1)])[..., :2]
        self._too_long = (levels.busy[..., 2:] * levels.allowed[..., None]).reshape(len(variants), -1).sum(
            axis=1
        ) > 0
        self._most_busy, self._ceiling = (
            levels.busy_range[1],
            WHOLE_STATIONS.ceiling * table.instance.money_unit,
        )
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
        instance, levels, own, variants = (
            self._instance,
            self._instance.levels,
            self._own[site],
            self._instance.variants,
        )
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
