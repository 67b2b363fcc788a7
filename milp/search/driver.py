"""The one way into the upper level: a search, its bound, then branch and bound if that is still needed.

Compiled kernels solve the stations whose blocks they know. With any other block, a station goes to the
blocks' own MILP. Where the search's plan breaks a user's constraints, branch and bound looks around it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ebusdata.arrays import Bools
from milp.blocks.assembly import formulate
from milp.blocks.constraints import Constraints, constrain
from milp.checker import check
from milp.errors import ConsistencyError, InfeasibleError, SolverError
from milp.model.accounting import boardings_of, cost_of, objective_of
from milp.model.instance import Instance
from milp.model.plan import Plan, Solution, Status
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.model.totals import within_reach
from milp.solvers import optimise, resolve_solver
from milp.solvers.stop import Stop, stopping

MOST_PAIRS = 500
"""With no more pairs of route and site, a problem with a user's constraints is solved whole."""
NEAREST = 2
"""Otherwise a route may move to so many of the other stations, and a station to so many other sites."""
WIDEST_PAIRS = 20_000
"""With more, constraints that these moves cannot meet are given up."""
CONSTRAINED_GAP = 1e-5
"""Within its budget of nodes a small problem goes on to this gap, since its cost ranks the plan among
others."""
BROKEN = "no plan was found for that service and demand that keeps both the rules and your constraints"


def solve(
    problem: Problem,
    search: Search | None = None,
    *,
    solver: str = "auto",
    seed: int = 0,
    start: Plan | None = None,
    prove: bool = True,
    constraints: Constraints | None = None,
) -> Solution:
    """The best plan that the search finds, checked, and with `prove` a lower bound over all sites.

    `start` is a plan for the same routes and sites. It may break this problem's rules; if it keeps them, the
    answer is no worse. A `gap` of 0 is proven with or without `prove`. The time limit and Ctrl-C end the
    solve with the best plan so far. Raises `InfeasibleError` with the cause if there is no plan,
    and `ConsistencyError` if a plan or a bound fails its own check.
    """
    from ebusdata.jit import compiling_is_free  # numba is slow to import

    search = search or Search()
    if constraints is not None:
        return _solve_constrained(problem, constraints, search, resolve_solver(solver), seed, start, prove)
    with stopping(search.time_limit) as stop, compiling_is_free(stop.extend):
        return _solve(resolve_solver(solver), seed, stop, problem, search, start, prove)


def _solve(
    solver: str, seed: int, stop: Stop, problem: Problem, search: Search, start: Plan | None, prove: bool
) -> Solution:
    from milp.search.completion import CompletingSearcher
    from milp.search.own_fleets.searcher import OwnFleetSearcher
    from milp.search.pooled.searcher import PooledSearcher
    from milp.search.searcher import Searcher

    if problem.hard_day or problem.power or problem.blocks:
        plain = partial(_solve, solver, seed, stop)
        searcher: Searcher = CompletingSearcher(problem, search, solver, seed, stop, plain)
    else:
        kind = OwnFleetSearcher if problem.lines is None else PooledSearcher
        searcher = kind(within_reach(Instance.of(problem)), search, solver, seed, stop)
    searcher.find(start)
    if prove or search.gap == 0:
        searcher.prove()
    return searcher.solution()


def is_small(problem: Problem) -> bool:
    return bool(np.isfinite(problem.km).sum() <= MOST_PAIRS)


def _solve_constrained(
    problem: Problem,
    constraints: Constraints,
    search: Search,
    solver: str,
    seed: int,
    start: Plan | None,
    prove: bool,
) -> Solution:
    """A large problem keeps the bound that it has without the constraints."""
    over = partial(_solve_whole, problem, constraints, search, solver, seed)
    if is_small(problem) or not search.gap:
        return over(start, None)
    free = solve(problem, search, solver=solver, seed=seed, start=start, prove=prove)
    if _keeps(problem, free.plan, constraints, solver):
        return free
    for allowed in _neighbourhoods(problem, [free.plan, *filter(None, [start])]):
        with suppress(InfeasibleError):
            return replace(over(start or free.plan, allowed), lower_bound=free.lower_bound, status="feasible")
    raise InfeasibleError(BROKEN)


def _keeps(problem: Problem, plan: Plan, constraints: Constraints, solver: str) -> bool:
    formulation = formulate(replace(problem, frequency=plan.frequency), _pairs_of(problem, plan), plan)
    values = formulation.encode(plan)
    formulation.model.fix(np.flatnonzero(formulation.model.integer & ~np.isnan(values)), values)
    constrain(formulation, constraints, solver)
    return optimise(formulation.model, solver).values is not None


def _pairs_of(problem: Problem, plan: Plan) -> Bools:
    return plan.site[:, None] == np.arange(len(problem.sites))


def _neighbourhoods(problem: Problem, plans: list[Plan]) -> Iterator[Bools]:
    """Ever more pairs of route and site: near the plans' stations, then with a line for every site, then
    all."""
    km, allowed = problem.km, np.any([_pairs_of(problem, plan) for plan in plans], axis=0)
    stations = allowed.any(axis=0)
    for station in np.flatnonzero(stations):
        routes = allowed[:, station]
        allowed[np.ix_(routes, np.argsort(km[routes].sum(axis=0), kind="stable")[: NEAREST + 1])] = True
    to_stations = np.where(stations, km, np.inf)
    allowed |= to_stations <= np.sort(to_stations)[:, : NEAREST + 1].max(axis=1, keepdims=True)
    for pairs in (allowed, allowed | (np.arange(len(km))[:, None] == km.argmin(axis=0))):
        yield problem.across_lines(np.logical_or, pairs) & np.isfinite(km)
    if np.isfinite(km).sum() <= WIDEST_PAIRS:
        yield np.isfinite(km)


def _solve_whole(
    problem: Problem,
    constraints: Constraints,
    search: Search,
    solver: str,
    seed: int,
    start: Plan | None,
    allowed: Bools | None,
) -> Solution:
    from milp.search.searcher import SOLVE

    formulation = formulate(problem, allowed)
    constrain(formulation, constraints, solver)
    solve = partial(optimise, formulation.model, solver, time_limit=search.time_limit, seed=seed)
    first = None if start is None or check(problem, start) else formulation.encode(start)
    nodes = math.ceil(SOLVE.nodes * search.effort) if search.gap and not search.time_limit else None
    result = solve(
        gap=min(CONSTRAINED_GAP, search.gap) if allowed is None else search.gap, nodes=nodes, start=first
    )
    if result.values is None and result.status == "node_limit":
        result = solve(gap=search.gap)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "infeasible":
        raise InfeasibleError(BROKEN)
    if result.values is None:
        raise SolverError(
            "the solver stopped before any plan kept your constraints: raise search.time_limit, or its own "
            "limits"
        )
    plan = formulation.decode(result.values)
    if violations := check(problem, plan):
        raise ConsistencyError(
            f"the solver gave a plan that breaks a rule ({violations[0]}). Your constraints may add to the "
            "model, but not loosen it"
        )
    cost, objective = cost_of(problem, plan), objective_of(problem, plan)
    bound = min(result.bound, objective)
    status: Status = "within_gap" if objective - bound <= search.gap * cost.total else "feasible"
    return Solution(plan, cost, boardings_of(problem, plan), objective, bound, status, solver)
