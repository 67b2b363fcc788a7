"""The regression that a user's model is given, and its answer as a `Surrogate`.

One row is one route-hour of one run. The model learns the relative changes in demand and energy that a
constant elasticity leaves unexplained. That trend stays outside it because the MILP can price a route-hour's
own response exactly, and a network's outputs only to first order. The model's value at the anchor is
subtracted, so the surrogate is exact there.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import HOURS, Floats
from surrogate.features.examples import INPUTS, LOG_FREQUENCY, LOG_JOURNEY, MEASURE_SCALE, RELATIONS, Examples
from surrogate.features.observations import EFFECTS, NEGLIGIBLE
from surrogate.models.surrogate import Layer, PooledNetwork, Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training.baselines import train_elasticity

CHANGES = INPUTS + 1 + RELATIONS + 2
"""The route-hour's own inputs, its lead over parallel routes, each relation, its day and the city's."""
COLUMNS = CHANGES + 8
"""Then the features of the route-hour. Users size their first layer by this number, so it must stay."""
CHANGE_SCALE = 5.0
"""Brings a typical change in inputs, of 20%, to the size that default optimisers expect."""
FEATURE_SCALE = 0.3
"""Keeps the standardised features smaller than that."""
LEAST_SPREAD = 1e-6
"""The unit of a target that does not vary."""


@dataclass(frozen=True, eq=False)
class Regression:
    inputs: Floats
    """`(runs, rows, COLUMNS)`."""
    anchor_inputs: Floats
    """`(rows, COLUMNS)`. The target is zero there."""
    target: Floats
    """`(runs, rows, effects)`, in the `unit` of each effect."""
    weight: Floats
    """The inverse variance of the relative change in demand, `(runs, rows)`."""
    unit: Floats

    @classmethod
    def rehearsal(cls) -> "Regression":
        """A small made-up one, on which a model shows that it trains."""
        random = np.random.default_rng(0)
        inputs = random.normal(size=(2, 4 * COLUMNS, COLUMNS))
        target = np.tanh(inputs @ random.normal(size=(COLUMNS, EFFECTS)))
        return cls(inputs, 0 * inputs[0], target, np.ones(inputs.shape[:2]), np.ones(EFFECTS))


class UsersModel(Protocol):
    description: str
    widths: tuple[int, ...]
    """The ReLUs in each hidden layer."""
    error: float | None
    """Of the copy that stood in for it in its latest fit, if one had to."""

    def fit(self, regression: Regression, settings: SurrogateSettings, seed: int) -> tuple[Layer, ...]:
        """Train a copy of the model, and give it as layers with a ReLU between each two."""


def train_users(model: UsersModel, examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    trend, network = train_elasticity(examples, settings), _route_hour_maps(examples)
    running = examples.anchor.running
    explained = np.expm1(np.einsum("krhi,rhim->krhm", examples.input_change, trend.elasticities))
    residual = (examples.target * MEASURE_SCALE - explained)[:, running, :EFFECTS]
    weight = examples.weight[:, running]
    variance = np.average(residual**2, axis=(0, 1), weights=weight) if weight.any() else np.zeros(EFFECTS)
    unit = np.maximum(np.sqrt(variance), LEAST_SPREAD)
    inputs = np.stack([network.inputs(run.ravel()) for run in examples.input_change])
    regression = Regression(inputs, network.static, residual / unit, weight, unit)
    *hidden, (weights, bias) = model.fit(regression, settings, seed)
    network = replace(network, layers=(*hidden, (weights * unit[:, None], bias * unit)))
    return replace(trend, cross_effects=replace(trend.cross_effects, network=network))


def _route_hour_maps(examples: Examples) -> PooledNetwork:
    """A row for each running route-hour, still without layers."""
    pairs, running, routes = examples.pairs, examples.anchor.running, len(examples.features)
    route, hour = running.nonzero()
    rows, row_of = np.arange(len(route)), np.full(running.shape, -1)
    row_of[running] = rows
    pair, shared_hour = (running[pairs.route] & running[pairs.source]).nonzero()
    target, source = row_of[pairs.route[pair], shared_hour], row_of[pairs.source[pair], shared_hour]
    common, weight = pairs.common_riders[pair, shared_hour], pairs.weight[pair, shared_hour]
    # The summaries are each row's inputs, then each route's day, then the city's.
    daily, lead = INPUTS * len(rows), INPUTS
    terms: list[tuple[ArrayLike, ...]] = [
        *((rows, which, INPUTS * rows + which, 1.0) for which in range(INPUTS)),
        (target, lead, INPUTS * target + LOG_FREQUENCY, common),
        (target, lead, INPUTS * source + LOG_FREQUENCY, -common),
        *((target, lead + 1 + k, INPUTS * source + LOG_JOURNEY, weight[:, k]) for k in range(RELATIONS)),
        (rows, CHANGES - 2, daily + route, 1.0),
        (rows, CHANGES - 1, daily + routes, 1.0),
    ]
    row, column, summary, value = np.hstack([np.broadcast_arrays(*term) for term in terms])
    position = (COLUMNS * row + column).astype(np.int64), summary.astype(np.int64)
    cells = sparse.eye_array(running.size, format="csr")[route * HOURS + hour]
    pool = sparse.vstack([sparse.kron(cells, sparse.eye_array(INPUTS)), _daily_summaries(examples)])
    return PooledNetwork(
        pool=csr_array(pool),
        gather=csr_array((CHANGE_SCALE * value, position), (COLUMNS * len(rows), pool.shape[0])),
        static=np.hstack([np.zeros((len(rows), CHANGES)), FEATURE_SCALE * examples.features[running]]),
        layers=(),
        scatter=csr_array(sparse.kron(cells.T, sparse.eye_array(EFFECTS))),
    )


def _daily_summaries(examples: Examples) -> csr_array:
    """To each route's mean change in `LOG_JOURNEY`, and last the city's, weighted by boardings."""
    demand = examples.anchor.demand
    riders = demand + NEGLIGIBLE * examples.anchor.running
    hour_shares = riders / np.maximum(riders.sum(axis=1, keepdims=True), NEGLIGIBLE)
    city = csr_array(demand.reshape(1, -1) / max(demand.sum(), 1e-9))
    means = sparse.vstack([sparse.block_diag(list(hour_shares[:, None, :])), city])
    return csr_array(sparse.kron(means, csr_array(np.eye(INPUTS)[[LOG_JOURNEY]])))


def composed(first: Layer, second: Layer) -> Layer:
    """The two affine maps in turn, as one."""
    return second[0] @ first[0], second[0] @ first[1] + second[1]


def identity(size: int) -> Layer:
    return np.eye(size), np.zeros(size)
