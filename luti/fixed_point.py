"""Anderson acceleration (type II, with restarts and damping) of the fixed point x = g(x).

It takes g, a start and a tolerance, and returns the last point evaluated, with its residual. Convergence is
not guaranteed, so the result says whether it was reached. Sums go through `einsum`, not BLAS, whose last bits
change with its number of threads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Generic, TypeVar

import numpy as np

from ebusdata.arrays import Floats

Outcome = TypeVar("Outcome")
Unknowns = tuple[Floats, ...]


@dataclass(frozen=True)
class AndersonParameters:
    """The memory and the safeguards of the iteration."""

    memory: int = 20
    """Secant pairs kept; 1 or more."""
    ridge: float = 1e-10
    """Regularisation of the least-squares problem, whose columns have length 1; small and above 0."""
    max_step: float = 1.0
    """Largest change of an unknown in one step; above 0. Unknowns are of order one."""
    restart_ratio: float = 3.0
    """A residual this many times the best so far discards the secants and halves the mixing; above 1."""
    min_mixing: float = 0.05
    """Least share of the residual that a step takes; in (0, 1]."""


ANDERSON = AndersonParameters()


@dataclass(frozen=True, eq=False)
class FixedPoint(Generic[Outcome]):
    point: Unknowns
    outcome: Outcome
    """What `g` reported at `point`."""
    residual: float
    iterations: int
    converged: bool


class Anderson:
    """Solves one fixed point after another. The secant pairs of one are kept for the next."""

    def __init__(self) -> None:
        self._moves = self._changes = np.empty(0)
        self._products = np.empty((ANDERSON.memory, ANDERSON.memory))
        self._seen = 0
        self._mixing = 1.0

    def solve(
        self, g: Callable[[Unknowns], tuple[Unknowns, Outcome]], start: Unknowns, tolerance: float, limit: int
    ) -> FixedPoint[Outcome]:
        """Iterate until no unknown would move by more than `tolerance`, or `limit` evaluations are spent."""
        point, last, best = _join(start), None, np.inf
        if not self._seen:
            self._moves, self._changes = np.empty((2, ANDERSON.memory, len(point)))
        for iteration in range(1, limit + 1):
            image, outcome = g(_split(point, start))
            residual = _join(image) - point
            largest = float(np.abs(residual).max())
            if largest <= tolerance or iteration == limit:
                break
            length = _length(residual)
            if length > ANDERSON.restart_ratio * best:
                self._seen, best = 0, length
                self._mixing = max(ANDERSON.min_mixing, self._mixing / 2)
            best = min(best, length)
            if last is not None:
                self._remember(point - last[0], residual - last[1])
            last = point, residual
            point = point + self._step(residual)
        return FixedPoint(_split(point, start), outcome, largest, iteration, largest <= tolerance)

    def _remember(self, move: Floats, change: Floats) -> None:
        length = _length(change)
        if length == 0:
            return
        slot = self._seen % ANDERSON.memory
        self._seen += 1
        kept = min(self._seen, ANDERSON.memory)
        self._changes[slot] = change / length
        self._moves[slot] = (move + self._mixing * change) / length
        products = np.einsum("ki,i->k", self._changes[:kept], self._changes[slot])
        self._products[slot, :kept] = self._products[:kept, slot] = products

    def _step(self, residual: Floats) -> Floats:
        step = self._mixing * residual
        if kept := min(self._seen, ANDERSON.memory):
            weights = np.linalg.solve(
                self._products[:kept, :kept] + ANDERSON.ridge * np.eye(kept),
                np.einsum("ki,i->k", self._changes[:kept], residual),
            )
            step -= np.einsum("k,ki->i", weights, self._moves[:kept])
        return step / max(1.0, np.abs(step).max() / ANDERSON.max_step)


def _length(vector: Floats) -> float:
    return float(np.sqrt(np.einsum("i,i->", vector, vector)))


def _join(parts: Unknowns) -> Floats:
    return np.concatenate([part.ravel() for part in parts])


def _split(vector: Floats, like: Unknowns) -> Unknowns:
    ends = accumulate(part.size for part in like)
    return tuple(
        vector[end - part.size : end].reshape(part.shape) for part, end in zip(like, ends, strict=True)
    )
