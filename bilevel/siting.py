"""The upper level alone, on given demand."""

import time

from bilevel.results.run import Run
from bilevel.results.summary import summarise
from bilevel.results.tables import history_table, plan_tables
from bilevel.results.warnings import limit_warnings
from bilevel.settings import Settings
from bilevel.upper_input import UpperInput
from milp import solve


def site(upper: UpperInput, settings: Settings) -> Run:
    problem, started = upper.problem(settings), time.perf_counter()
    solution = solve(problem, settings.search, solver=settings.solve.solver, seed=settings.solve.seed)
    seconds = round(time.perf_counter() - started, 3)
    summary = summarise(
        problem,
        solution,
        settings,
        seconds=seconds,
        seconds_by_part={"milp": seconds},
        warnings=[*upper.assumptions(settings), *limit_warnings(problem, solution)],
    )
    return Run(
        **plan_tables(problem, solution.plan), history=history_table([]), summary=summary, _input=upper
    )
