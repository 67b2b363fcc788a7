"""Trips from the ties between zones: equation (48)."""

import numpy as np

from ebusdata.arrays import Floats
from luti.settings import TravelSettings

LEAST_COST_MINUTES = 1.0


def make_trips(
    commuters: Floats, visitors: Floats, cost: Floats, settings: TravelSettings, rates: Floats | None
) -> tuple[Floats, Floats]:
    """One-way trips a day, `(home, other end)`, and omega for each of the two purposes.

    Without `rates`, omega is whatever gives the trips per resident of `settings`.
    """
    willingness = np.exp(-settings.cost_elasticity * np.log(np.maximum(cost, LEAST_COST_MINUTES)))
    if rates is None:
        mean = [np.einsum("ab,ab->", ties, willingness) / ties.sum() for ties in (commuters, visitors)]
        rates = np.array([settings.commute_trips, settings.service_trips]) / mean
    return (rates[0] * commuters + rates[1] * visitors) * willingness, rates
