"""User equilibrium on roads, by Dial's Algorithm B: no driver can find a cheaper path."""

from luti.transport.equilibrium.costs import LinkCosts
from luti.transport.equilibrium.graph import RoadGraph
from luti.transport.equilibrium.solver import Equilibrium, equilibrate
