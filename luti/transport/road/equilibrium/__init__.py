"""User equilibrium on roads, by Dial's Algorithm B: no driver can find a cheaper path."""

from luti.transport.road.equilibrium.costs import LinkCosts
from luti.transport.road.equilibrium.solver import Equilibrium, equilibrate
from luti.transport.road.graph import RoadGraph
