"""The network in torch: one head for each route-hour's measures, and one for travellers' benefit.

Both are exact at the anchor, and each weight is a departure from a prior, so that a network with nothing to
learn from is that prior. Terms that the city shares come before those of one route or hour (partial pooling).
Once trained, each head is written out as the plain arrays that the MILP holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor, nn

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.exchange import MEASURES
from surrogate.features.examples import (
    IMPORTANCE,
    INPUTS,
    LOG_FREQUENCY,
    LOG_JOURNEY,
    MEASURE_SCALE,
    RELATIONS,
    Examples,
)
from surrogate.features.observations import (
    DEMAND,
    EFFECTS,
    NEGLIGIBLE,
    PEAK_LOAD,
    Observation,
    RouteRelations,
)
from surrogate.models.benefit import BenefitNetwork, pieces
from surrogate.models.surrogate import LARGEST_GROWTH, TO_MEASURES, Surrogate


@dataclass(frozen=True)
class NetworkPriors:
    """What is assumed before any run. A field that ends in `_sd` is a standard deviation, and above 0."""

    elasticity: float = 0.4
    """Of ridership to frequency, as published studies find it."""
    shared_sd: float = 0.3
    """Of an elasticity that the whole city shares."""
    local_sd: float = 0.05
    """Of one route's, hour's or pair's departure from it, and of its slope in a feature."""
    substitution: float = 0.5
    """The share of their riders in common that moves between two routes for each unit of log frequency."""
    log_sd: float = 0.7
    """Of the log of such a share, and of every weight of the benefit's head, none of which is negative."""
    power: float = 1.3
    """The slope of benefit falls as frequency to this power: 0.5 for a rare bus, and 2 for a frequent one."""
    slope_error: float = 0.03
    """The share of a slope that a good fit is expected to leave."""
    peak_error: float = 4.0
    """How much worse the peak load is fitted than boardings, whose cross effects it takes."""
    least_overlap: float = 0.02
    """Lines with less of their journeys in common are in no corridor together."""


PRIORS = NetworkPriors()


class Head(nn.Module):
    """Its weights start at zero, and each has a prior's spread. `forward` gives the squared misfit."""

    def __init__(self) -> None:
        super().__init__()
        self.weights = nn.ParameterList()
        self._spreads: list[float] = []

    def weight(self, spread: float, *shape: int) -> Tensor:
        self.weights.append(torch.zeros(shape))
        self._spreads.append(spread)
        return self.weights[-1]

    def surprise(self) -> Tensor:
        """How far the weights are from their priors, in squared standard deviations."""
        terms = zip(self.weights, self._spreads, strict=True)
        return torch.stack([weight.square().sum() / spread**2 for weight, spread in terms]).sum()


