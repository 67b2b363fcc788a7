"""The linear relaxation of the pooled model for given stations, solved by sifting.

It takes the lines of each station. Variants, levels, fleets, piles and charging may be fractions. Piles and
totals may pass their limits at a prohibitive price, so there is always an optimum. Its duals price the
totals, and each station's buses, charge and piles; at those prices a line's best levels follow hour by hour.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp.blocks.pooled_fleets import PoolRows
from milp.blocks.service import add_busy
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.site_terms import ANY_FLEET, Candidates
from milp.model.totals import Total
from milp.solvers.highs import sift
from milp.solvers.model import Model


class Prices(NamedTuple):
    """Duals of stations, one a row. At each row, no pool costs less than its load is worth.

    The second axis is by kind. A station says nothing of a kind that it cannot hold, which is NaN.
    """

    bus: Floats
    """$ for a bus in service, `(stations, kinds, operating hours)`."""
    use: Floats
    """$ for a bus-hour of charge used in the hour, beside its part in the day's."""
    daily: Floats
    """$ for a bus-hour of the day's charge, `(stations, kinds)`."""
    pile: Floats
    """$ that each pile of the peak earns against that."""

    def mean(self, otherwise: "Prices | None" = None) -> "Prices":
        """One row, which is feasible too, since the feasible duals are convex. It is `filled`."""
        with np.errstate(invalid="ignore"):
            means = [np.nansum(part, 0, keepdims=True) / (~np.isnan(part)).sum(0) for part in self]
        return Prices(*means).filled(otherwise)

    def filled(self, otherwise: "Prices | None") -> "Prices":
        """With the first row of `otherwise` for what is not known, or else zero, which is always feasible."""
        known = (
            np.where(np.isnan(part), 0 if otherwise is None else otherwise[index][0], part)
            for index, part in enumerate(self)
        )
        return Prices(*known)

    def rows(self, kept: Ints) -> "Prices":
        return Prices(*(part[kept] for part in self))


@dataclass(frozen=True, eq=False)
class LinearRelaxation:
    value: float
    station_cost: Floats
    """Its parts, `(stations,)`, without the price of passing a limit on a total."""
    share: Floats
    """Of each level, for each of the lines given, `(lines, operating hours, levels)`."""
    reduced_cost: Floats
    """Likewise; inf where the level is not allowed."""
    taken: Floats
    """The share of each of the instance's variants, summed over the stations."""
    multipliers: Floats
    """Of the totals, zero or more."""
    prices: Prices


def relax_as_one(instance: Instance, totals: Sequence[Total], guess: Ints) -> LinearRelaxation:
    """One station for the whole city and each charger, with the piles of all sites and the least deadhead.

    Its prices are one row, without NaN.
    """
    sites, charger = instance.sites, np.arange(instance.sites.chargers)
    here, none = charger[:, None] == sites.charger, 0 * charger
    most, first = here @ np.maximum(sites.max_peak, 0), here.argmax(axis=1)
    pile_cost = np.array([np.median(sites.pile_cost[each]) for each in here])
    terms = np.zeros(len(charger)), pile_cost, none, none, most, most
    parking = np.full(len(charger), ANY_FLEET)
    one = Candidates(*terms, sites.peak_cost[first], parking, sites.site[first], charger)
    deadhead = np.minimum.reduceat(instance.deadhead, first, axis=1)
    line, station = instance.variants.line, instance.variants.charger
    variant = np.flatnonzero(np.isfinite(deadhead[line, station]))
    merged = replace(instance, sites=one, deadhead=deadhead)
    found = _relax(merged, totals, charger, Members(line[variant], variant, station[variant]), guess)
    return replace(found, prices=found.prices.mean())


def relax_at(instance: Instance, totals: Sequence[Total], site: Ints, guess: Ints) -> LinearRelaxation:
    """Each line charges at its `site`."""
    sites, station = np.unique(site, return_inverse=True)
    return relax(instance, totals, sites, np.arange(len(site)), station, guess)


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
    charger = instance.sites.charger[sites[station]]
    first, last = instance.ranges[lines, charger], instance.ranges[lines, charger + 1]
    entry = np.repeat(np.arange(len(lines)), last - first)
    variant = first[entry] + np.arange(len(entry)) - np.searchsorted(entry, entry)
    return _relax(instance, totals, sites, Members(entry, variant, station[entry]), guess)


class Members(NamedTuple):
    """Variants at stations. Those of one `entry` stand together, and their shares add up to 1."""

    entry: Ints
    variant: Ints
    station: Ints


