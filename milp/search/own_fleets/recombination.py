"""Recombine plans route by route, in a small set-partitioning MILP.

It takes plans from both sides of a limit on a total, and picks one of their schedules for each route, with
the stations that these need. This uses up the slack that a multiplier leaves. The result keeps every rule,
the limits included, up to the solver's tolerance. Nodes are limited, so it need not be the best such choice.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.model.totals import totals_of
from milp.solvers import run
from milp.solvers.highs import sift
from milp.solvers.model import Model
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class RecombinationParameters:
    nodes: int = 50
    """For branch and bound; 1 or more."""
    gap: float = 2e-5
    """The relative gap at which it stops; 0 to 1."""


RECOMBINATION = RecombinationParameters()


class Master(NamedTuple):
    model: Model
    taken: Ints
    """Whether a route keeps its schedule from a plan, `(plans, routes)`; -1 where it is a repeat."""
    limits: list[Ints]
    """The row of each total."""
    schedules: tuple[Ints, ...]
    """The arguments of `Instance.plan`, each with a first axis of plans."""


def recombine(instance: Instance, plans: list[Plan], solver: str, seed: int, stop: Stop) -> Plan | None:
    """The best plan in which each route keeps its site and schedule from one of `plans`, if there is one."""
    model, taken, _, schedules = _master(instance, plans)
    values = run(model, solver, stop, gap=RECOMBINATION.gap, nodes=RECOMBINATION.nodes, seed=seed).values
    if values is None:
        return None
    chosen = np.where(taken >= 0, values[taken], 0).argmax(axis=0), np.arange(taken.shape[1])
    return instance.plan(*(each[chosen] for each in schedules))


def master_prices(instance: Instance, plans: list[Plan], highest: Floats) -> tuple[Floats, float]:
    """The totals' multipliers and the cost, if schedules mix and limits give way at the `highest`."""
    model, taken, limits, _ = _master(instance, plans)
    rows = np.array(limits)
    model.add_terms(rows, (-1, model.add_variables(len(rows), cost=highest)))
    found = sift(model, taken.T, np.ones(taken.T.shape, dtype=bool))
    return np.clip(-found.duals[rows], 0, highest), found.objective


def _master(instance: Instance, plans: list[Plan]) -> Master:
    day, levels, terms, model = instance.day, instance.levels, instance.sites, Model()
    site, fleet = (
        np.stack([instance.site_of(plan) for plan in plans]),
        np.stack([plan.fleet for plan in plans]),
    )
    variant = np.stack([instance.variant_of(plan) for plan in plans])
    level = np.stack([instance.level_of(plan, each) for plan, each in zip(plans, variant, strict=True)])
    charging = np.stack([day.merge(plan.charging) for plan in plans])
    routes, kinds, kind = np.arange(len(instance.lines)), instance.kinds, instance.variants.kind[variant]
    cost = pick(levels.cost[variant], level).sum(axis=2) + kinds.bus_cost[kind] * fleet
    cost += kinds.price_factor[kind] * (charging @ day.price)
    cost += instance.deadhead[routes, site] * charging.sum(axis=2)
    schedule = np.dstack([site, variant, fleet, level, charging])
    fresh = np.array([(schedule[:row] != schedule[row]).any(axis=2).all(axis=0) for row in range(len(plans))])
    taken = model.add_variables(site.shape, upper=1, cost=cost, integer=True, where=fresh)
    model.add_rows(len(routes), (1, taken.T), lower=1, upper=1)
    used, position = np.unique(site, return_inverse=True)
    built = model.add_variables(len(used), upper=1, cost=terms.station_cost[used], integer=True)
    piles = model.add_variables(len(used), cost=terms.pile_cost[used], integer=True)
    peak = model.add_variables(
        len(used), upper=terms.max_peak[used], cost=terms.peak_cost[used], integer=True
    )
    existing = terms.existing_piles[used]
    model.add_rows(site.shape, (1, taken), (-1, built[position]), upper=0, where=fresh)
    model.add_rows(len(used), (1, piles), (existing - terms.min_piles[used], built), lower=0)
    model.add_rows(len(used), (1, peak), (-1, piles), upper=existing)
    rivals = np.full(len(terms), -1)
    rivals[used] = built
    rivals = rivals[terms.alternatives]
    model.add_rows(len(rivals), (1, rivals), upper=1, where=(rivals >= 0).sum(axis=1) > 1)
    for index, place in enumerate(used):
        load = charging[site == place].T, taken[site == place]
        model.add_rows(day.slots, load, (-day.length, peak[index]), upper=0)
    limits = []
    for total in totals_of(instance):
        per_schedule = total.per_bus(kinds)[kind] * fleet + pick(total.per_level[variant], level).sum(axis=2)
        per_station, per_pile = (
            total.investment * terms.station_cost[used],
            total.investment * terms.pile_cost[used],
        )
        limits.append(total.add_row(model, (per_schedule, taken), (per_station, built), (per_pile, piles)))
    return Master(model, taken, limits, (site, variant, fleet, level, charging))
