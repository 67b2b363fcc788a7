"""Electrifying a city in stages."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.migrations import settings_of_run
from bilevel.results.folder import load_run
from bilevel.results.run import Run
from bilevel.results.summary import parameters
from bilevel.rollout.buses import with_both_kinds
from bilevel.rollout.folder import load_rollout, write_rollout
from bilevel.rollout.planning import RolloutJob, roll_out
from bilevel.rollout.result import Rollout
from bilevel.settings import Changes, Settings, given
from bilevel.solving import check_hours
from ebusdata.city import City, fingerprint, timetable_fingerprint
from ebusdata.errors import InputError
from ebusdata.files import digest
from ebusdata.output import claim, keep_apart
from ebusplan.api.arguments import path_of
from ebusplan.api.cities import File, city_and_settings
from ebusplan.api.plans import job_of
from ebusplan.reports import write_run_report
from luti.external.checks import UsersSimulator
from milp.blocks.constraints import Constraints

MOST_STAGES = 30


def rollout(
    city: City | File,
    stages: int,
    *,
    budget: float | Iterable[float] | None = None,
    years: float | None = None,
    plan: Run | File | None = None,
    seed: int | None = None,
    solver: str | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    constraints: Constraints | None = None,
    out: File | None = None,
    overwrite: bool = False,
    store: File | None = None,
    progress: Callable[[str], object] | None = None,
) -> Rollout:
    """Order a city's lines and stations over several stages, so that its buses emit the least CO2 on the way.

    Lines burn fuel until their turn, and nothing built is removed. The simulator scores each stage in its own
    year, and each is scheduled bus by bus.

    Parameters
    ----------
    city : City or path
        A city, or its folder.
    stages : int
        How many, from 1 to 30.
    budget : float or list of float, optional
        $ a day of new stations, piles and electric buses: one figure for every stage, or one for each. What
        a stage leaves is carried over. By default each has an equal share of the final plan.
    years : float, optional
        From one stage to the next. By default ``simulation.step_years``, or less to end by the horizon.
    plan : Run or path, optional
        A run of this city in which to end, with its frequencies and settings. By default the end is today's
        timetable on the cheapest electric buses, under the operational rules.
    seed : int, optional
        The same seed gives the same order. By default 0.
    solver : {"auto", "highs", "gurobi"}, optional
        "auto", the default, takes Gurobi only under a full licence.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.
    simulator : callable or CommandSimulator, optional
        Replaces the built-in simulator, as in `solve`. Each `Service` tells it the `year` and the `buses`.
    constraints : callable, optional
        As in `solve`. The final plan and the last stage keep them.
    out : path, optional
        Also write the roll-out to this folder. The same call then resumes if it was interrupted.
    overwrite : bool, default False
        Replace other results in `out`.
    store : path, optional
        Where simulator runs are kept for reuse, as in `solve`.
    progress : callable, optional
        Receives a sentence at each step.

    Returns
    -------
    Rollout

    Raises
    ------
    InputError
        If the city, the plan, a setting or the folder cannot be used, or the budgets buy nothing.
    InfeasibleError
        If no line can be electrified. The message gives the cause.
    SolverError
        If the solver fails, or its licence does not cover the model.
    SimulatorError
        If the simulator fails, hangs or answers nonsense.
    """
    keep_apart(out, city, plan)
    stages = _count(stages)
    end = plan if plan is None or isinstance(plan, Run) else load_run(path_of(plan, "plan", "a run"))
    of_end = {"planning.rules": "operational"} if end is None else parameters(settings_of_run(end.summary))
    city, in_force = city_and_settings(city, of_end, settings, given("solve", seed=seed, solver=solver))
    budgets = _budgets(budget, stages, in_force.planning.currency)
    check_hours(city.today, in_force)
    if end is not None:
        _check_plan(end, city, in_force)
    mixed, assumed = with_both_kinds(city, in_force)
    job = job_of(mixed, in_force, simulator, store, overwrite)
    job = replace(job, settings=in_force.changed({"planning.bus_types": None}), constraints=constraints)
    task = RolloutJob(job, _years(years, stages, in_force), budgets, end, assumed)
    task = task if progress is None else replace(task, progress=progress)
    return roll_out(task) if out is None else _roll_out_into(task, Path(out), overwrite)


def _roll_out_into(task: RolloutJob, folder: Path, overwrite: bool) -> Rollout:
    job, end = task.job, task.plan and task.plan.summary["plan_digest"]
    terms = [timetable_fingerprint(job.city), parameters(job.settings), task.years, task.budgets, end]
    key = digest(["rollout", job.lower.key, *terms])
    with claim(folder, key, overwrite, reusable=not job.runs_users_code) as output:
        if output.finished:
            output.tell_reopened(of_users_simulator=job.lower.kind != BUILT_IN)
            result = load_rollout(folder)
            if output.damaged:
                with output.mending() as staging:
                    write_run_report(result, staging)
            return result
        result = roll_out(task, output.scratch)
        with output.publishing() as staging:
            write_rollout(result, staging)
            write_run_report(result, staging)
        return result


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _count(stages: object) -> int:
    if not (_is_number(stages) and isinstance(stages, Integral) and 1 <= int(stages) <= MOST_STAGES):
        raise InputError(f"There cannot be {stages!r} stages. Give a whole number from 1 to {MOST_STAGES}.")
    return int(stages)


def _budgets(budget: float | Iterable[float] | None, stages: int, currency: str) -> list[float] | None:
    if budget is None:
        return None
    each = list(budget) if isinstance(budget, Iterable) and not isinstance(budget, str) else [budget]
    for value in each:
        if not _is_number(value):
            raise InputError(f"A budget cannot be {value!r}. Give {currency} a day, from 0 up.")
    if len(each) not in (1, stages):
        raise InputError(f"There are {len(each)} budgets for {stages} stages. Give one, or one for each.")
    return [float(value) for value in each] * (stages // len(each))


def _years(years: float | None, stages: int, settings: Settings) -> list[float]:
    if years is None:
        years = settings.simulation.step_years * min(1, settings.simulation.steps / stages)
    if not _is_number(years):
        raise InputError(f"Stages cannot be {years!r} years apart. Give a number from 0 up.")
    return [round(float(years) * (stage + 1), 2) for stage in range(stages)]


def _check_plan(plan: Run, city: City, settings: Settings) -> None:
    if plan.city is None or fingerprint(plan.city) != fingerprint(city):
        raise InputError(
            "The plan is not a run of this city. Give one that `solve` or `schedule` made of it."
        )
    lines = city.lines if settings.planning.operational else None
    if lines is not None and len(lines.merge(plan.routes)) != len(lines):
        raise InputError("The plan was made for other lines, or under the paper's rules. Solve again.")
