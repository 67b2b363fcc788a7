"""Elastic trip generation, equation (48): each interaction between zones makes omega / cost^theta trips."""

import numpy as np

from ebusdata.arrays import Floats
from luti.assumptions import ASSUMED
from luti.settings import TravelSettings


def make_trips(
    commuters: Floats, visitors: Floats, cost: Floats, settings: TravelSettings, rates: Floats | None
) -> tuple[Floats, Floats]:
    """One-way trips a day, `(home, other end)`, and omega for each of the two purposes.

    Without `rates`, omega is whatever gives the trips per resident of `settings`.
    """
    elastic_factor = np.exp(-settings.cost_elasticity * np.log(np.maximum(cost, ASSUMED.min_trip_cost)))
    if rates is None:
        mean = [
            np.einsum("ab,ab->", interaction, elastic_factor) / interaction.sum()
            for interaction in (commuters, visitors)
        ]
        rates = np.array([settings.commute_trips, settings.service_trips]) / mean
    return (rates[0] * commuters + rates[1] * visitors) * elastic_factor, rates
