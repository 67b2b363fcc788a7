"""Smaller models for branch and bound: a neighbourhood of a plan, and Lagrangian reduced-cost fixing.

`around` is a heuristic restriction, whose bound proves nothing. `reduced` takes a `Bound`, drops the pairs
and fleets that would lift it above a known cost, and adds the dual table as cuts. It keeps every optimum.
"""

import math
from dataclasses import replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.bounds.lagrangian import BOUND, Bound
from milp.heuristic.dual_table import DualTable
from milp.model.formulation import Formulation
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.solvers.stop import Stop

MARGIN = 1e-5
"""$ by which each cut is eased, against rounding."""


def around(instance: Instance, best: Plan, plans: list[Plan], reach: int) -> Formulation:
    """A model with only the sites of the `plans`, and frequencies within `reach` of the `best`'s."""
    levels, pairs = instance.levels, np.zeros(instance.deadhead.shape, dtype=bool)
    for plan in (best, *plans):
        pairs[np.arange(len(pairs)), instance.site_of(plan)] = True
    near = abs(levels.frequency - instance.frequency_of(best)[..., None]) <= reach
    return Formulation(replace(instance, levels=levels.only(near)), pairs)


def reduced(
    instance: Instance, bound: Bound, table: DualTable, plan: Plan, ceiling: float, stop: Stop
) -> Formulation:
    """A smaller and tighter model that still holds every plan that costs no more than `ceiling`."""
    levels, most = instance.levels, _most_buses(bound, table, ceiling, plan.fleet, stop)
    levels = levels.only(levels.buses <= most[:, None, None])
    formulation = Formulation(replace(instance, levels=levels), bound.open_pairs(ceiling))
    formulation.model.upper[formulation.fleet] = most
    _add_route_cuts(formulation, table)
    return formulation


def _most_buses(bound: Bound, table: DualTable, cost: float, fleet: Ints, stop: Stop) -> Floats:
    """For each route, a fleet that no plan exceeds if it costs no more than `cost`; it may be inf."""
    levels, most = table.instance.levels, np.full(len(fleet), np.inf)
    for route, useful in enumerate(levels.most(levels.buses).max(axis=1)):
        extra = 1
        while (size := int(fleet[route]) + extra) <= useful and not stop:
            larger = table.route_bounds(route, BOUND.quick.cells, size)
            if bound.value + (larger - table.estimates.route_cost[route]).min() > cost:
                most[route] = size - 1
                break
            extra = math.ceil(BOUND.fleet_growth * extra)
    return most


def _add_route_cuts(formulation: Formulation, table: DualTable) -> None:
    """Under any duals a route costs at least its entry, which counts the rounding that an LP ignores."""
    priced, routes = table.instance, np.arange(len(table.instance.lines))
    level_cost = np.where(priced.levels.allowed, priced.levels.cost, 0)
    deadhead = np.where(formulation.assigned >= 0, priced.deadhead, 0)
    costs = np.stack([table.estimates.costs_at(site, routes) for site in range(deadhead.shape[1])], axis=1)
    for index, duals in enumerate(table.vectors):
        formulation.model.add_rows(
            len(routes),
            (level_cost, formulation.choice[:, priced.day.hours]),
            (priced.bus_cost, formulation.fleet),
            (priced.day.price + duals, formulation.charging),
            (deadhead[..., None], formulation.split),
            (-costs[..., index], formulation.assigned),
            lower=-MARGIN,
            name=f"route_cut_{index}",
            labels=[priced.problem.route_ids],
        )
