"""Solve a model that falls apart once its fixed variables are put in, one independent part at a time.

Branch and bound on the whole would multiply the parts' trees.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import Floats, Ints
from milp.solvers import run
from milp.solvers.model import Model
from milp.solvers.stop import Stop

SLACK = 1e-5
"""By which a row of fixed variables alone may be broken."""


def solve_in_parts(
    model: Model, solver: str, *, gap: float, nodes: int, seed: int, start: Floats | None = None
) -> Floats | None:
    """Values for all variables, or None if a part has none within its `nodes`. No clock cuts it short."""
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
