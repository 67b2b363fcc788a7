"""Elastic trip generation, equation (48): each interaction between zones makes omega / cost^theta trips."""

from dataclasses import replace

import numpy as np

from ebusdata.arrays import Floats
from luti.assumptions import ASSUMED
from luti.land.activities import HOMES, JOBS
from luti.land.location import Allocation, Deterrence
from luti.settings import TravelSettings


def with_other_purposes(
    allocation: Allocation, deterrence: Deterrence, settings: TravelSettings
) -> Allocation:
    """Turn some visits to services into trips among homes and trips among jobs, by a gravity model.

    With trips from homes to jobs alone, nobody would ride within a suburb or within the centre.
    """
    places = np.array([allocation.count[HOMES], allocation.count[JOBS].sum(axis=0)])
    shares = np.array([settings.neighbourhood_share, settings.non_home_share])
    leaving = places * (shares * places[0].sum() / places.sum(axis=1))[:, None]
    per_weight = leaving / np.einsum("ab,pb->pa", deterrence.to_services, places)
    visitors = np.einsum("pa,pb->ab", per_weight, places)
    visitors *= deterrence.to_services
    visitors += (1 - shares.sum()) * allocation.visitors
    return replace(allocation, visitors=visitors)


def make_trips(
    allocation: Allocation, cost: Floats, settings: TravelSettings, rates: Floats | None
) -> tuple[Floats, Floats]:
    """One-way trips a day, `(home, other end)`, and omega for each of the two purposes.

    Without `rates`, omega is whatever gives the trips per resident of `settings`.
    """
    commuters, visitors = allocation.commuters, allocation.visitors
    elastic_factor = np.exp(-settings.cost_elasticity * np.log(np.maximum(cost, ASSUMED.min_trip_cost)))
    if rates is None:
        mean = [
            np.einsum("ab,ab->", interaction, elastic_factor) / interaction.sum()
            for interaction in (commuters, visitors)
        ]
        rates = np.array([settings.commute_trips, settings.service_trips]) / mean
    return (rates[0] * commuters + rates[1] * visitors) * elastic_factor, rates
