"""A user's scikit-learn regressor, trained by its own `fit`.

Affine steps, such as scalers and linear models, are read off their answers to the unit vectors, so none needs
code of its own. `faithful` then refuses whatever was not affine after all.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from surrogate.features.observations import EFFECTS
from surrogate.models.cross_effects import Layer
from surrogate.settings import SurrogateSettings
from surrogate.training.users.regression import COLUMNS, Regression, cannot_embed, composed, faithful


class ScikitModel:
    def __init__(self, model: Any) -> None:
        self.description = " ".join(repr(model).split())
        self._name = f"this {type(model).__name__}"
        if not isinstance(model, BaseEstimator) or not is_regressor(model):
            raise cannot_embed(self._name, "it is not a regressor")
        self._steps = model.steps if isinstance(model, Pipeline) else [("regressor", model)]
        last = self._steps[-1][1]
        if isinstance(last, MLPRegressor) and last.activation not in ("relu", "identity"):
            raise cannot_embed(self._name, f"its activation is {last.activation}")
        with warnings.catch_warnings(action="ignore"):  # they would speak of made-up data
            layers = self.fit(Regression.rehearsal(), SurrogateSettings(), 0)
        self.widths = tuple(len(bias) for _, bias in layers[:-1])

    def fit(self, regression: Regression, settings: SurrogateSettings, seed: int) -> tuple[Layer, ...]:
        with threadpool_limits(1):
            pipeline = self._fitted(regression, seed)
        last, prepare = pipeline[-1], pipeline[:-1].transform if len(pipeline) > 1 else np.asarray
        if isinstance(last, MLPRegressor) and last.activation == "relu":
            first, *rest = ((w.T, b) for w, b in zip(last.coefs_, last.intercepts_, strict=True))
            layers = composed(_affine(prepare), first), *rest
        elif isinstance(last, MLPRegressor) or hasattr(last.estimators_[0], "coef_"):
            layers = (_affine(pipeline.predict),)
        else:
            raise cannot_embed(self._name, "it is neither linear nor a ReLU network")
        return faithful(layers, pipeline.predict, regression, self._name)

    def _fitted(self, regression: Regression, seed: int) -> Pipeline:
        """The anchor is among the examples, since the prediction is a difference from it."""
        *before, (name, last) = self._steps
        weighted = has_fit_parameter(last, "sample_weight")
        if not isinstance(last, MLPRegressor | MultiOutputRegressor):
            last = MultiOutputRegressor(last)
        pipeline = clone(Pipeline([*before, (name, last)]))
        unseeded = (k for k, v in pipeline.get_params().items() if k.endswith("random_state") and v is None)
        pipeline.set_params(**dict.fromkeys(unseeded, seed))
        inputs = np.vstack([*regression.inputs, regression.anchor_inputs])
        target = np.vstack([*regression.target, np.zeros((len(regression.anchor_inputs), EFFECTS))])
        weight = np.append(regression.weight, regression.weight.mean(axis=0)) + np.finfo(float).tiny
        options = {f"{name}__sample_weight": weight / weight.mean()} if weighted else {}
        try:
            return pipeline.fit(inputs, target, **options)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"Fitting {self._name} to {len(inputs):,} rows of {COLUMNS} columns failed: {error}"
            ) from error


def _affine(function: Callable[[Floats], Any]) -> Layer:
    values = function(np.eye(COLUMNS + 1, COLUMNS))
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values, dtype=float)
    return (values[:-1] - values[-1]).T, values[-1]
