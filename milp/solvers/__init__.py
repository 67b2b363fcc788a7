"""The back ends. Both solve the same `Model`."""

from collections.abc import Iterator
from copy import copy

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import Floats, Ints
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


SLACK = 1e-5
"""By which a row of fixed variables alone may be broken."""


def solve_in_parts(
    model: Model, solver: str, *, gap: float, nodes: int, seed: int, start: Floats | None = None
) -> Floats | None:
    """Solve a model that falls apart once its fixed variables are put in, one independent part at a time.

    Branch and bound on the whole would multiply the parts' trees. Returns values for all variables, or None
    if a part has none within its `nodes`. No clock cuts it short.
    """
    values, matrix = np.where(model.lower == model.upper, model.lower, 0.0), model.matrix()
    free = np.flatnonzero(model.lower != model.upper)
    lower, upper = (side - matrix @ values for side in (model.row_lower, model.row_upper))
    rest = sparse.csr_array(matrix[:, free])
    settled = np.diff(rest.indptr) == 0
    if (settled & ((lower > SLACK) | (upper < -SLACK))).any():
        return None
    binding = np.flatnonzero(~settled & (np.isfinite(lower) | np.isfinite(upper)))
    for rows, columns in _parts(rest[binding]):
        part, own, rows = Model(), free[columns], binding[rows]
        part.add_variables(len(own), lower=model.lower[own], upper=model.upper[own], cost=model.cost[own])
        part.integer = model.integer[own]
        part.add_matrix(rest[rows][:, columns], np.arange(len(own)), lower=lower[rows], upper=upper[rows])
        guess = None if start is None else start[own]
        found = run(part, solver, Stop(), gap=gap, nodes=nodes, seed=seed, start=guess).values
        if found is None:
            return None
        values[own] = found
    return values


def _parts(matrix: sparse.csr_array) -> Iterator[tuple[Ints, Ints]]:
    """The rows and columns of each. Columns that meet no other make one part together."""
    graph = sparse.block_array([[None, matrix], [matrix.T, None]])
    label = connected_components(graph, directed=False)[1]
    of_row, of_column = np.split(label, [matrix.shape[0]])
    label[np.bincount(of_column)[label] == 1] = -1
    for part in np.unique(of_column):
        yield np.flatnonzero(of_row == part), np.flatnonzero(of_column == part)