class MeasuresHead(Head):
    """A route-hour's own elasticities, the riders that parallel routes take, and those that others bring.

    What one of two parallel routes wins the other loses, so errors in that term stay out of total ridership.
    """

    def __init__(self, examples: Examples) -> None:
        super().__init__()
        self._examples, pairs, running = examples, examples.pairs, examples.anchor.running
        self._pair, self._hour = np.nonzero(running[pairs.route] & running[pairs.source])
        cell_of = running.cumsum().reshape(running.shape) - 1
        cell, source = (cell_of[routes[self._pair], self._hour] for routes in (pairs.route, pairs.source))
        change = np.moveaxis(examples.input_change[:, running], 0, -1)
        self._cell, self._route = torch.tensor(cell), torch.tensor(running.nonzero()[0])
        self._unordered, self._ordered = torch.tensor(pairs.unordered[self._pair]), torch.tensor(self._pair)
        self._change, self._features = _tensor(change), _tensor(examples.features[running])
        self._lead = _tensor(change[cell, LOG_FREQUENCY] - change[source, LOG_FREQUENCY])
        self._faster = _tensor(change[source, LOG_JOURNEY])
        self._common = _tensor(pairs.common_riders[self._pair, self._hour])
        self._related = _tensor(pairs.weight[self._pair, self._hour])
        self._closeness = (self._related @ _tensor(IMPORTANCE)).sqrt()
        self._target = _tensor(np.moveaxis(examples.target[:, running], 0, -1))
        errors = np.where(np.arange(len(MEASURES)) == PEAK_LOAD, PRIORS.peak_error, 1)
        self._weight = _tensor(examples.weight[:, running].T[:, None] / errors[:, None] ** 2)

        own, local, count = (INPUTS, len(MEASURES)), PRIORS.local_sd, len(pairs.route)
        self._in_city = self.weight(PRIORS.shared_sd, *own)
        self._by_route = self.weight(local, len(running), *own)
        self._by_feature = self.weight(local, self._features.shape[1], *own)
        self._by_cell = self.weight(local, len(change), *own)
        self._taken, self._taken_by_pair = self.weight(PRIORS.log_sd, 1), self.weight(PRIORS.log_sd, count)
        self._brought = self.weight(PRIORS.shared_sd, RELATIONS)
        self._brought_by_pair = self.weight(2 * local, count)

    def _terms(self) -> tuple[Tensor, Tensor, Tensor]:
        """Elasticities `(cells, inputs, measures)`, and each pair's slopes by hour: taken, and brought."""
        own = self._in_city + self._by_route[self._route] + self._by_cell
        own = own + torch.tensordot(self._features, self._by_feature, dims=1)
        # The peak load is learned as a departure from demand.
        mixing = np.diag(MEASURE_SCALE)
        mixing[DEMAND, PEAK_LOAD] = 1
        expected = np.outer(np.eye(INPUTS)[LOG_JOURNEY], PRIORS.elasticity * mixing[DEMAND])
        share = PRIORS.substitution * torch.exp(self._taken + self._taken_by_pair[self._unordered])
        brought = self._related @ self._brought + self._closeness * self._brought_by_pair[self._ordered]
        return own @ _tensor(mixing) + _tensor(expected), share * self._common, brought

    def forward(self) -> Tensor:
        elasticities, taken, brought = self._terms()
        own = torch.expm1((elasticities.mT @ self._change).clamp(max=LARGEST_GROWTH))
        by_pair = taken[:, None] * self._lead + brought[:, None] * self._faster
        cross = torch.zeros_like(own[:, 0]).index_add(0, self._cell, by_pair)
        change = own + cross[:, None] * _tensor(TO_MEASURES[DEMAND, :, None])
        predicted = change / _tensor(MEASURE_SCALE[:, None])
        return (self._weight * (predicted - self._target).square()).sum()

    def arrays(self) -> Surrogate:
        examples, pairs, running = self._examples, self._examples.pairs, self._examples.anchor.running
        own, taken, brought = map(_array, self._terms())
        elasticities, slopes = np.zeros((2, *running.shape, INPUTS, len(MEASURES)))
        cross = np.zeros((len(pairs.route), HOURS, INPUTS, EFFECTS))
        elasticities[running] = own
        cross[self._pair, self._hour, :, DEMAND] = np.column_stack([-taken, brought])
        won = -pairs.sum_by_route(cross[..., LOG_FREQUENCY, DEMAND], len(running))
        slopes[..., LOG_FREQUENCY, :] = won[..., None] * TO_MEASURES[DEMAND]
        return Surrogate.fitted_to(examples, elasticities, slopes, cross)


