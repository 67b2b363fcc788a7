"""Limits on totals over the whole network, which are the only rules that tie stations together.

Each is described once, here. The formulation, the multipliers and the recombination read the description, so
a new limit needs an entry in `totals_of`, its rule in the checker and its message in `diagnosis`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.checker import boardings_of, bus_hours_of, cost_of
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.solvers.model import Model, Term

CAP: Literal[1] = 1
FLOOR: Literal[-1] = -1


@dataclass(frozen=True, eq=False)
class Total:
    """A linear function of the plan, with `sign * total <= sign * limit`."""

    name: str
    sign: Literal[1, -1]
    limit: float
    """Infinite for a cap that is not set, and zero for such a floor."""
    of: Callable[[Problem, Plan], float]
    """Its value for a finished plan."""
    per_level: Floats
    """What each level adds to it, zero or more, in the shape of `Levels`."""
    investment: float = 0.0
    """What each $ of stations, piles and buses adds."""
    per_extra_boarding: float = 0.0
    """What each boarding of `Formulation.demand_shift` adds."""

    @property
    def is_set(self) -> bool:
        return self.limit < np.inf if self.sign == CAP else self.limit > 0

    def is_met(self, problem: Problem, plan: Plan) -> bool:
        return self.sign * self.of(problem, plan) <= self.sign * self.limit + TOLERANCE

    def add_row(self, model: Model, *terms: Term) -> Ints:
        """Hold the sum of the terms to the limit."""
        lower, upper = (-np.inf, self.limit) if self.sign == CAP else (self.limit, np.inf)
        return model.add_rows((), *terms, lower=lower, upper=upper, name=self.name)


def totals_of(instance: Instance) -> tuple[Total, ...]:
    """The totals that are set. The search for multipliers nests them in this order, the last innermost."""
    boardings, bus_hours = instance.levels.boardings, instance.levels.bus_hours
    totals = (
        Total("max_investment", CAP, instance.max_investment, _investment, 0 * boardings, investment=1),
        Total("min_boardings", FLOOR, instance.min_boardings, boardings_of, boardings, per_extra_boarding=1),
        Total("service_budget", CAP, instance.max_bus_hours, bus_hours_of, bus_hours),
    )
    return tuple(total for total in totals if total.is_set)


def within_reach(instance: Instance) -> Instance:
    """The instance without the levels that would break the budget even if all others were the leanest."""
    levels, budget = instance.levels, instance.max_bus_hours
    if budget == np.inf:
        return instance
    least = levels.least(levels.bus_hours)
    kept = levels.bus_hours - least[..., None] <= budget - least.sum() + TOLERANCE
    return replace(instance, levels=levels.only(kept))


def relaxed(instance: Instance, totals: Sequence[Total], multipliers: Sequence[float]) -> Instance:
    """The instance whose costs include each total times its multiplier, less the Lagrangian's constant."""
    scale, cost, sites = 1.0, instance.levels.cost, instance.sites
    for total, multiplier in zip(totals, multipliers, strict=True):
        scale += total.sign * multiplier * total.investment
        cost = cost + total.sign * multiplier * total.per_level
    return replace(
        instance,
        levels=replace(instance.levels, cost=cost),
        sites=replace(sites, station_cost=scale * sites.station_cost, pile_cost=scale * sites.pile_cost),
        bus_cost=scale * instance.bus_cost,
    )


def _investment(problem: Problem, plan: Plan) -> float:
    return cost_of(problem, plan).investment
