"""The sparse matrices that connect route-hours to each other and to a network's rows.

They act on flat arrays: a change in inputs is `(routes, 24, inputs)` and the effects are
`(routes, 24, effects)`, both in C order. Being linear, they enter the MILP as they are.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import Floats
from surrogate.features.examples import Examples
from surrogate.features.inputs import INPUTS, LOG_JOURNEY
from surrogate.features.observations import EFFECTS
from surrogate.features.route_pairs import RELATIONS

SUMMARY_INPUTS = RELATIONS + 2
"""The daily network sees the change in a route itself, in its routes of each relation, and in the city."""


def select_input(index: int) -> csr_array:
    """The row that picks one of a route-hour's inputs."""
    return csr_array(np.eye(INPUTS)[[index]])


def no_effects(examples: Examples) -> csr_array:
    cells = examples.anchor.frequency.size
    return csr_array((cells * EFFECTS, cells * INPUTS))


def within_the_hour(examples: Examples, slopes: Floats) -> csr_array:
    """From the change in inputs to the effects, for `slopes` `(pairs, 24, inputs, effects)`."""
    routes, hours = examples.anchor.frequency.shape
    pair, hour, source_input, effect = np.nonzero(slopes)
    rows = (examples.pairs.route[pair] * hours + hour) * EFFECTS + effect
    columns = (examples.pairs.source[pair] * hours + hour) * INPUTS + source_input
    shape = (routes * hours * EFFECTS, routes * hours * INPUTS)
    return csr_array((slopes[np.nonzero(slopes)], (rows, columns)), shape=shape)


def daily_summaries(examples: Examples) -> csr_array:
    """To each route's mean change in `LOG_JOURNEY`, and last the city's, weighted by boardings."""
    demand = examples.anchor.demand
    by_route = sparse.block_diag(list(examples.hour_shares[:, None, :]))
    city = csr_array(demand.reshape(1, -1) / max(demand.sum(), 1e-9))
    return csr_array(sparse.kron(sparse.vstack([by_route, city]), select_input(LOG_JOURNEY)))


def route_inputs(examples: Examples, static_features: int) -> csr_array:
    """From the summaries to a row for each route: `SUMMARY_INPUTS`, then `static_features` zeros."""
    pairs, routes = examples.pairs, len(examples.features)
    inputs = np.zeros((routes, SUMMARY_INPUTS + static_features, routes + 1))
    inputs[np.arange(routes), 0, np.arange(routes)] = 1
    daily_weight = np.einsum("phk,ph->pk", pairs.weight, examples.hour_shares[pairs.route])
    inputs[pairs.route, 1 : RELATIONS + 1, pairs.source] = daily_weight
    inputs[:, RELATIONS + 1, routes] = 1
    return csr_array(inputs.reshape(-1, routes + 1))


def over_the_day(examples: Examples) -> csr_array:
    """From each route's effects to every hour in which it runs."""
    hours = sparse.block_diag(list(examples.anchor.running[:, :, None].astype(float)))
    return csr_array(sparse.kron(hours, sparse.eye_array(EFFECTS)))
