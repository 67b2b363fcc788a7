"""A mixed-integer linear model that belongs to no solver."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ebusdata.arrays import Bools, Floats, Ints

Labels = Sequence[ArrayLike]
"""What the entries of a block are called: the k-th list of labels lies along the k-th axis.

Axes left over are numbered from 0, and lists left over lie along the last axis. An array with several axes
is broadcast to the block instead.
"""

LONGEST = 230
"""Readers stop at 255 characters, and suffixes need some."""


class NamedBlock(NamedTuple):
    """An array of rows or columns, of which only those `present` exist."""

    name: str
    labels: Labels
    present: Bools

    def names(self) -> Iterator[str]:
        shape, parts = self.present.shape, []
        for axis, labels in enumerate([*self.labels, *map(range, shape[len(self.labels) :])]):
            spread = np.asarray(labels, dtype=object)
            if spread.ndim == 1:
                spread = spread.reshape(-1, *[1] * (len(shape) - 1 - axis))
            parts.append(np.broadcast_to(spread, shape)[self.present])
        escaped = cache(_escaped)
        for entry in range(self.present.sum()):
            inside = ",".join(escaped(str(part[entry])) for part in parts)
            yield f"{escaped(self.name)}({inside})" if parts else escaped(self.name)


def unique_names(blocks: Iterable[NamedBlock]) -> list[str]:
    """A name for each entry, in order. One that would repeat ends in `~2`, `~3` and so on."""
    names, count = [], Counter[str]()
    for name in (name[:LONGEST] for block in blocks for name in block.names()):
        count[name] += 1
        names.append(name if count[name] == 1 else f"{name}~{count[name]}")
    return names


def _escaped(text: str) -> str:
    """Percent-encoding, which `urllib.parse.unquote` reverses. In an LP file even `-` is an operator."""
    return re.sub(r"[^A-Za-z0-9_.]", lambda match: "%" + match[0].encode().hex("%").upper(), text)


GurobiHook = Callable[[Any, Any], object]
Term = tuple[ArrayLike, ArrayLike]
"""Coefficients and the variables that they multiply. A variable index of -1 is left out."""


def entries_of(row: Ints, term: Term) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values that a term adds to an array of rows."""
    coefficients, variables = term
    summed = max(np.ndim(coefficients), np.ndim(variables), row.ndim) - row.ndim
    rows, columns, values = np.broadcast_arrays(
        row.reshape(row.shape + (1,) * summed), variables, coefficients
    )
    kept = (rows >= 0) & (columns >= 0) & (values != 0)
    return rows[kept], columns[kept], values[kept].astype(float)


class Result(NamedTuple):
    """What a solver found."""

    values: Floats | None
    """None, with an infinite objective, if it found no solution."""
    objective: float
    bound: float
    status: Literal["optimal", "infeasible", "no_optimum", "node_limit", "time_limit", "interrupted"]
    """`optimal` means within the gap that was asked for. `no_optimum`, unbounded or infeasible, stays
    between a back end and `run`. `node_limit` stands for every early end but by the clock or Ctrl-C."""


