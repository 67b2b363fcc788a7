"""The Gurobi back end."""

import warnings
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ebusdata.arrays import Floats
from milp.errors import SolverError
from milp.solvers.model import Model, Result
from milp.solvers.stop import Stop

TRIAL_SIZE = 2000
FIRST_WORK, WORK_A_NODE = 30.0, 0.1
"""A limit on nodes does not bound the root, so it comes with one on Gurobi's work, in about seconds."""
USERS_LIMITS = {
    "ITERATION_LIMIT": "IterationLimit",
    "NODE_LIMIT": "NodeLimit",
    "TIME_LIMIT": "TimeLimit",
    "SOLUTION_LIMIT": "SolutionLimit",
    "WORK_LIMIT": "WorkLimit",
    "MEM_LIMIT": "SoftMemLimit",
    "USER_OBJ_LIMIT": "BestObjStop or BestBdStop",
    "CUTOFF": "Cutoff",
}
"""By status, the parameter of a `gurobi.env` that ends a solve early."""


@cache
def environment() -> Any:
    """One silent environment for the process."""
    import gurobipy

    try:
        return gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:
        raise SolverError(f"Gurobi has no valid licence ({error}): renew it, or choose highs") from None


def licence_warnings() -> list[str]:
    """Why `auto` cannot have Gurobi at all. The evaluation licence is no fault."""
    try:
        environment()
    except SolverError as error:
        return [f"HiGHS made this plan, since {error}."]
    return []


@cache
def fully_licensed() -> bool:
    """Whether Gurobi has a licence that takes a model that the evaluation licence refuses."""
    probe = Model()
    probe.add_variables(TRIAL_SIZE + 1)
    try:
        optimise(probe, Stop(), 0.0, None, 0, None)
    except SolverError:
        return False
    return True


def optimise(
    model: Model, stop: Stop, gap: float, nodes: int | None, seed: int, start: Floats | None
) -> Result:
    env = environment()
    import gurobipy

    with gurobipy.Model(env=env) as built:
        variables = _load(built, model)
        if start is not None:
            known = np.flatnonzero(~np.isnan(start))
            variables[known].Start = start[known]
        built.Params.Threads, built.Params.Seed, built.Params.MIPGap = built.Params.Threads or 1, seed, gap
        built.Params.IntFeasTol = 1e-6  # as in HiGHS
        limits = {"TimeLimit": stop.seconds_left}
        limits |= {} if nodes is None else {"NodeLimit": nodes, "WorkLimit": FIRST_WORK + WORK_A_NODE * nodes}
        ours = {name: limit for name, limit in limits.items() if limit < getattr(built.Params, name)}
        for name, limit in ours.items():
            built.setParam(name, limit)
        for hook in model.gurobi_hooks:
            hook(built, variables)
        try:
            built.optimize(lambda running, _: running.terminate() if stop.interrupted else None)
        except gurobipy.GurobiError as error:
            if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise SolverError(f"Gurobi failed ({error}): mend that, or choose highs") from None
            raise SolverError(
                f"the model has {built.NumVars:,} variables and {built.NumConstrs + built.NumGenConstrs:,} "
                f"constraints, too large for this Gurobi licence, which stops at {TRIAL_SIZE:,}: "
                "choose highs, or install a full licence"
            ) from None
        result = _result(built, variables, ours)
    stop.interrupted |= result.status == "interrupted"  # Gurobi may catch Ctrl-C before we do
    return result


def write(model: Model, path: Path) -> None:
    """Write the model with what its hooks add, in the format that the path's suffix names."""
    env = environment()
    import gurobipy

    with gurobipy.Model(env=env) as built:
        variables = _load(built, model)
        for hook in model.gurobi_hooks:
            hook(built, variables)
        built.write(str(path))


def _load(built: Any, model: Model) -> Any:
    kinds = np.where(model.integer, "I", "C")
    variables = built.addMVar(
        model.variables,
        lb=model.lower,
        ub=model.upper,
        obj=model.cost,
        vtype=kinds,
        name=model.column_names(),
    )
    built.ObjCon = model.offset
    matrix, equal = model.matrix().tocsr(), model.row_lower == model.row_upper
    names = np.array(model.row_names(), dtype=object)
    ranged = np.isfinite(model.row_lower) & np.isfinite(model.row_upper)  # Gurobi takes these as two rows
    for sense, side, rows, suffix in (
        ("=", model.row_upper, equal, ""),
        ("<", model.row_upper, ~equal & np.isfinite(model.row_upper), "~upper"),
        (">", model.row_lower, ~equal & np.isfinite(model.row_lower), "~lower"),
    ):
        if rows.any():
            named = np.where(ranged, names + suffix, names)[rows].tolist()
            built.addMConstr(matrix[rows], variables, sense, side[rows], name=named)
    built.update()
    return variables


def _result(built: Any, variables: Any, our_limits: Collection[str]) -> Result:
    from gurobipy import GRB

    name = next((each for each in dir(GRB.Status) if getattr(GRB.Status, each) == built.Status), "")
    statuses: dict[str, Any] = dict.fromkeys((*USERS_LIMITS, "SUBOPTIMAL", "NUMERIC"), "node_limit") | {
        "OPTIMAL": "optimal",
        "INFEASIBLE": "infeasible",
        "INF_OR_UNBD": "no_optimum",
        "UNBOUNDED": "no_optimum",
        "TIME_LIMIT": "time_limit",
        "INTERRUPTED": "interrupted",
    }
    if name not in statuses:
        raise SolverError(f"Gurobi ended with status {built.Status} ({name}): choose highs")
    if (status := statuses[name]) in ("infeasible", "no_optimum"):
        return Result(None, np.inf, np.inf, status)
    if name in USERS_LIMITS and USERS_LIMITS[name] not in our_limits:
        warnings.warn(
            f"Gurobi stopped at your {USERS_LIMITS[name]}, so the plan is the best so far.", stacklevel=1
        )
    bound = built.ObjVal if status == "optimal" else -np.inf
    if name in ("SUBOPTIMAL", "NUMERIC"):
        warnings.warn("Gurobi met numerical trouble, so its bound is not used.", stacklevel=1)
    elif built.IsMIP and name != "CUTOFF":
        bound = getattr(built, "ObjBound", -np.inf)  # there is none before the root is solved
    if built.SolCount == 0:
        return Result(None, np.inf, bound, status)
    return Result(np.array(variables.X), built.ObjVal, bound, status)
