"""Meet the limits on totals (`milp.model.totals`) by Dantzig-Wolfe column generation, whoever owns the buses.

A multiplier for each limit moves it into the costs, where a kernel's search can read it. If the first search
breaks a limit, the master problem (`recombination`) over all plans so far gives new multipliers, and a brief
search at those gives more plans. Solved in whole numbers, the master recombines them: that uses up the slack
that a multiplier leaves, and settles the setups. Stations and levels are then searched again with the setups
held. Every plan found keeps all rules but perhaps the limits, and a recombined one keeps those too. If no
plan does, all this is repeated with the least service.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from ebusdata.arrays import Bools, Floats
from milp.model.accounting import objective_of
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.model.totals import Total, totals_of
from milp.search.diagnosis import Overfull, refuse_the_impossible
from milp.search.recombination import Master
from milp.search.searcher import Searcher


@dataclass(frozen=True)
class LimitParameters:
    first_on_investment: float = 0.15
    """The first multiplier tried on investment, in $ for each $; above 0."""
    first_share: float = 0.5
    """On any other total, it prices the highest total at this share of the least fleet's cost; above 0."""
    least_first: float = 0.01
    """But is no lower than this; above 0."""
    growth: float = 3.0
    """The factor by which a multiplier rises until its limit is met; above 1."""
    brief_effort: float = 0.1
    """Of each search but the first and the last, as `Search.effort`; above 0."""
    brief_overspend: float = 0.03
    """The share by which a brief search may invest too much, which overstates its dual value; 0 to 1."""
    rounds: int = 12
    """The most brief searches for multipliers; 1 or more."""
    gap: float = 5e-4
    """They end once the dual value is within this share of the master's cost; 0 to 1."""
    rescues: int = 8
    """The most times that the multipliers are raised because no whole choice is within the limits; from 1."""


LIMITS = LimitParameters()
Kernel = TypeVar("Kernel")


@dataclass(frozen=True, eq=False)
class Attempt(Generic[Kernel]):
    """A kernel's `search` with one multiplier for each of the totals, and the plans that it found."""

    multipliers: Floats
    search: Kernel
    plans: list[Plan]
    overfull: Overfull | None
    """Where it failed, if there are none."""


