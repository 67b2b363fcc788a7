"""The sparse maps that connect route-hours to each other and to a network's rows."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ebusdata.arrays import Floats
from surrogate.features.examples import Examples
from surrogate.features.observations import DRIVERS
from surrogate.models.cross_effects import EFFECTS


def within_the_hour(examples: Examples, slopes: Floats) -> csr_array:
    """The linear map for `slopes` `(ties, 24, drivers, effects)`."""
    routes, hours = examples.anchor.frequency.shape
    tie, hour, driver, effect = np.nonzero(slopes)
    rows = (examples.ties.route[tie] * hours + hour) * EFFECTS + effect
    columns = (examples.ties.source[tie] * hours + hour) * DRIVERS + driver
    shape = (routes * hours * EFFECTS, routes * hours * DRIVERS)
    return csr_array((slopes[np.nonzero(slopes)], (rows, columns)), shape=shape)


def daily_summaries(examples: Examples) -> csr_array:
    """The map to each route's mean change over the day, and last the city's, weighted by boardings."""
    demand = examples.anchor.demand
    by_route = sparse.block_diag(list(examples.hour_shares[:, None, :]))
    city = csr_array(demand.reshape(1, -1) / max(demand.sum(), 1e-9))
    headway = csr_array([[0.0, 1.0]])
    return csr_array(sparse.kron(sparse.vstack([by_route, city]), headway))


def route_inputs(examples: Examples, static_features: int) -> csr_array:
    """The map from the summaries to a row for each route.

    A row holds the change in the route itself, its rivals, its way back, its feeders and the whole city.
    Then come `static_features` inputs that no change moves.
    """
    ties, routes = examples.ties, len(examples.features)
    kinds = ties.pulls.shape[-1]
    inputs = np.zeros((routes, kinds + 2 + static_features, routes + 1))
    inputs[np.arange(routes), 0, np.arange(routes)] = 1
    daily_pulls = np.einsum("thk,th->tk", ties.pulls, examples.hour_shares[ties.route])
    inputs[ties.route, 1 : kinds + 1, ties.source] = daily_pulls
    inputs[:, kinds + 1, routes] = 1
    return csr_array(inputs.reshape(-1, routes + 1))


def over_the_day(examples: Examples) -> csr_array:
    """The map from each route's effects to every hour in which it runs."""
    hours = sparse.block_diag(list(examples.anchor.running[:, :, None].astype(float)))
    return csr_array(sparse.kron(hours, sparse.eye_array(EFFECTS)))
