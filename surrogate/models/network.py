"""The trainable parts of the network: a hierarchical elasticity model and a ReLU network.

Each coefficient is a sum of a term that the whole city shares, terms in a route-hour's features, and a term
of the route or pair alone (partial pooling). So one simulator run gives hundreds of examples for few weights.

The model separates the riders that a route wins for the buses as a whole (`OwnResponse`, `Complementarity`)
from those that it only takes from a parallel route (`Substitution`). The second kind can be the larger and
is harder to learn, but sums to zero by construction, so its errors stay out of total ridership.

A cell is a route-hour that runs. Each part maps its weights to its term of the prediction, `(measures, runs,
cells)` in the units of `Examples.target`, and back-propagates. They are not torch modules, since importing
torch takes longer than all the training of a small city.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.special import expit

from ebusdata.arrays import Floats, Ints
from ebusdata.exchange import MEASURES
from surrogate.features.examples import MEASURE_SCALE, Examples
from surrogate.features.inputs import INPUTS, LOG_FREQUENCY, LOG_JOURNEY
from surrogate.features.observations import DEMAND, EFFECTS, PEAK_LOAD
from surrogate.features.route_pairs import IMPORTANCE, RELATIONS
from surrogate.models.cross_effects import Layer, PooledNetwork, activations
from surrogate.models.surrogate import LARGEST_GROWTH


@dataclass(frozen=True)
class NetworkPriors:
    """What is assumed before any run has been seen.

    A field that ends in `_sd` is the prior standard deviation of a term, and at least 0. It multiplies the
    term's weights, so that all weights can share one ridge penalty. Raise it to let the runs move that term
    more freely; 0 removes the term.
    """

    elasticity: float = 0.4
    """From 0 to 1. Of ridership to frequency, as published studies find it."""
    own_shared_sd: float = 0.3
    """Of the elasticity common to all route-hours."""
    own_linear_sd: float = 0.02
    """Of its slope in each feature."""
    own_nonlinear_sd: float = 0.05
    """Of the contribution of each tanh unit."""
    own_route_sd: float = 0.04
    """Of one route's departure from the rest."""
    own_hidden_units: int = 8
    """At least 1. These tanh units see only features, so they add nothing to the MILP."""
    log_frequency_share: float = 0.3
    """From 0 to 1. Scales the four deviations above for `LOG_FREQUENCY`, which only bends the response."""

    substitution_limit: float = 2.0
    """Above 0. The most that moves per unit of log frequency, as a multiple of the riders in common."""
    substitution_logit: float = -1.0
    """Any number. The logit of the share of that limit which is expected to move."""
    substitution_shared_sd: float = 0.5
    """Of the logit common to all pairs."""
    substitution_similarity_sd: float = 0.5
    """Of its slope in the pair's log similarity."""
    substitution_pair_sd: float = 0.9
    """Of one pair's departure from the rest. It is large because the map says little about this."""

    complement_relation_sd: float = 0.15
    """Of the cross elasticity common to a relation: parallel, opposite or connecting."""
    complement_pair_sd: float = 0.1
    """Of one pair's departure from it, at full importance."""

    relu_sd: float = 0.1
    """Of the outputs of the ReLU network."""
    relu_feature_scale: float = 0.3
    """At least 0. Brings that network's standardised features to the size of a typical change in inputs."""


PRIORS = NetworkPriors()


Weights = Sequence[Floats]
Term = tuple[Floats, Callable[[Floats], Weights]]
"""A part's term, and the function from the gradient in that term to the gradient in each weight."""


