"""Lorries, vans and taxis: traffic on a generated city's roads, whatever its buses do.

It takes the zones and draws a multinomial sample from an unconstrained gravity model. The table is
symmetric and, to rounding, sums to `trips_per_resident` times the population.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ebusdata.generating.zones import GeneratedZones


@dataclass(frozen=True)
class GoodsTrafficParams:
    """The gravity model of goods traffic. Every number is above 0."""

    trips_per_resident: float = 0.6
    """A day, in passenger car units."""
    draws_per_zone: int = 20
    """Pairs of zones sampled. More give a larger and smoother table."""
    decay_km: float = 6.0
    """Trips between two zones fall by a factor of e over this distance."""


GOODS = GoodsTrafficParams()


def draw_goods_traffic(zones: GeneratedZones, node_ids: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """The table `external_trips`: round trips between zones, drawn by a gravity model."""
    count, activity = len(node_ids), zones.activity
    decay = np.exp(-cdist(zones.centroids, zones.centroids) / GOODS.decay_km)
    attraction = activity[:, None] * activity * decay
    np.fill_diagonal(attraction, 0)
    draws = rng.multinomial(GOODS.draws_per_zone * count, attraction.ravel() / attraction.sum()).reshape(
        count, count
    )
    draws = draws + draws.T
    origin, destination = np.nonzero(draws)
    total = GOODS.trips_per_resident * zones.contents["population"].sum()
    vehicles = total * draws[origin, destination] / draws.sum()
    return pd.DataFrame(
        {
            "from_node_id": node_ids.array[origin],
            "to_node_id": node_ids.array[destination],
            "vehicles_per_day": vehicles.round(1),
        }
    )
