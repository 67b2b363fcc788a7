"""Accessibility to jobs: equation (54), with the paper's parameters."""

import numpy as np

from ebusdata.arrays import Floats
from luti.transport.demand.periods import MORNING
from luti.transport.road.graph import skim
from luti.transport.system import TransportSystem

ETA, PHI, DECAY_PER_MINUTE = 0.01, -0.4, 0.15


def accessibility(system: TransportSystem, link_minutes: Floats, jobs: Floats) -> Floats:
    """`(zones,)`. The least time is that of the morning peak by car, or by bicycle where that is quicker."""
    roads, places, zones = system.roads, system.places, len(jobs)
    driving = skim(roads.graph, link_minutes[:, MORNING].copy(), roads.km)[0][:zones, :zones]
    cycling = np.where(places.joined, 60 * places.walk_km / system.settings.travel.cycle_kmh, np.inf)
    least = np.minimum(driving + places.local_minutes, cycling)
    return ETA * np.einsum("ab,b->a", np.exp(PHI - DECAY_PER_MINUTE * least), jobs)
