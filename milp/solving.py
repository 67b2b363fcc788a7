"""Solve a problem."""

import numpy as np

from milp.checker import boardings_of, cost_of, objective_of
from milp.errors import InfeasibleError
from milp.formulation import formulate
from milp.plan import Plan, Solution
from milp.problem import Problem
from milp.settings import Search
from milp.solvers import optimise, resolve_solver


def solve(
    problem: Problem,
    search: Search = Search(),
    *,
    solver: str = "auto",
    seed: int = 0,
    start: Plan | None = None,
    prove: bool = True,
) -> Solution:
    solver = resolve_solver(solver)
    near = problem.km <= np.sort(problem.km, axis=1)[:, :6].max(axis=1, keepdims=True)
    formulation = formulate(problem, near)
    result = optimise(formulation.model, solver, gap=search.gap, time_limit=search.time_limit, seed=seed)
    if result.values is None:
        raise InfeasibleError("no plan")
    plan = formulation.decode(result.values)
    return Solution(
        plan,
        cost_of(problem, plan),
        boardings_of(problem, plan),
        objective_of(problem, plan),
        result.bound if prove else None,
        "feasible",
        solver,
    )
