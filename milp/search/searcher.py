"""One solve, as a matheuristic: heuristic search, a Lagrangian bound, then branch and bound if still needed.

It takes an instance and the `Search` settings. The plan that it returns has passed the checker, and no plan
beats its bound. Where search, bound, formulation and checker contradict each other by more than rounding, it
raises `ConsistencyError` rather than report either.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from milp.blocks.formulation import Formulation
from milp.checker import check, malformed
from milp.errors import ConsistencyError, PlanningError
from milp.model.accounting import boardings_of, bus_hours_of, cost_of, objective_of
from milp.model.instance import Instance
from milp.model.plan import Plan, Solution, Status
from milp.model.settings import TOLERANCE, Search
from milp.search.bounds.reduction import around
from milp.search.diagnosis import Overfull, why_no_plan
from milp.solvers import run
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class SolveParameters:
    """Nodes and variables are multiplied by `Search.effort`."""

    nodes: int = 200
    """For branch and bound, unless the gap is 0 or there is a time limit; 1 or more."""
    most_variables: int = 2_000
    """A larger model then gets no branch and bound, on either solver; 0 or more."""
    duality_gap: float = 5e-4
    """Beyond this share of the cost above the dual value, a plan's neighbourhood is branched on; 0 to 1."""
    neighbourhood_nodes: int = 50
    """For that; 1 or more."""
    neighbourhood_reach: int = 2
    """The departures an hour by which a frequency may change in it; 0 or more."""


SOLVE = SolveParameters()
EXACT = 1e-8
"""A gap this small counts as none."""
ROUNDING = 10 * TOLERANCE
"""The relative error that the tolerances of solver and checker can add up to."""