def _relax(
    instance: Instance, totals: Sequence[Total], sites: Ints, members: Members, guess: Ints
) -> LinearRelaxation:
    (entry, variant, station), terms, kinds, model = members, instance.sites, instance.kinds, Model()
    levels = instance.levels.rows(variant)
    line = instance.variants.line[variant]
    hours = len(instance.day.hours)
    allowed, charge, deadhead = levels.allowed, levels.charge, instance.deadhead[line, sites[station]]
    choice = model.add_variables(
        allowed.shape, cost=levels.cost + deadhead[:, None, None] * charge, where=allowed
    )
    several = np.bincount(entry) > 1
    taken, alone = model.add_variables(len(entry), where=several[entry]), 1.0 * ~several[entry, None]
    model.add_rows(allowed.shape[:2], (1, choice), (-1, taken[:, None]), lower=alone, upper=alone)
    model.add_terms(model.add_rows(len(several), lower=1, upper=1, where=several)[entry], (1, taken))
    joins, kind = instance.pool_at(station, variant), np.full(len(sites) * kinds.pools, -1)
    kind[joins] = instance.variants.kind[variant]
    pool = PoolRows(model, instance, kind)
    add_busy(model, pool.fleet_size[joins], (levels.busy, choice))
    model.add_terms(pool.balance[joins], (charge, choice))
    model.add_terms(np.repeat(pool.station_charge[joins, None], hours, axis=1), (charge, choice))

    existing, peak = terms.existing_piles[sites], model.add_variables(len(sites), cost=terms.peak_cost[sites])
    piles = model.add_variables(
        len(sites), lower=terms.min_piles[sites] - existing, cost=terms.pile_cost[sites]
    )
    beyond = model.add_variables(len(sites), cost=HOURS * instance.shortage_cost)
    model.add_rows(len(sites), (1, peak), (-1, piles), upper=existing)
    model.add_rows(len(sites), (1, peak), (-1, beyond), upper=terms.max_peak[sites])
    load = pool.limit_load(peak)
    built = model.add_variables(len(sites), lower=1, upper=1, cost=terms.station_cost[sites])
    bought = (terms.station_cost[sites], built), (terms.pile_cost[sites], piles)
    limits = []
    for total in totals:
        excess = model.add_variables(1, cost=total.dearest(instance))
        spent = (
            *((total.investment * cost, each) for cost, each in bought),
            (total.per_bus(kinds)[kind], pool.fleet),
        )
        limits.append(total.add_row(model, (total.per_level[variant], choice), (-1, excess), *spent))

    wanted = pick(instance.variants.by_line(np.maximum, instance.levels.frequency)[line], guess[entry])
    near = abs(levels.frequency - pick(levels.frequency, levels.nearest(wanted))[..., None]) <= 1
    found = sift(model, choice.reshape(-1, choice.shape[2]), near.reshape(-1, choice.shape[2]))

    def by_kind(values: Floats) -> Floats:
        spread = np.full((len(sites), len(kinds), *values.shape[1:]), np.nan)
        present = np.flatnonzero(kind >= 0)
        spread[present // kinds.pools, kind[present]] = values[present]
        return spread

    duals = found.duals
    prices = Prices(
        bus=by_kind(-duals[pool.fleet_size]),
        use=by_kind(-duals[pool.balance]),
        daily=by_kind(-duals[pool.station_charge]),
        pile=by_kind(-duals[load] @ instance.day.length),
    )
    paid = np.append(model.cost * found.values, 0)  # so that index -1 reads as 0
    own = (each.reshape(len(sites), -1) for each in (pool.fleet, pool.charging, peak, piles, beyond, built))
    share, starts = np.where(allowed, found.values[choice], 0.0), np.flatnonzero(np.diff(entry, prepend=-1))
    reduced_cost = np.where(allowed, np.maximum(found.reduced_costs[choice], 0), np.inf)
    return LinearRelaxation(
        station_cost=paid[np.hstack([*own])].sum(axis=1)
        + np.bincount(station, paid[choice].sum(axis=(1, 2)), len(sites)),
        value=found.objective,
        share=np.add.reduceat(share, starts),
        reduced_cost=np.minimum.reduceat(reduced_cost, starts),
        taken=np.bincount(variant, share[:, 0].sum(axis=1), len(instance.variants)).astype(float),
        multipliers=np.array([max(-duals[row], 0) for row in limits]),
        prices=prices,
    )
