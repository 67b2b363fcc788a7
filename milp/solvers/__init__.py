"""The back ends. Both solve the same `Model`."""

from copy import copy

import numpy as np

from ebusdata.arrays import Floats
from milp.errors import SolverError
from milp.solvers import gurobi, highs
from milp.solvers.model import Model, Result
from milp.solvers.stop import Stop, stopping

BACK_ENDS = {"highs": highs.optimise, "gurobi": gurobi.optimise}


def resolve_solver(name: str) -> str:
    """`highs` or `gurobi`. `auto` means Gurobi under a full licence, and HiGHS otherwise."""
    if name == "auto":
        return "gurobi" if gurobi.fully_licensed() else "highs"
    if name not in BACK_ENDS:
        raise SolverError(f"there is no solver {name!r}: choose auto, highs or gurobi")
    if name == "gurobi":
        gurobi.environment()
    return name


def optimise(
    model: Model,
    solver: str = "auto",
    *,
    gap: float = 0.0,
    nodes: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    start: Floats | None = None,
) -> Result:
    """Minimise to a relative `gap`, on one thread so that the result does not depend on the machine.

    `start` holds a value for each variable, or NaN for the solver to fill in. Ctrl-C ends the solve with
    the status `interrupted` and the best solution so far. An unbounded model raises `SolverError`.
    """
    with stopping(time_limit) as stop:
        return run(model, resolve_solver(solver), stop, gap=gap, nodes=nodes, seed=seed, start=start)


def run(
    model: Model,
    solver: str,
    stop: Stop,
    *,
    gap: float = 0.0,
    nodes: int | None = None,
    seed: int = 0,
    start: Floats | None = None,
) -> Result:
    """`optimise` as one step of a longer computation, which owns the clock."""
    result = BACK_ENDS[solver](model, stop, gap, nodes, seed % 2_000_000_000, start)
    if result.status != "no_optimum":
        return result
    # Presolve does not say which of the two it found, but a model without costs cannot be unbounded.
    costless = copy(model)
    costless.cost = np.zeros(model.variables)
    result = BACK_ENDS[solver](costless, stop, gap, nodes, 0, None)
    if result.values is not None:
        raise SolverError("the model is unbounded: limit every variable whose cost can fall without end")
    if result.status in ("infeasible", "no_optimum"):
        return result._replace(status="infeasible")
    return result._replace(bound=-np.inf)
