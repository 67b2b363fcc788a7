"""Making a roll-out: the final plan, the order of its lines, and the simulator's score for each stage.

The order is found for the demand of each stage's year. Each stage is then simulated with the buses that it
got, sized for that answer, and scheduled bus by bus. If the answer or a schedule needs more than the budget
gives, the order is found again with room for it.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import milp
from bilevel.job import Job
from bilevel.migrations import settings_of_run
from bilevel.results.run import Run
from bilevel.results.summary import FORMAT_VERSION, parameters, versions
from bilevel.results.tables import by_hour
from bilevel.rollout.checker import violations
from bilevel.rollout.result import KIND, Rollout, investment, over_budget, rollout_tables
from bilevel.rollout.stages import Stages, final_plan, plan_of_run
from ebusdata.arrays import Floats, Ints
from ebusdata.errors import InputError
from milp import NO_SITE, ConsistencyError, InfeasibleError, Plan, Problem
from milp.staging import Order, Staging


@dataclass(frozen=True)
class RolloutParams:
    attempts: int = 4
    """At least 1. The most orders that are simulated and scheduled."""
    noticeable_gap: float = 0.01
    """At least 0. An order that is not proven within this share of the best earns a warning."""


PARAMS = RolloutParams()


@dataclass(frozen=True, eq=False)
class RolloutJob:
    job: Job
    """Its city has bus types of both kinds."""
    years: Sequence[float]
    """Of each stage after today's."""
    budgets: Sequence[float] | None
    """None gives each stage an equal share of the final plan, which the last one then completes."""
    plan: Run | None = None
    assumed: Sequence[str] = ()
    progress: Callable[[str], object] = lambda message: None


def roll_out(task: RolloutJob, fallback_store: Path | None = None) -> Rollout:
    started, job, route_ids = time.perf_counter(), task.job, task.job.city.route_ids
    planned = None if task.plan is None else by_hour(task.plan.service, "frequency", route_ids)
    stages = Stages(job, (0.0, *task.years), planned, fallback_store)
    task.progress("Simulating today's buses, and planning the end of the roll-out.")
    last = stages.problem(len(task.years), None)
    final, remarks = final_plan(stages, last) if task.plan is None else (plan_of_run(task.plan, last), [])
    today = stages.on_fuel(final)
    guessed = [stages.problem(stage + 1, today.bus_type) for stage in range(len(task.years))]
    terms = job.settings.search, stages.solver, job.settings.solve.seed, job.constraints
    whole = Staging(guessed[-1:], final, today.bus_type, np.array([np.inf]), *terms)
    budgets = np.array(task.budgets or [_price_of_all(whole) / len(guessed)] * len(guessed), dtype=float)
    caps = budgets.cumsum()
    if task.budgets is None:
        caps[-1] = np.inf
    order, later = _ordered(task, stages, replace(whole, problems=guessed, caps=caps))
    runs = (stages.run(0, today), *later)
    if task.budgets is None:
        budgets[-1] = max(budgets[-1], max(_needs(runs[-1])) - budgets[:-1].sum())
    for violation in violations(runs, budgets.tolist()):
        raise ConsistencyError(violation)
    tables = rollout_tables(runs, budgets.tolist())
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": KIND,
        "city": job.city.name,
        "generated": job.city.generated,
        "budgets": budgets.tolist(),
        "order_gap": order.gap,
        "solver": stages.solver,
        "simulator": job.lower.kind,
        "seconds": round(time.perf_counter() - started, 3),
        "warnings": [*task.assumed, *remarks, *_warnings(runs, order, budgets, final, last.line_of_route)],
        "parameters": parameters(job.settings),
        "versions": versions(),
    }
    return Rollout(**tables, runs=runs, summary=summary)


