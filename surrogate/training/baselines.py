"""Simpler models that the network has to beat. Each gives a `Surrogate`, so each goes into the same MILP.

In the einsums, k is a run, r a route, h an hour, i an input, m a measure, e an effect, f a feature, p a pair
of routes and n a relation.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.exchange import MEASURES
from surrogate.features.examples import INPUTS, LOG_FREQUENCY, MEASURE_SCALE, PARALLEL, Examples
from surrogate.features.observations import EFFECTS, NEGLIGIBLE
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings


@dataclass(frozen=True)
class BaselineParams:
    ridge_penalty: float = 4.0
    """Above 0. The linear model's penalty, as a multiple of `surrogate.regularisation`."""
    feature_scale: float = 0.1
    """At least 0. The prior size of a feature's coefficient in the linear model, against the constant's."""


PARAMS = BaselineParams()


def train_elasticity(examples: Examples, settings: SurrogateSettings) -> Surrogate:
    """Weighted log-log regression: one elasticity for each measure, the same in every route-hour."""
    move = examples.input_change[..., LOG_FREQUENCY]
    growth = np.log(np.maximum(1 + examples.target * MEASURE_SCALE, NEGLIGIBLE))
    elasticities = np.zeros((INPUTS, len(MEASURES)))
    elasticities[LOG_FREQUENCY] = np.einsum("krh,krhm->m", examples.weight * move, growth)
    elasticities /= (examples.weight * move**2).sum() + settings.regularisation
    return Surrogate.fitted_to(examples, elasticities)


def train_linear(examples: Examples, settings: SurrogateSettings) -> Surrogate:
    """Ridge regression, shared across routes and hours, on the features and pairs that the network sees."""
    from sklearn.linear_model import Ridge

    features, pairs, change = examples.features, examples.pairs, examples.input_change
    parallel = pairs.sum_by_route(pairs.weight[..., PARALLEL, None], len(features))
    regressors = np.concatenate([np.ones_like(parallel), parallel, PARAMS.feature_scale * features], axis=-1)
    own = np.einsum("krhi,rhf->krhif", change, regressors)
    by_pair = np.einsum("kphi,phn->pkhin", change[:, pairs.source], pairs.weight)
    design = np.concatenate([own, pairs.sum_by_route(by_pair, len(features)).swapaxes(0, 1)], axis=-1)
    ridge = Ridge(alpha=PARAMS.ridge_penalty * settings.regularisation, fit_intercept=False).fit(
        design.reshape(examples.weight.size, -1),
        examples.target.reshape(examples.weight.size, -1),
        sample_weight=examples.weight.ravel(),
    )
    coefficients = (ridge.coef_ * MEASURE_SCALE[:, None]).reshape(len(MEASURES), INPUTS, -1)
    by_feature, by_relation = np.split(coefficients, [regressors.shape[-1]], axis=-1)
    own_slopes = np.einsum("rhf,mif->rhim", regressors, by_feature)
    cross_slopes = np.einsum("phn,ein->phie", pairs.weight, by_relation[:EFFECTS])
    return Surrogate.fitted_to(examples, slopes=own_slopes, by_pair=cross_slopes)
