"""One solve, as a matheuristic: heuristic search, a Lagrangian bound, then branch and bound if still needed.

It takes an instance and the `Search` settings. The plan that it returns has passed the checker, and no plan
beats its bound. Where search, bound, formulation and checker contradict each other by more than rounding, it
raises `ConsistencyError` rather than report either.
"""

import math
from dataclasses import dataclass

import numpy as np

from milp.bounds.lagrangian import BOUND, Bound, BoundAccuracy, lower_bound
from milp.bounds.reduction import around, reduced
from milp.checker import boardings_of, bus_hours_of, check, cost_of, objective_of
from milp.diagnosis import refuse_the_impossible, why_no_plan
from milp.errors import ConsistencyError, InfeasibleError, PlanningError
from milp.heuristic.multipliers import MultiplierSearch, Relaxation
from milp.heuristic.recombination import recombine
from milp.model.formulation import Formulation
from milp.model.instance import Instance
from milp.model.plan import Plan, Solution, Status
from milp.model.settings import TOLERANCE, Search
from milp.model.validation import validate_start
from milp.solvers import run
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class SolveParameters:
    """Nodes and routes are multiplied by `Search.effort`."""

    nodes: int = 200
    """For branch and bound, unless the gap is 0 or there is a time limit; 1 or more."""
    few_routes: int = 10
    """Larger problems then get no branch and bound; 0 or more."""
    duality_gap: float = 5e-4
    """Beyond this share of the cost above the dual value, a plan's neighbourhood is branched on; 0 to 1."""
    neighbourhood_nodes: int = 50
    """For that; 1 or more."""
    neighbourhood_reach: int = 2
    """The departures an hour by which a frequency may change in it; 0 or more."""
    pool: int = 32
    """About so many plans are recombined when none is within all limits; 1 or more."""
    refined_stations: int = 20
    """So many stations refine the dual table when the first bound leaves the gap open; 0 or more."""


SOLVE = SolveParameters()
EXACT = 1e-8
"""A gap this small counts as none."""
ROUNDING = 10 * TOLERANCE
"""The relative error that the tolerances of solver and checker can add up to."""