class KernelSearcher(Searcher, Generic[Kernel]):
    """A searcher whose blocks the kernels know. After the search, `_tightest` has the best dual value."""

    @abstractmethod
    def _attempt(
        self, instance: Instance, multipliers: Floats, start: Plan | None, effort: float
    ) -> Attempt[Kernel]:
        """Search with the totals in the costs at these multipliers."""

    @property
    @abstractmethod
    def _is_coarse(self) -> bool:
        """Whether branching near the best plan may gain what the search could not."""

    def _search(self, start: Plan | None) -> tuple[list[Plan], Overfull | None]:
        refuse_the_impossible(self.instance)
        self._plans, self._latest = list[Plan](), start
        attempts = self._within_limits(self.instance)
        self._tightest = self._tightest_of(attempts)
        if self.plan is None and not self.stop.interrupted and (least := _least_service(self.instance)):
            attempts = self._within_limits(least)
        if self._is_coarse:
            self._branch_nearby(self._plans)
        return self._plans, attempts[-1].overfull

    def _within_limits(self, instance: Instance) -> list[Attempt[Kernel]]:
        """Returns the attempts that were free to choose their setups."""
        attempts = [self._tried(instance, np.zeros(len(self._totals)), self.search.effort)]
        if not self._broken(attempts[0]).any():
            return attempts
        lowest = np.array([_first_multiplier(self.instance, total) for total in self._totals])
        self._generate(instance, attempts, self._raised(lowest))
        for _ in range(LIMITS.rescues):
            if mixed := self._recombined(self._plans):
                self._with_setups_of(mixed, self._tightest_of(attempts).multipliers)
                break
            before = attempts[-1].multipliers
            raised = np.where(self._broken(attempts[-1]), np.maximum(self._raised(before), lowest), before)
            if (raised <= before).all() or self.stop.interrupted:
                break
            attempts.append(self._tried(instance, raised, LIMITS.brief_effort))
        return attempts

    def _generate(self, instance: Instance, attempts: list[Attempt[Kernel]], ceiling: Floats) -> None:
        """Add attempts at the master's multipliers. The `ceiling` of each rises whenever it is reached."""
        for _ in range(LIMITS.rounds):
            multipliers, cost = Master(self.instance, self._plans).prices(ceiling)
            reached = multipliers >= ceiling * (1 - TOLERANCE)
            settled = cost - self._dual(self._tightest_of(attempts)) <= LIMITS.gap * abs(cost)
            if self.stop.interrupted or ((settled or self.stop) and not reached.any()):
                return
            attempts.append(self._tried(instance, multipliers, LIMITS.brief_effort))
            raised = self._raised(ceiling)
            if (reached & (raised == ceiling)).any():
                return
            ceiling = np.where(reached, raised, ceiling)

    def _raised(self, multipliers: Floats) -> Floats:
        return np.minimum(
            LIMITS.growth * multipliers, [total.dearest(self.instance) for total in self._totals]
        )

    def _with_setups_of(self, mixed: Plan, multipliers: Floats) -> None:
        """The mixed plan has the stations of several, which suit none of its lines well."""
        held, recent = self.instance.with_setups(self.instance.variant_of(mixed)), self._plans[-3:]
        self._recombined([*self._tried(held, multipliers, self.search.effort).plans, *recent])

    def _tried(self, instance: Instance, multipliers: Floats, effort: float) -> Attempt[Kernel]:
        found = self._attempt(instance, multipliers, self._latest, effort)
        for plan in found.plans:
            self._offer(plan, "the search")
        return found

    def _recombined(self, plans: list[Plan]) -> Plan | None:
        if self.stop:
            return None
        if plan := Master(self.instance, plans).recombined(self.solver, self.seed, self.stop):
            self._offer(plan, "the recombination")
        return plan

    def _offer(self, plan: Plan, source: str) -> None:
        self._consider(plan, source)
        self._plans.append(plan)
        self._latest = plan

    @cached_property
    def _totals(self) -> tuple[Total, ...]:
        return totals_of(self.instance)

    def _priced_cost(self, multipliers: Floats, plan: Plan) -> float:
        problem = self.instance.problem
        totals = [total.of(problem, plan) for total in self._totals]
        return objective_of(problem, plan) + float(multipliers @ totals)

    def _broken(self, attempt: Attempt[Kernel]) -> Bools:
        """By its cheapest plan. No multiplier helps a search that found none."""
        plan = min(attempt.plans, key=partial(self._priced_cost, attempt.multipliers), default=None)
        met = (plan is None or total.is_met(self.instance.problem, plan) for total in self._totals)
        return ~np.fromiter(met, bool)

    def _constant(self, multipliers: Floats) -> float:
        """The Lagrangian's constant term: a plan within the limits costs at most this much more in it."""
        return float(multipliers @ [total.limit for total in self._totals])

    def _dual(self, attempt: Attempt[Kernel]) -> float:
        """The dual value if the search were exact, and so roughly the bound that its multipliers give."""
        costs = (self._priced_cost(attempt.multipliers, plan) for plan in attempt.plans)
        return min(costs, default=-math.inf) - self._constant(attempt.multipliers)

    def _tightest_of(self, attempts: list[Attempt[Kernel]]) -> Attempt[Kernel]:
        overspend = LIMITS.brief_overspend * np.array([total.investment for total in self._totals])
        return max(attempts, key=lambda each: self._dual(each) - self._constant(overspend * each.multipliers))


def _least_service(instance: Instance) -> Instance | None:
    """That is the likeliest to fit piles, caps and budget. None if there is no other."""
    levels = instance.levels
    least = levels.bus_hours <= levels.least(levels.bus_hours)[..., None]
    return None if least[levels.allowed].all() else instance.with_levels(least)


def _first_multiplier(instance: Instance, total: Total) -> float:
    if total.investment:
        return LIMITS.first_on_investment
    if total.bus_type is not None:
        bus_cost = instance.problem.buses[total.bus_type].bus_cost
        return max(LIMITS.first_on_investment * bus_cost, LIMITS.least_first)
    levels, by_line = instance.levels, instance.variants.by_line
    buses = by_line(np.minimum, levels.fewest_buses).sum()
    highest = by_line(np.maximum, levels.most(total.per_level)).sum()
    return max(LIMITS.first_share * instance.usual_bus_cost * buses / max(highest, 1), LIMITS.least_first)
