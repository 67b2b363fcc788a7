"""Meet the limits on totals (`milp.model.totals`) by Dantzig-Wolfe column generation.

It takes an instance and perhaps a start. The linear relaxation of `recombination` gives a multiplier for each
limit, which moves it into the costs, and a brief search at those gives it more schedules. Recombining them
settles the setups. Stations and levels are then searched again with the setups held. Every plan found keeps
all rules but perhaps the limits.
"""

from dataclasses import dataclass, replace

import numpy as np

from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.totals import Total, relaxed, totals_of
from milp.search.own_fleets.improvement import LocationSearch
from milp.search.own_fleets.recombination import master_prices, recombine
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class MultiplierParameters:
    first_on_investment: float = 0.15
    """The first multiplier tried on investment, in $ for each $; above 0."""
    first_share: float = 0.5
    """On any other total, it prices the highest total at this share of the least fleet's cost; above 0."""
    least_first: float = 0.01
    """But is no lower than this; above 0."""
    growth: float = 3.0
    """The factor by which a multiplier rises until its limit is met; above 1."""
    brief_effort: float = 0.1
    """Of each search but the last, as `Search.effort`; above 0."""
    brief_overspend: float = 0.03
    """The share by which a brief search may invest too much, which overstates its dual value; 0 to 1."""
    rounds: int = 12
    """The most brief searches for multipliers; 1 or more."""
    gap: float = 5e-4
    """They end once the dual value is within this share of the master's cost; 0 to 1."""
    rescues: int = 8
    """The most times that the multipliers are raised because no whole choice is within the limits; from 1."""


MULTIPLIERS = MultiplierParameters()


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A search with one multiplier for each of the totals, and the plan that it found."""

    totals: tuple[Total, ...]
    multipliers: tuple[float, ...]
    search: LocationSearch
    plan: Plan | None = None

    @property
    def priced(self) -> list[tuple[float, Total]]:
        """The totals whose multiplier is above zero, each after its multiplier."""
        return [pair for pair in zip(self.multipliers, self.totals, strict=True) if pair[0]]

    @property
    def constant(self) -> float:
        """The Lagrangian's constant term: a plan within the limits costs at most this much more in it."""
        return sum(multiplier * total.limit for multiplier, total in self.priced)

    @property
    def dual(self) -> float:
        """The dual value if the search were exact, and so roughly the bound that these multipliers give."""
        return self.search.cost - self.constant

    @property
    def cautious_dual(self) -> float:
        share = MULTIPLIERS.brief_overspend
        return self.dual - sum(share * each * total.limit for each, total in self.priced if total.investment)

    def meets(self, *totals: Total) -> bool:
        """No multiplier helps a search that found no plan, so that counts as meeting the limits."""
        problem = self.search.instance.problem
        return self.plan is None or all(total.is_met(problem, self.plan) for total in totals)


class MultiplierSearch:
    """`plans` holds every plan found, in order."""

    def __init__(
        self,
        instance: Instance,
        start: Plan | None,
        random: np.random.Generator,
        stop: Stop,
        solver: str,
        seed: int,
    ) -> None:
        self._solver, self._seed = solver, seed
        self.instance, self._latest, self._random, self._stop = instance, start, random, stop
        self.totals = totals_of(instance)
        self.plans: list[Plan] = []
        self.variants: list[Plan] = []
        """Where a limit binds: the full search's plan, and the latest of the brief ones."""
        self._tightest: Relaxation | None = None
        self._first = [_first_multiplier(instance, total) for total in self.totals]

    def run(self, effort: float) -> Relaxation:
        """The full search at the lowest multipliers that meet the limits, or else at the best dual value."""
        found = self._brief(())
        if found.meets(*self.totals):
            found = self._continued(found, effort)
            if found.meets(*self.totals):
                return found
        return self._bound_by_limits(found, effort)

    def _bound_by_limits(self, found: Relaxation, effort: float) -> Relaxation:
        if not self.plans:
            return found
        latest = self._generate(found)
        for _ in range(MULTIPLIERS.rescues):
            if not self._stop and (
                mixed := recombine(self.instance, self.plans, self._solver, self._seed, self._stop)
            ):
                self._with_setups_of(mixed, effort)
                break
            if latest.meets(*self.totals) or self._stop.interrupted:
                break
            raised = (
                each if latest.meets(total) else max(MULTIPLIERS.growth * each, first)
                for each, total, first in zip(latest.multipliers, self.totals, self._first, strict=True)
            )
            latest = self._brief(tuple(raised))
        return self._tightest or found

    def _generate(self, latest: Relaxation) -> Relaxation:
        """Each multiplier has a ceiling, which rises whenever the master reaches it."""
        highest = MULTIPLIERS.growth * np.array(self._first)
        for _ in range(MULTIPLIERS.rounds):
            multipliers, cost = master_prices(self.instance, self.plans, highest)
            reached = multipliers >= highest * (1 - 1e-6)
            settled = cost - (self._tightest or latest).dual <= MULTIPLIERS.gap * abs(cost)
            if self._stop.interrupted or ((settled or self._stop) and not reached.any()):
                break
            highest[reached] *= MULTIPLIERS.growth
            latest = self._brief(tuple(multipliers.tolist()))
        return latest

    def _with_setups_of(self, mixed: Plan, effort: float) -> None:
        """The mixed plan has the stations of several, which suit none of its routes well."""
        assert self._tightest is not None
        multipliers = np.array(self._tightest.multipliers)
        instance = self.instance.with_setups(self.instance.variant_of(mixed))
        held = MultiplierSearch(instance, mixed, self._random, self._stop, self._solver, self._seed)
        held._continued(held._brief(tuple(multipliers.tolist())), effort)
        self.variants = [*held.plans[1:], *self.plans[-2:], mixed]
        self.plans += [mixed, *held.plans]

    def _brief(self, multipliers: tuple[float, ...]) -> Relaxation:
        """A brief search. Multipliers left out are zero."""
        multipliers += (0.0,) * (len(self.totals) - len(multipliers))
        search = LocationSearch(relaxed(self.instance, self.totals, multipliers), self._random, self._stop)
        search.begin(self._latest)
        found = self._continued(Relaxation(self.totals, multipliers, search), MULTIPLIERS.brief_effort)
        if self._tightest is None or found.cautious_dual > self._tightest.cautious_dual:
            self._tightest = found
        return found

    def _continued(self, relaxation: Relaxation, effort: float) -> Relaxation:
        relaxation.search.run(effort)
        if (plan := relaxation.search.plan()) is not None:
            self.plans.append(plan)
            self._latest = plan
        return replace(relaxation, plan=plan)


def _first_multiplier(instance: Instance, total: Total) -> float:
    if total.investment:
        return MULTIPLIERS.first_on_investment
    if total.bus_type is not None:
        bus_cost = instance.problem.buses[total.bus_type].bus_cost
        return max(MULTIPLIERS.first_on_investment * bus_cost, MULTIPLIERS.least_first)
    levels, by_line = instance.levels, instance.variants.by_line
    buses = by_line(np.minimum, levels.fewest_buses).sum()
    highest = by_line(np.maximum, levels.most(total.per_level)).sum()
    return max(
        MULTIPLIERS.first_share * instance.usual_bus_cost * buses / max(highest, 1), MULTIPLIERS.least_first
    )
