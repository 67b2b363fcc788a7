"""Meet the cap on investment and the floor on boardings, by putting a price on each."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Ints
from milp.checker import boardings_of, cost_of
from milp.heuristic.improvement import Planner
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.solvers.stop import Stop

HALVINGS = 3
SPREAD = (1.07, 1.2, 1.5, 2.5)
"""The factors by which a price is moved to find variants."""
MARKUP, GROWTH, RISES = 0.15, 3.0, 8
"""The first markup on investment to try, and how a price then rises."""
TRIAL_EFFORT = 0.1


@dataclass(frozen=True, eq=False)
class Trial:
    """The outcome of a search under the two prices."""

    planner: Planner
    plan: Plan | None
    markup: float
    bonus: float

    @property
    def allowance(self) -> float:
        """A plan within the totals costs at most this much more under the prices."""
        instance = self.planner.instance
        return (self.markup and self.markup * instance.max_investment) - self.bonus * instance.min_boardings

    @property
    def dual(self) -> float:
        """Roughly the bound that these prices give."""
        return self.planner.cost - self.allowance

    @property
    def promise(self) -> float:
        """The dual, less the 3% by which a brief search may overspend, which the markup magnifies."""
        return self.dual - (self.markup and 0.03 * self.markup * self.planner.instance.max_investment)


class Pricing:
    """Searches under one pair of prices after another. `plans` holds all that they found, in order."""

    def __init__(
        self, instance: Instance, start: Plan | None, random: np.random.Generator, stop: Stop
    ) -> None:
        self.instance, self._latest, self._random, self._stop = instance, start, random, stop
        self.plans: list[Plan] = []
        self.variants: list[Plan] = []
        """Where a total binds: the full search's plan, and plans for prices near its own."""
        self._tightest: Trial | None = None
        levels = instance.levels
        buses, boardings = levels.least(levels.buses).max(axis=1).sum(), levels.most(levels.boardings).sum()
        self._bonus = max(0.5 * instance.bus_cost * buses / max(boardings, 1), 0.01)
        """The first price to try for a boarding."""

    def search(self, effort: float) -> Trial:
        """The full search at the lowest prices that meet the totals, or else at those with the best bound."""
        trial = self._try(0.0, 0.0)
        if self._meets_totals(trial):
            trial = self._finish(trial, effort)
            if self._meets_totals(trial):
                return trial
        trial = self._with_floor(trial)
        if not self._meets_cap(trial):
            trial = self._lowest(
                lambda markup: self._with_floor(self._try(markup, 0.0)), self._meets_cap, MARKUP
            )
        if self._tightest and not self._meets_totals(trial):
            trial = self._tightest
        if self._stop:
            return trial
        trial = self._finish(trial, effort)
        self.variants = self.plans[-1:]
        markup, bonus, site = trial.markup, trial.bonus, trial.planner.site
        if bonus:
            self._straddle(lambda factor: self._try(markup, factor * bonus, site), self._meets_floor, trial)
        if markup:
            self._straddle(lambda factor: self._try(factor * markup, bonus, site), self._meets_cap, trial)
        return trial

    def _straddle(
        self, attempt: Callable[[float], Trial], meets: Callable[[Trial], bool], trial: Trial
    ) -> None:
        """Scale a price until there are variants on both sides of its total."""
        met = meets(trial)
        for turn, factor in enumerate(SPREAD):
            if self._stop or (found := attempt(1 / factor if met else factor)).plan is None:
                return
            self.variants.append(found.plan)
            if turn and meets(found) != met:
                return

    def _with_floor(self, trial: Trial) -> Trial:
        if self._meets_floor(trial):
            return trial
        markup = trial.markup
        trial = self._lowest(lambda bonus: self._try(markup, bonus), self._meets_floor, self._bonus)
        if self._meets_floor(trial):
            self._bonus = trial.bonus
        return trial

    def _lowest(
        self, attempt: Callable[[float], Trial], meets: Callable[[Trial], bool], price: float
    ) -> Trial:
        """Raise the price until the total is met, even past the time limit, and then bisect."""
        low, highest = 0.0, price * GROWTH**RISES
        while not meets(found := attempt(price)):
            if price >= highest or self._stop.interrupted:
                return found
            low, price = price, GROWTH * price
        for _ in range(HALVINGS):
            if self._stop:
                break
            middle = (low + price) / 2
            if meets(trial := attempt(middle)):
                found, price = trial, middle
            else:
                low = middle
        return found

    def _try(self, markup: float, bonus: float, site: Ints | None = None) -> Trial:
        """A brief search, in which routes keep to `site` if it is given."""
        instance = self.instance.weighted(markup, bonus)
        if site is not None:
            kept = site[:, None] == np.arange(instance.deadhead.shape[1])
            instance = replace(instance, deadhead=np.where(kept, instance.deadhead, np.inf))
        planner = Planner(instance, self._random, self._stop)
        planner.begin(self._latest)
        trial = self._finish(Trial(planner, None, markup, bonus), TRIAL_EFFORT)
        if site is None and (self._tightest is None or trial.promise > self._tightest.promise):
            self._tightest = trial
        return trial

    def _finish(self, trial: Trial, effort: float) -> Trial:
        trial.planner.run(effort)
        if (plan := trial.planner.plan()) is not None:
            self.plans.append(plan)
            self._latest = plan
        return replace(trial, plan=plan)

    def _meets_totals(self, trial: Trial) -> bool:
        return self._meets_cap(trial) and self._meets_floor(trial)

    def _meets_cap(self, trial: Trial) -> bool:
        """No price helps a search that found no plan, so that counts as meeting it."""
        cap = self.instance.max_investment
        return trial.plan is None or cost_of(self.instance.problem, trial.plan).investment <= cap + TOLERANCE

    def _meets_floor(self, trial: Trial) -> bool:
        floor = self.instance.min_boardings
        return trial.plan is None or boardings_of(self.instance.problem, trial.plan) >= floor - TOLERANCE
