"""The search and the proof where the lines of a station share their buses."""

import math
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Ints
from milp.bounds.lagrangian import BOUND, first_multipliers, lower_bound, plain_costs
from milp.bounds.pooled_table import PooledTable
from milp.diagnosis import Overfull
from milp.model.formulation import Formulation
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.model.totals import relaxed
from milp.pooled.relaxation import relax, relax_as_one
from milp.pooled.search import PooledSearch
from milp.search_and_bound import SearchAndBound


@dataclass(frozen=True)
class PooledProofParameters:
    rounds: int = 5
    """The most ascents. Between two, the table learns the stations that the bound chose; 1 or more."""
    steps: int = 300
    """Of each, times the effort; 1 or more."""
    most_pairs: int = 20_000
    """No further ascent is made if the table lets more pairs of line and site compete; 0 or more."""
    aim: float = 0.25
    """An ascent ends once the gap is this share of the one asked for; 0 to 1."""


POOLED_PROOF = PooledProofParameters()


class PooledSolve(SearchAndBound):
    _pooled: PooledSearch

    def _search(self, start: Plan | None) -> tuple[list[Plan], Overfull | None]:
        self._pooled = search = PooledSearch(self.instance, self._random, self.stop)
        search.run(start, self.search.effort)
        for plan in search.plans:
            self._consider(plan, "the search")
        return search.plans, search.overfull

    def prove(self) -> None:
        """Column and row generation in turn: each ascent's stations give the next one its vectors."""
        assert self.plan is not None
        instance, search, site = self.instance, self._pooled, self.instance.site_of(self.plan)
        if self.stop:
            return
        found = search.relaxation(site)
        multipliers = list(zip(found.multipliers.tolist(), search.totals, strict=True))
        self._priced_limits = sum(each * total.limit for each, total in multipliers)
        constant = sum(each * total.sign * total.limit for each, total in multipliers)
        priced, level = (
            relaxed(instance, search.totals, found.multipliers.tolist()),
            found.share.argmax(axis=2),
        )
        table = PooledTable(priced, relax_as_one(priced, (), level).prices)

        def learn(sites: Ints, served: Bools) -> bool:
            station, lines = np.nonzero(served)
            prices = relax(priced, (), sites, lines, station, level[lines]).prices
            return table.refine(sites, served, prices, self._total)

        cost, first = self.objective + constant, first_multipliers(table.estimates, site)
        enough = cost - POOLED_PROOF.aim * self.search.gap * self._total
        steps = math.ceil(POOLED_PROOF.steps * self.search.effort)
        for turn in range(POOLED_PROOF.rounds):
            bound = lower_bound(table.estimates, first, cost, BOUND.quick.nodes, steps, self.stop, enough)
            self._raise_bound(bound.value - constant)
            if not self._open or self.stop:
                break
            chosen, first = np.flatnonzero(bound.served.any(axis=1)), bound.multipliers
            if turn == 0:
                table.refine(np.unique(site), np.unique(site)[:, None] == site, found.prices, self._total)
            elif not len(chosen) or not learn(chosen, bound.served[chosen]):
                break
            if (plain_costs(table.estimates) < first).sum() > POOLED_PROOF.most_pairs:
                break
        if self._needs_solver:
            self._close_gap(Formulation(instance, bound.open_pairs(cost + TOLERANCE * self._total)))
