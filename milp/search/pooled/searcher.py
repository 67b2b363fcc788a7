"""The search and the proof where the lines of a station share their buses."""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.blocks.formulation import Formulation
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.model.totals import relaxed, totals_of
from milp.search.bounds.lagrangian import BOUND, Bound, first_multipliers, lower_bound, plain_costs
from milp.search.bounds.whole_stations import WholeStations
from milp.search.limits import Attempt, KernelSearcher
from milp.search.pooled.dual_table import PooledTable
from milp.search.pooled.relaxation import LinearRelaxation, relax, relax_as_one, relax_at
from milp.search.pooled.search import PooledSearch
from milp.search.pooled.setups import SetupSearch


@dataclass(frozen=True)
class PooledProofParameters:
    rounds: int = 5
    """The most ascents. Between two, the table learns the stations that the bound chose; 1 or more."""
    steps: int = 300
    """Of each, times the effort; 1 or more."""
    whole_steps: int = 1200
    """Of the last ascent, which counts whole buses at small stations; 1 or more."""
    most_pairs: int = 20_000
    """No further ascent is made if the table lets more pairs of line and site compete; 0 or more."""
    aim: float = 0.25
    """An ascent ends once the gap is this share of the one asked for; 0 to 1."""


POOLED_PROOF = PooledProofParameters()


class Ascent(NamedTuple):
    bound: Bound
    table: PooledTable
    slack: float
    """By how much the bound falls short of the plan."""


class PooledSearcher(KernelSearcher[None]):
    def _attempt(
        self, instance: Instance, multipliers: Floats, start: Plan | None, effort: float
    ) -> Attempt[None]:
        """Annealing keeps a limit on levels itself, but can miss one on whole buses. If it has, that limit
        is left to its multiplier."""
        totals = totals_of(instance)
        priced, seen = relaxed(instance, totals, multipliers), np.ones(len(totals), dtype=bool)
        if multipliers.any():
            priced = replace(priced, problem=priced.problem.with_any_equipment())
            seen = np.array([not total.counts_equipment for total in totals])
        search = (SetupSearch if priced.has_setups else PooledSearch)(priced, effort, self._random, self.stop)
        search.run(start)
        multipliers = multipliers.copy()
        multipliers[seen] += search.multipliers
        return Attempt(multipliers, None, search.plans, search.overfull)

    @property
    def _is_coarse(self) -> bool:
        return any(total.name != "service_budget" for total in self._totals)

    def prove(self) -> None:
        """First at the prices of one pool for the whole city, then at those of the plan's stations."""
        assert self.plan is not None
        if self.stop:
            return
        instance = self.instance
        level = instance.level_of(self.plan, instance.variant_of(self.plan))
        city = relax_as_one(instance, self._totals, level)
        priced = relaxed(instance, self._totals, city.multipliers)
        table = PooledTable(priced, city.prices)
        found = [self._ascend(table, city, None)]
        if self._open and not self.stop:
            found += self._refined_ascents(city, level)
        if self._open:
            bound, table, slack = min(found, key=lambda each: each.slack)
            slack += TOLERANCE * self._total
            self._close_gap(
                lambda: Formulation(
                    instance.with_levels(table.levels_within(slack)), bound.open_pairs(bound.value + slack)
                )
            )

    def _refined_ascents(self, city: LinearRelaxation, level: Ints) -> list[Ascent]:
        """Column and row generation in turn: each ascent's stations give the next one its vectors."""
        assert self.plan is not None
        instance, site, ascents = self.instance, self.instance.site_of(self.plan), list[Ascent]()
        if instance.has_setups:  # lines held at their sites could not change to fuel, or from it
            priced = relaxed(instance, self._totals, city.multipliers)
            here = replace(relax_at(priced, (), site, level), multipliers=city.multipliers)
            table = PooledTable(priced, city.prices)
        else:
            here = relax_at(instance, self._totals, site, level)
            priced = relaxed(instance, self._totals, here.multipliers)
            level = here.share.argmax(axis=2)
            table = PooledTable(priced, relax_as_one(priced, (), level).prices)
        sites = np.unique(site)
        table.refine(sites, sites[:, None] == site, here.prices)
        first = first_multipliers(table.estimates, site)
        for _ in range(POOLED_PROOF.rounds):
            if (plain_costs(table.estimates) < first).sum() > POOLED_PROOF.most_pairs:
                break
            ascents.append(self._ascend(table, here, first))
            first, served = ascents[-1].bound.multipliers, ascents[-1].bound.served
            if not self._open or self.stop or not len(sites := np.flatnonzero(served.any(axis=1))):
                break
            station, lines = np.nonzero(served[sites])
            prices = relax(priced, (), sites, lines, station, level[lines]).prices
            if not table.refine(sites, served[sites], prices):
                break
        if ascents and self._open and not self.stop:
            self._ascend(table, here, first, whole=True)  # it has spent the reduced costs that fixing needs
        return ascents

    def _ascend(
        self, table: PooledTable, found: LinearRelaxation, first: Floats | None, whole: bool = False
    ) -> Ascent:
        """Raise the bound on a table whose costs hold the totals at the relaxation's multipliers."""
        assert self.plan is not None
        constant = self._constant(found.multipliers)
        self._priced_limits, cost = max(self._priced_limits, constant), self.objective + constant
        if first is None:
            first = first_multipliers(table.estimates, self.instance.site_of(self.plan))
        enough = cost - POOLED_PROOF.aim * self.search.gap * self._total
        steps = math.ceil((POOLED_PROOF.whole_steps if whole else POOLED_PROOF.steps) * self.search.effort)
        tighter = WholeStations(table, self.search.effort, self._random).costs if whole else None
        bound = lower_bound(
            table.estimates, first, cost, BOUND.quick.nodes, steps, self.stop, enough, tighter
        )
        self._raise_bound(self.objective - (cost - bound.value))
        return Ascent(bound, copy(table), cost - bound.value)
