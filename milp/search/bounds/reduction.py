"""Smaller models for branch and bound: a neighbourhood of a plan, and Lagrangian reduced-cost fixing.

`around` is a heuristic restriction, whose bound proves nothing. `reduced` takes a `Bound`, drops the pairs
and fleets that would lift it above a known cost, and adds the dual table as cuts. It keeps every optimum.
"""

import math

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.blocks.formulation import Formulation
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.search.bounds.lagrangian import BOUND, Bound
from milp.search.own_fleets.dual_table import DualTable
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, UNSERVED_ROUTE
from milp.solvers.stop import Stop

MARGIN = 1e-5
"""$ by which each cut is eased, against rounding."""


def around(instance: Instance, best: Plan, plans: list[Plan], reach: int) -> Formulation:
    """A model with only the sites of the `plans`, and frequencies within `reach` of the `best`'s."""
    levels, pairs = instance.levels, np.zeros(instance.deadhead.shape, dtype=bool)
    for plan in (best, *plans):
        pairs[np.arange(len(pairs)), instance.site_of(plan)] = True
    near = abs(levels.frequency - instance.frequency_of(best)[instance.variants.line, :, None]) <= reach
    if instance.variants.several:  # any other bus runs other frequencies, so those of each plan count
        taken = [(instance.variant_of(plan), instance.frequency_of(plan)) for plan in (best, *plans)]
        near = np.zeros(near.shape, dtype=bool)
        for variant, frequency in taken:
            near[variant] |= abs(levels.frequency[variant] - frequency[..., None]) <= reach
    return Formulation(instance.with_levels(near), pairs)


def reduced(
    instance: Instance, bound: Bound, table: DualTable, plan: Plan, ceiling: float, stop: Stop
) -> Formulation:
    """A smaller and tighter model that still holds every plan that costs no more than `ceiling`."""
    levels, most = instance.levels, _most_buses(bound, table, ceiling, plan.fleet, stop)
    smaller = instance.with_levels(levels.buses <= most[instance.variants.line, None, None])
    formulation = Formulation(smaller, bound.open_pairs(ceiling))
    formulation.model.upper[formulation.fleet] = most[smaller.variants.line]
    _add_route_cuts(formulation, table)
    return formulation


def _most_buses(bound: Bound, table: DualTable, cost: float, fleet: Ints, stop: Stop) -> Floats:
    """For each route, a fleet that no plan exceeds if it costs no more than `cost`; it may be inf."""
    levels, most = table.instance.levels, np.full(len(fleet), np.inf)
    for route, useful in enumerate(
        table.instance.variants.by_line(np.maximum, levels.most(levels.buses).max(axis=1))
    ):
        extra = 1
        while (size := int(fleet[route]) + extra) <= useful and not stop:
            larger = table.route_bounds(route, BOUND.quick.cells, size)
            rise = np.where(larger < IMPOSSIBLE, larger - table.estimates.route_cost[route], np.inf)
            if bound.value + rise.min() > cost:
                most[route] = size - 1
                break
            extra = math.ceil(BOUND.fleet_growth * extra)
    return most


def _add_route_cuts(formulation: Formulation, table: DualTable) -> None:
    """Under any duals a route costs at least its entry, which counts the rounding that an LP ignores."""
    priced, model = table.instance.in_common_with(formulation.instance), formulation.model
    variants, routes = priced.variants, np.arange(len(priced.lines))
    level_cost = np.where(priced.levels.allowed, priced.levels.cost, 0)
    idle_cost = (level_cost * (priced.levels.frequency == 0)).sum(axis=(1, 2))
    deadhead = np.where(formulation.assigned >= 0, priced.deadhead, 0)
    costs = np.stack([table.estimates.costs_at(site, routes) for site in range(deadhead.shape[1])], axis=1)
    vectors = np.array([each[table.columns(charger)] for charger, each in enumerate(table.vectors)])
    # A route that has no schedule at some site costs `IMPOSSIBLE` there, which is too much for a solver.
    costs = np.minimum(costs, UNSERVED_ROUTE * priced.shortage_cost)
    for index in range(vectors.shape[1]):
        rows = model.add_rows(
            len(routes), lower=-MARGIN, name=f"route_cut_{index}", labels=[priced.problem.route_ids]
        )
        model.add_terms(
            rows[variants.line],
            (level_cost, formulation.variant_choice),
            (idle_cost, formulation.chosen),
            (priced.kinds.bus_cost[variants.kind], formulation.fleet),
            (priced.price[variants.kind] + vectors[variants.charger, index], formulation.charging),
            (deadhead[variants.line, :, None], formulation.buses.split),
        )
        model.add_terms(rows, (-costs[..., index], formulation.assigned))
