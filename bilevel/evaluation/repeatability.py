"""Whether a user's simulator gives the same answer twice. A search follows any noise in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ebusdata.exchange import MEASURES, Response

if TYPE_CHECKING:
    from bilevel.evaluation.evaluator import Evaluation

REPEAT = "repeat"
"""The kind of the run that simulates the final plan a second time."""


@dataclass(frozen=True)
class RepeatParams:
    tolerance: float = 1e-5
    """At least 0. The relative difference within which two answers are the same, as for `verify`."""
    spill: float = 0.25
    """Above 0. The elasticity to other route-hours' frequencies above which noise is the likelier cause."""
    least_budget: int = 8
    """At least 3. A smaller budget keeps no run back for the repeat, and makes it only if one is left."""


REPEATS = RepeatParams()


def same_answer(first: Response, second: Response) -> bool:
    pairs = ((getattr(first, name), getattr(second, name)) for name in MEASURES)
    return all(np.allclose(*pair, REPEATS.tolerance, REPEATS.tolerance) for pair in pairs)


def may_be_noisy(evaluations: Sequence["Evaluation"]) -> bool:
    """Whether the last run differs from an earlier one by more than the change of service explains.

    Route-hours whose frequency is the same respond to the others, but less as the step gets shorter. Noise
    stays as large, so it shows when the search takes steps that are short enough to be misled by it.
    """
    *earlier, last = evaluations
    for each in earlier:
        same, mean = each.frequency == last.frequency, (each.frequency + last.frequency) / 2
        step = abs(each.frequency - last.frequency) / np.where(same, 1, mean)
        explained = (last.measures * (REPEATS.spill * step + REPEATS.tolerance)[..., None]).sum(axis=(0, 1))
        if (abs(each.measures - last.measures)[same].sum(axis=0) > explained).any():
            return True
    return False


def noise_warning(first: Response, second: Response) -> str:
    change = abs(first.demand - second.demand).sum() / first.boardings
    return (
        f"The simulator is noisy: for this plan it gave {first.boardings:,.0f} boardings, and then "
        f"{second.boardings:,.0f}, with differences by route and hour that add up to {change:.2%}. The "
        "search favours lucky runs, so the plan's figures may be too good. Fix the simulator's random seed, "
        "or converge it more tightly."
    )
