"""Hansen's gravity measure of accessibility to jobs: equation (54) from link times, and its like by bus."""

from functools import partial

import numpy as np

from ebusdata.arrays import Floats
from luti.parallel import in_blocks
from luti.transport.demand.modes import jobs_by_bus
from luti.transport.model import TransportModel
from luti.transport.periods import MORNING
from luti.transport.road.graph import skim
from luti.transport.system import TransportSystem
from luti.transport.transit.assignment import BusPreferences, TransitAssignment

# The paper's values in (54): eta, phi, and how fast a job's weight falls with travel time.
JOB_WEIGHT, OFFSET, DECAY_PER_MINUTE = 0.01, -0.4, 0.15


def accessibility(system: TransportSystem, link_minutes: Floats, jobs: Floats) -> Floats:
    """`(zones,)`. The least time is that of the morning peak by car, or by bicycle where that is quicker."""
    roads, geometry, zones = system.roads, system.geometry, len(jobs)
    driving = skim(roads.graph, link_minutes[:, MORNING].copy(), roads.km)[0][:zones, :zones]
    cycling = np.where(geometry.joined, 60 * geometry.walk_km / system.settings.travel.cycle_kmh, np.inf)
    least = np.minimum(driving + geometry.local_minutes, cycling)
    return JOB_WEIGHT * np.einsum("ab,b->a", np.exp(OFFSET - DECAY_PER_MINUTE * least), jobs)


def bus_accessibility(transport: TransportModel, load_factor: Floats, jobs: Floats) -> Floats:
    """`(zones,)`: jobs, each times exp(-`mode_sensitivity` x the cost of the journey there by bus).

    It is the mean over the day's trips. Calibration's constants are left out, since they say who rides and
    not what can be reached.
    """
    system, frequency = transport.system, transport.frequency
    neutral = BusPreferences.neutral(frequency)
    transit = TransitAssignment(system.legs, system.routes.stop_route, frequency, neutral, system.settings)
    legs = transit.leg_weights(transport.hop_minutes, load_factor)
    hours = system.day.profile.sum(axis=0, keepdims=True)
    reached = partial(jobs_by_bus, system.modes.itineraries, legs, hours, jobs)
    return np.concatenate(in_blocks(len(jobs), reached))
