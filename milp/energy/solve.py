"""The search and the proof for a problem with a hard day, solar or storage.

The ordinary search chooses service, types and sites for a stand-in, and `Completion` solves each station for
the true problem. That plan's marginal prices then make a better stand-in. The bound is the ordinary one of a
stand-in that relaxes the problem. Small problems end in branch and bound.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats
from milp.checker import station_draw_kw
from milp.checker.accounting import per_site
from milp.diagnosis import Overfull, refuse_the_impossible
from milp.energy.completion import Completion
from milp.energy.formulation import EnergyFormulation
from milp.energy.stand_ins import for_bound, for_search, worth_of
from milp.errors import InfeasibleError
from milp.model.instance import Instance
from milp.model.plan import Plan, Solution
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.model.validation import validate, validate_start
from milp.search_and_bound import SearchAndBound
from milp.solvers.stop import Stop

OrdinarySolve = Callable[[Problem, Search, Plan | None, bool], Solution]
"""Takes a problem, the settings, a start and whether to prove, and shares the clock."""


@dataclass(frozen=True)
class EnergySolveParameters:
    grid_factors: tuple[float, ...] = (1.0, 1.5, 2.5)
    """Where a station leans on storage, the search is repeated with draws of so many times each grid's."""
    bound_rounds: int = 2
    """The most relaxations, each with rebates that suit the piles of the last; 1 or more."""
    few_variables: int = 1500
    """A larger model gets branch and bound only with a gap of 0 or a time limit; times the effort."""


ENERGY_SOLVE = EnergySolveParameters()


class EnergySolve(SearchAndBound):
    def __init__(
        self, problem: Problem, search: Search, solver: str, seed: int, stop: Stop, ordinary: OrdinarySolve
    ) -> None:
        validate(problem)
        self._problem, self._ordinary, self._completed = problem, ordinary, set[bytes]()
        self._grid_kw = per_site(problem, problem.sites.grid_kw, np.inf)
        self._unlimited_grid = replace(problem, sites=replace(problem.sites, grid_kw=None))
        with self._blaming_the_hard_day():
            instance = replace(Instance.of(for_search(problem)), problem=problem)
        super().__init__(instance, search, solver, seed, stop)

    def find(self, start: Plan | None) -> None:
        if start is not None:
            validate_start(self._problem, start)
            if self._is_valid(start):
                self._keep_if_best(start)
        self._search(start)
        if self.plan is None and (exact := self._exact()):
            self._close_gap(exact)
        if self.plan is not None:
            return
        if self.stop.interrupted:
            raise KeyboardInterrupt
        raise InfeasibleError(self._why_no_plan)

    def _search(self, start: Plan | None) -> tuple[list[Plan], Overfull | None]:
        problem = self._problem
        with self._blaming_the_hard_day():
            first = self._solved(for_search(problem, guide=start), start).plan
        if (self.stop and self.plan) or (problem.power is None and start is not None):
            return [], None
        price = None if problem.power is None else self._prices(self._unlimited_grid, self.plan or first)
        leans = problem.power and (station_draw_kw(problem, first).max(axis=1) > self._grid_kw).any()
        for factor in (np.inf, *ENERGY_SOLVE.grid_factors * bool(leans)):
            if not (self.stop and self.plan):
                with suppress(InfeasibleError):
                    self._solved(for_search(problem, price, self.plan, factor), self.plan or first)
        return [], None

    def prove(self) -> None:
        assert self.plan is not None
        price, guide, tried = self._best_prices(self.plan), self.plan, set[float]()
        for _ in range(ENERGY_SOLVE.bound_rounds if self._problem.hard_day else 1):
            relaxed = for_bound(self._problem, price, guide)
            if self.stop or not self._open or relaxed.constant in tried:
                break
            tried.add(relaxed.constant)
            found = self._solved(relaxed.problem, self.plan, prove=True)
            if found.lower_bound is not None:
                self._raise_bound(found.lower_bound + relaxed.constant)
            guide = replace(self.plan, piles=found.plan.piles, charger_type=found.plan.charger_type)
        if (self._open or self.solver == "gurobi") and (exact := self._exact()):
            self._close_gap(exact)

    def solution(self) -> Solution:
        assert self.plan is not None
        if self._problem.hard_day is not None and not self.stop.interrupted:
            found = Completion(self._problem, self.plan, self.solver, self.seed).earliest_hard_day_charging()
            if found is not None and self._is_valid(plan := replace(self.plan, hard_day_charging=found)):
                self.plan = plan
        return super().solution()

    def _solved(self, stand_in: Problem, start: Plan | None, prove: bool = False) -> Solution:
        """The stand-in's solution, whose completion is kept if it is the best plan so far."""
        # To prove a stand-in's own optimum, or to spend the time limit on it, would gain nothing.
        search = self.search.model_copy(update={"gap": self.search.gap or Search().gap, "time_limit": None})
        found = self._ordinary(stand_in, search, start and replace(start.on_hard_day, supply=None), prove)
        plan = found.plan
        types = plan.bus_type, plan.charger_type, plan.terminal_piles, plan.terminal_type
        if (
            key := b"".join(each.tobytes() for each in (plan.site, plan.frequency, *types))
        ) not in self._completed:
            self._completed.add(key)
            whole = Completion(self._problem, plan, self.solver, self.seed).cheapest()
            if whole is not None and self._is_valid(whole):
                self._keep_if_best(whole)
        return found

    def _prices(self, problem: Problem, plan: Plan) -> Floats | None:
        return Completion(problem, plan, self.solver, self.seed).prices()

    def _best_prices(self, plan: Plan) -> Floats | None:
        """Prices that hold a grid's scarcity would let any site with a stronger one make a profit."""
        problem = self._problem
        if problem.power is None:
            return None
        variants = [problem, *[self._unlimited_grid] * bool(np.isfinite(self._grid_kw).any())]
        found = [price for each in variants if (price := self._prices(each, plan)) is not None]
        return max(found, key=lambda price: worth_of(problem, price, plan), default=None)

    def _exact(self) -> EnergyFormulation | None:
        if self.stop or not (self._may_branch or self.solver == "gurobi"):
            return None
        exact = EnergyFormulation(self._problem)
        small = exact.model.variables <= ENERGY_SOLVE.few_variables * self.search.effort
        return exact if small or self._unlimited or self.solver == "gurobi" else None

    @property
    def _why_no_plan(self) -> str:
        """The stand-in had a plan, so the fault lies with what it leaves out."""
        proven, problem = self.bound == np.inf, self._problem
        opening = "no plan keeps every rule" if proven else "the search found no plan that keeps every rule"
        limits = ["planning.max_investment"] * (problem.planning.max_investment is not None)
        if problem.power is None:
            cause, limits = "the usual day cannot be charged", [*limits, "planning.max_piles"]
        else:
            sunless = ", with no sun on the hard day" * (problem.hard_day is not None)
            cause = f"grid, solar and storage cannot give what the buses need{sunless}"
            limits += ["the sites' grid_kw", "the limits on storage"]
        last_resort = "" if proven else "; or set search.gap = 0 to look at every plan"
        return f"{opening}: {cause}; raise {' or '.join(limits)}{last_resort}"

    @contextmanager
    def _blaming_the_hard_day(self) -> Iterator[None]:
        """Unless the usual day plainly fails too."""
        try:
            yield
        except InfeasibleError as error:
            if self._problem.hard_day is None:
                raise
            refuse_the_impossible(Instance.of(for_search(replace(self._problem, hard_day=None))))
            raise InfeasibleError(f"on the hard day ({self._problem.hard_day}), {error}") from None
