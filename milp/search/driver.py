"""The one way into the upper level: a search, its bound, then branch and bound if that is still needed.

Compiled kernels solve the stations whose blocks they know. With any other block, a station goes to the
blocks' own MILP. A user's constraints are met around the search's plan.
"""

from functools import partial

from milp.blocks.constraints import Constraints
from milp.model.instance import Instance
from milp.model.plan import Plan, Solution
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.model.totals import within_reach
from milp.search.constrained import ConstrainedSearch
from milp.solvers import resolve_solver
from milp.solvers.stop import Stop, stopping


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
        without = partial(solve, problem, search, solver=solver, seed=seed, start=start, prove=prove)
        return ConstrainedSearch(problem, constraints, search, resolve_solver(solver), seed).run(
            without, start
        )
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
