"""The best plan under a user's constraints, which the kernels cannot read.

A small problem goes to branch and bound whole. A large one is searched without them first, and that plan is
the answer if it keeps them. Otherwise a MILP moves lines and stations near that plan: first with fractions
of buses, which makes it a quick problem of location, and then with whole buses at the sites that it chose.
The plan keeps every rule and constraint. Of a large problem it need not be the best, and the bound is the one
without the constraints.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Bools, Floats
from milp.blocks.assembly import formulate
from milp.blocks.constraints import Constraints, constrain
from milp.blocks.formulation import Formulation
from milp.checker import check
from milp.errors import ConsistencyError, InfeasibleError, SolverError
from milp.model.accounting import boardings_of, cost_of, objective_of
from milp.model.plan import Plan, Solution, Status
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.solvers import Model, optimise


@dataclass(frozen=True)
class ConstrainedParameters:
    most_pairs: int = 500
    """With no more pairs of route and site, a problem is small; 0 or more."""
    nodes: int = 200
    """Of branch and bound for a small problem, times the effort; 1 or more."""
    gap: float = 1e-5
    """Within those it goes on to this gap, since its cost ranks the plan among others; 0 to 1."""
    nearest: int = 2
    """A route may move to so many of the other stations, and a station to so many other sites; 1 or more."""
    near_gap: float = 0.01
    """Within which those moves are chosen. Their solutions are far closer than they can prove; 0 to 1."""
    widest_pairs: int = 20_000
    """With more, constraints that such moves cannot meet are given up; 0 or more."""


CONSTRAINED = ConstrainedParameters()
BROKEN = "no plan was found for that service and demand that keeps both the rules and your constraints"


def is_small(problem: Problem) -> bool:
    return bool(np.isfinite(problem.km).sum() <= CONSTRAINED.most_pairs)


@dataclass(frozen=True)
class ConstrainedSearch:
    problem: Problem
    constraints: Constraints
    search: Search
    solver: str
    seed: int

    def run(self, without: Callable[[], Solution], start: Plan | None) -> Solution:
        """`without` solves the problem without the constraints."""
        if is_small(self.problem) or not self.search.gap:
            return self._whole(start)
        free = without()
        if self._keeps(free.plan):
            return free
        if start is not None and self.search.effort < 1:  # a brief solve stays at stations that will do
            with suppress(InfeasibleError):
                return self._near(start.pairs, free.lower_bound)
        for allowed in _neighbourhoods(self.problem, [free.plan, *filter(None, [start])]):
            with suppress(InfeasibleError):
                return self._near(allowed, free.lower_bound)
        raise InfeasibleError(BROKEN)

    def _whole(self, start: Plan | None) -> Solution:
        formulation, search = self._formulated(self.problem, None), self.search
        first = None if start is None or check(self.problem, start) else formulation.encode(start)
        nodes = math.ceil(CONSTRAINED.nodes * search.effort) if search.gap and not search.time_limit else None
        return self._solution(
            formulation, *self._solve(formulation.model, min(CONSTRAINED.gap, search.gap), nodes, first)
        )

    def _keeps(self, plan: Plan) -> bool:
        formulation = self._formulated(replace(self.problem, frequency=plan.frequency), plan.pairs)
        values = formulation.encode(plan)
        formulation.model.fix(np.flatnonzero(formulation.model.integer & ~np.isnan(values)), values)
        return optimise(formulation.model, self.solver).values is not None

    def _near(self, allowed: Bools, bound: float | None) -> Solution:
        formulation = self._formulated(self.problem, allowed)
        model, siting = formulation.model, formulation.model.copy()
        for columns in (formulation.fleet, formulation.charging, formulation.peak, formulation.daily_charge):
            siting.integer[columns[columns >= 0]] = False
        sited, _ = self._solve(siting, CONSTRAINED.near_gap, nodes=1)
        model.fix(formulation.assigned[formulation.assigned >= 0], np.rint(sited))
        return self._solution(formulation, self._solve(model, self.search.gap, nodes=1)[0], bound)

    def _formulated(self, problem: Problem, allowed: Bools | None) -> Formulation:
        formulation = formulate(problem, allowed)
        constrain(formulation, self.constraints, self.solver)
        return formulation

    def _solve(
        self, model: Model, gap: float, nodes: int | None, start: Floats | None = None
    ) -> tuple[Floats, float]:
        """The values and the bound. The limit on nodes gives way until there is a solution."""
        limit, seed = self.search.time_limit, self.seed
        result = optimise(model, self.solver, gap=gap, nodes=nodes, time_limit=limit, seed=seed, start=start)
        if result.values is None and result.status == "node_limit":
            result = optimise(model, self.solver, gap=math.inf, time_limit=limit, seed=seed)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.status == "infeasible":
            raise InfeasibleError(BROKEN)
        if result.values is None:
            raise SolverError(
                "the solver stopped before any plan kept your constraints: raise search.time_limit, or its "
                "own limits"
            )
        return result.values, result.bound

    def _solution(self, formulation: Formulation, values: Floats, bound: float | None) -> Solution:
        problem, plan = self.problem, formulation.decode(values)
        if violations := check(problem, plan):
            raise ConsistencyError(
                f"the solver gave a plan that breaks a rule ({violations[0]}). Your constraints may add to "
                "the model, but not loosen it"
            )
        cost, objective = cost_of(problem, plan), objective_of(problem, plan)
        bound = bound and min(bound, objective)
        is_proven = bound is not None and objective - bound <= self.search.gap * cost.total
        status: Status = "within_gap" if is_proven else "feasible"
        return Solution(plan, cost, boardings_of(problem, plan), objective, bound, status, self.solver)


def _neighbourhoods(problem: Problem, plans: list[Plan]) -> Iterator[Bools]:
    """Ever more pairs of route and site: near the plans' stations, then with a line for every site, then
    all."""
    km, allowed = problem.km, np.any([plan.pairs for plan in plans], axis=0)
    stations = allowed.any(axis=0)
    for station in np.flatnonzero(stations):
        routes = allowed[:, station]
        nearest = np.argsort(km[routes].sum(axis=0), kind="stable")[: CONSTRAINED.nearest + 1]
        allowed[np.ix_(routes, nearest)] = True
    to_stations = np.where(stations, km, np.inf)
    allowed |= to_stations <= np.sort(to_stations)[:, : CONSTRAINED.nearest + 1].max(axis=1, keepdims=True)
    for pairs in (allowed, allowed | (np.arange(len(km))[:, None] == km.argmin(axis=0))):
        yield problem.across_lines(np.logical_or, pairs) & np.isfinite(km)
    if np.isfinite(km).sum() <= CONSTRAINED.widest_pairs:
        yield np.isfinite(km)
