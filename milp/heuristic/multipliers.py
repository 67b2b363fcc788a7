"""Meet the limits on totals (`milp.model.totals`) by Lagrangian relaxation, with nested bisection.

It takes an instance and perhaps a start. Each binding limit gets a multiplier, which moves it into the costs,
and brief searches find the lowest multipliers at which the plan is within the limits. Every plan found keeps
all other rules. None need be within the limits, as the duality gap may hide those that are: `recombination`
then mixes plans from both sides.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Ints
from milp.heuristic.improvement import LocationSearch
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.totals import Total, relaxed, totals_of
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
    rises: int = 8
    """The most times that it does; 0 or more."""
    halvings: int = 3
    """The steps of bisection that follow; 0 or more."""
    brief_effort: float = 0.1
    """Of each search but the last, as `Search.effort`; above 0."""
    brief_overspend: float = 0.03
    """The share by which a brief search may invest too much, which overstates its dual value; 0 to 1."""
    variant_factors: tuple[float, ...] = (1.07, 1.2, 1.5, 2.5)
    """The final multipliers are moved by these in turn, to find variants; rising, above 1."""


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
        return sum(multiplier * total.sign * total.limit for multiplier, total in self.priced)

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
        self, instance: Instance, start: Plan | None, random: np.random.Generator, stop: Stop
    ) -> None:
        self.instance, self._latest, self._random, self._stop = instance, start, random, stop
        self.totals = totals_of(instance)
        self.plans: list[Plan] = []
        self.variants: list[Plan] = []
        """Where a limit binds: the full search's plan, and plans for multipliers near its own."""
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
        """Go on from a search without multipliers, which breaks a limit."""
        found = self._within_limits(found, 0)
        if self._tightest and not found.meets(*self.totals):
            found = self._tightest
        if self._stop:
            return found
        found = self._continued(found, effort)
        self.variants = self.plans[-1:]
        for index in reversed(np.flatnonzero(found.multipliers).tolist()):
            self._add_variants(found, index)
        return found

    def _within_limits(self, found: Relaxation, index: int) -> Relaxation:
        """Meet the limits from `index` on, whose multipliers in `found` are zero; the earlier ones stay.

        The multiplier rises until the limit is met, even past the time limit, and is then bisected. For each
        value tried, the later limits are met afresh.
        """
        if index == len(self.totals):
            return found
        total, earlier = self.totals[index], found.multipliers[:index]
        if (found := self._within_limits(found, index + 1)).meets(total):
            return found

        def attempt(multiplier: float) -> Relaxation:
            return self._within_limits(self._brief((*earlier, multiplier)), index + 1)

        low, high = 0.0, self._first[index]
        highest = high * MULTIPLIERS.growth**MULTIPLIERS.rises
        while not (found := attempt(high)).meets(total):
            if high >= highest or self._stop.interrupted:
                return found
            low, high = high, MULTIPLIERS.growth * high
        for _ in range(MULTIPLIERS.halvings):
            if self._stop:
                break
            middle = (low + high) / 2
            if (other := attempt(middle)).meets(total):
                found, high = other, middle
            else:
                low = middle
        self._first[index] = high
        return found

    def _add_variants(self, centre: Relaxation, index: int) -> None:
        """Scale one multiplier, at the same sites, until there are variants on both sides of its limit."""
        total, multipliers = self.totals[index], list(centre.multipliers)
        met = centre.meets(total)
        for turn, factor in enumerate(MULTIPLIERS.variant_factors):
            multipliers[index] = (1 / factor if met else factor) * centre.multipliers[index]
            if self._stop or (found := self._brief(tuple(multipliers), centre.search.site)).plan is None:
                return
            self.variants.append(found.plan)
            if turn and found.meets(total) != met:
                return

    def _brief(self, multipliers: tuple[float, ...], site: Ints | None = None) -> Relaxation:
        """A brief search, in which routes keep to `site` if it is given. Multipliers left out are zero."""
        multipliers += (0.0,) * (len(self.totals) - len(multipliers))
        instance = relaxed(self.instance, self.totals, multipliers)
        if site is not None:
            kept = site[:, None] == np.arange(instance.deadhead.shape[1])
            instance = replace(instance, deadhead=np.where(kept, instance.deadhead, np.inf))
        search = LocationSearch(instance, self._random, self._stop)
        search.begin(self._latest)
        found = self._continued(Relaxation(self.totals, multipliers, search), MULTIPLIERS.brief_effort)
        if site is None and (self._tightest is None or found.cautious_dual > self._tightest.cautious_dual):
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
