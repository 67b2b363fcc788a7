"""What the upper level answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ebusdata.arrays import Bools, Ints
from milp.model.power import Supply

Status = Literal["optimal", "within_gap", "feasible", "time_limit", "interrupted"]

INVESTMENT = ("stations", "piles", "buses", "solar", "storage")
NO_SITE = -1
"""The site of a route whose buses burn fuel. As an index it would read the last site, so mask it first."""


def _unset() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Plan:
    """Every decision, as whole numbers. Types and terminal piles that are left out are all zero."""

    piles: Ints
    """Piles at each site (s), existing ones included, `(sites,)`; 0 where there is no station."""
    site: Ints
    """Index of the site at which each route charges (y), or `NO_SITE`, `(routes,)`."""
    fleet: Ints
    """Buses (z), `(routes,)`."""
    frequency: Ints
    """Departures (f), `(routes, 24)` by clock hour."""
    charging: Ints
    """Buses on a pile (w), `(routes, 24)` by clock hour."""
    bus_type: Ints = field(default_factory=_unset)
    """Index into `Problem.buses`, `(routes,)`; the same along a line."""
    charger_type: Ints = field(default_factory=_unset)
    """Index into `Problem.station_chargers`, `(sites,)`; 0 where there is no station."""
    terminal_piles: Ints = field(default_factory=_unset)
    """Piles at the end of each route, `(routes,)`; the same along a line."""
    terminal_type: Ints = field(default_factory=_unset)
    """Their index into `Problem.terminal_chargers`, `(routes,)`; 0 where there are none."""
    hard_day_charging: Ints | None = None
    """As `charging`, on `Problem.hard_day`."""
    supply: Supply | None = None
    """Solar panels and storage, which alone come in fractions. None builds neither."""

    def __post_init__(self) -> None:
        for name in ("bus_type", "charger_type", "terminal_piles", "terminal_type"):
            if not np.size(getattr(self, name)):
                like = self.piles if name == "charger_type" else self.site
                object.__setattr__(self, name, np.zeros(np.shape(like), dtype=np.int64))

    @property
    def pairs(self) -> Bools:
        """Where each route charges, `(routes, sites)`."""
        return self.site[:, None] == np.arange(len(self.piles))

    @property
    def on_hard_day(self) -> "Plan":
        """The plan for `Problem.on_hard_day`, or this one if it has no such charging."""
        if self.hard_day_charging is None:
            return self
        return replace(self, charging=self.hard_day_charging, hard_day_charging=None)


@dataclass(frozen=True)
class Cost:
    """$ a day."""

    stations: float
    piles: float
    """At stations and at terminals."""
    buses: float
    deadhead: float
    electricity: float
    demand_charge: float
    operating: float
    waiting: float
    overflow: float
    fuel: float = 0.0
    solar: float = 0.0
    storage: float = 0.0
    correction: float = 0.0
    """By the prices of `Corrections`."""
    added: Mapping[str, float] = field(default_factory=dict)
    """Those of `Problem.blocks`, by name."""
    co2_kg: float = 0.0
    """From exhausts and from the grid. Its price is in the objective, and is no item of the cost."""

    @property
    def items(self) -> dict[str, float]:
        ours = {name: value for name, value in vars(self).items() if name not in ("added", "co2_kg")}
        return ours | dict(self.added)

    @property
    def investment(self) -> float:
        return sum(self.items[item] for item in INVESTMENT)

    @property
    def operator(self) -> float:
        """What the operator pays: all but riders' waiting, and the penalty for those who find no room."""
        return self.total - self.waiting - self.overflow

    @property
    def total(self) -> float:
        return sum(self.items.values())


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
