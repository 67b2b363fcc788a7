"""The sparse matrices that connect route-hours to each other and to a network's rows.

They act on flat arrays: a change in inputs is `(routes, 24, inputs)` and the effects are
`(routes, 24, effects)`, both in C order. Being linear, they enter the MILP as they are.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import Floats
from surrogate.features.examples import LOAD_FEATURE, Examples
from surrogate.features.inputs import INPUTS, LOG_FREQUENCY, LOG_JOURNEY
from surrogate.features.observations import EFFECTS, NEGLIGIBLE
from surrogate.features.route_pairs import PARALLEL, TRANSFER

SUMMARY_INPUTS = 4
"""For a band of hours, the network sees the change in the route, its rivals, its feeders and the city."""
BANDS = ("crowded", "other")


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


def bands(examples: Examples) -> csr_array:
    """From the route-hours to two bands for each route: its more crowded hours, and the others that run."""
    load, running = examples.features[..., LOAD_FEATURE], examples.anchor.running
    crowded = load > (load * examples.hour_shares).sum(axis=1, keepdims=True) + NEGLIGIBLE
    members = np.stack([running & crowded, running & ~crowded], axis=1)
    return csr_array(sparse.block_diag(list(members.astype(float))))


def band_means(examples: Examples) -> csr_array:
    """From the route-hours to each band's mean, weighted by boardings."""
    weights = bands(examples).multiply(examples.anchor.demand.ravel() + NEGLIGIBLE)
    return csr_array(sparse.diags_array(1 / np.maximum(weights.sum(axis=1), NEGLIGIBLE)) @ weights)


def band_summaries(examples: Examples) -> csr_array:
    """To the bands' mean changes in their own service, their rivals' and their feeders', then the city's."""
    means, pairs = band_means(examples), examples.pairs
    hours, cells = pairs.weight.shape[1], means.shape[1]

    def related(relation: int) -> csr_array:
        pair, hour = np.nonzero(pairs.weight[..., relation])
        position = pairs.route[pair] * hours + hour, pairs.source[pair] * hours + hour
        return means @ csr_array((pairs.weight[pair, hour, relation], position), shape=(cells, cells))

    blocks = (means, LOG_FREQUENCY), (related(PARALLEL), LOG_FREQUENCY), (related(TRANSFER), LOG_JOURNEY)
    by_band = [sparse.kron(matrix, select_input(index)) for matrix, index in blocks]
    return csr_array(sparse.vstack([*by_band, daily_summaries(examples)[[-1]]]))


def band_inputs(count: int, static_features: int) -> csr_array:
    """From the summaries to a row for each band: `SUMMARY_INPUTS`, then `static_features` zeros."""
    width, band = SUMMARY_INPUTS + static_features, np.arange(count)[:, None]
    last = (SUMMARY_INPUTS - 1) * count
    rows, columns = (
        band * width + np.arange(SUMMARY_INPUTS),
        np.minimum(band + count * np.arange(SUMMARY_INPUTS), last),
    )
    return csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), shape=(count * width, last + 1))
