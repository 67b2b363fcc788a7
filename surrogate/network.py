"""The torch network, with weights shared across routes and hours so that a handful of runs can train it."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from surrogate import wiring
from surrogate.evidence import DEMAND, DRIVERS, MEASURES, PEAK_LOAD
from surrogate.examples import MEASURE_SCALE, Examples
from surrogate.interaction import EFFECTS, Interaction, PooledNetwork
from surrogate.model import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training import layers_of, minimise, relu_network, repeatable

PRIOR_ELASTICITY = 0.5
"""Of ridership to frequency, between the short and the long run of published studies. Runs overrule it."""

P = dict(shared=0.5, linear=0.05, deep=0.1, route=0.1, kinds=0.3, pair=0.1, daily=0.1)


class OwnResponse(nn.Module):
    """The slopes of a route-hour's measures to its own drivers, from its features and its route."""

    def __init__(self, routes: int, features: int) -> None:
        super().__init__()
        slopes = DRIVERS * len(MEASURES)
        self.shared = nn.Parameter(torch.zeros(slopes))
        self.linear = nn.Parameter(torch.zeros(features, slopes))
        self.by_route = nn.Parameter(torch.zeros(routes, 1, slopes))
        self.deep = nn.Sequential(nn.Linear(features, 12), nn.Tanh(), nn.Linear(12, slopes, bias=False))
        nn.init.zeros_(self.deep[-1].weight)

    def forward(self, features: Tensor) -> Tensor:
        # Each factor is the spread expected of its term, so all weights can share one penalty.
        flat = (
            P["shared"] * self.shared
            + P["linear"] * features @ self.linear
            + P["deep"] * self.deep(features)
            + P["route"] * self.by_route
        )
        slopes = flat.unflatten(-1, (DRIVERS, len(MEASURES)))
        demand = slopes[..., DEMAND] + torch.tensor([0.0, PRIOR_ELASTICITY])
        peak_load = demand + 0.3 * slopes[..., PEAK_LOAD]
        return torch.stack([demand, slopes[..., 1], peak_load, slopes[..., 3]], dim=-1)


class NeighbourResponse(nn.Module):
    """The slopes to each neighbour's drivers in the same hour: by kind of tie, corrected pair by pair."""

    def __init__(self, routes: int, neighbours: int, kinds: int) -> None:
        super().__init__()
        self.by_kind = nn.Parameter(torch.zeros(kinds, DRIVERS * EFFECTS))
        self.by_pair = nn.Parameter(torch.zeros(routes, neighbours, 1, DRIVERS * EFFECTS))

    def forward(self, ties: Tensor) -> Tensor:
        strength = (ties @ torch.tensor([1.0, 0.1, 0.3])).sqrt()[..., None]
        flat = P["kinds"] * ties @ self.by_kind + P["pair"] * strength * self.by_pair
        return flat.unflatten(-1, (DRIVERS, EFFECTS))


def train_network(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    routes, neighbours, _, kinds = examples.ties.shape
    features, ties, change = map(torch.tensor, (examples.features, examples.ties, examples.change))
    nearby = change[:, examples.neighbours]
    daily = _daily_wiring(examples)
    static = torch.tensor(daily.static)
    inputs = torch.tensor(np.stack([daily.inputs(run.ravel()) for run in examples.change]))

    with repeatable(seed):
        own = OwnResponse(routes, features.shape[-1])
        across = NeighbourResponse(routes, neighbours, kinds)
        relu = relu_network(static.shape[1], [settings.hidden] * settings.layers, EFFECTS)

        def predict() -> Tensor:
            effects = torch.einsum("krnhd,rnhde->krhe", nearby, across(ties))
            effects = effects + P["daily"] * (relu(inputs) - relu(static))[:, :, None]
            cross = torch.cat([effects, effects[..., :1], torch.zeros_like(effects[..., :1])], dim=-1)
            return torch.einsum("krhd,rhdm->krhm", change, own(features)) + cross

        minimise(predict, nn.ModuleList([own, across, relu]), examples, settings)
        slopes, pulls = own(features).detach().numpy(), across(ties).detach().numpy()

    scale = MEASURE_SCALE[:EFFECTS]
    network = replace(daily, layers=layers_of(relu, P["daily"] * scale))
    interaction = Interaction(wiring.between_neighbours(examples.neighbours, pulls * scale), network)
    return Surrogate(examples.anchor, examples.typical_frequency, slopes * MEASURE_SCALE, interaction)


def _daily_wiring(examples: Examples) -> PooledNetwork:
    """The network for what takes a day or years to act, such as land use, still without its layers."""
    described = np.einsum("rhf,rh->rf", examples.features[..., -2:], examples.hour_shares)
    gather = wiring.route_inputs(examples, described.shape[1])
    moving = gather.shape[0] // len(described) - described.shape[1]
    static = np.hstack([np.zeros((len(described), moving)), 0.3 * described])
    return PooledNetwork(wiring.daily_summaries(examples), gather, static, (), wiring.over_the_day(examples))