class OwnResponse:
    """A route-hour's answer to its own inputs, by elasticities that a tanh network reads off features."""

    def __init__(self, examples: Examples, random: np.random.Generator) -> None:
        running, units = examples.anchor.running, PRIORS.own_hidden_units
        self._change = np.moveaxis(examples.input_change[:, running], -1, 0).copy()
        features, route = examples.features[running], running.nonzero()[0]
        self._features = np.column_stack([features, np.ones(len(features))])
        width, coefficients = self._features.shape[1], INPUTS * len(MEASURES)
        self._linear = self._features * [*[PRIORS.own_linear_sd] * (width - 1), PRIORS.own_shared_sd]
        self._routes = PRIORS.own_route_sd * sparse.eye_array(len(running), format="csr")[route]
        self.prior: Weights = [
            *(np.zeros((rows, coefficients)) for rows in (width, len(running), units)),
            random.uniform(-1, 1, (width, units)) * features.shape[1] ** -0.5,
        ]
        # The peak load is learned as a departure from demand.
        to_measures = np.diag(MEASURE_SCALE)
        to_measures[DEMAND, PEAK_LOAD] = 1
        self._mixing = np.kron(np.diag([PRIORS.log_frequency_share, 1.0]), to_measures)
        self._expected = np.outer(np.eye(INPUTS)[LOG_JOURNEY], PRIORS.elasticity * to_measures[DEMAND])

    def elasticities(self, weights: Weights) -> Floats:
        """`(cells, inputs, measures)`."""
        linear, by_route, nonlinear, _ = weights
        flat = self._linear @ linear + self._routes @ by_route + self._units(weights) @ nonlinear
        return (flat @ self._mixing).reshape(-1, *self._expected.shape) + self._expected

    def _units(self, weights: Weights) -> Floats:
        return PRIORS.own_nonlinear_sd * np.tanh(self._features @ weights[-1])

    def __call__(self, weights: Weights) -> Term:
        elasticities = np.moveaxis(self.elasticities(weights), 0, -1).copy()
        growth = np.einsum("ikc,imc->mkc", self._change, elasticities)
        factor, scale = np.exp(np.minimum(growth, LARGEST_GROWTH)), MEASURE_SCALE[:, None, None]

        def backward(slope: Floats) -> Weights:
            slope = (
                np.einsum("ikc,mkc->imc", self._change, slope * factor * (growth < LARGEST_GROWTH))
                / scale[:, 0]
            )
            flat, units = slope.reshape(len(self._mixing), -1).T @ self._mixing.T, self._units(weights)
            spread = PRIORS.own_nonlinear_sd
            before = flat @ weights[2].T * (spread - units**2 / spread if spread else 0)
            return [self._linear.T @ flat, self._routes.T @ flat, units.T @ flat, self._features.T @ before]

        return (factor - 1) / scale, backward


class Substitution:
    """Riders whom a parallel route takes with its lead in log frequency.

    A pair and its reverse share their weights and their riders in common, so the riders moved cancel.
    """

    def __init__(self, examples: Examples) -> None:
        pairs, move = examples.pairs, examples.input_change[..., LOG_FREQUENCY]
        self._limit, self._unordered = PRIORS.substitution_limit * pairs.common_riders, pairs.unordered
        lead = self._limit * (move[:, pairs.route] - move[:, pairs.source])
        count = len(pairs.unordered) // 2
        self._design, similarity = _by_pair(examples, lead, pairs.unordered, count), np.zeros(count)
        similarity[pairs.unordered] = PRIORS.substitution_similarity_sd * pairs.log_similarity
        self._shared = np.column_stack([np.full(count, PRIORS.substitution_shared_sd), similarity])
        self._runs = len(move)
        self.prior: Weights = [np.zeros(2), np.zeros(count)]

    def slopes(self, weights: Weights) -> Floats:
        """The share of the route's riders that the source takes for each unit of lead, `(pairs, 24)`."""
        return self._limit * self._shares(weights)[self._unordered, None]

    def _shares(self, weights: Weights) -> Floats:
        shared, by_pair = weights
        return expit(
            PRIORS.substitution_logit + self._shared @ shared + PRIORS.substitution_pair_sd * by_pair
        )

    def __call__(self, weights: Weights) -> Term:
        shares = self._shares(weights)

        def backward(slope: Floats) -> Weights:
            logit = self._design.T @ slope.ravel() * shares * (1 - shares)
            return [logit @ self._shared, PRIORS.substitution_pair_sd * logit]

        return (self._design @ shares).reshape(1, self._runs, -1), backward


