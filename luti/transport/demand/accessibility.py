"""Hansen's gravity measure of accessibility to jobs: equation (54) from link times, and its like by bus."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ebusdata.arrays import Floats
from luti.parallel import in_blocks
from luti.transport.demand.mode_kernels import jobs_by_bus
from luti.transport.model import TransportModel
from luti.transport.periods import MORNING
from luti.transport.road.graph import skim
from luti.transport.system import TransportSystem
from luti.transport.transit.assignment import TransitAssignment
from luti.transport.transit.preferences import BusPreferences


@dataclass(frozen=True)
class AccessibilityParameters:
    """The paper's values in (54)."""

    scale: float = 0.01
    """Eta, the weight of a job; above 0."""
    offset: float = -0.4
    """Phi, added to the exponent; any sign."""
    decay_per_minute: float = 0.15
    """How fast a job's weight falls with travel time; above 0."""


PAPER = AccessibilityParameters()


def accessibility(system: TransportSystem, link_minutes: Floats, jobs: Floats) -> Floats:
    """`(zones,)`. The least time is that of the morning peak by car, or by bicycle where that is quicker."""
    roads, geometry, zones = system.roads, system.geometry, len(jobs)
    driving = skim(roads.graph, link_minutes[:, MORNING].copy(), roads.km)[0][:zones, :zones]
    cycling = np.where(geometry.joined, 60 * geometry.walk_km / system.settings.travel.cycle_kmh, np.inf)
    least = np.minimum(driving + geometry.local_minutes, cycling)
    return PAPER.scale * np.einsum("ab,b->a", np.exp(PAPER.offset - PAPER.decay_per_minute * least), jobs)


def bus_accessibility(transport: TransportModel, load_factor: Floats, jobs: Floats) -> Floats:
    """`(zones,)`: jobs, each times exp(-`mode_sensitivity` x the cost of the journey there by bus).

    It is the mean over the day's trips. Calibration's constants are left out, since they say who rides and
    not what can be reached.
    """
    system, frequency = transport.system, transport.frequency
    transit = TransitAssignment(system.legs, system.routes.stop_route, frequency, system.settings)
    transit.prefer(BusPreferences.neutral(frequency))
    legs = transit.leg_weights(transport.hop_minutes, load_factor)
    hours = system.day.profile.sum(axis=0, keepdims=True)
    return np.concatenate(
        in_blocks(len(jobs), partial(jobs_by_bus, system.modes.itineraries, legs, hours, jobs))
    )
