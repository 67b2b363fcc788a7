"""The surrogate method's last stage under `surrogate.embedding = "whole"`: steps on the whole MILP.

It takes the evaluator as the search left it. Each step solves the whole MILP from the best plan, at which the
surrogate is exact, and has the simulator judge a solution that promises more. The last solve is centred on
the best plan, and its gap is the run's. That gap is of the model, and proves nothing of the simulator.

A user's constraints come into force here, for every run so far and for whatever is scored afterwards.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import Objective, score
from bilevel.job import Job
from bilevel.methods.finishing import finish
from milp import InfeasibleError, Model, Plan, Problem, cost_of
from milp.checker import bus_hours_of, most_bus_hours
from milp.search_and_bound import ROUNDING
from surrogate.embedding.whole_milp import WholeMilp, WholeSolution
from surrogate.models.surrogate import Surrogate
from surrogate.trust_region.proposal import lasting_cost
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import Subproblem, predicted_problem

BROKEN = "it cannot keep your constraints"


@dataclass(frozen=True)
class WholeStepParams:
    patience: int = 2
    """At least 1. Steps in a row that gain nothing, after which the stage ends."""
    attempts: int = 6
    """At least 1. The same while no plan keeps the constraints, when the limit on runs gives way too."""
    kept_runs: int = 4
    """At least 0. Runs that the search leaves for steps under a user's constraints; at most half of all."""


PARAMS = WholeStepParams()