class Complementarity:
    """Cross elasticities of demand and energy to the source's `LOG_JOURNEY`, which need not cancel."""

    def __init__(self, examples: Examples) -> None:
        pairs, count = examples.pairs, len(examples.pairs.route)
        move = examples.input_change[..., LOG_JOURNEY][:, pairs.source]
        self._shared = PRIORS.complement_relation_sd * pairs.weight
        self._own = PRIORS.complement_pair_sd * np.sqrt(pairs.weight @ IMPORTANCE)
        first = np.zeros(count, dtype=np.int64)
        shared = [_by_pair(examples, move * self._shared[..., each], first, 1) for each in range(RELATIONS)]
        own = _by_pair(examples, move * self._own, np.arange(count), count)
        self._design, self._runs = sparse.hstack([*shared, own], format="csr"), len(move)
        self.prior: Weights = [np.zeros((EFFECTS, RELATIONS + count))]

    def slopes(self, weights: Weights) -> Floats:
        """`(pairs, 24, effects)`."""
        shared, by_pair = np.split(weights[0].T * MEASURE_SCALE[:EFFECTS], [RELATIONS])
        return self._shared @ shared + self._own[..., None] * by_pair[:, None]

    def __call__(self, weights: Weights) -> Term:
        def backward(slope: Floats) -> Weights:
            return [np.stack([self._design.T @ effect.ravel() for effect in slope])]

        return np.stack([self._design @ each for each in weights[0]]).reshape(
            EFFECTS, self._runs, -1
        ), backward


class ReluNetwork:
    """It starts at zero output with its ReLUs on, so it stays linear until the runs show a bend."""

    def __init__(
        self, examples: Examples, maps: PooledNetwork, hidden: Sequence[int], random: np.random.Generator
    ) -> None:
        inputs = [maps.static, *(maps.inputs(run.ravel()) for run in examples.input_change)]
        self._maps, self._inputs, self._blocks = maps, np.vstack(inputs), len(inputs)
        cells = np.flatnonzero(examples.anchor.running)
        self._scatter = PRIORS.relu_sd * maps.scatter[cells * EFFECTS][:, ::EFFECTS]
        prior = []
        for before, after in pairwise([maps.static.shape[1], *hidden]):
            prior += [random.normal(0, before**-0.5, (after, before)), random.random(after)]
        self.prior: Weights = [*prior, np.zeros((EFFECTS, hidden[-1]))]

    def network(self, weights: Weights) -> PooledNetwork:
        *hidden, (last, bias) = _layers(weights)
        scale = PRIORS.relu_sd * MEASURE_SCALE[:EFFECTS, None]
        return replace(self._maps, layers=(*hidden, (scale * last, bias)))

    def __call__(self, weights: Weights) -> Term:
        layers = _layers(weights)
        *before, outputs = activations(layers, self._inputs)
        outputs = outputs.reshape(self._blocks, -1, EFFECTS)

        def backward(slope: Floats) -> Weights:
            back = np.stack([effect @ self._scatter for effect in slope], axis=-1)
            back = np.vstack([-back.sum(axis=0), *back])
            slopes = [back.T @ np.maximum(before[-1], 0)]
            for depth in reversed(range(len(before))):
                back = back @ layers[depth + 1][0] * (before[depth] > 0)
                signal = np.maximum(before[depth - 1], 0) if depth else self._inputs
                slopes = [back.T @ signal, back.sum(axis=0), *slopes]
            return slopes

        change = np.moveaxis(outputs[1:] - outputs[0], -1, 0)
        return np.stack([effect @ self._scatter.T for effect in change]), backward


def _layers(weights: Weights) -> tuple[Layer, ...]:
    return tuple(zip(weights[::2], [*weights[1::2], np.zeros(EFFECTS)], strict=True))


def _by_pair(examples: Examples, values: Floats, column: Ints, columns: int) -> csr_array:
    """Sum `values` `(runs, pairs, 24)` into a row for each run and cell, and each pair's `column`."""
    running = examples.anchor.running
    cell, cells = running.cumsum().reshape(running.shape) - 1, int(running.sum())
    run, pair, hour = at = np.nonzero(values * running[examples.pairs.route])
    position = run * cells + cell[examples.pairs.route[pair], hour], column[pair]
    return csr_array((values[at], position), shape=(len(values) * cells, columns))
