"""How annealing meets the limits on totals: each has its multiplier in the costs, and a penalty around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step
from milp.model.instance import Instance
from milp.model.settings import TOLERANCE
from milp.model.totals import Total
from milp.search.pooled.equipment import FLEET, PEAK, PoolTerms


class Penalties(NamedTuple):
    """All but the first are by total."""

    fleet: float
    """$ for a bus-hour that a fleet lacks."""
    above: Floats
    below: Floats
    """$ for each unit by which a total passes its limit, and by which it stays short."""
    investment: Floats
    """What each $ that `PoolTerms` asks for stations and piles adds to the excess."""
    per_bus: Floats
    """What each bus adds to it, `(totals, kinds)`."""
    constant: Floats
    """The excess of a plan without levels or stations."""

    @classmethod
    def of(
        cls, instance: Instance, totals: Sequence[Total], multipliers: Floats, fleet: float
    ) -> "Penalties":
        """With none on the totals yet. The `instance` is the one without the multipliers."""
        investment = np.array([total.investment for total in totals], dtype=float)
        return cls(
            fleet=float(fleet),
            above=np.zeros(len(totals)),
            below=np.zeros(len(totals)),
            investment=investment / (1 + multipliers @ investment),
            per_bus=np.array([total.per_bus(instance.kinds) for total in totals]).reshape(
                -1, len(instance.kinds)
            ),
            constant=np.array([-total.limit for total in totals], dtype=float),
        )


def usual_steps(totals: Sequence[Total], by_levels: Floats, bus_cost: float) -> Floats:
    """By how much a move changes each total: one bus if it counts equipment, and else as `by_levels` says."""
    steps = (
        bus_cost * total.investment or (total.counts_equipment or each)
        for total, each in zip(totals, by_levels, strict=True)
    )
    return np.maximum(np.fromiter(steps, float), 1e-9)


@hot_step
def penalty_for(penalties: Penalties, excess: Floats) -> float:
    cost = 0.0
    for total in range(len(excess)):
        over = excess[total] - TOLERANCE / 2
        cost += max(penalties.above[total] * over, -penalties.below[total] * over)
    return cost


@hot_step
def count_equipment(terms: PoolTerms, penalties: Penalties, site: int, sizes: Ints, amounts: Floats) -> None:
    """Fill in what a station of these `sizes`, one for each pool, adds to each total."""
    peak = 0
    for pool in range(len(sizes)):
        peak += sizes[pool, PEAK]
    spent = terms.fixed_cost[site] + terms.pile_cost[site] * max(peak, terms.min_piles[site])
    for total in range(len(amounts)):
        amounts[total] = penalties.investment[total] * spent
        for pool in range(len(sizes)):
            amounts[total] += penalties.per_bus[total, terms.kind[site, pool]] * sizes[pool, FLEET]