class SearchAndBound:
    """Holds the best checked `plan` and the best `bound` so far."""

    _relaxation: Relaxation

    def __init__(self, instance: Instance, search: Search, solver: str, seed: int, stop: Stop) -> None:
        self.instance, self.search, self.solver, self.seed, self.stop = instance, search, solver, seed, stop
        self.plan: Plan | None = None
        self.objective, self.bound = math.inf, -math.inf

    def find(self, start: Plan | None) -> None:
        instance = self.instance
        if not instance.pooled:
            refuse_the_impossible(instance)
        if start is not None:
            validate_start(instance.problem, start)
            if self._is_valid(start):  # it may come from another problem
                self._keep_if_best(start)
        if instance.pooled:
            self.bound = self._branch(Formulation(instance), self.search.gap, None if self._unlimited else 20)
            if self.plan is None:
                raise InfeasibleError("the search found no plan that keeps every rule")
            return
        multipliers = MultiplierSearch(instance, start, np.random.default_rng(self.seed % 2**63), self.stop)
        self._relaxation = multipliers.run(self.search.effort)
        for plan in multipliers.plans:
            self._consider(plan, "the search")
        if multipliers.variants:
            self._recombine(multipliers.plans, multipliers.variants)
        if self.plan and self._few_routes and not self.stop and self._search_is_coarse:
            near = around(instance, self.plan, multipliers.plans, SOLVE.neighbourhood_reach)
            self._branch(near, SOLVE.duality_gap, SOLVE.neighbourhood_nodes)
        if self.plan is None and self._may_branch:
            self._close_gap(Formulation(instance))
        if self.plan is None:
            raise self._failure(multipliers.plans)

    def _recombine(self, plans: list[Plan], variants: list[Plan]) -> None:
        """Recombine the variants. While no plan is within the limits, all plans found, then the latest."""
        pools = [plans[:: -math.ceil(len(plans) / SOLVE.pool)], plans[-SOLVE.pool - len(variants) :]]
        for pool in [[*variants, self.plan]] if self.plan else pools:
            if not self.stop and (plan := recombine(self.instance, pool, self.solver, self.seed, self.stop)):
                self._consider(plan, "the recombination")
            if self.plan:
                return

    @property
    def _search_is_coarse(self) -> bool:
        """Few routes move in steps too large for a multiplier, and (15) bites hard without a night."""
        day, levels = self.instance.day, self.instance.levels
        excess = self.objective - self._relaxation.dual
        long_trips = bool((levels.charge > levels.frequency).any())
        return excess > SOLVE.duality_gap * self._total or (long_trips and len(day.hours) == day.slots)

    def _failure(self, plans: list[Plan]) -> BaseException:
        if self.stop.interrupted:
            return KeyboardInterrupt()
        if self.stop:
            return PlanningError("time ran out before any plan kept every rule: raise search.time_limit")
        stations = list(self._relaxation.search.stations.values())
        return why_no_plan(self.instance, stations, plans, proven=self.bound == math.inf)

    def prove(self) -> None:
        if self.instance.pooled:
            return
        search, bound = self._relaxation.search, self._improve_bound(BOUND.quick)
        if self._open and not self.stop:
            for station in list(search.stations.values())[: SOLVE.refined_stations]:
                search.table.refine(station, for_proof=True)
            bound = self._improve_bound(BOUND.thorough(len(self.instance.lines)))
        # Whoever chooses Gurobi gets its word on the plan, or learns that the licence is too small.
        if bound and self.plan and ((self._open and self._may_branch) or self.solver == "gurobi"):
            ceiling = self.objective + self._relaxation.constant + TOLERANCE * self._total
            self._close_gap(reduced(self.instance, bound, self.plan, ceiling, self.stop))

    def _improve_bound(self, accuracy: BoundAccuracy) -> Bound | None:
        search, constant = self._relaxation.search, self._relaxation.constant
        stations, cost = list(search.stations.values()), self.objective + constant
        bound = lower_bound(search.table, stations, cost, accuracy, self.search.effort, self.stop)
        if bound is not None:
            self.bound = max(self.bound, bound.value - constant)
            self._verify_bound()
        return bound

    def _verify_bound(self) -> None:
        """The checker lets a total pass its limit by rounding, which the multiplier magnifies."""
        priced = (
            0
            if self.instance.pooled
            else sum(multiplier * total.limit for multiplier, total in self._relaxation.priced)
        )
        if not self.bound <= self.objective + ROUNDING * (max(self._total, abs(self.objective)) + priced):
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

    @property
    def _few_routes(self) -> bool:
        return len(self.instance.lines) <= SOLVE.few_routes * self.search.effort

    @property
    def _may_branch(self) -> bool:
        return not self.stop and (self._unlimited or self._few_routes)

    def _is_valid(self, plan: Plan) -> bool:
        """The checker grants spare seats to a plan that is forced over its budget. A solve takes none."""
        problem, budget = self.instance.problem, self.instance.max_bus_hours
        within = budget == math.inf or bus_hours_of(problem, plan) <= budget + TOLERANCE
        return within and not check(problem, plan)

    def _keep_if_best(self, plan: Plan) -> None:
        if (objective := objective_of(self.instance.problem, plan)) < self.objective:
            self.plan, self.objective = plan, objective

    def _consider(self, plan: Plan, source: str) -> None:
        """A heuristic's plan may break a limit on a total, which was only priced, but no other rule."""
        if self._is_valid(plan):
            self._keep_if_best(plan)
        elif violations := check(self.instance.problem, plan, totals=False):
            raise ConsistencyError(f"{source} gave a plan that breaks a rule ({violations[0]})")

    def _close_gap(self, formulation: Formulation) -> None:
        """Branch on a model that holds an optimal plan, so that its bound is the problem's."""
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
