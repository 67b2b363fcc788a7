"""Arrays of linear expressions in a model's variables, which add, scale, index and sum as NumPy's do."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import Floats, Ints
from milp.solvers.model import Term, entries_of


class NotPositive(NamedTuple):
    """What comparing two expressions gives: each entry of this one must be at most zero."""

    expression: "Linear"


@dataclass(frozen=True, eq=False)
class Linear:
    matrix: csr_array
    """From the model's first variables to the flat entries."""
    constant: Floats

    __array_ufunc__ = None  # so that `array * linear` comes here

    @classmethod
    def of(cls, shape: tuple[int, ...], *terms: Term, constant: ArrayLike = 0.0) -> "Linear":
        """The terms broadcast as in `Model.add_rows`."""
        size, matrix = math.prod(shape), csr_array((math.prod(shape), 0))
        for term in terms:
            rows, columns, values = entries_of(np.arange(size).reshape(shape), term)
            matrix = _added(matrix, csr_array((values, (rows, columns)), (size, columns.max(initial=-1) + 1)))
        return cls(matrix, np.broadcast_to(constant, shape).astype(float))

    @classmethod
    def of_variables(cls, variables: Ints) -> "Linear":
        return cls.of(variables.shape, (1, variables))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def value(self, values: Floats) -> Floats:
        return self.constant + (self.matrix @ values[: self.matrix.shape[1]]).reshape(self.shape)

    def sum(self, axis: int | None = None) -> "Linear":
        kept = self.constant.sum(axis, keepdims=True)
        target = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape).ravel()
        adding = csr_array((np.ones(len(target)), (target, np.arange(len(target)))), (kept.size, len(target)))
        return Linear(adding @ self.matrix, np.asarray(self.constant.sum(axis)))

    def __getitem__(self, key: Any) -> "Linear":
        return self._taken(np.asarray(self._positions[key]))

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        other = other if isinstance(other, Linear) else Linear.of(np.shape(other), constant=other)
        ours, theirs = np.broadcast_arrays(self._positions, other._positions)
        matrix = _added(self._taken(ours).matrix, other._taken(theirs).matrix)
        return Linear(matrix, np.asarray(self.constant + other.constant))

    def __mul__(self, factor: ArrayLike) -> "Linear":
        if isinstance(factor, Linear):
            raise TypeError("a product of two decisions is not linear")
        positions, factors = np.broadcast_arrays(self._positions, np.asarray(factor, dtype=float))
        matrix = sparse.diags_array(factors.ravel()) @ self._taken(positions).matrix
        return Linear(csr_array(matrix), np.asarray(self.constant * factors))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: "Linear | ArrayLike") -> "Linear":
        return -(-self + other)

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return -self + other

    def __le__(self, other: "Linear | ArrayLike") -> NotPositive:
        return NotPositive(self - other)

    def __ge__(self, other: "Linear | ArrayLike") -> NotPositive:
        return NotPositive(-self + other)

    @property
    def _positions(self) -> Ints:
        return np.arange(self.constant.size).reshape(self.shape)

    def _taken(self, positions: Ints) -> "Linear":
        return Linear(self.matrix[positions.ravel()], np.asarray(self.constant.ravel()[positions]))


def _added(one: csr_array, other: csr_array) -> csr_array:
    shape = one.shape[0], max(one.shape[1], other.shape[1])
    one, other = (csr_array((each.data, each.indices, each.indptr), shape) for each in (one, other))
    return one + other
