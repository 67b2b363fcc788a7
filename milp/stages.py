"""One solve: search, then bound, then branch and bound if the gap is still open."""

import math

import numpy as np

from milp.bounds.lagrangian import QUICK, Bound, Care, lower_bound
from milp.bounds.reduction import around, reduced
from milp.checker import boardings_of, check, cost_of, objective_of
from milp.diagnosis import refuse_the_impossible, why_no_plan
from milp.errors import PlanningError
from milp.heuristic.blend import blend
from milp.heuristic.multipliers import Pricing, Trial
from milp.model.formulation import Formulation
from milp.model.instance import Instance
from milp.model.plan import Plan, Solution, Status
from milp.model.settings import Search
from milp.model.validation import validate_start
from milp.solvers import run
from milp.solvers.stop import Stop

NODES, FEW_ROUTES = 200, 10
"""At standard effort, branch and bound gets this many nodes, on problems of at most this many routes."""
SLACK = 5e-4
"""The share of the cost that a binding total may leave unexplained before branch and bound is called."""
BLENDED = 32
"""At most so many plans are blended when no single one meets both totals."""
KEEN_STATIONS = 20
"""So many refine the price book when the first bound leaves the gap open."""
EXACT = 1e-8
"""A gap this small is rounding."""


class Stages:
    """Holds the best checked `plan` and the best `bound` so far."""

    _trial: Trial

    def __init__(self, instance: Instance, search: Search, solver: str, seed: int, stop: Stop) -> None:
        self.instance, self.search, self.solver, self.seed, self.stop = instance, search, solver, seed, stop
        self.plan: Plan | None = None
        self.objective, self.bound = math.inf, -math.inf

    def find(self, start: Plan | None) -> None:
        instance = self.instance
        refuse_the_impossible(instance)
        if start is not None:
            validate_start(instance.problem, start)
            self._offer(start)
        pricing = Pricing(instance, start, np.random.default_rng(self.seed % 2**63), self.stop)
        self._trial = pricing.search(self.search.effort)
        for plan in pricing.plans:
            self._offer(plan)
        if pricing.variants:
            self._blend(pricing)
        if self.plan and self._few_routes and not self.stop and self._search_is_coarse:
            self._branch(around(instance, self.plan, pricing.plans), SLACK, NODES / 4)
        if self.plan is None and self._may_branch:
            self._close_gap(Formulation(instance))
        if self.plan is None:
            raise self._failure(pricing.plans)

    def _blend(self, pricing: Pricing) -> None:
        """Blend the variants. While no plan meets the totals, blend all plans found, then the latest."""
        plans = pricing.plans
        pools = [plans[:: -math.ceil(len(plans) / BLENDED)], plans[-BLENDED - len(pricing.variants) :]]
        for pool in [[*pricing.variants, self.plan]] if self.plan else pools:
            if not self.stop:
                self._offer(blend(self.instance, pool, self.solver, self.seed, self.stop))
            if self.plan:
                return

    @property
    def _search_is_coarse(self) -> bool:
        """Few routes move in steps too large for a total's price, and (15) bites hard without a night."""
        day, levels = self.instance.day, self.instance.levels
        slack = self.objective - self._trial.dual
        long_trips = bool((levels.charge > levels.frequency).any())
        return slack > SLACK * self._total or (long_trips and len(day.hours) == day.slots)

    def _failure(self, plans: list[Plan]) -> BaseException:
        if self.stop.interrupted:
            return KeyboardInterrupt()
        if self.stop:
            return PlanningError("time ran out before any plan kept every rule: raise search.time_limit")
        stations = list(self._trial.planner.stations.values())
        return why_no_plan(self.instance, stations, plans, proven=self.bound == math.inf)

    def prove(self) -> None:
        planner, bound = self._trial.planner, self._raise_bound(QUICK)
        if self._open and not self.stop:
            for station in list(planner.stations.values())[:KEEN_STATIONS]:
                planner.book.learn(station.site, station.routes, station.cost, station.rent, keen=True)
            bound = self._raise_bound(Care.thorough(self.instance.routes))
        # Whoever chooses Gurobi gets its word on the plan, or learns that the licence is too small.
        if bound and self.plan and ((self._open and self._may_branch) or self.solver == "gurobi"):
            ceiling = self.objective + self._trial.allowance + 1e-6 * self._total
            self._close_gap(reduced(self.instance, bound, self.plan, ceiling, self.stop))

    def _raise_bound(self, care: Care) -> Bound | None:
        planner, cost = self._trial.planner, self.objective + self._trial.allowance
        bound = lower_bound(
            planner.book, list(planner.stations.values()), cost, care, self.search.effort, self.stop
        )
        if bound is not None:
            self.bound = max(self.bound, bound.value - self._trial.allowance)
        return bound

    @property
    def _open(self) -> bool:
        return self._gap > max(self.search.gap, EXACT)

    def solution(self) -> Solution:
        assert self.plan is not None
        problem, plan = self.instance.problem, self.plan
        bound = min(self.bound, self.objective) if self.bound > -math.inf else None
        return Solution(
            plan,
            cost_of(problem, plan),
            boardings_of(problem, plan),
            self.objective,
            bound,
            self._status,
            self.solver,
        )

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

    @property
    def _few_routes(self) -> bool:
        return self.instance.routes <= FEW_ROUTES * self.search.effort

    @property
    def _may_branch(self) -> bool:
        return not self.stop and (self._unlimited or self._few_routes)

    def _offer(self, plan: Plan | None) -> None:
        """Keep the plan if it passes the checker and is the best so far."""
        if plan is None or check(self.instance.problem, plan):
            return
        if (objective := objective_of(self.instance.problem, plan)) < self.objective:
            self.plan, self.objective = plan, objective

    def _close_gap(self, formulation: Formulation) -> None:
        """Branch on a model that holds an optimal plan, so that its bound is the problem's."""
        bound = self._branch(formulation, self.search.gap, None if self._unlimited else NODES)
        # With a plan in hand, "infeasible" is the solver's rounding and proves nothing.
        if self.plan is None or bound < math.inf:
            self.bound = max(self.bound, bound)

    def _branch(self, formulation: Formulation, gap: float, nodes: float | None) -> float:
        """Offer the solver's plan, and return its bound."""
        start, budget = None, None if nodes is None else math.ceil(nodes * self.search.effort)
        if self.plan is not None:
            # The solver's gap is a share of the objective, and ours of the cost.
            start, gap = (
                formulation.encode(self.plan),
                gap * min(self._total / max(abs(self.objective), 1), 1),
            )
        result = run(
            formulation.model, self.solver, self.stop, gap=gap, nodes=budget, seed=self.seed, start=start
        )
        if result.values is not None:
            self._offer(formulation.decode(result.values))
        return result.bound
