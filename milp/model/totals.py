"""Caps on totals over the whole network, which are the only rules that tie stations together.

Each is described once, here. The formulation, the multipliers and the recombination read the description, so
a new limit needs an entry in `totals_of`, its rule in the checker and its message in `diagnosis`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.accounting import bus_hours_of, co2_kg_of, cost_of
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.variants import Kinds
from milp.solvers.model import Model, Term

DEAREST_INVESTMENT = 100.0
"""The highest multiplier on investment."""


@dataclass(frozen=True, eq=False)
class Total:
    """A linear function of the plan, which may be at most the `limit`. A floor is a cap on its negative."""

    name: str
    limit: float
    of: Callable[[Problem, Plan], float]
    """Its value for a finished plan."""
    per_level: Floats
    """What each level adds to it, in the shape of `Levels`."""
    investment: float = 0.0
    """What each $ of stations, piles and buses adds."""
    bus_type: int | None = None
    """Each bus of this type adds 1."""

    @property
    def counts_equipment(self) -> bool:
        return bool(self.investment) or self.bus_type is not None

    def per_bus(self, kinds: Kinds) -> Floats:
        """What a bus of each kind adds."""
        return self.investment * kinds.bus_cost + (kinds.bus_type == self.bus_type)

    def dearest(self, instance: Instance) -> float:
        """The multiplier at which other costs no longer count."""
        return DEAREST_INVESTMENT if self.investment else instance.shortage_cost

    def is_met(self, problem: Problem, plan: Plan) -> bool:
        return self.of(problem, plan) <= self.limit + TOLERANCE

    def add_row(self, model: Model, *terms: Term) -> Ints:
        """Hold the sum of the terms to the limit."""
        return model.add_rows((), *terms, upper=self.limit, name=self.name)


def totals_of(instance: Instance) -> tuple[Total, ...]:
    """The totals that are set."""
    levels, problem = instance.levels, instance.problem
    nothing, co2_kg = np.zeros(levels.cost.shape), problem.planning.max_co2_kg
    totals = (
        Total("max_investment", instance.max_investment, _investment, levels.investment, investment=1),
        *(
            Total(f"available_{index}", bus.available, partial(_fleet, index), nothing, bus_type=index)
            for index, bus in enumerate(problem.buses)
            if bus.available  # no variant has a type of which there are none
        ),
        Total("max_co2_kg", np.inf if co2_kg is None else co2_kg, co2_kg_of, levels.co2_kg),
        Total("service_budget", instance.max_bus_hours, bus_hours_of, levels.bus_hours),
    )
    return tuple(total for total in totals if total.limit < np.inf)


def within_reach(instance: Instance) -> Instance:
    """The instance without the levels that would break a cap even if all others were the leanest."""
    for name in ("service_budget", "max_co2_kg"):
        for total in (total for total in totals_of(instance) if total.name == name):
            variants, hourly = instance.variants, instance.levels.least(total.per_level)
            least = variants.by_line(np.minimum, hourly.sum(axis=1))
            if (room := total.limit - least.sum() + TOLERANCE) >= 0:  # or else `diagnosis` says so
                above = (hourly.sum(axis=1) - least[variants.line])[:, None, None]
                instance = instance.with_levels(total.per_level - hourly[..., None] + above <= room)
    return instance


def relaxed(instance: Instance, totals: Sequence[Total], multipliers: Floats) -> Instance:
    """The instance whose costs include each total times its multiplier, less the Lagrangian's constant."""
    scale, cost, sites, kinds = 1.0, instance.levels.cost, instance.sites, instance.kinds
    scarcity = np.zeros(len(kinds))
    for total, multiplier in zip(totals, multipliers.tolist(), strict=True):
        scale += multiplier * total.investment
        cost = cost + multiplier * total.per_level
        scarcity += multiplier * (kinds.bus_type == total.bus_type)
    return replace(
        instance,
        levels=replace(instance.levels, cost=cost),
        sites=replace(sites, station_cost=scale * sites.station_cost, pile_cost=scale * sites.pile_cost),
        kinds=replace(kinds, bus_cost=scale * kinds.bus_cost + scarcity),
    )


def _investment(problem: Problem, plan: Plan) -> float:
    return cost_of(problem, plan).investment


def _fleet(bus_type: int, _: Problem, plan: Plan) -> float:
    return float(plan.fleet[plan.bus_type == bus_type].sum())
