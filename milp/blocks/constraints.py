"""A user's own constraints, which a function adds to the gurobipy model.

The search cannot see them, so a problem that has them is left to Gurobi's branch and bound. The function gets
the same decisions under the same names in every model, as constants where the model fixes them. So one
function serves both the choice of frequencies and the scoring of given ones.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ebusdata.errors import InputError
from milp.blocks.added import AddedBlocks, OpenDecisions
from milp.blocks.formulation import Formulation
from milp.solvers.linear import Linear

if TYPE_CHECKING:
    import pandas as pd

Constraints = Callable[[Any, dict[str, "pd.Series"]], object]
"""Takes a `gurobipy.Model` and the decisions by name, and adds constraints."""


def constrain(formulation: Formulation, constraints: Constraints, boardings: Linear | None = None) -> None:
    """Have the function called whenever Gurobi builds this model. `boardings` replace the problem's own."""
    if (added := formulation.layer(AddedBlocks)) is None:
        formulation.layers.append(added := AddedBlocks(formulation))
    formulation.model.gurobi_hooks.append(
        partial(_call, constraints, formulation, added.decisions, boardings)
    )


def _call(
    constraints: Constraints,
    formulation: Formulation,
    decisions: OpenDecisions,
    boardings: Linear | None,
    built: Any,
    variables: Any,
) -> None:
    before = _objective(built)
    returned = constraints(built, _by_name(formulation, decisions, boardings, variables.tolist()))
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


def _by_name(
    formulation: Formulation, decisions: OpenDecisions, boardings: Linear | None, variables: list[Any]
) -> dict[str, "pd.Series"]:
    """Gurobi's linear expressions, which add nothing to the model's size. All types count together."""
    import pandas as pd
    from gurobipy import LinExpr

    def series(index: pd.Index, linear: Linear) -> pd.Series:
        rows = zip(
            linear.matrix.tolil().data, linear.matrix.tolil().rows, linear.constant.ravel(), strict=True
        )
        sums = (
            LinExpr(factors, [variables[each] for each in row]) + float(plus) for factors, row, plus in rows
        )
        return pd.Series(np.fromiter(sums, dtype=object), index)

    instance, running = formulation.instance, formulation.problem.running
    routes, sites = (
        pd.Index(decisions.route_ids, name="route_id"),
        pd.Index(decisions.site_ids, name="site_id"),
    )
    hours, (route, hour) = pd.Index(instance.day.hours, name="hour"), running.nonzero()
    cells = pd.MultiIndex.from_arrays([routes[route], hour], names=["route_id", "hour"])
    owners, owner = routes, instance.variants.line
    if instance.pooled:
        owners, owner = sites, np.repeat(instance.sites.site, instance.kinds.pools)
    owned = owner[decisions.fleets] == np.arange(len(owners))[:, None]
    charging = (decisions.charging[:, instance.day.hours] * owned[..., None]).sum(axis=1)
    return {
        "built": series(sites, decisions.built),
        "piles": series(sites, decisions.piles),
        "assigned": series(pd.MultiIndex.from_product([routes, sites]), decisions.assigned),
        "fleet": series(owners, (decisions.fleet * owned).sum(axis=1)),
        "charging": series(pd.MultiIndex.from_product([owners, hours]), charging),
        "frequency": series(cells, decisions.frequency[running]),
        "boardings": series(cells, (boardings or decisions.boardings)[running]),
    }
