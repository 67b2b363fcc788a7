"""The front door of the upper level."""

from functools import partial
from typing import TYPE_CHECKING

from milp.model.instance import Instance
from milp.model.plan import Plan, Solution
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.model.totals import within_reach
from milp.solvers import resolve_solver
from milp.solvers.stop import Stop, stopping

if TYPE_CHECKING:
    from milp.search_and_bound import SearchAndBound


def solve(
    problem: Problem,
    search: Search | None = None,
    *,
    solver: str = "auto",
    seed: int = 0,
    start: Plan | None = None,
    prove: bool = True,
) -> Solution:
    """The best plan that the search finds, checked, and with `prove` a lower bound over all sites.

    `start` is a plan for the same routes and sites. It may break this problem's rules; if it keeps them, the
    answer is no worse. A `gap` of 0 is proven with or without `prove`. The time limit and Ctrl-C end the
    solve with the best plan so far. Raises `InfeasibleError` with the cause if there is no plan,
    and `ConsistencyError` if a plan or a bound fails its own check.
    """
    from ebusdata.jit import compiling_is_free  # numba is slow to import

    search = search or Search()
    with stopping(search.time_limit) as stop, compiling_is_free(stop.extend):
        return _solve(resolve_solver(solver), seed, stop, problem, search, start, prove)


def _solve(
    solver: str, seed: int, stop: Stop, problem: Problem, search: Search, start: Plan | None, prove: bool
) -> Solution:
    from milp.energy.solve import EnergySolve
    from milp.own_fleet_solve import OwnFleetSolve
    from milp.pooled_solve import PooledSolve

    if problem.hard_day is None and problem.power is None:
        kind = OwnFleetSolve if problem.lines is None else PooledSolve
        procedure: SearchAndBound = kind(within_reach(Instance.of(problem)), search, solver, seed, stop)
    else:
        procedure = EnergySolve(problem, search, solver, seed, stop, partial(_solve, solver, seed, stop))
    procedure.find(start)
    if prove or search.gap == 0:
        procedure.prove()
    return procedure.solution()
