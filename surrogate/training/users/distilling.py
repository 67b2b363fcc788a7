"""A trained model as layers for a MILP: its own if they are linear maps and ReLUs, or else a copy's.

The copy is a small ReLU network. It learns the model's changes from the anchor at random mixtures of the
services on which that was trained, which span the trust region. Its error is measured at other such mixtures.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from surrogate.features.observations import EFFECTS
from surrogate.models.surrogate import Layer, activations
from surrogate.training.users.regression import COLUMNS, Regression

Layers = tuple[Layer, ...]


@dataclass(frozen=True)
class DistillingParams:
    tolerance: float = 1e-6
    """Above 0. How far the layers read from a model may differ from its own prediction."""
    relus: int = 6
    """Of the copy, of which the MILP holds one for each route-hour; 1 or more."""
    points: int = 2000
    """On which the copy learns, and again on which it is judged; 1 or more."""
    iterations: int = 300
    """Of its optimiser; 1 or more."""


PARAMS = DistillingParams()


def embeddable(
    readings: Iterable[Layers], predict: Callable[[Floats], Floats], regression: Regression, seed: int
) -> tuple[Layers, float | None]:
    """The first of the `readings` that predicts as the model does, at its examples and far beyond.

    Failing that it is a copy, with its root mean square error as a share of that of the model's own changes.
    """
    seen = regression.inputs.reshape(-1, COLUMNS)
    if not np.isfinite(predict(seen)).all():
        raise InputError(
            "After training, your model predicts numbers that are not finite. Lower its learning rate."
        )
    inputs = np.vstack([seen, 10 * np.random.default_rng(0).normal(size=(4 * COLUMNS, COLUMNS))])
    for layers in readings:
        sizes = [COLUMNS, *(size for weights, _ in layers for size in weights.shape[::-1]), EFFECTS]
        with np.errstate(all="ignore"):
            if sizes[::2] == sizes[1::2] and np.allclose(
                activations(layers, inputs)[-1], predict(inputs), rtol=PARAMS.tolerance, atol=PARAMS.tolerance
            ):
                return layers, None
    return _distilled(predict, regression, seed)


def _distilled(
    predict: Callable[[Floats], Floats], regression: Regression, seed: int
) -> tuple[Layers, float | None]:
    from sklearn.neural_network import MLPRegressor
    from threadpoolctl import threadpool_limits

    random = np.random.default_rng(seed)
    (inputs, anchors), (others, their_anchors) = (_mixtures(regression, random) for _ in range(2))
    change, due = predict(inputs) - predict(anchors), predict(others) - predict(their_anchors)
    unit = np.sqrt((change**2).mean()) or 1.0
    copy = MLPRegressor(
        hidden_layer_sizes=(PARAMS.relus,),
        solver="lbfgs",
        max_iter=PARAMS.iterations,
        random_state=seed % 2**32,
    )
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):  # its error is stated instead
        copy.fit(np.vstack([inputs, anchors]), np.vstack([change / unit, 0 * change]))
    (first, last), (first_bias, last_bias) = copy.coefs_, copy.intercepts_
    scale = unit * bool(change.any())
    layers = (first.T, first_bias), (scale * last.T, scale * last_bias)
    found = activations(layers, others)[-1] - activations(layers, their_anchors)[-1]
    return layers, float(np.linalg.norm(found - due) / (np.linalg.norm(due) or 1.0))


def _mixtures(regression: Regression, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Points between the anchor and two runs, each for one route-hour, and the anchor's own for that."""
    runs, rows, _ = regression.inputs.shape
    row, run = random.integers(rows, size=PARAMS.points), random.integers(runs, size=(2, PARAMS.points))
    anchors, share = regression.anchor_inputs[row], random.dirichlet([0.3] * 3, PARAMS.points).T[:2, :, None]
    return anchors + (share * (regression.inputs[run, row] - anchors)).sum(axis=0), anchors
