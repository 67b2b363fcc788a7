"""The table of dual values where buses are pooled, from which search and bound price any station.

Each vector is a station's duals in the relaxation: prices of its buses, charge and piles. They are feasible
for every station's dual, so at those prices none costs less than its lines would pay, plus its own cost, less
what its piles earn. A line then takes its cheapest variant, and its cheapest level hour by hour. The table
takes stations and their duals, and keeps those that raise the estimates most. No estimate exceeds a true
cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.model.costs import whole_charge
from milp.model.instance import Instance
from milp.model.levels import Levels, pick
from milp.search.pooled.relaxation import Prices
from milp.search.siting.estimate import Estimates, Knots


@dataclass(frozen=True)
class PooledTableParameters:
    """They affect the bound's strength and its time, never its validity."""

    knots: tuple[float, ...] = (0, 0.01, 0.03)
    """Above each line's least deadhead, in units of a bus's cost; rising from 0."""
    scarcities: tuple[float, ...] = (0, 0.01, 0.02, 0.035, 0.06, 0.15, 0.5, 3, 30)
    """The first vectors add these to the price of a pile, in the same units; from 0 up."""
    candidates: int = 24
    """The most stations whose duals are tried at a time; 1 or more."""
    vectors: int = 8
    """The most of them that are kept; 1 or more."""
    least_gain: float = 0.005
    """By which one must raise the stations' mean estimate, in units of a bus's cost; above 0."""


POOLED_TABLE = PooledTableParameters()


