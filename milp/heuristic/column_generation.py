"""Meet the limits on totals where routes choose their setups, by Dantzig-Wolfe column generation.

Like routes change their bus type at nearly the same multiplier, so bisection would see all of them on one
side or all on the other. Here the linear relaxation of `recombination` gives the multipliers, all at once,
and a brief search at those gives it more schedules. Recombining them settles the setups. Stations and levels
are then searched again with the setups held. Every plan found keeps all rules but perhaps the limits.
"""

from dataclasses import dataclass

import numpy as np

from milp.heuristic.multipliers import MULTIPLIERS, MultiplierSearch, Relaxation
from milp.heuristic.recombination import master_prices, recombine
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class ColumnParameters:
    rounds: int = 12
    """The most brief searches for multipliers; 1 or more."""
    gap: float = 5e-4
    """They end once the dual value is within this share of the master's cost; 0 to 1."""
    rescues: int = 8
    """The most times that the multipliers are raised because no whole choice is within the limits; from 1."""
    factors: tuple[float, ...] = (0.7, 1.3, 2.5)
    """With the setups held, the multipliers are scaled by each of these to find variants; above 0."""


COLUMNS = ColumnParameters()


class ColumnGeneration(MultiplierSearch):
    def __init__(
        self,
        instance: Instance,
        start: Plan | None,
        random: np.random.Generator,
        stop: Stop,
        solver: str,
        seed: int,
    ) -> None:
        super().__init__(instance, start, random, stop)
        self._solver, self._seed = solver, seed

    def _bound_by_limits(self, found: Relaxation, effort: float) -> Relaxation:
        if not self.plans:
            return found
        latest = self._generate(found)
        for _ in range(COLUMNS.rescues):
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
        for _ in range(COLUMNS.rounds):
            multipliers, cost = master_prices(self.instance, self.plans, highest)
            reached = multipliers >= highest * (1 - 1e-6)
            settled = cost - (self._tightest or latest).dual <= COLUMNS.gap * abs(cost)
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
        held = MultiplierSearch(instance, mixed, self._random, self._stop)
        centre = held._continued(held._brief(tuple(multipliers.tolist())), effort)
        for factor in COLUMNS.factors if multipliers.any() else ():
            if not self._stop:
                held._brief(tuple((factor * multipliers).tolist()), centre.search.site)
        self.variants = [*held.plans[1:], *self.plans[-2:], mixed]
        self.plans += [mixed, *held.plans]
