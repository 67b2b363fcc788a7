"""A user's own constraints, which a function adds to the gurobipy model.

The search cannot see them, so a problem that has them is left to Gurobi's branch and bound. The function gets
the same decisions under the same names in every model, as constants where the model fixes them. So one
function serves both the choice of frequencies and the scoring of given ones.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from milp.checker import boardings_of, check, cost_of, objective_of
from milp.errors import ConsistencyError, InfeasibleError, SolverError
from milp.model.formulation import Formulation, formulate
from milp.model.plan import Plan, Solution, Status
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.search_and_bound import SOLVE
from milp.solvers import optimise

if TYPE_CHECKING:
    import pandas as pd

Constraints = Callable[[Any, dict[str, "pd.Series"]], object]
"""Takes a `gurobipy.Model` and the decisions by name, and adds constraints."""

Affine = tuple[csr_array, Floats]
"""A matrix from the variables to the flat route-hours, and a constant."""

GAP = 1e-5
"""Within its budget of nodes a solve goes on to this gap, since its cost ranks the plan among others."""
LARGEST_POOL = 10_000
"""Buses at one station. Times the solver's tolerance, it stays far below one bus."""


def solve_constrained(
    problem: Problem, constraints: Constraints, search: Search, seed: int, start: Plan | None
) -> Solution:
    """As `milp.solve`, among the plans that keep the constraints."""
    formulation = formulate(problem)
    constrain(formulation, constraints)
    solve = partial(optimise, formulation.model, "gurobi", time_limit=search.time_limit, seed=seed)
    first = None if start is None or check(problem, start) else formulation.encode(start)
    nodes = math.ceil(SOLVE.nodes * search.effort) if search.gap and not search.time_limit else None
    result = solve(gap=min(GAP, search.gap), nodes=nodes, start=first)
    if result.values is None and result.status == "node_limit":
        result = solve(gap=search.gap)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "infeasible":
        raise InfeasibleError("no plan for that service and demand keeps both the rules and your constraints")
    if result.values is None:
        raise SolverError("time ran out before any plan kept your constraints: raise search.time_limit")
    plan = as_bought(formulation, result.values)
    if violations := check(problem, plan):
        raise ConsistencyError(
            f"the solver gave a plan that breaks a rule ({violations[0]}). Your constraints may add to the "
            "model, but not loosen it"
        )
    cost, objective = cost_of(problem, plan), objective_of(problem, plan)
    bound = min(result.bound, objective)
    status: Status = "within_gap" if objective - bound <= search.gap * cost.total else "feasible"
    return Solution(plan, cost, boardings_of(problem, plan), objective, bound, status, "gurobi")


def constrain(formulation: Formulation, constraints: Constraints, boardings: Affine | None = None) -> None:
    """Have the function called whenever Gurobi builds this model. `boardings` replace the problem's own."""
    model, sites, labels = formulation.model, formulation.instance.sites, [formulation.labels.sites]
    # Cost alone keeps piles from sites without a station, and buses from those without a line. A constraint
    # could put them there, where no plan can hold them.
    rows = partial(model.add_rows, len(sites.max_piles), upper=0, where=formulation.built >= 0, labels=labels)
    rows((1, formulation.new_piles), (-sites.max_piles, formulation.built), name="piles_need_a_station")
    if formulation.instance.pooled:
        rows((1, formulation.fleet), (-LARGEST_POOL, formulation.assigned.T), name="fleet_needs_a_line")
    model.gurobi_hooks.append(partial(_call, constraints, formulation, boardings))


def as_bought(formulation: Formulation, values: Floats) -> Plan:
    """The plan in a solution, with its piles even where fewer would serve."""
    new = np.where(formulation.new_piles >= 0, np.round(values[formulation.new_piles]), 0).astype(np.int64)
    return replace(formulation.decode(values), piles=formulation.instance.sites.existing_piles + new)


def _call(
    constraints: Constraints, formulation: Formulation, boardings: Affine | None, built: Any, variables: Any
) -> None:
    before = _objective(built)
    returned = constraints(built, _decisions(formulation, boardings, variables.tolist()))
    if type(returned).__name__ == "TempConstr":
        raise InputError("Your constraints function returns a constraint. Add it with model.addConstr.")
    if _objective(built) != before:
        raise InputError(
            "Your constraints function changes the objective, by which plans are not scored. Add only "
            "constraints and variables without cost, and set prices in [planning]."
        )


def _objective(built: Any) -> object:
    built.update()
    costs = {index: cost for index, cost in enumerate(built.getAttr("Obj", built.getVars())) if cost}
    return costs, built.ObjCon, built.ModelSense, built.NumObj, built.NumQNZs


def _decisions(
    formulation: Formulation, affine: Affine | None, variables: list[Any]
) -> dict[str, "pd.Series"]:
    """Linear expressions, which add nothing to the model's size."""
    import pandas as pd
    from gurobipy import LinExpr

    def series(index: pd.Index, columns: np.ndarray, factor: Any = 1.0, constant: Any = 0.0) -> pd.Series:
        columns = columns.reshape(len(index), -1)
        terms = np.broadcast_to(factor, columns.shape), columns, np.broadcast_to(constant, len(index))
        sums = (
            LinExpr(factors[row >= 0].tolist(), [variables[each] for each in row[row >= 0]]) + float(plus)
            for factors, row, plus in zip(*terms, strict=True)
        )
        return pd.Series(np.fromiter(sums, dtype=object), index)

    instance, problem, choice = formulation.instance, formulation.instance.problem, formulation.choice
    routes, sites = pd.Index(problem.route_ids, name="route_id"), pd.Index(problem.sites.ids, name="site_id")
    hours, owners = pd.Index(instance.day.hours, name="hour"), sites if instance.pooled else routes
    running, existing = problem.running, instance.sites.existing_piles
    route, hour = running.nonzero()
    cells, none = pd.MultiIndex.from_arrays([routes[route], hour], names=["route_id", "hour"]), 0 * route - 1
    if problem.frequency is None:
        frequency = series(cells, choice[running], formulation.frequency[running])
    else:
        frequency = series(cells, none, constant=problem.frequency[running])
    if affine is None:
        boardings = series(cells, none, constant=problem.demand[running])
    else:
        matrix, constant = affine[0][running.ravel()], affine[1][running.ravel()]
        dense = matrix[:, (used := np.unique(matrix.indices))].toarray()
        boardings = series(cells, np.where(dense != 0, used, -1), dense, constant)
    return {
        "built": series(sites, formulation.built, constant=(formulation.built < 0) & (existing > 0)),
        "piles": series(sites, formulation.new_piles, constant=existing),
        "assigned": series(
            pd.MultiIndex.from_product([routes, sites]), formulation.assigned[instance.lines.of_route]
        ),
        "fleet": series(owners, formulation.fleet),
        "charging": series(
            pd.MultiIndex.from_product([owners, hours]), formulation.charging[:, : len(hours)]
        ),
        "frequency": frequency,
        "boardings": boardings,
    }
