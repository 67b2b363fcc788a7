"""Anderson acceleration of x = g(x).

Sums go through `einsum`, not BLAS, whose last bits change with its number of threads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Generic, TypeVar

import numpy as np

from ebusdata.arrays import Floats

Outcome = TypeVar("Outcome")
Unknowns = tuple[Floats, ...]

MEMORY = 20
RIDGE = 1e-10
LONGEST_STEP = 1.0
"""Unknowns are of order one, so a longer step is an extrapolation gone wrong."""
SETBACK = 3.0
"""A residual this many times the best so far discards the secants and shortens the steps."""
LEAST_MIXING = 0.05


@dataclass(frozen=True, eq=False)
class Solution(Generic[Outcome]):
    point: Unknowns
    outcome: Outcome
    """What `g` reported at `point`."""
    residual: float
    iterations: int
    converged: bool


class Anderson:
    """Solves one fixed point after another. What it learned of the slope of one speeds up the next."""

    def __init__(self, like: Unknowns) -> None:
        size = sum(part.size for part in like)
        self._moves = np.empty((MEMORY, size))
        self._changes = np.empty((MEMORY, size))
        self._products = np.empty((MEMORY, MEMORY))
        self._seen = 0
        self._mixing = 1.0

    def solve(
        self, g: Callable[[Unknowns], tuple[Unknowns, Outcome]], start: Unknowns, tolerance: float, limit: int
    ) -> Solution[Outcome]:
        """Iterate until no unknown would move by more than `tolerance`, or `limit` evaluations are spent."""
        point, last, best = _join(start), None, np.inf
        for iteration in range(1, limit + 1):
            image, outcome = g(_split(point, start))
            residual = _join(image) - point
            largest = float(np.abs(residual).max())
            if largest <= tolerance or iteration == limit:
                break
            length = _length(residual)
            if length > SETBACK * best:
                self._seen, best = 0, length
                self._mixing = max(LEAST_MIXING, self._mixing / 2)
            best = min(best, length)
            if last is not None:
                self._remember(point - last[0], residual - last[1])
            last = point, residual
            point = point + self._step(residual)
        return Solution(_split(point, start), outcome, largest, iteration, largest <= tolerance)

    def _remember(self, move: Floats, change: Floats) -> None:
        length = _length(change)
        if length == 0:
            return
        slot = self._seen % MEMORY
        self._seen += 1
        kept = min(self._seen, MEMORY)
        self._changes[slot] = change / length
        self._moves[slot] = (move + self._mixing * change) / length
        products = np.einsum("ki,i->k", self._changes[:kept], self._changes[slot])
        self._products[slot, :kept] = self._products[:kept, slot] = products

    def _step(self, residual: Floats) -> Floats:
        step = self._mixing * residual
        if kept := min(self._seen, MEMORY):
            weights = np.linalg.solve(
                self._products[:kept, :kept] + RIDGE * np.eye(kept),
                np.einsum("ki,i->k", self._changes[:kept], residual),
            )
            step -= np.einsum("k,ki->i", weights, self._moves[:kept])
        return step / max(1.0, np.abs(step).max() / LONGEST_STEP)


def _length(vector: Floats) -> float:
    return float(np.sqrt(np.einsum("i,i->", vector, vector)))


def _join(parts: Unknowns) -> Floats:
    return np.concatenate([part.ravel() for part in parts])


def _split(vector: Floats, like: Unknowns) -> Unknowns:
    ends = accumulate(part.size for part in like)
    return tuple(
        vector[end - part.size : end].reshape(part.shape) for part, end in zip(like, ends, strict=True)
    )
