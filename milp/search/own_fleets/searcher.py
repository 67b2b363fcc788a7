"""The search and the proof where each route has buses of its own."""

import math
from functools import partial

from ebusdata.arrays import Floats
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.model.totals import relaxed, totals_of
from milp.search.bounds.lagrangian import BOUND, Bound, BoundAccuracy, first_multipliers, lower_bound
from milp.search.bounds.reduction import reduced
from milp.search.diagnosis import Overfull
from milp.search.limits import LIMITS, Attempt, KernelSearcher
from milp.search.own_fleets.dual_table import DualTable
from milp.search.own_fleets.improvement import LocationSearch
from milp.search.searcher import SOLVE


class OwnFleetSearcher(KernelSearcher[LocationSearch]):
    def _attempt(
        self, instance: Instance, multipliers: Floats, start: Plan | None, effort: float
    ) -> Attempt[LocationSearch]:
        """A brief search comes first. Where it shows that a limit needs a multiplier, that is all."""
        search = LocationSearch(relaxed(instance, totals_of(instance), multipliers), self._random, self.stop)
        search.begin(start)
        plans = list[Plan]()
        for each in dict.fromkeys([LIMITS.brief_effort, effort]):
            search.run(each)
            plans += filter(None, [search.plan()])
            stations = search.stations.values()
            overfull = (
                Overfull(station.site, station.routes) for station in stations if not station.feasible
            )
            found = Attempt(multipliers, search, plans, next(overfull, None))
            if self._broken(found).any() and not multipliers.any():
                break
        return found

    @property
    def _is_coarse(self) -> bool:
        """Whether the plan is far above its dual value, or the day has no night in which to catch up."""
        day, levels = self.instance.day, self.instance.levels
        excess = self.objective - self._dual(self._tightest)
        long_trips = bool((levels.charge > levels.frequency).any())
        return excess > SOLVE.duality_gap * self._total or (long_trips and len(day.hours) == day.slots)

    def prove(self) -> None:
        self._priced_limits = self._constant(self._tightest.multipliers)
        found = self._improve_bound(BOUND.quick)
        if self._open and not self.stop:
            found = self._improve_bound(BOUND.thorough(len(self.instance.lines)))
        if found and self.plan and self._open:
            ceiling = self.objective + self._priced_limits + TOLERANCE * self._total
            self._close_gap(partial(reduced, self.instance, *found, self.plan, ceiling, self.stop))

    def _improve_bound(self, accuracy: BoundAccuracy) -> tuple[Bound, DualTable] | None:
        """The table is first recomputed so that it never overstates. None if stopped meanwhile."""
        search, constant = self._tightest.search, self._priced_limits
        if (table := search.table.proven(accuracy.cells, self.stop)) is None:
            return None
        first, steps = first_multipliers(table.estimates, search.site), BOUND.steps * self.search.effort
        cost = self.objective + constant
        bound = lower_bound(table.estimates, first, cost, accuracy.nodes, math.ceil(steps), self.stop)
        self._raise_bound(bound.value - constant)
        return bound, table