class BenefitHead(Head):
    """The slope of benefit in each line's frequency falls with that frequency, and with its corridors'.

    It learns from values and slopes together (Sobolev training). A ReLU's slope has no gradient, so a unit is
    trained as the smooth curve whose tangents its ReLUs then are.
    """

    def __init__(
        self,
        lessons: Sequence[Observation],
        anchor: Observation,
        relations: RouteRelations,
        units: int,
        neighbours: int,
    ) -> None:
        super().__init__()
        assert anchor.slopes is not None
        self._anchor, self._line = anchor, relations.line
        member = csr_array((np.ones(len(self._line)), (self._line, np.arange(len(self._line)))))
        self._routes = np.maximum(member @ anchor.running, 1)
        usual, slopes = member @ anchor.frequency / self._routes, member @ anchor.slopes
        frequency = np.stack([member @ each.frequency / self._routes for each in lessons], axis=-1)
        taught = np.stack([member @ each.slopes for each in lessons], axis=-1) - slopes[..., None]
        size = member @ abs(anchor.slopes + anchor.road_cost)
        size = (size + 0.1 * size[usual > 0].mean() + NEGLIGIBLE) * (usual > 0)
        self._owner, self._members, overlap = _corridors(relations, units, neighbours)

        self._usual, self._size, self._overlap = _tensor(usual), _tensor(size), _tensor(overlap)
        self._move, self._taught = _tensor(frequency - usual[..., None]), _tensor(taught)
        linear = (slopes[..., None] * (frequency - usual[..., None])).sum(axis=(0, 1))
        self._values = _tensor(np.array([each.benefit - anchor.benefit for each in lessons]) - linear)
        # A slope that is off by d loses d^2 / curvature, and curvature goes with slope over frequency.
        worth = usual * size / (usual * size)[usual > 0].mean()
        self._weight = _tensor(worth / (PRIORS.slope_error * size + NEGLIGIBLE) ** 2)[..., None]
        self._gross = (self._size[..., None] * self._move.abs()).sum(dim=(0, 1)) + NEGLIGIBLE

        lines, count, spread = len(usual), len(self._owner), PRIORS.log_sd
        self._bend, self._bend_by_hour = self.weight(2 * spread, lines, 1), self.weight(spread, lines, HOURS)
        self._height = self.weight(2 * spread, count, 1)
        self._height_by_hour = self.weight(spread, count, HOURS)
        self._power, self._unit_power = self.weight(spread, lines, 1), self.weight(spread, count, 1)
        self._share = self.weight(2 * spread, *overlap.shape)

    def _terms(self) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        """The lines' bends and powers, and the units' weights `(units, lines)`, heights and powers."""
        owner, shares = torch.tensor(self._owner), self._overlap * self._share.exp()
        members = torch.tensor(self._members)
        weights = torch.zeros(len(owner), len(self._usual)).scatter_add(1, members, shares)
        bend = self._size * (self._bend + self._bend_by_hour).exp() / 2
        own_share = self._usual[owner] / (weights @ self._usual + NEGLIGIBLE)
        height = self._size[owner] * own_share * (self._height + self._height_by_hour).exp() / 2
        return bend, PRIORS.power * self._power.exp(), weights, height, PRIORS.power * self._unit_power.exp()

    def forward(self) -> Tensor:
        bend, power, weights, height, unit_power = self._terms()
        slopes, values = _curve(self._usual, self._move, bend, power)
        moved = torch.tensordot(weights, self._move, dims=1)
        unit_slopes, unit_values = _curve(weights @ self._usual, moved, height, unit_power)
        slopes = slopes + torch.tensordot(weights.T, unit_slopes, dims=1)
        value_errors = (values + unit_values - self._values) / (PRIORS.slope_error * self._gross)
        return (self._weight * (slopes - self._taught).square()).sum() + value_errors.square().sum()

    def arrays(self, journeys_per_dollar: float, journeys_per_boarding: float) -> BenefitNetwork:
        anchor, line = self._anchor, self._line
        assert anchor.slopes is not None
        bend, power, weights, height, unit_power = map(_array, self._terms())
        unit, hour = np.nonzero(height > 0)
        share = anchor.running / self._routes[line]
        row, route = csr_array(weights[:, line])[unit].nonzero()
        entries = weights[unit[row], line[route]] * share[route, hour[row]], (row, HOURS * route + hour[row])
        corridors = csr_array(entries, shape=(len(unit), share.size))
        corridors.eliminate_zeros()
        first_route = np.unique(line, return_index=True)[1]
        return BenefitNetwork(
            anchor.frequency,
            anchor.slopes,
            bend[line] * share,
            power[line] * np.ones(HOURS),
            np.where(anchor.running, anchor.road_cost, 0.0),
            corridors,
            HOURS * first_route[self._owner[unit]] + hour,
            *pieces(corridors @ anchor.frequency.ravel(), height[unit, hour], unit_power[unit, 0]),
            journeys_per_dollar,
            journeys_per_boarding,
        )


def _curve(usual: Tensor, move: Tensor, height: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """How far slopes `(rows, 24, lessons)` have changed from the anchor's, and the area that this adds."""
    growth = torch.log1p(move / (usual[..., None] + NEGLIGIBLE))
    slopes = height[..., None] * torch.expm1(-power[..., None] * growth)
    return slopes, (slopes * move * (0.5 + (1 + power[..., None]) * growth / 12)).sum(dim=(0, 1))


def _corridors(relations: RouteRelations, units: int, neighbours: int) -> tuple[Ints, Ints, Floats]:
    """Each unit's line, the lines that it sees, and their first weights. A line with no rival has no unit."""
    member = np.eye(relations.line.max() + 1)[relations.line].T
    overlap = member @ relations.parallel @ member.T / member.sum(axis=1, keepdims=True)
    np.fill_diagonal(overlap, np.inf)
    nearest = np.argsort(-overlap, axis=1, kind="stable")[:, : neighbours + 1]
    overlap = np.minimum(np.take_along_axis(overlap, nearest, axis=1), 1)
    overlap *= overlap >= PRIORS.least_overlap
    (lines,) = np.nonzero(overlap[:, 1:].any(axis=1))
    # Further units of a line start from wider corridors, so that they learn different things.
    exponents = np.tile(2 / np.arange(1, units + 1), len(lines))[:, None]
    owner = np.repeat(lines, units)
    return owner, nearest[owner], overlap[owner] ** exponents


def _tensor(values: np.ndarray) -> Tensor:
    return torch.tensor(values, dtype=torch.get_default_dtype())


def _array(values: Tensor) -> Floats:
    return values.detach().double().numpy()