class PooledTable:
    """The instance has the totals in its costs. The first `estimates` are at the prices of the `city`."""

    def __init__(self, instance: Instance, city: Prices, whole: bool = True) -> None:
        """Unless `whole`, lines do not round their charge up, as in the relaxation."""
        self._whole = whole
        self.instance, unit = instance, instance.money_unit
        self._knots = Knots.of(instance, unit * np.array(POOLED_TABLE.knots), unit / 1000)
        # A pile gives at most a day of charge, so it may earn more wherever the day's charge pays for it.
        extra = unit * np.array(POOLED_TABLE.scarcities)[:, None]
        same = city.rows(np.zeros(len(extra), dtype=np.int64))
        self.prices = same._replace(daily=same.daily + extra / HOURS, pile=same.pile + extra)
        self.estimates = self._estimates(self._line_costs(self.prices), self.prices)

    def _estimates(self, line_cost: Floats, prices: Prices) -> Estimates:
        """Whichever pool has a pile, it earns no more than in the one where it earns most."""
        its_own = np.arange(self.instance.sites.chargers)[:, None] == self.instance.kinds.charger
        pile_value = np.where(its_own[:, None], prices.pile, 0).max(axis=2)
        return Estimates.of(self.instance, self._knots, line_cost, pile_value)

    def _priced(self, prices: Prices) -> Iterator[tuple[int, int, Ints, Floats, Floats]]:
        """For each knot and vector: its variants, what their levels cost and what they pay for a bus-hour."""
        variants = self.instance.variants
        for charger, (rows, levels) in enumerate(self._by_charger):
            kind, deadhead = variants.kind[rows], self._knots.deadhead[variants.line[rows]]
            for vector in range(len(prices.pile) if len(rows) else 0):
                cost = level_costs(levels, kind, prices, vector)
                for knot in np.flatnonzero(self._knots.charger == charger).tolist():
                    each = prices.daily[vector, kind] + deadhead[:, knot]
                    yield knot, vector, rows, cost + each[:, None, None] * levels.charge, each

    @cached_property
    def _by_charger(self) -> list[tuple[Ints, Levels]]:
        rows = (
            np.flatnonzero(self.instance.variants.charger == each)
            for each in range(self.instance.sites.chargers)
        )
        return [(each, self.instance.levels.rows(each)) for each in rows]

    def _line_costs(self, prices: Prices) -> Floats:
        """`(lines, knots, vectors)`, each that of the line's best variant, and zero if it has none."""
        costs = np.full((*self._knots.deadhead.shape, len(prices.pile)), np.inf)
        line = self.instance.variants.line
        for knot, vector, rows, cost, each in self._priced(prices):
            charge = self._by_charger[self._knots.charger[knot]][1].charge
            least = least_line_costs(cost, charge, each) if self._whole else cost.min(axis=2).sum(axis=1)
            np.minimum.at(costs[:, knot, vector], line[rows], least)
        return np.where(costs < np.inf, costs, 0)

    def levels_within(self, gap: float) -> Bools:
        """Reduced-cost fixing: the levels that would lift a bound by no more than `gap`."""
        rise, line = np.full(self.instance.levels.cost.shape, np.inf), self.instance.variants.line
        for knot, vector, rows, cost, each in self._priced(self.prices):
            hourly = cost.min(axis=2, keepdims=True)
            rounding = self.estimates.route_cost[line[rows], knot, vector] - hourly.sum(axis=(1, 2))
            rise[rows] = np.minimum(
                rise[rows], cost - hourly + (np.minimum(each, 0) - rounding)[:, None, None]
            )
        return rise <= gap

    def refine(self, sites: Ints, served: Bools, prices: Prices) -> bool:
        """Add, greedily, the `prices` that most raise these stations' estimates. False if none does.

        `served` marks the lines of each station, `(stations, lines)`.
        """
        spread = np.linspace(0, len(sites) - 1, min(len(sites), POOLED_TABLE.candidates)).astype(np.int64)
        old, prices = self.estimates, prices.rows(spread).filled(self.prices)
        line_cost = np.dstack([old.route_cost, self._line_costs(prices)])
        prices = Prices(*(np.concatenate(parts) for parts in zip(self.prices, prices, strict=True)))
        every = self._estimates(line_cost, prices)
        peaks = np.arange(max(every.max_peak[sites].max(), 0) + 1)
        own = self.instance.station_cost(sites[:, None], peaks)
        own[peaks > every.max_peak[sites, None]] = np.inf
        sums = [
            every.costs_at(site, np.flatnonzero(row)).sum(0) for site, row in zip(sites, served, strict=True)
        ]
        values = np.transpose(sums)[..., None] - every.pile_value[sites].T[..., None] * peaks + own
        kept = list(range(len(self.prices.pile)))
        for _ in range(POOLED_TABLE.vectors):
            reached = np.maximum(values, values[kept].max(axis=0)).min(axis=2).sum(axis=1)
            if reached.max() - reached[0] <= POOLED_TABLE.least_gain * self.instance.money_unit * len(sites):
                break
            kept.append(int(reached.argmax()))
        self.prices = prices.rows(np.array(kept))
        self.estimates = self._estimates(line_cost[..., kept], self.prices)
        return len(kept) > old.route_cost.shape[2]


def level_costs(levels: Levels, kind: Ints, prices: Prices, vector: int = 0) -> Floats:
    """What the levels of variants of each `kind` cost at a row of prices, without their daily charge."""
    return (
        levels.cost
        + levels.bus_value(prices.bus[vector, kind])
        + prices.use[vector, kind, :, None] * levels.charge
    )


def least_line_costs(cost: Floats, charge: Floats, price: Floats) -> Floats:
    """A lower bound on each line's cost when it also pays the `price` for rounding its day's charge up.

    It takes the best level in every hour, or in all but one. To leave it in two costs at least the two
    smallest rises. `cost` and `charge` are `(lines, hours, levels)`.
    """
    best = cost.argmin(axis=2)
    least, used = pick(cost, best), pick(charge, best)
    rise, total = cost - least[..., None], (used.sum(axis=1, keepdims=True) - used)[..., None] + charge
    one = (rise + price[:, None, None] * (whole_charge(total) - total)).min(axis=(1, 2))
    np.put_along_axis(rise, best[..., None], np.inf, axis=2)
    two = np.sort(rise.min(axis=2), axis=1)[:, :2].sum(axis=1) + np.minimum(price, 0)
    return least.sum(axis=1) + np.minimum(one, two)
