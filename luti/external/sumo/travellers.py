"""What SUMO lacks: who travels where, and who of them takes the bus.

Trips follow a gravity model between homes and jobs. The sample of them is the same on every seed, which only
draws the minute of departure. Each traveller goes by bus or on foot with a logit probability, on the time
from door to door that SUMO found, against a car at a fixed speed. Nothing is calibrated.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

from ebusdata.arrays import Floats
from ebusdata.city import City
from ebusdata.geography.earth import DETOUR
from luti.external.sumo.network import Network

POINTS_PER_EDGE = 5
LEAST_KM = 1.0
"""Shorter trips are walked."""


@dataclass(frozen=True)
class Travel:
    """All are assumed."""

    trips_per_person: float = 2.0
    """A day, by all modes."""
    reach_km: float = 4.0
    """Over this distance a destination's pull falls by the factor e."""
    sensitivity: float = 0.05
    """Of the logit, for each minute."""
    rival_kmh: float = 25.0
    rival_minutes: float = 5.0
    """To park."""
    peaks: tuple[int, ...] = (7, 8, 16, 17)
    """These hours have twice the trips of the others in which buses run."""


TRAVEL = Travel()


def draw_travellers(city: City, network: Network, count: int, seed: int) -> pd.DataFrame:
    """`from,departPos,to,arrivalPos,depart,km,weight`, in the order of departure."""
    random, zones = np.random.default_rng(0), city.zones
    centre = network.metres[network.node_ids.get_indexer(zones["node_id"])]
    km = np.linalg.norm(centre[:, None] - centre, axis=2) / 1000
    pull = zones["jobs"].to_numpy() * np.exp(-km / TRAVEL.reach_km)
    trips = zones["population"].to_numpy()[:, None] * pull / pull.sum(axis=1, keepdims=True)
    pair = random.choice(trips.size, count, p=(trips + trips.T).ravel() / (2 * trips.sum()))
    zone = np.stack(np.divmod(pair, len(zones)))
    spread = 1000 * np.sqrt(zones["area_km2"].to_numpy())[zone, None]
    door = centre[zone] + spread * random.uniform(-0.5, 0.5, (2, count, 2))

    share = (np.arange(POINTS_PER_EDGE) + 0.5) / POINTS_PER_EDGE
    start, end = (network.metres[network.edges[side]][:, None] for side in ("from", "to"))
    points = (start + share[:, None] * (end - start)).reshape(-1, 2)
    edge, point = np.divmod(KDTree(points).query(door)[1], POINTS_PER_EDGE)
    along = share[point] * network.edges["length"].to_numpy()[edge]
    hours = np.flatnonzero(city.today.running.any(axis=0))
    busy = 1.0 + np.isin(hours, TRAVEL.peaks)
    hour = random.choice(hours, count, p=busy / busy.sum())
    travellers = pd.DataFrame(
        {
            **{"from": edge[0], "departPos": along[0], "to": edge[1], "arrivalPos": along[1]},
            "depart": 3600 * hour + np.random.default_rng(seed).integers(3600, size=count),
            "km": np.linalg.norm(door[0] - door[1], axis=1) / 1000,
            "weight": TRAVEL.trips_per_person * zones["population"].sum() / count,
        }
    )
    return travellers[travellers["km"] >= LEAST_KM].sort_values("depart", ignore_index=True)


def choose(km: Floats, bus_minutes: Floats, bus_constant: float) -> tuple[Floats, Floats]:
    """The chance of going by bus or on foot, and the minutes that having this choice is worth (the
    logsum)."""
    rival = TRAVEL.rival_minutes + 60 * DETOUR * km / TRAVEL.rival_kmh
    utility = bus_constant + TRAVEL.sensitivity * (rival - bus_minutes)
    return expit(utility), np.logaddexp(0, utility) / TRAVEL.sensitivity
