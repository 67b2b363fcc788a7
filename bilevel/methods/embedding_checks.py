"""What a MILP cannot hold, found before the first simulator run."""

from dataclasses import replace

import numpy as np

from bilevel.evaluation.upper_level import UpperLevel
from bilevel.job import Job
from ebusdata.errors import InputError
from ebusdata.output import tell
from milp import Problem, formulate, optimise, resolve_solver
from milp.blocks.constraints import constrain
from milp.search.constrained import is_small
from milp.solvers.gurobi import fully_licensed
from surrogate.features.observations import EFFECTS
from surrogate.training.users.regression import COLUMNS

SLOW_VARIABLES, MOST_VARIABLES = 200_000, 2_000_000
"""Of the whole MILP."""
SLOW_RELUS, MOST_RELUS = 5_000, 200_000
"""Of a user's model, which has a copy for each route-hour."""


def ends_whole(job: Job, problem: Problem) -> bool:
    """Whether the surrogate method ends on the whole MILP, as it does for a small city with constraints."""
    return job.settings.surrogate.embedding == "whole" or bool(job.constraints and is_small(problem))


def check_embedding(job: Job, upper_level: UpperLevel) -> None:
    problem, extra = upper_level.problem, 0
    whole = ends_whole(job, problem)
    if whole:
        check_whole(problem)
    if job.model is not None:
        rows, relus = int(problem.running.sum()), sum(job.model.widths)
        _check_relus(rows * relus)
        extra = rows * (COLUMNS + 2 * relus + 3 * EFFECTS)
    if upper_level.solver == "gurobi" and (job.constraints or ((whole or extra) and not fully_licensed())):
        _rehearse(job, problem, extra)


def solver_for(job: Job, problem: Problem) -> str:
    """On HiGHS a user's constraints are tried at once. If they need gurobipy, `auto` means Gurobi."""
    solver = resolve_solver(chosen := job.settings.solve.solver)
    if job.constraints is None or solver == "gurobi":
        return solver
    nearest = problem.km == problem.km.min(axis=1, keepdims=True)
    formulation = formulate(_at_least_service(problem), nearest)
    try:
        constrain(formulation, job.constraints, solver)
    except Exception:  # a mistake of the user's shows again on Gurobi
        if chosen != "auto":
            raise
        return resolve_solver("gurobi")
    return solver


def check_whole(problem: Problem) -> None:
    lines = len(np.unique(problem.line_of_route))
    pairs = np.isfinite(problem.km).sum() * lines // len(problem.km)
    by_pair = (len(problem.planning.operating_hours) + 2) * (1 if problem.lines is None else 2)
    variables = int(pairs * by_pair * (2 if problem.hard_day else 1))
    variables *= len(problem.station_chargers) * (1 + len(problem.terminal_chargers))
    size = f"The whole MILP of this city has about {variables:,} variables"
    if variables > MOST_VARIABLES:
        raise InputError(f"{size}, and the limit is {MOST_VARIABLES:,}. Offer fewer sites, or do without it.")
    if variables > SLOW_VARIABLES:
        tell(f"{size}, so solving it may take very long. Offer fewer sites, or set search.time_limit.")


def _check_relus(relus: int) -> None:
    size = f"With a copy for each route-hour, your model has {relus:,} ReLUs"
    if relus > MOST_RELUS:
        raise InputError(f"{size}, and the MILP can hold {MOST_RELUS:,}. Make it smaller.")
    if relus > SLOW_RELUS:
        tell(f"{size}, so each proposal may take many minutes. Make it smaller.")


def _rehearse(job: Job, problem: Problem, extra: int) -> None:
    """Hand Gurobi a model no larger than those to come. That calls the constraints, and tries the licence."""
    formulation = formulate(_at_least_service(problem))
    formulation.model.add_variables(extra)
    if job.constraints is not None:
        constrain(formulation, job.constraints, "gurobi")
    optimise(formulation.model, "gurobi", time_limit=0)


def _at_least_service(problem: Problem) -> Problem:
    """Today's bus-hours are not known yet, and fixed frequencies are not held to them."""
    return replace(problem, frequency=problem.frequency_limits[0], today_bus_hours=1.0)
