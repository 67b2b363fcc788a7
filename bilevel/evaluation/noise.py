"""Whether a user's simulator gives the same answer twice, and how far its answers scatter if not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats
from ebusdata.exchange import MEASURES, Response

REPEAT = "repeat"
"""The kind of a run of a service that has been simulated before."""


@dataclass(frozen=True)
class NoiseParams:
    tolerance: float = 1e-5
    """At least 0. The relative difference within which two answers are the same, as for `verify`."""
    spill: float = 1.0
    """Above 0. The elasticity to other route-hours' frequencies above which noise is the likelier cause."""
    check_after: int = 3
    """At least 2. The runs before a service is repeated. The first steps are too long for noise to harm."""
    fresh_runs: int = 3
    """At least 2. The runs of the final plan, made after it was chosen, whose mean is reported."""
    least_budget: int = 8
    """Above the last two together. A smaller budget keeps no run back, and uses only those that are left."""
    margin: float = 2.5
    """At least 0. The standard errors of a route-hour's load for which a plan keeps seats free."""
    most_probes: int = 5
    """At least 2. The most runs in which a noisy simulator may show that it could have given a stored one."""
    reach: float = 2.5
    """Above 0. That one must lie no further from their mean than so many times their widest difference."""


NOISE = NoiseParams()

Answer = tuple[np.ndarray, Response]
"""Frequencies, and what the simulator gave for them."""


def same_answer(first: Response, second: Response) -> bool:
    return np.allclose(measures_of(first), measures_of(second), NOISE.tolerance, NOISE.tolerance)


def answers_as_before(stored: Response, simulate: Callable[[], Response]) -> bool:
    """Whether a simulator could have given the `stored` answer, which `simulate` asks for again.

    One run shows it for a quiet simulator. Under noise, the stored answer must be like the fresh ones both
    route-hour by route-hour and in its totals, where a small shift shows sooner.
    """

    def sizes(difference: Floats) -> Floats:
        return np.append(np.linalg.norm(difference, axis=(0, 1)), abs(difference.sum(axis=(0, 1))))

    first, then = simulate(), measures_of(stored)
    if same_answer(stored, first):
        return True
    fresh = [measures_of(first)]
    while len(fresh) < NOISE.most_probes:
        if same_answer(first, again := simulate()):
            return False
        fresh.append(measures_of(again))
        scatter = np.max([sizes(one - other) for one in fresh for other in fresh], axis=0)
        allowed = NOISE.reach * scatter + NOISE.tolerance * sizes(then)
        if (sizes(then - np.mean(fresh, axis=0)) <= allowed).all():
            return True
    return False


def seems_drawn_at_random(answers: Sequence[Answer]) -> bool:
    """Whether the route-hours that two services have in common differ by more than the others explain."""
    for (frequency, one), (other_frequency, other) in combinations(answers, 2):
        same, mean = frequency == other_frequency, (frequency + other_frequency) / 2
        step = abs(frequency - other_frequency) / np.where(same, 1, mean)
        explained = (one.demand * (NOISE.spill * step + NOISE.tolerance)).sum()
        if abs(one.demand - other.demand)[same].sum() > explained:
            return True
    return False


def relative_errors(replicates: Sequence[Sequence[Response]]) -> Floats:
    """Of a route-hour in one run, for each measure, pooled over groups of runs of the same service."""
    squares, sizes = np.zeros((2, len(MEASURES)))
    for group in replicates:
        measures = np.stack([measures_of(response) for response in group])
        mean = measures.mean(axis=0)
        squares += ((measures - mean) ** 2).sum(axis=(0, 1, 2))
        sizes += (len(group) - 1) * (mean**2).sum(axis=(0, 1))
    return np.sqrt(np.divide(squares, sizes, out=np.zeros_like(sizes), where=sizes > 0))


def mean_response(responses: Sequence[Response]) -> Response:
    """The tables of zones and links are those of the last."""
    last = responses[-1]
    indicators = {
        name: float(np.mean([each.indicators[name] for each in responses if name in each.indicators]))
        for name in last.indicators
    }
    return replace(
        last,
        **{name: np.mean([getattr(each, name) for each in responses], axis=0) for name in MEASURES},
        indicators=indicators,
        converged=all(each.converged for each in responses),
    )
