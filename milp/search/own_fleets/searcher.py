"""The search and the proof where each route has buses of its own."""

import math
from functools import partial

from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.search.bounds.lagrangian import BOUND, Bound, BoundAccuracy, first_multipliers, lower_bound
from milp.search.bounds.reduction import reduced
from milp.search.diagnosis import Overfull, refuse_the_impossible
from milp.search.own_fleets.dual_table import DualTable
from milp.search.own_fleets.multipliers import MultiplierSearch, Relaxation, recombine
from milp.search.searcher import SOLVE, Searcher

POOL = 32
"""About so many plans are recombined when none is within all limits."""


class OwnFleetSearcher(Searcher):
    _relaxation: Relaxation

    def _search(self, start: Plan | None) -> tuple[list[Plan], Overfull | None]:
        refuse_the_impossible(self.instance)
        multipliers = MultiplierSearch(self.instance, start, self._random, self.stop, self.solver, self.seed)
        self._relaxation = multipliers.run(self.search.effort)
        self._priced_limits = sum(multiplier * total.limit for multiplier, total in self._relaxation.priced)
        for plan in multipliers.plans:
            self._consider(plan, "the search")
        if multipliers.variants:
            self._recombine(multipliers.plans, multipliers.variants)
        if self._search_is_coarse:
            self._branch_nearby(multipliers.plans)
        stations = self._relaxation.search.stations.values()
        overfull = (Overfull(station.site, station.routes) for station in stations if not station.feasible)
        return multipliers.plans, next(overfull, None)

    def _recombine(self, plans: list[Plan], variants: list[Plan]) -> None:
        """Recombine the variants. While no plan is within the limits, all plans found, then the latest."""
        pools = [plans[:: -math.ceil(len(plans) / POOL)], plans[-POOL - len(variants) :]]
        for pool in [[*variants, self.plan]] if self.plan else pools:
            if not self.stop and (plan := recombine(self.instance, pool, self.solver, self.seed, self.stop)):
                self._consider(plan, "the recombination")
            if self.plan:
                return

    @property
    def _search_is_coarse(self) -> bool:
        """Whether the plan is far above its dual value, or the day has no night in which to catch up."""
        day, levels = self.instance.day, self.instance.levels
        excess = self.objective - self._relaxation.dual
        long_trips = bool((levels.charge > levels.frequency).any())
        return excess > SOLVE.duality_gap * self._total or (long_trips and len(day.hours) == day.slots)

    def prove(self) -> None:
        found = self._improve_bound(BOUND.quick)
        if self._open and not self.stop:
            found = self._improve_bound(BOUND.thorough(len(self.instance.lines)))
        if found and self.plan and self._open:
            ceiling = self.objective + self._relaxation.constant + TOLERANCE * self._total
            self._close_gap(partial(reduced, self.instance, *found, self.plan, ceiling, self.stop))

    def _improve_bound(self, accuracy: BoundAccuracy) -> tuple[Bound, DualTable] | None:
        """The table is first recomputed so that it never overstates. None if stopped meanwhile."""
        search, constant = self._relaxation.search, self._relaxation.constant
        if (table := search.table.proven(accuracy.cells, self.stop)) is None:
            return None
        first, steps = first_multipliers(table.estimates, search.site), BOUND.steps * self.search.effort
        cost = self.objective + constant
        bound = lower_bound(table.estimates, first, cost, accuracy.nodes, math.ceil(steps), self.stop)
        self._raise_bound(bound.value - constant)
        return bound, table
