"""Fitting the network: its three parts from `surrogate.models.network` and a daily ReLU network, jointly.

It takes examples and a seed, and gives a `Surrogate` that predicts what the torch modules did. The same
examples and seed give the same weights. In the einsums, k is a run, r a route, h an hour, i an input, m a
measure and f a feature.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from ebusdata.arrays import Floats
from surrogate.features import index_maps
from surrogate.features.examples import CONNECTION_FEATURES, MEASURE_SCALE, Examples
from surrogate.features.inputs import INPUTS, LOG_FREQUENCY, LOG_JOURNEY
from surrogate.features.observations import DEMAND, EFFECTS, ENERGY
from surrogate.models.cross_effects import TO_MEASURES, CrossEffects, PooledNetwork
from surrogate.models.network import PRIORS, Complementarity, OwnResponse, Substitution
from surrogate.models.surrogate import LARGEST_GROWTH, Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training.fitting import fit, layers_of, relu_network, repeatable


def train_network(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    pairs, daily = examples.pairs, _daily_maps(examples)
    features, change, route = map(torch.tensor, (examples.features, examples.input_change, pairs.route))
    # Both are `(runs, pairs, 24)`.
    lead = change[..., LOG_FREQUENCY][:, pairs.route] - change[..., LOG_FREQUENCY][:, pairs.source]
    source_change = change[..., LOG_JOURNEY][:, pairs.source]
    daily_inputs = torch.tensor(np.stack([daily.inputs(run.ravel()) for run in examples.input_change]))
    anchor_inputs, scale = torch.tensor(daily.static), torch.tensor(MEASURE_SCALE)

    with repeatable(seed):
        own = OwnResponse(routes=features.shape[0], features=features.shape[2])
        substitution, complementarity = Substitution(pairs), Complementarity(pairs)
        relu = relu_network(anchor_inputs.shape[1], [settings.hidden] * settings.layers, EFFECTS)

        def predict() -> Tensor:
            """`Surrogate.predict` for every run, in the units of `examples.target`."""
            complements = complementarity()
            by_day = PRIORS.daily_sd * (relu(daily_inputs) - relu(anchor_inputs))
            by_pair = {
                DEMAND: substitution() * lead + complements[DEMAND] * source_change,
                ENERGY: complements[ENERGY] * source_change,
            }
            effects = [
                by_day[..., effect, None].expand(change.shape[:-1]).index_add(1, route, values)
                for effect, values in by_pair.items()
            ]
            growth = torch.einsum("krhi,rhim->krhm", change, own(features)).clamp(max=LARGEST_GROWTH)
            return growth.expm1() / scale + torch.stack(effects, dim=-1) @ torch.tensor(TO_MEASURES)

        fit(predict, nn.ModuleList([own, substitution, complementarity, relu]), examples, settings)
        elasticities, substituted, complemented = (
            part.detach().numpy() for part in (own(features), substitution(), complementarity())
        )

    own_slopes, cross_slopes = _slopes(examples, substituted, complemented)
    network = replace(daily, layers=layers_of(relu, PRIORS.daily_sd * MEASURE_SCALE[:EFFECTS]))
    cross_effects = CrossEffects(index_maps.within_the_hour(examples, cross_slopes), network)
    return Surrogate.fitted_to(examples, cross_effects, elasticities, own_slopes)


def _slopes(examples: Examples, substitution: Floats, complementarity: Floats) -> tuple[Floats, Floats]:
    """The pairs' coefficients as slopes in the route's own inputs, and in the source's.

    Substitution acts on the difference of two log frequencies, so it has a term in each.
    """
    won = examples.pairs.sum_by_route(substitution, len(examples.features))
    own = won[..., None, None] * np.outer(np.eye(INPUTS)[LOG_FREQUENCY], TO_MEASURES[DEMAND])
    cross = np.zeros((*substitution.shape, INPUTS, EFFECTS))
    cross[..., LOG_FREQUENCY, DEMAND] = -substitution
    cross[..., LOG_JOURNEY, :] = np.moveaxis(complementarity, 0, -1) * MEASURE_SCALE[:EFFECTS]
    return own, cross


def _daily_maps(examples: Examples) -> PooledNetwork:
    """The network for what takes a day or years to act, such as land use, still without its layers."""
    features = np.einsum("rhf,rh->rf", examples.features[..., CONNECTION_FEATURES], examples.hour_shares)
    no_change = np.zeros((len(features), index_maps.SUMMARY_INPUTS))
    return PooledNetwork(
        pool=index_maps.daily_summaries(examples),
        gather=index_maps.route_inputs(examples, features.shape[1]),
        static=np.hstack([no_change, PRIORS.daily_feature_scale * features]),
        layers=(),
        scatter=index_maps.over_the_day(examples),
    )
