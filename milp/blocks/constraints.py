"""A user's own constraints, which a function adds to the gurobipy model, or on HiGHS to a stand-in for it.

The function gets the same decisions under the same names in every model, as constants where the model fixes
them. So one function serves both the choice of frequencies and the scoring of given ones.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ebusdata.errors import InputError
from milp.blocks.added import AddedBlocks, OpenDecisions
from milp.blocks.formulation import Formulation
from milp.solvers.linear import Linear
from milp.solvers.stand_in import ANOTHER_OBJECTIVE, Expression, StandInModel

if TYPE_CHECKING:
    import pandas as pd

Constraints = Callable[[Any, Mapping[str, "pd.Series"]], object]
"""Takes a model and the decisions by name, and adds constraints."""
Spelling = Callable[[Sequence[float], Sequence[int], float], object]
"""Makes one expression of its factors, its columns and its constant."""


def constrain(
    formulation: Formulation,
    constraints: Constraints,
    solver: str,
    boardings: Linear | None = None,
    price: float | None = None,
) -> None:
    """On Gurobi the function is called whenever the model is built.

    `boardings` replace the problem's own. With a `price`, each linear row may be passed at so much a unit.
    """
    if (added := formulation.layer(AddedBlocks)) is None:
        formulation.layers.append(added := AddedBlocks(formulation))
    by_name = partial(_by_name, formulation, added.decisions, boardings)
    if solver == "gurobi":
        formulation.model.gurobi_hooks.append(partial(_on_gurobi, constraints, by_name, price))
        return
    variables = by_name(
        lambda factors, columns, plus: Expression(list(zip(factors, columns, strict=True)), plus)
    )
    _refuse_returned(constraints(stand_in := StandInModel(formulation.model), variables))
    stand_in.update()
    if price is not None:
        formulation.model.soften("yours", -1, price)
        formulation.model.soften("yours", 1, price)


def _on_gurobi(
    constraints: Constraints,
    by_name: Callable[[Spelling], Any],
    price: float | None,
    built: Any,
    variables: Any,
) -> None:
    from gurobipy import Column, LinExpr

    before, listed = _objective(built), variables.tolist()
    ours = built.NumConstrs
    decisions = by_name(
        lambda factors, columns, plus: LinExpr(factors, [listed[each] for each in columns]) + plus
    )
    _refuse_returned(constraints(built, decisions))
    if _objective(built) != before:
        raise InputError(ANOTHER_OBJECTIVE)
    for row in built.getConstrs()[ours:] if price else ():
        for sign in (-1, 1):
            built.addVar(obj=price, column=Column([sign], [row]))


def _refuse_returned(returned: object) -> None:
    if type(returned).__name__ in ("TempConstr", "Row"):
        raise InputError("Your constraints function returns a constraint. Add it with model.addConstr.")


def _objective(built: Any) -> object:
    built.update()
    costs = {index: cost for index, cost in enumerate(built.getAttr("Obj", built.getVars())) if cost}
    return costs, built.ObjCon, built.ModelSense, built.NumObj, built.NumQNZs


class ByName(Mapping[str, "pd.Series"]):
    """Each is made when it is first read, since a large city has a million pairs of route and site."""

    def __init__(self, makers: dict[str, Callable[[], "pd.Series"]]) -> None:
        self._makers = {name: cache(make) for name, make in makers.items()}

    def __getitem__(self, name: str) -> "pd.Series":
        return self._makers[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


def _by_name(
    formulation: Formulation, decisions: OpenDecisions, boardings: Linear | None, spelled: Spelling
) -> ByName:
    """Linear expressions, which add nothing to the model's size. All types count together."""
    import pandas as pd

    def series(index: pd.Index, linear: Linear) -> pd.Series:
        rows = linear.matrix.tolil()
        sums = map(spelled, rows.data, rows.rows, linear.constant.ravel().tolist())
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

    def charging() -> Linear:
        return (decisions.charging[:, instance.day.hours] * owned[..., None]).sum(axis=1)

    return ByName(
        {
            "built": lambda: series(sites, decisions.built),
            "piles": lambda: series(sites, decisions.piles),
            "assigned": lambda: series(pd.MultiIndex.from_product([routes, sites]), decisions.assigned),
            "fleet": lambda: series(owners, (decisions.fleet * owned).sum(axis=1)),
            "charging": lambda: series(pd.MultiIndex.from_product([owners, hours]), charging()),
            "frequency": lambda: series(cells, decisions.frequency[running]),
            "boardings": lambda: series(cells, (boardings or decisions.boardings)[running]),
        }
    )
