"""The linear relaxation of the pooled model for given stations, solved by sifting.

It takes the lines of each station. Levels, fleets, piles and charging may be fractions. Piles and totals may
pass their limits at a prohibitive price, so there is always an optimum. Its duals price the totals, and each
station's buses, charge and piles; at those prices a line's best levels follow hour by hour.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp.model.instance import Instance, SiteTerms
from milp.model.pooled_fleets import PoolRows
from milp.model.service import add_busy
from milp.model.settings import TOLERANCE
from milp.model.totals import Total
from milp.solvers.highs import sift
from milp.solvers.model import Model

DEAREST_INVESTMENT = 100.0
"""The highest multiplier on investment, at which other costs no longer count."""


class Prices(NamedTuple):
    """Duals of stations, one a row. At each row, no station costs less than its load is worth."""

    bus: Floats
    """$ for a bus in service, `(stations, operating hours)`."""
    use: Floats
    """$ for a bus-hour of charge used in the hour, beside its part in the day's."""
    daily: Floats
    """$ for a bus-hour of the day's charge, `(stations,)`."""
    pile: Floats
    """$ that each pile of the peak earns against that."""

    def mean(self) -> "Prices":
        """One row, which is feasible too, since the feasible duals are convex."""
        return Prices(*(part.mean(axis=0, keepdims=True) for part in self))

    def rows(self, kept: Ints) -> "Prices":
        return Prices(*(part[kept] for part in self))


@dataclass(frozen=True, eq=False)
class LinearRelaxation:
    value: float
    station_cost: Floats
    """Its parts, `(stations,)`, without the price of passing a limit on a total."""
    share: Floats
    """Of each level, in the shape of `Levels` for the lines given."""
    reduced_cost: Floats
    """Likewise; inf where the level is not allowed."""
    multipliers: Floats
    """Of the totals, zero or more."""
    within_limits: bool
    """False if it pays to pass one."""
    prices: Prices


def relax_as_one(instance: Instance, totals: Sequence[Total], guess: Ints) -> LinearRelaxation:
    """One pool for the whole city, with the piles of all sites, in which each line has its least deadhead."""
    sites, none = instance.sites, np.zeros(1, dtype=np.int64)
    most = np.maximum(sites.max_peak, 0).sum(keepdims=True)
    one = SiteTerms(np.zeros(1), np.median(sites.pile_cost, keepdims=True), none, none, most, most)
    merged = replace(instance, sites=one, deadhead=instance.deadhead.min(axis=1, keepdims=True))
    lines = np.arange(len(guess))
    return relax(merged, totals, none, lines, 0 * lines, guess)


def relax(
    instance: Instance,
    totals: Sequence[Total],
    sites: Ints,
    lines: Ints,
    station: Ints,
    guess: Ints,
) -> LinearRelaxation:
    """Each of the `lines` charges at its `station`, an index into `sites`. A line may come more than once.

    Sifting begins at the levels next to the `guess` for each.
    """
    levels, terms, model = instance.levels, instance.sites, Model()
    allowed, charge, hours = levels.allowed[lines], levels.charge[lines], len(instance.day.hours)
    deadhead = instance.deadhead[lines, sites[station]]
    choice = model.add_variables(
        allowed.shape, cost=levels.cost[lines] + deadhead[:, None, None] * charge, where=allowed
    )
    model.add_rows(allowed.shape[:2], (1, choice), lower=1, upper=1)
    pool = PoolRows(model, instance, np.ones(len(sites), dtype=bool))
    add_busy(model, pool.fleet_size[station], (levels.busy[lines], choice))
    model.add_terms(pool.balance[station], (charge, choice))
    model.add_terms(np.repeat(pool.station_charge[station, None], hours, axis=1), (charge, choice))

    existing, peak = terms.existing_piles[sites], model.add_variables(len(sites), cost=instance.peak_cost)
    piles = model.add_variables(
        len(sites), lower=terms.min_piles[sites] - existing, cost=terms.pile_cost[sites]
    )
    beyond = model.add_variables(len(sites), cost=HOURS * instance.shortage_cost)
    model.add_rows(len(sites), (1, peak), (-1, piles), upper=existing)
    model.add_rows(len(sites), (1, peak), (-1, beyond), upper=terms.max_peak[sites])
    load = pool.limit_load(peak)
    built = model.add_variables(len(sites), lower=1, upper=1, cost=terms.station_cost[sites])
    bought = (
        (terms.station_cost[sites], built),
        (terms.pile_cost[sites], piles),
        (instance.bus_cost, pool.fleet),
    )
    limits, first_excess = [], model.variables
    for total in totals:
        excess = model.add_variables(
            1, cost=DEAREST_INVESTMENT if total.investment else instance.shortage_cost
        )
        spent = ((total.investment * cost, each) for cost, each in bought)
        limits.append(total.add_row(model, (total.per_level[lines], choice), (-total.sign, excess), *spent))

    frequency = levels.frequency[lines]
    near = abs(frequency - np.take_along_axis(frequency, guess[..., None], axis=2)) <= 1
    found = sift(model, choice.reshape(-1, choice.shape[2]), near.reshape(-1, choice.shape[2]))
    duals = found.duals
    prices = Prices(
        bus=-duals[pool.fleet_size],
        use=-duals[pool.balance],
        daily=-duals[pool.station_charge],
        pile=-duals[load] @ instance.day.length,
    )
    paid = np.append(model.cost * found.values, 0)  # so that index -1 reads as 0
    equipment = paid[np.column_stack([pool.fleet, pool.charging, peak, piles, beyond, built])].sum(axis=1)
    return LinearRelaxation(
        station_cost=equipment + np.bincount(station, paid[choice].sum(axis=(1, 2))),
        value=found.objective,
        share=np.where(allowed, found.values[choice], 0.0),
        reduced_cost=np.where(allowed, np.maximum(found.reduced_costs[choice], 0), np.inf),
        multipliers=np.array(
            [max(-each.sign * duals[row], 0) for each, row in zip(totals, limits, strict=True)]
        ),
        within_limits=bool((found.values[first_excess:] <= TOLERANCE).all()),
        prices=prices,
    )
