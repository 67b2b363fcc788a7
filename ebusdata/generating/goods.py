"""Lorries, vans and taxis: traffic that fills a generated city's roads whatever its buses do."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ebusdata.generating.zones import Zones

TRIPS_PER_RESIDENT = 0.6
"""In cars' worth of road space."""
DRAWS_PER_ZONE = 20
REACH_KM = 6.0


def draw_goods_traffic(zones: Zones, node_ids: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """The table `external_trips`: round trips between zones, drawn by a gravity model."""
    count, activity = len(node_ids), zones.activity
    pull = activity[:, None] * activity * np.exp(-cdist(zones.centroids, zones.centroids) / REACH_KM)
    np.fill_diagonal(pull, 0)
    draws = rng.multinomial(DRAWS_PER_ZONE * count, pull.ravel() / pull.sum()).reshape(count, count)
    draws = draws + draws.T
    origin, destination = np.nonzero(draws)
    vehicles = (
        TRIPS_PER_RESIDENT * zones.contents["population"].sum() * draws[origin, destination] / draws.sum()
    )
    return pd.DataFrame(
        {
            "from_node_id": node_ids.array[origin],
            "to_node_id": node_ids.array[destination],
            "vehicles_per_day": vehicles.round(1),
        }
    )
