"""The surrogate method's last stage under `surrogate.embedding = "whole"`: steps on the whole MILP.

It takes the evaluator as the search left it. Each step solves the whole MILP from the best plan, at which the
surrogate is exact, and has the simulator judge a solution that promises more. The last solve is centred on
the best plan, and its gap is the run's. That gap is of the model, and proves nothing of the simulator.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.methods.finishing import finish
from bilevel.objective import Objective
from milp import InfeasibleError, Plan, Problem, cost_of
from milp.checker import most_bus_hours
from milp.model.accounting import bus_hours_of
from surrogate.embedding.subproblem import Subproblem
from surrogate.embedding.whole_milp import WholeMilp
from surrogate.models.surrogate import Surrogate

PATIENCE = 2
"""Steps in a row that gain nothing, after which the stage ends."""


def with_whole_steps(evaluator: Evaluator, search: Callable[[Evaluator], str]) -> str:
    """Run the `search`, then the steps. Both give a status."""
    status = search(evaluator)
    if evaluator.noise is None:
        with suppress(InfeasibleError):  # the steps may yet find a plan
            finish(evaluator, evaluator.settings.solve.polish)
    if evaluator.noise is not None:
        _step_under_noise(evaluator)
        return status
    return _steps(evaluator) or status


def _steps(evaluator: Evaluator) -> str | None:
    """A status, unless the search's stands."""
    failures = 0
    centre = evaluator.best_feasible or evaluator.best
    while centre.plan is not None:
        candidate, gain = _solve(evaluator, centre)
        if candidate is None:
            return None
        if known := evaluator.find(candidate.frequency):  # its stations or fleets may be better
            evaluator.rescore(known, evaluator.upper_level, candidate.plan)
            return None
        if centre.feasible and gain <= evaluator.tolerance(centre):
            return None
        if not evaluator.unspent:
            return "max_runs"
        latest, before = evaluator.evaluate(candidate), centre
        centre = evaluator.best_feasible or latest
        if centre.feasible and centre is not before:
            failures = 0
            continue
        failures += 1
        if failures >= PATIENCE:
            return None if centre.feasible else "stalled"
        if latest.violations:
            upper_level = evaluator.upper_level
            evaluator.upper_level = replace(upper_level, seat_margin=2 * upper_level.seat_margin)
    return None


def _step_under_noise(evaluator: Evaluator) -> None:
    """Scores cannot rank plans, so the model's choice stands, and finishing simulates it."""
    chosen = evaluator.chosen and evaluator.find(evaluator.chosen.frequency)
    if (centre := chosen or evaluator.best).plan is not None:
        candidate, _ = _solve(evaluator, centre)
        evaluator.chosen = candidate or evaluator.chosen


def _solve(evaluator: Evaluator, centre: Evaluation) -> tuple[Candidate | None, float]:
    """The MILP's plan, and the gain that the surrogate itself predicts for it."""
    upper_level, objective, plan = evaluator.upper_level, evaluator.objective, centre.plan
    assert plan is not None
    assert evaluator.trained_at is not None
    surrogate = evaluator.trained_at(centre)._model
    problem, gap = upper_level.to_plan(surrogate.anchor.measures), evaluator.settings.surrogate.whole_gap

    started, radius = upper_level.clock.seconds, evaluator.settings.surrogate.whole_radius
    subproblem = whole_subproblem(problem, objective, surrogate, plan, radius, centre.feasible)
    subproblem = replace(subproblem, min_benefit=evaluator.least_benefit(centre))
    with upper_level.clock.timing("milp"):
        arguments = upper_level.solver, upper_level.search, upper_level.seed, upper_level.constraints
        milp = WholeMilp(subproblem, plan, *arguments)
        model, found = milp.model, milp.solve(gap)
    evaluator.whole_milp = {
        "simulator_run": centre.run,
        "objective": None if found.plan is None else found.objective,
        "bound": found.bound if math.isfinite(found.bound) else None,
        "gap": found.gap,
        "proved_by": found.proved_by,
        "radius": radius,
        "variables": model.variables,
        "rows": model.rows,
        "seconds": round(upper_level.clock.seconds - started, 3),
    }
    if found.plan is None:
        return None, 0.0
    predicted = surrogate.predict(found.plan.frequency)
    cost = cost_of(upper_level.problem.with_measures(predicted.measures), found.plan)
    totals = objective.predicted(cost, predicted, centre.totals)
    candidate = Candidate("whole", found.plan.frequency, found.plan, objective(totals), predicted.demand)
    return candidate, evaluator.gain(centre, totals)


def whole_subproblem(
    problem: Problem, objective: Objective, surrogate: Surrogate, plan: Plan, radius: float, feasible: bool
) -> Subproblem:
    """Around `plan`, for a `problem` with the measures of the surrogate's anchor."""
    if (cap := most_bus_hours(problem)) < np.inf and (share := problem.planning.service_budget):
        # The model's own rule on seats is switched off, so it cannot tell when seats force the budget up.
        problem = replace(problem, today_bus_hours=max(cap, feasible * bus_hours_of(problem, plan)) / share)
    prices = objective.prices(objective.predicted(cost_of(problem, plan), surrogate.anchor, objective.today))
    floors = objective.min_boardings, objective.today.benefit + objective.min_benefit
    return Subproblem(problem, surrogate, radius, prices, *floors)
