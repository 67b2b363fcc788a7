"""The network. Its weights are shared across routes and hours, so one run teaches it hundreds of examples.

It keeps apart the riders that a route wins for the buses as a whole, and those that it only takes from
another route. The second kind can be the larger and is harder to learn, but sums to nothing by construction,
so its errors stay out of total ridership.

Each constant factor below is the spread expected of its term, which lets all weights share one penalty.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from surrogate.features import index_maps
from surrogate.features.examples import MEASURE_SCALE, Examples
from surrogate.features.observations import DEMAND, DRIVERS, ENERGY, MEASURES, PEAK_LOAD, TRIP_MINUTES
from surrogate.features.route_pairs import IMPORTANCE, Ties
from surrogate.models.cross_effects import EFFECTS, TO_MEASURES, Interaction, PooledNetwork
from surrogate.models.surrogate import LARGEST_GROWTH, Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training import layers_of, minimise, relu_network, repeatable

PRIOR_ELASTICITY = 0.4
"""Of ridership to frequency, as published studies find it. Runs overrule it."""
DAILY_SPREAD = 0.04


class OwnResponse(nn.Module):
    """The elasticities of a route-hour's measures to its own drivers, leaving its rivals aside."""

    def __init__(self, routes: int, features: int) -> None:
        super().__init__()
        slopes = DRIVERS * len(MEASURES)
        self.shared = nn.Parameter(torch.zeros(slopes))
        self.linear = nn.Parameter(torch.zeros(features, slopes))
        self.by_route = nn.Parameter(torch.zeros(routes, 1, slopes))
        self.hidden = nn.Linear(features, 8)
        self.deep = nn.Parameter(torch.zeros(8, slopes))

    def forward(self, features: Tensor) -> Tensor:
        flat = (
            0.3 * self.shared
            + 0.02 * features @ self.linear
            + 0.05 * self.hidden(features).tanh() @ self.deep
            + 0.04 * self.by_route
        )
        # New riders follow the second driver; the first only bends that curve.
        raw = flat.unflatten(-1, (DRIVERS, len(MEASURES))) * torch.tensor([[0.3], [1.0]])
        demand = raw[..., DEMAND] + torch.tensor([0.0, PRIOR_ELASTICITY])
        columns = [demand, raw[..., ENERGY], demand + raw[..., PEAK_LOAD], raw[..., TRIP_MINUTES]]
        return torch.stack(columns, dim=-1) * torch.tensor(MEASURE_SCALE)


class Rivalry(nn.Module):
    """The share of a route's riders that a rival takes for each unit of log frequency, `(ties, 24)`."""

    def __init__(self, ties: Ties) -> None:
        super().__init__()
        self.contested, self.overlap, self.pair = map(torch.tensor, (ties.contested, ties.overlap, ties.pair))
        self.shared = nn.Parameter(torch.zeros(2))
        self.by_pair = nn.Parameter(torch.zeros(len(ties.pair) // 2))

    def forward(self) -> Tensor:
        odds = 0.5 * self.shared[0] + 0.5 * self.shared[1] * self.overlap + 0.9 * self.by_pair[self.pair]
        return 2 * self.contested * torch.sigmoid(odds - 1)[:, None]


class Feeding(nn.Module):
    """The slopes to another route's second driver, which need not cancel, `(effects, ties, 24)`."""

    def __init__(self, ties: Ties) -> None:
        super().__init__()
        self.pulls = torch.tensor(ties.pulls)
        self.strength = torch.tensor(np.sqrt(ties.pulls @ IMPORTANCE))
        self.by_kind = nn.Parameter(torch.zeros(EFFECTS, len(IMPORTANCE)))
        self.by_tie = nn.Parameter(torch.zeros(EFFECTS, len(ties.pulls), 1))

    def forward(self) -> Tensor:
        return (
            torch.einsum("ek,thk->eth", 0.15 * self.by_kind, self.pulls) + 0.1 * self.by_tie * self.strength
        )


def train_network(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    ties, daily = examples.ties, _daily_wiring(examples)
    features, change, route = map(torch.tensor, (examples.features, examples.change, ties.route))
    lead = change[..., 0][:, ties.route] - change[..., 0][:, ties.source]
    service = change[..., 1][:, ties.source]
    static, scale = torch.tensor(daily.static), torch.tensor(MEASURE_SCALE)
    inputs = torch.tensor(np.stack([daily.inputs(run.ravel()) for run in examples.change]))

    with repeatable(seed):
        own, rivalry, feeding = OwnResponse(*features.shape[::2]), Rivalry(ties), Feeding(ties)
        relu = relu_network(static.shape[1], [settings.hidden] * settings.layers, EFFECTS)

        def predict() -> Tensor:
            fed, by_day = feeding(), DAILY_SPREAD * (relu(inputs) - relu(static))
            by_tie = {DEMAND: rivalry() * lead + fed[DEMAND] * service, ENERGY: fed[ENERGY] * service}
            effects = [
                by_day[..., effect, None].expand(change.shape[:-1]).index_add(1, route, values)
                for effect, values in by_tie.items()
            ]
            growth = torch.einsum("krhd,rhdm->krhm", change, own(features)).clamp(max=LARGEST_GROWTH)
            return growth.expm1() / scale + torch.stack(effects, dim=-1) @ torch.tensor(TO_MEASURES)

        minimise(predict, nn.ModuleList([own, rivalry, feeding, relu]), examples, settings)
        elasticities, taken, fed = (part.detach().numpy() for part in (own(features), rivalry(), feeding()))

    won = ties.sum_by_route(taken, len(features))
    slopes = won[..., None, None] * np.outer([1, 0], TO_MEASURES[DEMAND])
    pulls = np.zeros((*taken.shape, DRIVERS, EFFECTS))
    pulls[..., 0, DEMAND], pulls[..., 1, :] = -taken, np.moveaxis(fed, 0, -1) * MEASURE_SCALE[:EFFECTS]
    network = replace(daily, layers=layers_of(relu, DAILY_SPREAD * MEASURE_SCALE[:EFFECTS]))
    interaction = Interaction(index_maps.within_the_hour(examples, pulls), network)
    return examples.surrogate(interaction, elasticities, slopes)


def _daily_wiring(examples: Examples) -> PooledNetwork:
    """The network for what takes a day or years to act, such as land use, still without its layers."""
    described = np.einsum("rhf,rh->rf", examples.features[..., -2:], examples.hour_shares)
    gather = index_maps.route_inputs(examples, described.shape[1])
    moving = gather.shape[0] // len(described) - described.shape[1]
    static = np.hstack([np.zeros((len(described), moving)), 0.3 * described])
    return PooledNetwork(
        index_maps.daily_summaries(examples), gather, static, (), index_maps.over_the_day(examples)
    )
