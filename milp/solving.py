"""The front door of the upper level."""

from milp.model.instance import Instance
from milp.model.plan import Plan, Solution
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.model.totals import within_reach
from milp.solvers import resolve_solver
from milp.solvers.stop import stopping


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
    from milp.own_fleet_solve import OwnFleetSolve
    from milp.pooled_solve import PooledSolve

    search = search or Search()
    with stopping(search.time_limit) as stop, compiling_is_free(stop.extend):
        kind = OwnFleetSolve if problem.lines is None else PooledSolve
        procedure = kind(within_reach(Instance.of(problem)), search, resolve_solver(solver), seed, stop)
        procedure.find(start)
        if prove or search.gap == 0:
            procedure.prove()
        return procedure.solution()