class Model:
    """Minimise `cost @ x + offset`. The arrays `lower`, `upper`, `cost` and `integer` may be edited.

    Rows and columns are added in blocks, each with a `name` and `labels` for its axes (see `Labels`).
    Their names are spelled out only when asked for.
    """

    def __init__(self) -> None:
        self.lower, self.upper, self.cost = np.empty(0), np.empty(0), np.empty(0)
        self.integer = np.empty(0, dtype=bool)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self.offset = 0.0
        self.gurobi_hooks: list[GurobiHook] = []
        """Called with the Gurobi model and the `MVar` of all variables just before it is optimised."""
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._column_blocks: list[NamedBlock] = []
        self._row_blocks: list[NamedBlock] = []

    @property
    def variables(self) -> int:
        return len(self.cost)

    @property
    def rows(self) -> int:
        return len(self.row_lower)

    def copy(self) -> "Model":
        """One that can be changed and added to without changing this one."""
        other = Model()
        vars(other).update({name: copy(part) for name, part in vars(self).items()})
        return other

    def fix(self, variables: Ints, values: Floats) -> None:
        """Hold these variables at their entries of `values`, which has one for every variable."""
        self.lower[variables] = self.upper[variables] = values[variables]

    def add_variables(
        self,
        shape: int | tuple[int, ...],
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: bool = False,
        where: ArrayLike = True,
        name: str = "x",
        labels: Labels = (),
    ) -> Ints:
        """Add an array of variables and return their indices, with -1 wherever `where` is false."""
        present = np.broadcast_to(np.asarray(where, dtype=bool), shape)
        index = np.full(shape, -1, dtype=np.int64)
        index[present] = self.variables + np.arange(present.sum())
        self.lower = np.append(self.lower, np.broadcast_to(lower, shape)[present])
        self.upper = np.append(self.upper, np.broadcast_to(upper, shape)[present])
        self.cost = np.append(self.cost, np.broadcast_to(cost, shape)[present])
        self.integer = np.append(self.integer, np.full(present.sum(), integer))
        self._column_blocks.append(NamedBlock(name, labels, present.copy()))
        return index

    def add_rows(
        self,
        shape: int | tuple[int, ...],
        *terms: Term,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        where: ArrayLike = True,
        name: str = "row",
        labels: Labels = (),
    ) -> Ints:
        """Add an array of rows, `lower <= sum of the terms <= upper`, and return their indices.

        A term's coefficients and variables broadcast against each other. Their leading axes then
        broadcast to `shape`, and any further axes are summed over.
        """
        present = np.broadcast_to(np.asarray(where, dtype=bool), shape)
        row = np.full(shape, -1, dtype=np.int64)
        row[present] = self.rows + np.arange(present.sum())
        self.add_terms(row, *terms)
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, shape)[present])
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, shape)[present])
        self._row_blocks.append(NamedBlock(name, labels, present.copy()))
        return row

    def add_terms(self, row: Ints, *terms: Term) -> None:
        """Add terms to an array of rows, as `add_rows` does. A row may come twice, and -1 is left out."""
        self._entries += [entries_of(row, term) for term in terms]

    def add_matrix(
        self,
        matrix: Any,
        variables: ArrayLike,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        name: str = "row",
        labels: Labels = (),
    ) -> Ints:
        """Add the rows `lower <= matrix @ x[variables] <= upper`; the matrix is dense or sparse."""
        block = sparse.coo_array(matrix)
        columns = np.ravel(variables)[block.col]
        kept = columns >= 0
        self._entries.append((self.rows + block.row[kept], columns[kept], block.data[kept].astype(float)))
        return self.add_rows(block.shape[0], lower=lower, upper=upper, name=name, labels=labels)

    def include(self, other: "Model", prefix: str, shared: Sequence[tuple[Ints, Ints]]) -> Ints:
        """Add the rows and columns of another model, without its costs. Returns where its columns went.

        `shared` pairs arrays of our variables with arrays of its variables that are the same. One that only
        either model has is zero. The names of its other columns, and of its rows, get the `prefix`.
        """
        column, own = np.full(other.variables, -1), np.ones(other.variables, dtype=bool)
        for ours, theirs in shared:
            column[theirs[theirs >= 0]], own[theirs[theirs >= 0]] = ours[theirs >= 0], False
            self.upper[ours[(ours >= 0) & (theirs < 0)]] = 0
        same = np.flatnonzero(column >= 0)
        self.lower[column[same]] = np.maximum(self.lower[column[same]], other.lower[same])
        self.upper[column[same]] = np.minimum(self.upper[column[same]], other.upper[same])
        first = 0
        for name, labels, present in other._column_blocks:
            index = np.zeros(present.shape, dtype=np.int64)
            index[present] = first + np.arange(present.sum())
            first += present.sum()
            if (new := present & own[index]).any():
                bounds = {"lower": other.lower[index], "upper": other.upper[index]}
                whole = bool(other.integer[index[new]].any())
                column[index[new]] = self.add_variables(
                    new.shape, **bounds, integer=whole, where=new, name=prefix + name, labels=labels
                )[new]
        for rows, columns, values in other._entries:
            kept = column[columns] >= 0
            self._entries.append((self.rows + rows[kept], column[columns[kept]], values[kept]))
        self.row_lower = np.append(self.row_lower, other.row_lower)
        self.row_upper = np.append(self.row_upper, other.row_upper)
        self._row_blocks += [block._replace(name=prefix + block.name) for block in other._row_blocks]
        return column

    def soften(self, name: str, sign: float, price: float) -> None:
        """Let the rows of this name be passed at a price. The `sign` is -1 for a cap, and 1 for a floor."""
        rows = self.rows_named(name)
        self.add_terms(rows, (sign, self.add_variables(len(rows), cost=price, name=f"beyond_{name}")))

    def rows_named(self, name: str) -> Ints:
        """The indices of the rows of all blocks of this name."""
        blocks = self._row_blocks
        sizes = [block.present.sum() for block in blocks]
        return np.flatnonzero(np.repeat([block.name == name for block in blocks], sizes))

    def matrix(self) -> sparse.csc_array:
        """The coefficients, `(rows, variables)`."""
        if not self._entries:
            return sparse.csc_array((self.rows, self.variables))
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return sparse.csc_array((values, (rows, columns)), shape=(self.rows, self.variables))

    def infeasibility(self, values: Floats) -> float:
        """The most by which the values break a row or a bound, as a share of its terms' size, or of 1."""
        matrix = self.matrix()
        activity, size = matrix @ values, np.maximum(abs(matrix) @ abs(values), 1)
        rows = np.maximum(self.row_lower - activity, activity - self.row_upper) / size
        bounds = np.maximum(self.lower - values, values - self.upper) / np.maximum(abs(values), 1)
        return float(np.concatenate([rows, bounds]).max(initial=0))

    def column_names(self) -> list[str]:
        """A unique name for each variable, such as `fleet(R1)`."""
        return unique_names(self._column_blocks)

    def row_names(self) -> list[str]:
        """A unique name for each row, such as `fleet_size(R1,h07)`."""
        return unique_names(self._row_blocks)
