"""Hansen's gravity measure of accessibility to jobs, from link times: equation (54)."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.transport.periods import MORNING
from luti.transport.road.graph import skim
from luti.transport.system import TransportSystem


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
