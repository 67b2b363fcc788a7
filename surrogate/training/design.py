"""A space-filling design of services: Latin hypercubes in log frequency, with a rank correlation.

It takes a centre and a spread, and gives an endless sequence of services within the limits. The sequence
comes in blocks, in each of which every line-hour visits every stratum of its range once. So a longer design
begins with the shorter one. Among hundreds of line-hours that moved independently, no sample would raise a
whole line or the whole city, as plans do. The strata are therefore dealt by the ranks of correlated scores,
as in Iman and Conover's method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.errors import InputError
from milp import Problem
from surrogate.embedding.subproblem import region


@dataclass(frozen=True)
class DesignParams:
    block: int = 8
    """At least 2. The services in one Latin hypercube."""
    city_share: float = 0.3
    """Of the variance of a score, the part common to all line-hours. With the next it is below 1."""
    line_share: float = 0.3
    """The part common to the hours of a line."""
    draws: int = 50
    """At least 1. For each service wanted, before a small design is taken to have no more."""


PARAMS = DesignParams()


def space_filling(centre: Floats, spread: float, problem: Problem, seed: int) -> Iterator[Ints]:
    """A frequency may grow by the share `spread` or shrink by the same factor, and always move by one."""
    line, random = problem.line_of_route, np.random.default_rng(seed)
    low, high = region(problem, centre, spread)
    # Half a departure more at each end, which rounding takes off again.
    log_low, log_high = np.log(np.maximum(low, 1) - 0.5), np.log(high + 0.5)
    while True:
        for share in _hypercube(line.max() + 1, random):
            frequency = np.exp(log_low + share[line] * (log_high - log_low))
            yield np.rint(frequency).clip(low, high).astype(np.int64)


def distinct_services(centre: Floats, spread: float, problem: Problem, seed: int, count: int) -> list[Ints]:
    """The first `count` of the sequence that differ from the centre and from each other."""
    found: dict[bytes, Ints] = {}
    for frequency in islice(space_filling(centre, spread, problem, seed), PARAMS.draws * count):
        if (frequency != centre).any():
            found.setdefault(frequency.tobytes(), frequency)
        if len(found) == count:
            break
    if len(found) < count:
        raise InputError(
            f"The design holds only {len(found)} services besides its centre. Ask for fewer runs, or widen "
            "--spread, planning.max_wait_minutes or planning.max_frequency."
        )
    return list(found.values())


def _hypercube(lines: int, random: np.random.Generator) -> Floats:
    """From 0 to 1, `(block, lines, 24)`."""
    own_share = 1 - PARAMS.city_share - PARAMS.line_share
    parts = {(1, 1): PARAMS.city_share, (lines, 1): PARAMS.line_share, (lines, HOURS): own_share}
    scores = sum(
        np.sqrt(share) * random.normal(size=(PARAMS.block, *shape)) for shape, share in parts.items()
    )
    strata = np.argsort(np.argsort(scores, axis=0), axis=0)
    return (strata + random.random(strata.shape)) / PARAMS.block
