"""The trainable parts of the network: a hierarchical elasticity model, in torch.

Each coefficient is a sum of a term that the whole city shares, terms in a route-hour's features, and a term
of the route or pair alone (partial pooling). So one simulator run gives hundreds of examples for few weights.

The model separates the riders that a route wins for the buses as a whole (`OwnResponse`, `Complementarity`)
from those that it only takes from a parallel route (`Substitution`). The second kind can be the larger and
is harder to learn, but sums to zero by construction, so its errors stay out of total ridership.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ebusdata.exchange import MEASURES
from surrogate.features.examples import MEASURE_SCALE
from surrogate.features.inputs import INPUTS
from surrogate.features.observations import DEMAND, EFFECTS, ENERGY, PEAK_LOAD, TRIP_MINUTES
from surrogate.features.route_pairs import IMPORTANCE, RELATIONS, RoutePairs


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

    daily_sd: float = 0.04
    """Of the outputs of the daily ReLU network."""
    daily_feature_scale: float = 0.3
    """At least 0. Brings that network's standardised features to the size of a typical change in inputs."""


PRIORS = NetworkPriors()


class OwnResponse(nn.Module):
    """The elasticities of a route-hour's measures to its own inputs, `(routes, 24, inputs, measures)`."""

    def __init__(self, routes: int, features: int) -> None:
        super().__init__()
        coefficients = INPUTS * len(MEASURES)
        self.shared = nn.Parameter(torch.zeros(coefficients))
        self.linear = nn.Parameter(torch.zeros(features, coefficients))
        self.by_route = nn.Parameter(torch.zeros(routes, 1, coefficients))
        self.hidden = nn.Linear(features, PRIORS.own_hidden_units)
        self.nonlinear = nn.Parameter(torch.zeros(PRIORS.own_hidden_units, coefficients))

    def forward(self, features: Tensor) -> Tensor:
        flat = (
            PRIORS.own_shared_sd * self.shared
            + PRIORS.own_linear_sd * features @ self.linear
            + PRIORS.own_nonlinear_sd * self.hidden(features).tanh() @ self.nonlinear
            + PRIORS.own_route_sd * self.by_route
        )
        # New riders follow LOG_JOURNEY, the second input, so that one has the prior elasticity.
        learned = flat.unflatten(-1, (INPUTS, -1)) * torch.tensor([[PRIORS.log_frequency_share], [1.0]])
        demand = learned[..., DEMAND] + torch.tensor([0.0, PRIORS.elasticity])
        # The peak load is learned as a departure from demand.
        columns = [demand, learned[..., ENERGY], demand + learned[..., PEAK_LOAD], learned[..., TRIP_MINUTES]]
        return torch.stack(columns, dim=-1) * torch.tensor(MEASURE_SCALE)


class Substitution(nn.Module):
    """The share of a route's riders that the source takes per unit of lead in log frequency, `(pairs, 24)`.

    A pair and its reverse share their weights and their riders in common, so the riders moved cancel.
    """

    def __init__(self, pairs: RoutePairs) -> None:
        super().__init__()
        self.common_riders, self.unordered = torch.tensor(pairs.common_riders), torch.tensor(pairs.unordered)
        self.log_similarity = torch.tensor(pairs.log_similarity)
        self.shared = nn.Parameter(torch.zeros(2))
        self.by_pair = nn.Parameter(torch.zeros(len(pairs.unordered) // 2))

    def forward(self) -> Tensor:
        logit = (
            PRIORS.substitution_shared_sd * self.shared[0]
            + PRIORS.substitution_similarity_sd * self.shared[1] * self.log_similarity
            + PRIORS.substitution_pair_sd * self.by_pair[self.unordered]
        )
        limit = PRIORS.substitution_limit * self.common_riders
        return limit * torch.sigmoid(logit + PRIORS.substitution_logit)[:, None]


class Complementarity(nn.Module):
    """The cross elasticities to the source's `LOG_JOURNEY`, which need not cancel, `(effects, pairs, 24)`."""

    def __init__(self, pairs: RoutePairs) -> None:
        super().__init__()
        self.pair_weight = torch.tensor(pairs.weight)
        self.importance = torch.tensor(np.sqrt(pairs.weight @ IMPORTANCE))
        self.by_relation = nn.Parameter(torch.zeros(EFFECTS, RELATIONS))
        self.by_pair = nn.Parameter(torch.zeros(EFFECTS, len(pairs.weight), 1))

    def forward(self) -> Tensor:
        by_relation = PRIORS.complement_relation_sd * self.by_relation
        shared = torch.einsum("ek,phk->eph", by_relation, self.pair_weight)
        return shared + PRIORS.complement_pair_sd * self.by_pair * self.importance
