"""A user's scikit-learn regressor, trained by its own `fit`.

Affine steps, such as scalers and linear models, are read off their answers to the unit vectors, so none needs
code of its own. Whatever was not affine after all is then distilled.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from surrogate.features.observations import EFFECTS
from surrogate.models.surrogate import Layer
from surrogate.settings import SurrogateSettings
from surrogate.training.users.distilling import Layers, embeddable
from surrogate.training.users.regression import COLUMNS, Regression, composed, identity


class ScikitModel:
    def __init__(self, model: Any) -> None:
        self.description = " ".join(repr(model).split())
        self._name = f"this {type(model).__name__}"
        if not isinstance(model, BaseEstimator) or not is_regressor(model):
            raise InputError(f"model cannot be {self._name}, which is not a regressor.")
        self._steps = model.steps if isinstance(model, Pipeline) else [("regressor", model)]
        self.error: float | None = None
        with warnings.catch_warnings(action="ignore"):  # they would speak of made-up data
            layers = self.fit(Regression.rehearsal(), SurrogateSettings(), 0)
        self.widths = tuple(len(bias) for _, bias in layers[:-1])

    def fit(self, regression: Regression, settings: SurrogateSettings, seed: int) -> Layers:
        last = self._steps[-1][1]
        with threadpool_limits(1):
            try:
                pipeline = self._fitted(last, regression, seed)
            except InputError:  # many take only one output at a time
                pipeline = self._fitted(MultiOutputRegressor(last), regression, seed)
            layers, self.error = embeddable(_readings(pipeline), pipeline.predict, regression, seed)
        return layers

    def _fitted(self, last: Any, regression: Regression, seed: int) -> Pipeline:
        """The anchor is among the examples, since the prediction is a difference from it."""
        *before, (name, _) = self._steps
        pipeline = clone(Pipeline([*before, (name, last)]))
        unseeded = (k for k, v in pipeline.get_params().items() if k.endswith("random_state") and v is None)
        pipeline.set_params(**dict.fromkeys(unseeded, seed))
        inputs = np.vstack([*regression.inputs, regression.anchor_inputs])
        target = np.vstack([*regression.target, np.zeros((len(regression.anchor_inputs), EFFECTS))])
        weight = np.append(regression.weight, regression.weight.mean(axis=0)) + np.finfo(float).tiny
        options = {f"{name}__sample_weight": weight / weight.mean()} if _takes_weights(last) else {}
        try:
            return pipeline.fit(inputs, target, **options)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"Fitting {self._name} to {len(inputs):,} rows of {COLUMNS} columns failed: {error}"
            ) from error


def _takes_weights(model: Any) -> bool:
    if isinstance(model, TransformedTargetRegressor):
        return model.regressor is None or _takes_weights(model.regressor)
    if isinstance(model, MultiOutputRegressor):
        return bool(has_fit_parameter(model.estimator, "sample_weight"))
    return bool(has_fit_parameter(model, "sample_weight"))


def _readings(pipeline: Pipeline) -> list[Layers]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return [_layers(pipeline, COLUMNS)]
    except ValueError:  # a step that refuses the unit vectors is not affine
        return []


def _layers(model: Any, size: int) -> Layers:
    """Of a fitted model with so many inputs, if it consists of affine maps and ReLUs."""
    if isinstance(model, Pipeline):
        prepared = _affine(model[:-1].transform, size) if len(model) > 1 else identity(size)
        first, *rest = _layers(model[-1], len(prepared[1]))
        return composed(prepared, first), *rest
    if isinstance(model, TransformedTargetRegressor):
        *rest, last = _layers(model.regressor_, size)
        return *rest, composed(last, _affine(model.transformer_.inverse_transform, len(last[1])))
    if isinstance(model, MultiOutputRegressor):
        beside = zip(*(_layers(each, size) for each in model.estimators_), strict=True)
        return tuple(_joined(each, shares_inputs=not depth) for depth, each in enumerate(beside))
    if isinstance(model, MLPRegressor) and model.activation == "relu":
        return tuple((weights.T, bias) for weights, bias in zip(model.coefs_, model.intercepts_, strict=True))
    return (_affine(model.predict, size),)


def _joined(layers: Layers, shares_inputs: bool) -> Layer:
    weights, biases = zip(*layers, strict=True)
    return np.vstack(weights) if shares_inputs else block_diag(*weights), np.concatenate(biases)


def _affine(function: Callable[[Floats], Any], size: int) -> Layer:
    values = function(np.eye(size + 1, size))
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values, dtype=float)
    values = values.reshape(size + 1, -1)
    return (values[:-1] - values[-1]).T, values[-1]