def _ordered(task: RolloutJob, stages: Stages, staging: Staging) -> tuple[Order, list[Run]]:
    """The first order whose schedules keep the caps, or else the one that comes nearest."""
    caps, numbers = staging.caps, range(1, len(staging.caps) + 1)
    found: list[tuple[float, Order, list[Run]]] = []
    line = staging.problems[0].line_of_route
    for attempt in range(PARAMS.attempts):
        task.progress("Ordering the lines again, with room for that." if attempt else "Ordering the lines.")
        order = staging.order(finish=task.budgets is None)
        if order is None or (order.turn == len(caps)).all():
            if found:
                break
            raise _no_order(staging, order)
        types = [
            np.where(order.turn[line] < each, staging.final.bus_type, staging.fuel_type) for each in numbers
        ]
        true = [stages.problem(stage, buses) for stage, buses in zip(numbers, types, strict=True)]
        if (plans := replace(staging, problems=true).plans(order.turn)) is None:
            staging = replace(staging, problems=list(map(_harder, staging.problems, true)))
            continue
        runs = []
        for stage, plan in zip(numbers, plans, strict=True):
            runs.append(stages.run(stage, plan))
            task.progress(
                f"Stage {stage}: {(order.turn < stage).sum()} of {len(order.turn)} lines are electric."
            )
        modelled, scheduled = np.array([_needs(run) for run in runs]).T
        over = scheduled > caps + 1e-6
        found.append((np.maximum(scheduled - caps, 0).sum(), order, runs))
        if not over.any():
            break
        task.progress(f"The schedule of stage {over.argmax() + 1} needs more than its budget gives.")
        lowered = np.minimum(caps - (scheduled - modelled), modelled - 0.01).clip(0)
        staging = replace(staging, caps=np.where(over, lowered, staging.caps))
    if not found:
        raise InfeasibleError(
            f"none of {PARAMS.attempts} orders kept its budgets under the demand that it drew. Raise the "
            "budgets or, if the simulator is noisy, fix its random seed."
        )
    return min(found, key=lambda each: each[0])[1:]


def _needs(run: Run) -> tuple[float, float]:
    """The investment by the hourly model, and by the schedule."""
    return investment(run, run.summary), investment(run, (run.schedule or run).summary)


def _harder(one: Problem, other: Problem) -> Problem:
    names = ("energy_kwh", "trip_minutes")
    return replace(other, **{name: np.maximum(getattr(one, name), getattr(other, name)) for name in names})


def _price_of_all(whole: Staging) -> float:
    """The investment in the final plan, in whole $ a day. `whole` has the last stage alone, without a cap."""
    (problem,) = whole.problems
    never = np.bincount(problem.line_of_route, whole.final.site == NO_SITE) > 0
    if (plans := whole.plans(never.astype(int))) is None:
        raise _no_order(whole, None)
    (plan,) = plans
    cost = milp.cost_of(problem, plan)
    prices = np.array([bus.bus_cost * bus.electric for bus in problem.buses])
    return float(np.ceil(cost.investment - cost.buses + plan.fleet @ prices[plan.bus_type]))


def _no_order(staging: Staging, order: Order | None) -> Exception:
    if order is None and staging.constraints is not None:
        return InfeasibleError(
            "within its budgets and the final plan's stations, the last stage cannot keep your constraints"
        )
    if order is None:
        return InfeasibleError(
            "the stations of the final plan cannot serve it in the year of the last stage. Give budgets, so "
            "that some lines may wait, or raise the sites' max_piles and grid_kw."
        )
    line, least = staging.cheapest_start()
    return InputError(
        f"The budgets buy nothing: they add up to ${staging.caps[-1]:,.2f} a day, and the cheapest start, "
        f"line {line} with its buses and its station, takes ${least:,.2f}. Raise them."
    )


def _warnings(runs: Sequence[Run], order: Order, budgets: Floats, final: Plan, line: Ints) -> Iterator[str]:
    for stage, (run, cap) in enumerate(zip(runs[1:], budgets.cumsum(), strict=True), start=1):
        waiting = (order.turn[line] >= stage) & (final.site != NO_SITE)
        if waiting.any() and stage - 1 not in order.turn:
            left = cap - _needs(runs[stage - 1])[0]
            money = settings_of_run(run.summary).planning.money(left)
            yield f"Stage {stage} electrifies no line. The {money} a day that it has is carried over."
    yield from over_budget(runs, budgets.tolist())
    if order.gap > PARAMS.noticeable_gap:
        yield f"Another order may avoid up to {order.gap:.1%} more CO2. Raise search.effort."
    for warning in dict.fromkeys(each for run in runs for each in run.warnings):
        at = [str(stage) for stage, run in enumerate(runs) if warning in run.warnings]
        yield warning if len(at) == len(runs) else f"Stage {', '.join(at)}: {warning}"
