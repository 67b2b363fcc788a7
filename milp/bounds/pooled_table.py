"""The table of dual values where buses are pooled, from which the Lagrangian bound prices any station.

Each vector is a station's duals in the relaxation: prices of its buses, charge and piles. They are feasible
for every station's dual, so at those prices none costs less than its lines would pay, plus its own cost,
less what its piles earn. A line then takes its cheapest level hour by hour, in closed form. The table takes
stations and their duals, and keeps those that raise the estimates most. No estimate exceeds a true cost.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.heuristic.estimate import Estimates, Knots
from milp.model.costs import whole_charge
from milp.model.instance import Instance
from milp.pooled.relaxation import Prices, rounding_up


@dataclass(frozen=True)
class PooledTableParameters:
    """They affect the bound's strength and its time, never its validity."""

    knots: tuple[float, ...] = (0, 0.01, 0.03)
    """Above each line's least deadhead, in units of a bus's cost; rising from 0."""
    scarcities: tuple[float, ...] = (0, 0.01, 0.02, 0.035, 0.06, 0.15)
    """The first vectors add these to the price of a pile, in the same units; from 0 up."""
    candidates: int = 24
    """The most stations whose duals are tried at a time; 1 or more."""
    vectors: int = 8
    """The most of them that are kept; 1 or more."""
    least_gain: float = 2e-5
    """The share of the plan's cost by which one must raise the stations' estimates; 0 to 1."""


POOLED_TABLE = PooledTableParameters()


class PooledTable:
    """The instance has the totals in its costs. `estimates` holds the table, at first for the `city`'s prices."""

    def __init__(self, instance: Instance, city: Prices) -> None:
        self._instance, levels, unit = instance, instance.levels, instance.money_unit
        self._knots = Knots.of(instance.deadhead, unit * np.array(POOLED_TABLE.knots), unit / 1000)
        self._rounding = rounding_up(instance)
        self._has_choice = (levels.most(levels.charge) > levels.least(levels.charge)).any(axis=1)
        self._most_charge = int(whole_charge(levels.most(levels.charge).sum(axis=1)).sum())
        # A pile gives at most a day of charge, so it may earn more wherever the day's charge pays for it.
        extra = unit * np.array(POOLED_TABLE.scarcities)
        same = city.rows(np.zeros(len(extra), dtype=np.int64))
        prices = same._replace(daily=same.daily + extra / HOURS, pile=same.pile + extra)
        self.estimates = self._estimates(self._line_costs(prices), prices.pile)

    def _estimates(self, line_cost: Floats, pile_value: Floats) -> Estimates:
        return Estimates.of(self._instance, self._knots, line_cost, pile_value, self._most_charge)

    def _line_costs(self, prices: Prices) -> Floats:
        """`(lines, knots, vectors)`. A line with a choice may round its charge up by anything below one."""
        levels, knots = self._instance.levels, self._knots.deadhead
        costs, lags = np.empty((*knots.shape, len(prices.pile))), levels.busy.shape[-1]
        for vector, (bus, use, daily) in enumerate(zip(prices.bus, prices.use, prices.daily, strict=True)):
            later = np.lib.stride_tricks.sliding_window_view(np.pad(bus, (0, lags - 1)), lags)
            priced = (
                levels.cost + np.einsum("lhkg,hg->lhk", levels.busy, later) + use[:, None] * levels.charge
            )
            for knot, each in enumerate(daily + knots.T):
                rounding = each * self._rounding + np.minimum(each, 0) * self._has_choice
                hourly = (priced + each[:, None, None] * levels.charge).min(axis=2)
                costs[:, knot, vector] = hourly.sum(axis=1) + rounding
        return costs

    def refine(self, sites: Ints, served: Bools, prices: Prices, cost: float) -> bool:
        """Add, greedily, the `prices` that most raise these stations' estimates. False if none does.

        `served` marks the lines of each station, `(stations, lines)`.
        """
        spread = np.linspace(0, len(sites) - 1, min(len(sites), POOLED_TABLE.candidates)).astype(np.int64)
        old, prices = self.estimates, prices.rows(spread)
        line_cost = np.dstack([old.route_cost, self._line_costs(prices)])
        every = self._estimates(line_cost, np.append(old.pile_value, prices.pile))
        peaks = np.arange(max(every.max_peak[sites].max(), 0) + 1)
        own = np.where(
            peaks <= every.max_peak[sites, None], self._instance.station_cost(sites[:, None], peaks), np.inf
        )
        sums = [
            every.costs_at(site, np.flatnonzero(row)).sum(0) for site, row in zip(sites, served, strict=True)
        ]
        values = np.transpose(sums)[..., None] - every.pile_value[:, None, None] * peaks + own
        kept = list(range(len(old.pile_value)))
        for _ in range(POOLED_TABLE.vectors):
            reached = np.maximum(values, values[kept].max(axis=0)).min(axis=2).sum(axis=1)
            if reached.max() - reached[0] <= POOLED_TABLE.least_gain * cost:
                break
            kept.append(int(reached.argmax()))
        self.estimates = self._estimates(line_cost[..., kept], every.pile_value[kept])
        return len(kept) > len(old.pile_value)
