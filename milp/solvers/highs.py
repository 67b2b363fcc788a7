"""The HiGHS back end."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ebusdata.arrays import Bools, Floats, Ints
from milp.errors import SolverError
from milp.solvers.model import Model, Result
from milp.solvers.stop import Stop

FEASIBLE = 2  # HiGHS's code for "there is a solution"
PRIMAL_SIMPLEX = 4
LEAST_GAIN = 1e-6
"""A reduced cost counts as negative beyond this."""


def optimise(
    model: Model, stop: Stop, gap: float, nodes: int | None, seed: int, start: Floats | None
) -> Result:
    if model.gurobi_hooks:
        raise SolverError("this model has parts that only Gurobi can build: solve it with Gurobi")
    highs = load(model)
    _set(highs, mip_rel_gap=float(gap), random_seed=int(seed), time_limit=stop.seconds_left)
    if nodes is not None:
        _set(highs, mip_max_nodes=int(nodes))
    if start is not None:
        known = np.flatnonzero(~np.isnan(start))
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.interrupted))
    _run(highs)
    return _result(highs, bool(model.integer.any()))


class LinearSolution(NamedTuple):
    objective: float
    values: Floats
    reduced_costs: Floats
    duals: Floats


def solve_linear(model: Model) -> LinearSolution | None:
    """The optimum of a linear programme that is not unbounded; None if it is infeasible."""
    if not model.variables:
        return LinearSolution(0.0, np.empty(0), np.empty(0), np.zeros(model.rows))
    _run(highs := load(model))
    return None if _result(highs, mixed_integer=False).values is None else _linear_solution(highs)


def relaxation(model: Model) -> LinearSolution | None:
    """The optimum without integrality, or None if there is none."""
    highs = load(model)
    _set(highs, solve_relaxation=True, solver="ipm")  # with a network inside, far faster than the simplex
    _run(highs)
    return _linear_solution(highs) if highs.getModelStatus().name == "kOptimal" else None


def _linear_solution(highs: Any) -> LinearSolution:
    found = highs.getSolution()
    parts = map(np.array, (found.col_value, found.col_dual, found.row_dual))
    return LinearSolution(highs.getInfo().objective_function_value, *parts)


def sift(model: Model, groups: Ints, first: Bools) -> LinearSolution:
    """Solve a linear programme by sifting: most columns enter only once their reduced cost is negative.

    Each row of `groups` lists such columns, with -1 for none, and gives its best one in each round. Those
    marked `first` begin inside, and with all other columns must admit an optimum. A group's columns count 1
    in an equation, the first row that they enter, and the model keeps them from 0 to 1. One key column of
    each is substituted out. The rest are then boxed changes, which the dual simplex flips by the thousand.
    """
    matrix, first = sparse.csc_array(model.matrix()), first & (groups >= 0)
    groups, first = groups[first.any(axis=1)], first[first.any(axis=1)]
    each, rank = np.arange(len(groups)), first.cumsum(axis=1)
    key = groups[each, (2 * rank >= rank[:, -1:]).argmax(axis=1)]
    matrix.sort_indices()
    rows = matrix.indices[matrix.indptr[key]]
    equations, total = matrix.tocsr()[rows].tocsc(), model.row_upper[rows]
    keys = sparse.diags_array(np.isin(np.arange(model.rows), rows, invert=True) * 1.0) @ matrix[:, key]
    cost, lower = model.cost - model.cost[key] @ equations, model.row_lower - keys @ total
    lower[rows] = -np.inf

    outside, upper = np.zeros(model.variables + 1, dtype=bool), model.upper.copy()
    outside[groups], upper[groups[groups >= 0]] = ~first, 1
    outside[-1] = False
    entering, inside = np.setdiff1d(np.flatnonzero(~outside[:-1]), key), np.empty(0, dtype=np.int64)
    highs, none = _silent(), np.empty(0, dtype=np.int32)
    _set(highs, presolve="off")
    highs.addRows(model.rows, lower, model.row_upper - keys @ total, 0, none, none, np.empty(0))
    while len(entering):
        block = sparse.csc_array(matrix[:, entering] - keys @ equations[:, entering])
        entries = block.nnz, block.indptr[:-1].astype(np.int32), block.indices.astype(np.int32), block.data
        highs.addCols(len(entering), cost[entering], model.lower[entering], upper[entering], *entries)
        inside, outside[entering] = np.append(inside, entering), False
        solution = _solved(highs)

        # A group's dual takes back the key's cost, and whatever the added bounds of 1 have earned.
        duals = solution.duals
        duals[rows] += model.cost[key] - duals @ keys
        earned = np.where((groups >= 0) & ~outside[groups], (model.cost - duals @ matrix)[groups], 0)
        duals[rows] += np.minimum(earned.min(axis=1), 0)
        reduced_costs = model.cost - duals @ matrix
        gain = np.where(outside[groups], -reduced_costs[groups], 0)
        entering = groups[each, gain.argmax(axis=1)][gain.max(axis=1) > LEAST_GAIN]
    values = np.zeros(model.variables)
    values[inside] = solution.values
    values[key] = total - equations @ values
    return LinearSolution(float(model.cost @ values), values, reduced_costs, duals)


class GrowingProgramme:
    """A covering programme whose columns come and go. Each solve starts from the last one's basis."""

    def __init__(self, rows: int) -> None:
        self._highs, none = _silent(), np.empty(0, dtype=np.int32)
        _set(self._highs, presolve="off", simplex_strategy=PRIMAL_SIMPLEX)
        self._highs.addRows(rows, np.zeros(rows), np.full(rows, np.inf), 0, none, none, np.empty(0))

    def require(self, lower: Floats) -> None:
        rows = np.arange(len(lower), dtype=np.int32)
        self._highs.changeRowsBounds(len(rows), rows, lower.astype(float), np.full(len(rows), np.inf))

    def add(self, cost: Floats, columns: sparse.csc_array) -> None:
        entries = columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32), columns.data
        count = len(cost)
        self._highs.addCols(count, cost, np.zeros(count), np.full(count, np.inf), columns.nnz, *entries)

    def drop(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def solve(self) -> LinearSolution:
        return _solved(self._highs)


def _solved(highs: Any) -> LinearSolution:
    _run(highs)
    if highs.getModelStatus().name != "kOptimal":  # a fresh start with presolve copes with a wider range
        highs.clearSolver()
        _set(highs, presolve="on")
        _run(highs)
    if highs.getModelStatus().name != "kOptimal":
        raise SolverError("HiGHS finds no prices: look for costs or quantities that are far too large")
    return _linear_solution(highs)


def write(model: Model, path: Path) -> None:
    """Write the model in the format that the path's suffix names."""
    highs = load(model)
    for column, name in enumerate(model.column_names()):
        highs.passColName(column, name)
    for row, name in enumerate(model.row_names()):
        highs.passRowName(row, name)
    if highs.writeModel(str(path)).name == "kError":
        raise SolverError(f"{path} cannot be written: check the folder and its permissions")
    if path.suffix == ".lp":  # CBC takes HiGHS's short headings for variables, and solves the relaxation
        headings = {b"bin": b"binaries", b"gen": b"generals", b"semi": b""}
        path.write_bytes(
            b"".join(headings.get(line, line) + b"\n" for line in path.read_bytes().splitlines())
        )


def load(model: Model) -> Any:
    """A silent, single-threaded HiGHS that holds the model."""
    import highspy

    lp, matrix = highspy.HighsLp(), model.matrix()
    lp.num_col_, lp.num_row_, lp.offset_ = model.variables, model.rows, model.offset
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = model.cost, model.lower, model.upper
    lp.row_lower_, lp.row_upper_ = model.row_lower, model.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kColwise
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    if model.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[whole] for whole in model.integer.tolist()]
    highs = _silent()
    if highs.passModel(lp).name == "kError":
        raise SolverError("HiGHS refuses the model: look for costs or quantities that are far too large")
    return highs


