"""Routes that meet nowhere, each optimised alone by its dynamic programme.

It takes a problem in which each route has its own buses and one site, whose piles are free, and in which no
total has a limit: `milp.model.priced_piles` makes these. The plan is optimal but for the programme's grid.
"""

import numpy as np

from milp.heuristic.best_response import StationProblem, best_responses
from milp.heuristic.route_arrays import IMPOSSIBLE, RouteArrays
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.totals import totals_of

CELLS = 24
"""Grid cells to the bus-hour."""


def plan_apart(problem: Problem) -> Plan | None:
    """None if the problem is not of that kind, or if its routes do not fit after all."""
    one_site = (np.isfinite(problem.km).sum(axis=1) == 1).all()
    if problem.lines is not None or not one_site or not problem.is_plain:
        return None
    instance = Instance.of(problem)
    site, terms = instance.deadhead.argmin(axis=1), instance.sites
    deadhead, limit = pick(instance.deadhead, site), terms.max_peak[site]
    if totals_of(instance) or (terms.pile_cost + terms.peak_cost)[site].any() or np.isinf(deadhead).any():
        return None
    arrays = RouteArrays.of(instance)
    routes = StationProblem(np.arange(len(site)), deadhead, int(min(limit.max(), arrays.most_charge.max())))
    found = best_responses(arrays, routes, np.zeros(len(arrays.length)), CELLS)
    if (found.cost >= IMPOSSIBLE).any():
        return None
    level = pick(arrays.position[found.variant], found.level)
    plan = instance.plan(site, found.variant, found.fleet, level, found.charging)
    in_use = (plan.site[:, None] == plan.site) @ plan.charging
    return plan if (in_use.max(axis=1) <= limit).all() else None
