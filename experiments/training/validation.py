"""Hold-out validation: each model learns from some runs, and predicts others that it has never seen.

It takes runs of distinct services, the anchor first. A quarter of the others is left out at random, in turn
if that makes too few. The rest is learned from in growing numbers, which gives the learning curve. A run left
out reaches no model and no correction of the sketch, and all models get the same prior knowledge.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bilevel.results.trained import SKETCH, UNCHANGED
from ebusdata.arrays import Floats
from ebusdata.exchange import MEASURES
from experiments.training.prior import PriorKnowledge
from surrogate.features.observations import DEMAND, ENERGY, NEGLIGIBLE, Observation
from surrogate.models.surrogate import Surrogate
from surrogate.training.metamodel import Metamodel

Fit = Callable[[Sequence[Observation], Observation], Surrogate]
"""From what to learn from, and the anchor."""


@dataclass(frozen=True)
class ValidationParams:
    share: float = 0.25
    """Above 0, below 1. Of the runs other than the anchor, left out at a time."""
    least_left_out: int = 4
    """At least 1. Further shares are left out in turn until so many runs have been, or all."""
    curve_points: int = 4
    """At least 2. The numbers of runs to learn from, in geometric steps from the anchor alone."""
    parity_points: int = 1_000
    """At least 1. The most route-hours that are kept for the parity plots."""


PARAMS = ValidationParams()


def folds(runs: int, seed: int) -> Iterator[tuple[list[int], list[int]]]:
    """The positions to learn from, 0 first, and those left out. All folds are of one size."""
    others = (1 + np.random.default_rng(seed).permutation(runs - 1)).tolist()
    size = math.ceil(PARAMS.share * len(others))
    for first in range(0, min(PARAMS.least_left_out, len(others) - size + 1), size):
        yield [0, *others[:first], *others[first + size :]], others[first : first + size]


def validate(
    runs: Sequence[Observation],
    models: Mapping[str, Fit],
    prior: PriorKnowledge,
    route_ids: Sequence[str],
    seed: int,
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The learning curve and the parity table of `HeldOut`, and how many runs were left out."""
    predicted: dict[tuple[str, int], list[Floats]] = defaultdict(list)
    simulated: list[Floats] = []
    for learned, left_out in folds(len(runs), seed):
        simulated += [runs[at].measures for at in left_out]
        for size in sorted(
            {round(each) for each in np.geomspace(1, len(learned), PARAMS.curve_points).tolist()}
        ):
            for name, predict in _fitted([runs[at] for at in learned[:size]], models, prior):
                predicted[name, size] += [predict(runs[at].frequency) for at in left_out]
    names, truth = list(dict.fromkeys(name for name, _ in predicted)), np.stack(simulated)
    curve = [
        {"model": name, "runs": size, **errors_of(np.stack(predicted[name, size]), truth)}
        for name, size in sorted(predicted, key=lambda key: (names.index(key[0]), key[1]))
    ]
    final = {name: np.stack(predicted[name, len(learned)]) for name in names}
    return pd.DataFrame(curve), _parity(final, truth, runs[0], route_ids, seed), len(truth)


def errors_of(predicted: Floats, simulated: Floats) -> dict[str, float]:
    """Shares of the simulated totals, from measures `(runs, routes, 24, 4)`."""
    error, total = predicted - simulated, np.maximum(simulated.sum(axis=(0, 1, 2)), NEGLIGIBLE)
    by_measure = dict(zip(MEASURES, (abs(error).sum(axis=(0, 1, 2)) / total).tolist(), strict=True))
    return by_measure | {"boardings": float(abs(error[..., DEMAND].sum(axis=(1, 2))).sum() / total[DEMAND])}


def _fitted(
    runs: Sequence[Observation], models: Mapping[str, Fit], prior: PriorKnowledge
) -> Iterator[tuple[str, Callable[[Floats], Floats]]]:
    examples, anchor = prior.added_to(runs)
    for name, fit in models.items():
        yield name, _predicting(fit(examples, anchor))
    if prior.sketch is not None:
        yield SKETCH, Metamodel.fitted(prior.sketch, runs, runs[0]).predict
    yield UNCHANGED, lambda frequency: runs[0].measures


def _predicting(surrogate: Surrogate) -> Callable[[Floats], Floats]:
    return lambda frequency: surrogate.predict(frequency).measures


def _parity(
    predicted: Mapping[str, Floats],
    simulated: Floats,
    anchor: Observation,
    route_ids: Sequence[str],
    seed: int,
) -> pd.DataFrame:
    cells = np.argwhere(np.broadcast_to(anchor.running, simulated.shape[:-1]))
    run, route, hour = np.random.default_rng(seed).permutation(cells)[: PARAMS.parity_points].T
    tables = []
    for name, measures in predicted.items():
        sides = {
            "anchor": anchor.measures[route, hour],
            "simulated": simulated[run, route, hour],
            "predicted": measures[run, route, hour],
        }
        values = {f"{side}_{MEASURES[m]}": sides[side][:, m] for m in (DEMAND, ENERGY) for side in sides}
        tables.append(
            pd.DataFrame({"model": name, "route_id": np.array(route_ids)[route], "hour": hour, **values})
        )
    return pd.concat(tables, ignore_index=True)