def _silent() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    _set(highs, threads=1)
    return highs


def _set(highs: Any, **options: object) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value).name != "kOk":
            raise SolverError(f"HiGHS refuses {name} = {value}")


def _run(highs: Any) -> None:
    if highs.run().name == "kError" and highs.getModelStatus().name == "kNotset":
        # Other code in this process has left a thread pool of another size.
        highs.resetGlobalScheduler(True)
        highs.run()


def _result(highs: Any, mixed_integer: bool) -> Result:
    statuses: dict[str, Any] = {
        "kOptimal": "optimal",
        "kInfeasible": "infeasible",
        "kUnboundedOrInfeasible": "no_optimum",
        "kUnbounded": "no_optimum",
        "kSolutionLimit": "node_limit",
        "kTimeLimit": "time_limit",
        "kInterrupt": "interrupted",
    }
    outcome, info = highs.getModelStatus(), highs.getInfo()
    if outcome.name not in statuses:
        raise SolverError(f"HiGHS ended with: {highs.modelStatusToString(outcome)}")
    status = statuses[outcome.name]
    if status in ("infeasible", "no_optimum"):
        return Result(None, np.inf, np.inf, status)
    bound = info.objective_function_value if status == "optimal" else -np.inf
    bound = info.mip_dual_bound if mixed_integer else bound
    if info.primal_solution_status != FEASIBLE:
        return Result(None, np.inf, bound, status)
    return Result(np.array(highs.getSolution().col_value), info.objective_function_value, bound, status)
