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