class Searcher(ABC):
    """Holds the best checked `plan` and the best `bound` so far. Each way to search is a subclass."""

    def __init__(self, instance: Instance, search: Search, solver: str, seed: int, stop: Stop) -> None:
        self.instance, self.search, self.solver, self.seed, self.stop = instance, search, solver, seed, stop
        self.plan: Plan | None = None
        self.objective, self.bound = math.inf, -math.inf
        self._random = np.random.default_rng(seed % 2**63)
        self._priced_limits = 0.0
        """The limits on totals times the multipliers with which they entered the bound."""

    @abstractmethod
    def _search(self, start: Plan | None) -> tuple[list[Plan], Overfull | None]:
        """Offer plans to `_consider`. Returns them, and if there are none a station that is to blame."""

    @abstractmethod
    def prove(self) -> None:
        """Raise the bound until the gap is closed or the effort is spent."""

    def find(self, start: Plan | None) -> None:
        if start is not None:
            for defect in malformed(self.instance.problem, start):
                raise PlanningError(f"the start is no plan for these routes and sites: {defect}")
            if self._is_valid(start):  # it may come from another problem
                self._keep_if_best(start)
        plans, overfull = self._search(start)
        if self.plan is None:
            self._close_gap(self._whole_model)
        if self.plan is not None:
            return
        if self.stop.interrupted:
            raise KeyboardInterrupt
        if self.stop:
            raise PlanningError("time ran out before any plan kept every rule: raise search.time_limit")
        raise self._why_no_plan(plans, overfull)

    def _whole_model(self) -> Formulation:
        return Formulation(self.instance)

    def _why_no_plan(self, plans: list[Plan], overfull: Overfull | None) -> Exception:
        return why_no_plan(self.instance, overfull, plans, proven=self.bound == math.inf)

    def _branch_nearby(self, plans: list[Plan]) -> None:
        """Whole buses can be steps too large for a multiplier, so branch around the best plan."""
        if (plan := self.plan) is None:
            return
        near = partial(around, self.instance, plan, plans, SOLVE.neighbourhood_reach)
        if model := self._if_worth_branching(near, unlimited=False):
            self._branch(model, SOLVE.duality_gap, SOLVE.neighbourhood_nodes)

    def _if_worth_branching(
        self, build: Callable[[], Formulation], unlimited: bool = True
    ) -> Formulation | None:
        """The model, unless it is too large for the effort. A gap of 0 or a time limit can lift that."""
        most = math.inf if unlimited and self._unlimited else SOLVE.most_variables * self.search.effort
        least = 2 * len(self.instance.lines) * self.instance.day.slots
        if self.stop or least > most:
            return None
        formulation = build()
        return formulation if formulation.model.variables <= most else None

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._verify_bound()

    def _verify_bound(self) -> None:
        """The checker lets a total pass its limit by rounding, which the multiplier magnifies."""
        size = max(self._total, abs(self.objective)) + self._priced_limits
        if not self.bound <= self.objective + ROUNDING * size:
            raise ConsistencyError(
                f"the lower bound, {self.bound:,.4f}, is above a checked plan's {self.objective:,.4f}"
            )

    @property
    def _open(self) -> bool:
        return self._gap > max(self.search.gap, EXACT)

    def solution(self) -> Solution:
        assert self.plan is not None
        self._verify_bound()
        problem, plan = self.instance.problem, self.plan
        bound = min(self.bound, self.objective) if self.bound > -math.inf else None  # takes off rounding only
        cost, boardings = cost_of(problem, plan), boardings_of(problem, plan)
        return Solution(plan, cost, boardings, self.objective, bound, self._status, self.solver)

    @property
    def _status(self) -> Status:
        if self.stop.interrupted:
            return "interrupted"
        if not self._open:
            return "optimal" if self._gap <= EXACT else "within_gap"
        return "time_limit" if self.stop else "feasible"

    @property
    def _total(self) -> float:
        return 1.0 if self.plan is None else max(cost_of(self.instance.problem, self.plan).total, 1.0)

    @property
    def _gap(self) -> float:
        return (self.objective - self.bound) / self._total

    @property
    def _unlimited(self) -> bool:
        return self.search.gap == 0 or self.search.time_limit is not None

    def _is_valid(self, plan: Plan) -> bool:
        """The checker grants spare seats to a plan that is forced over its budget. A solve takes none."""
        problem, budget = self.instance.problem, self.instance.max_bus_hours
        within = budget == math.inf or bus_hours_of(problem, plan) <= budget + TOLERANCE
        levelled = problem.frequency is not None or (plan.frequency == problem.nearest(plan.frequency)).all()
        return within and bool(levelled) and not check(problem, plan)

    def _keep_if_best(self, plan: Plan) -> None:
        if (objective := objective_of(self.instance.problem, plan)) < self.objective:
            self.plan, self.objective = plan, objective

    def _consider(self, plan: Plan, source: str) -> None:
        """A heuristic's plan may break a limit on a total, which was only priced, but no other rule."""
        if self._is_valid(plan):
            self._keep_if_best(plan)
        elif violations := check(self.instance.problem, plan, totals=False):
            raise ConsistencyError(f"{source} gave a plan that breaks a rule ({violations[0]})")

    def _close_gap(self, build: Callable[[], Formulation]) -> None:
        """Branch on a model that holds an optimal plan, so that its bound is the problem's."""
        if (formulation := self._if_worth_branching(build)) is None:
            return
        bound = self._branch(formulation, self.search.gap, None if self._unlimited else SOLVE.nodes)
        if self.plan is None or bound < math.inf:
            self.bound = max(self.bound, bound)
        # "Infeasible" of a model that does hold the plan is the solver's rounding, and proves nothing.
        elif formulation.model.infeasibility(formulation.encode(self.plan)) > ROUNDING:
            raise ConsistencyError("the model for the proof excludes a plan that passed the checker")

    def _branch(self, formulation: Formulation, gap: float, nodes: int | None) -> float:
        """Keep the solver's plan if it is the best, and return its bound."""
        model, start = formulation.model, None
        budget = None if nodes is None else math.ceil(nodes * self.search.effort)
        if self.plan is not None:
            start = formulation.encode(self.plan)
            # The solver's gap is a share of the objective, and ours of the cost.
            gap *= min(self._total / max(abs(self.objective), 1), 1)
        result = run(model, self.solver, self.stop, gap=gap, nodes=budget, seed=self.seed, start=start)
        if result.values is not None:
            plan = formulation.decode(result.values)
            if not (violations := check(self.instance.problem, plan)):
                self._keep_if_best(plan)
            # Only a plan that the solver's tolerance let just past a row may fail the checker.
            elif not 1e-12 < model.infeasibility(formulation.encode(plan)) <= ROUNDING:
                raise ConsistencyError(f"the solver gave a plan that breaks a rule ({violations[0]})")
        return result.bound
