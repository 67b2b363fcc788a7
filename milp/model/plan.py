"""What the upper level answers."""

from dataclasses import astuple, dataclass
from typing import Literal

from ebusdata.arrays import Ints

Status = Literal["optimal", "within_gap", "feasible", "time_limit", "interrupted"]


@dataclass(frozen=True, eq=False)
class Plan:
    """Every decision, as whole numbers."""

    piles: Ints
    """Piles at each site (s), existing ones included, `(sites,)`; 0 where there is no station."""
    site: Ints
    """Index of the site at which each route charges (y), `(routes,)`."""
    fleet: Ints
    """Buses (z), `(routes,)`."""
    frequency: Ints
    """Departures (f), `(routes, 24)` by clock hour."""
    charging: Ints
    """Buses on a pile (w), `(routes, 24)` by clock hour."""


@dataclass(frozen=True)
class Cost:
    """$ a day."""

    stations: float
    piles: float
    buses: float
    deadhead: float
    electricity: float
    demand_charge: float
    operating: float
    waiting: float
    overflow: float

    @property
    def investment(self) -> float:
        return self.stations + self.piles + self.buses

    @property
    def total(self) -> float:
        return sum(astuple(self))


@dataclass(frozen=True, eq=False)
class Solution:
    """A plan that has passed the checker."""

    plan: Plan
    cost: Cost
    boardings: float
    objective: float
    lower_bound: float | None
    """No plan, at any sites, has a lower objective. None if no proof was asked for or reached."""
    status: Status
    """`feasible`: the effort was spent before the gap was proven, or no proof was asked for."""
    solver: str

    @property
    def gap(self) -> float | None:
        """How far the objective may lie above the optimum, as a share of the total cost."""
        if self.lower_bound is None:
            return None
        return (self.objective - self.lower_bound) / self.cost.total if self.cost.total else 0.0
