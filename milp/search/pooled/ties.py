"""Rows that tie levels together, as annealing prices them: each costs a convex function of its sum."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step


class Ties(NamedTuple):
    """A row costs `heights` x the amounts by which it lies below its first kinks, or above its second.

    The first `rules` rows are rules, and their costs count in units of the penalty on fleets. The costs of
    the others are losses, at a `price` each, and also add to the excess of one `total` unless that is -1.
    """

    start: Ints
    row: Ints
    coefficient: Floats
    """The entries of each level lie together, from its `start`."""
    kinks: Floats
    heights: Floats
    """Both `(rows, 2, pieces)`, from the nearest kink outwards."""
    rules: int = 0
    price: float = 0.0
    total: int = -1

    @classmethod
    def none(cls, levels: int) -> "Ties":
        return cls(
            np.zeros(levels + 1, np.int64), np.zeros(0, np.int64), np.zeros(0), *np.zeros((2, 0, 2, 1))
        )

    def of_levels(self, levels: Ints) -> "Ties":
        """Only these levels, in this order."""
        shape = len(self.kinks), len(self.start) - 1
        kept = csc_array((self.coefficient, self.row, self.start), shape=shape)[:, levels]
        start, row = kept.indptr.astype(np.int64), kept.indices.astype(np.int64)
        return self._replace(start=start, row=row, coefficient=kept.data)


@hot_step
def row_cost(ties: Ties, row: int, amount: float) -> float:
    cost = 0.0
    for side in range(2):
        for piece in range(ties.kinks.shape[2]):
            beyond = (2 * side - 1) * (amount - ties.kinks[row, side, piece])
            if beyond <= 0:
                break
            cost += ties.heights[row, side, piece] * beyond
    return cost


@hot_step
def reprice(ties: Ties, row: int, sums: Floats, costs: Floats, penalty: float, excess: Floats) -> float:
    """Bring a row's cost up to date with its sum. Returns the change in $."""
    rise = row_cost(ties, row, sums[row]) - costs[row]
    costs[row] += rise
    if row < ties.rules:
        return penalty * rise
    if ties.total >= 0:
        excess[ties.total] += rise
    return ties.price * rise


@hot_step
def exchange(
    ties: Ties, old: int, new: int, sums: Floats, costs: Floats, penalty: float, excess: Floats
) -> float:
    """Take one level out of its rows and put another in. Returns the change in $."""
    for level, sign in ((old, -1.0), (new, 1.0)):
        for at in range(ties.start[level], ties.start[level + 1]):
            sums[ties.row[at]] += sign * ties.coefficient[at]
    rise = 0.0
    for level in (old, new):
        for at in range(ties.start[level], ties.start[level + 1]):
            rise += reprice(ties, ties.row[at], sums, costs, penalty, excess)
    return rise