def with_whole_steps(evaluator: Evaluator, search: Callable[[Evaluator], str]) -> str:
    """Run the `search`, then the steps. Both give a status."""
    constrained = evaluator.job.constraints is not None
    kept = min(PARAMS.kept_runs, evaluator.max_runs // 2) * constrained
    limit = evaluator.max_runs = evaluator.max_runs - kept
    status = search(evaluator)
    if evaluator.noise is None:
        with suppress(InfeasibleError):  # the steps may yet find a plan
            finish(evaluator, evaluator.settings.solve.polish)
    if evaluator.max_runs == limit:  # or else the job has said that it has had enough
        evaluator.max_runs += kept
    if constrained:
        _impose_constraints(evaluator)
    if evaluator.noise is not None:
        _step_under_noise(evaluator)
        return status
    return _steps(evaluator) or ("converged" if kept and status == "max_runs" else status)


def _impose_constraints(evaluator: Evaluator) -> None:
    """A run whose service breaks them keeps its figures, but can no longer be the plan."""
    upper_level = evaluator.upper_level = replace(
        evaluator.upper_level, constraints=evaluator.job.constraints
    )
    for at, each in enumerate(evaluator.evaluations):
        scored = score(each.frequency, each.response, upper_level, evaluator.objective, each.plan)
        if scored.solution is None:
            scored = replace(each.score, allowed=False, violations=(*each.violations, BROKEN))
        evaluator.evaluations[at] = replace(each, score=scored)


def _steps(evaluator: Evaluator) -> str | None:
    """A status, unless the search's stands."""
    region, failures = first_region(evaluator.job), 0
    centre = evaluator.best_feasible or evaluator.best
    while centre.plan is not None:
        candidate, gain = _solve(evaluator, centre, region)
        if candidate is None:
            return None
        if known := evaluator.find(candidate.frequency):  # its stations or fleets may be better
            evaluator.rescore(known, evaluator.upper_level, candidate.plan)
            return None
        if centre.feasible and gain <= evaluator.settings.solve.tolerance * centre.cost:
            return None
        if not evaluator.unspent and (centre.feasible or BROKEN not in evaluator.best.violations):
            return "max_runs"
        latest, before = evaluator.evaluate(candidate), centre
        centre = evaluator.best_feasible or latest
        if centre.feasible and centre is not before:
            failures = 0
            continue
        failures += 1
        if failures >= (PARAMS.patience if centre.feasible else PARAMS.attempts):
            return None if centre.feasible else "stalled"
        # The box stays, so that the gap is of the model that was asked for.
        shorter = replace(region.resized(gain, 0.0), radius=region.radius)
        region = region.with_wider_margin() if latest.violations else shorter
    return None


def _step_under_noise(evaluator: Evaluator) -> None:
    """Scores cannot rank plans, so the model's choice stands, and finishing simulates it."""
    chosen = evaluator.chosen and evaluator.find(evaluator.chosen.frequency)
    if (centre := chosen or evaluator.best).plan is not None:
        candidate, _ = _solve(evaluator, centre, first_region(evaluator.job))
        evaluator.chosen = candidate or evaluator.chosen


def _solve(evaluator: Evaluator, centre: Evaluation, region: TrustRegion) -> tuple[Candidate | None, float]:
    """The MILP's plan, and the gain that the surrogate itself predicts for it."""
    upper_level, objective, plan = evaluator.upper_level, evaluator.objective, centre.plan
    assert plan is not None
    assert evaluator.trained_at is not None
    surrogate = evaluator.trained_at(centre)._model
    problem, gap = upper_level.to_plan(surrogate.anchor.measures), evaluator.settings.surrogate.whole_gap

    def within(region: TrustRegion) -> tuple[Model, WholeSolution]:
        subproblem = whole_subproblem(problem, objective, surrogate, plan, region, centre.feasible)
        with upper_level.clock.timing("milp"):
            arguments = upper_level.solver, upper_level.search, upper_level.seed, upper_level.constraints
            milp = WholeMilp(subproblem, *arguments)
            return milp.model, milp.solve(gap, must_find=BROKEN in centre.violations)

    started, (model, found) = upper_level.clock.seconds, within(region)
    if found.bound == math.inf and upper_level.constraints is not None:
        region = replace(region, radius=problem.planning.max_frequency)
        model, found = within(region)
    if found.bound == math.inf and all(BROKEN in each.violations for each in evaluator.evaluations):
        raise InfeasibleError(
            "no plan keeps both the rules and your constraints, at any frequencies, under the demand that "
            "the surrogate predicts. Loosen them, or the limits on waiting, seats and piles"
        )
    evaluator.whole_milp = {
        "simulator_run": centre.run,
        "objective": None if found.plan is None else found.objective,
        "bound": found.bound if math.isfinite(found.bound) else None,
        "gap": found.gap,
        "proved_by": found.proved_by,
        "radius": region.radius,
        "variables": model.variables,
        "rows": model.rows,
        "seconds": round(upper_level.clock.seconds - started, 3),
    }
    if found.plan is None:
        return None, 0.0
    before, after = (predicted_problem(problem, surrogate, each.frequency) for each in (plan, found.plan))
    was = cost_of(before, plan).total, float(before.demand.sum())
    will_be = cost_of(after, found.plan).total, float(after.demand.sum())
    candidate = Candidate("whole", found.plan.frequency, found.plan, objective(*will_be), after.demand)
    return candidate, objective.gain(*was, *will_be)


def whole_milp_warnings(evaluator: Evaluator) -> Iterator[str]:
    if (found := evaluator.whole_milp) is None:
        return
    if found["gap"] is None:
        yield "The whole MILP gave no plan with a bound, so the plan is the search's and has no gap."
    elif found["gap"] > (wanted := evaluator.settings.surrogate.whole_gap) + ROUNDING:
        yield (
            f"The whole MILP is proven only within {found['gap']:.2%}, not {wanted:.2%}. Give it a "
            "search.time_limit in which to branch, or lower surrogate.whole_radius."
        )


def first_region(job: Job) -> TrustRegion:
    return TrustRegion(job.settings.surrogate.whole_radius).after_samples()


def whole_subproblem(
    problem: Problem,
    objective: Objective,
    surrogate: Surrogate,
    plan: Plan,
    region: TrustRegion,
    feasible: bool,
) -> Subproblem:
    """Around `plan`, for a `problem` with the measures of the surrogate's anchor."""
    cost, boardings = lasting_cost(problem, plan), max(float(problem.demand.sum()), 1.0)
    if (cap := most_bus_hours(problem)) < np.inf and (share := problem.planning.service_budget):
        # The model's own rule on seats is switched off, so it cannot tell when seats force the budget up.
        problem = replace(problem, today_bus_hours=max(cap, feasible * bus_hours_of(problem, plan)) / share)
    price = objective.price(cost, boardings)
    problem = replace(problem, value_per_boarding=price, min_boardings=objective.min_boardings)
    levels = region.levels(plan.frequency, problem.planning)
    penalty = region.proximal_penalty(plan.frequency, levels, cost * problem.demand / boardings)
    return Subproblem(problem, surrogate, plan, levels, penalty, region.margin)
