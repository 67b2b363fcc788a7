"""Fitting the parts of `surrogate.models.network` jointly.

It takes examples and a seed, and gives a `Surrogate` that predicts what the parts did. The same examples and
seed give the same weights.
"""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import Floats
from surrogate.features import index_maps
from surrogate.features.examples import BAND_FEATURES, Examples
from surrogate.features.inputs import INPUTS, LOG_FREQUENCY, LOG_JOURNEY
from surrogate.features.observations import DEMAND, EFFECTS, PEAK_LOAD
from surrogate.models.cross_effects import TO_MEASURES, CrossEffects, PooledNetwork
from surrogate.models.network import (
    PRIORS,
    Complementarity,
    OwnResponse,
    ReluNetwork,
    Substitution,
    Term,
    Weights,
)
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training.least_squares import fitted_weights


def train_network(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    random = np.random.default_rng(seed % 2**63)
    model = JointModel(examples, settings, random)
    return model.surrogate(fitted_weights(model, model.prior, settings, random))


class JointModel:
    """The `Residuals` of the own response plus the cross effects, whose demand carries the peak load."""

    def __init__(self, examples: Examples, settings: SurrogateSettings, random: np.random.Generator) -> None:
        self._examples, running = examples, examples.anchor.running
        self._parts = (
            OwnResponse(examples, random),
            Substitution(examples),
            Complementarity(examples),
            ReluNetwork(examples, _band_maps(examples), [settings.hidden] * settings.layers, random),
        )
        self._target = np.moveaxis(examples.target[:, running], -1, 0).copy()
        self._root_weight = np.sqrt(examples.weight[:, running]).copy()
        self._priors = [weight for part in self._parts for weight in part.prior]
        self._ends = np.cumsum([weight.size for weight in self._priors])[:-1]
        self.prior = np.concatenate(self._priors, axis=None)

    def surrogate(self, flat: Floats) -> Surrogate:
        examples, running = self._examples, self._examples.anchor.running
        own, substitution, complementarity, relu = self._parts
        of_own, of_substitution, of_complementarity, of_relu = self._split(flat)
        elasticities = np.zeros((*running.shape, INPUTS, len(self._target)))
        elasticities[running] = own.elasticities(of_own)
        own_slopes, cross_slopes = _slopes(
            examples, substitution.slopes(of_substitution), complementarity.slopes(of_complementarity)
        )
        cross_effects = CrossEffects(
            index_maps.within_the_hour(examples, cross_slopes), relu.network(of_relu)
        )
        return Surrogate.fitted_to(examples, cross_effects, elasticities, own_slopes)

    def _split(self, flat: Floats) -> Sequence[Weights]:
        pieces = zip(np.split(flat, self._ends), self._priors, strict=True)
        weights = (piece.reshape(like.shape) for piece, like in pieces)
        return [list(islice(weights, len(part.prior))) for part in self._parts]

    def __call__(self, flat: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        parts: Sequence[Callable[[Weights], Term]] = self._parts
        (own, own_backward), *cross = (
            part(each) for part, each in zip(parts, self._split(flat), strict=True)
        )
        errors = own - self._target
        for term, _ in cross:
            errors[: len(term)] += term
            errors[PEAK_LOAD] += term[DEMAND]

        def backward(along: Floats) -> Floats:
            slope = self._root_weight * along
            slopes = list(own_backward(slope))
            slope[DEMAND] += slope[PEAK_LOAD]
            for term, its_backward in cross:
                slopes += its_backward(slope[: len(term)])
            return np.concatenate(slopes, axis=None)

        return self._root_weight * errors, backward


def _slopes(examples: Examples, substitution: Floats, complementarity: Floats) -> tuple[Floats, Floats]:
    """The pairs' coefficients as slopes in the route's own inputs, and in the source's.

    Substitution acts on the difference of two log frequencies, so it has a term in each.
    """
    won = examples.pairs.sum_by_route(substitution, len(examples.features))
    own = won[..., None, None] * np.outer(np.eye(INPUTS)[LOG_FREQUENCY], TO_MEASURES[DEMAND])
    cross = np.zeros((*substitution.shape, INPUTS, EFFECTS))
    cross[..., LOG_FREQUENCY, DEMAND] = -substitution
    cross[..., LOG_JOURNEY, :] = complementarity
    return own, cross


def _band_maps(examples: Examples) -> PooledNetwork:
    """The network for crowding, a corridor's saturation and land use, still without its layers."""
    chosen = examples.features[..., BAND_FEATURES]
    features = index_maps.band_means(examples) @ chosen.reshape(-1, len(BAND_FEATURES))
    no_change = np.zeros((len(features), index_maps.SUMMARY_INPUTS))
    return PooledNetwork(
        pool=index_maps.band_summaries(examples),
        gather=index_maps.band_inputs(*features.shape),
        static=np.hstack([no_change, PRIORS.relu_feature_scale * features]),
        layers=(),
        scatter=csr_array(sparse.kron(index_maps.bands(examples).T, sparse.eye_array(EFFECTS))),
    )
