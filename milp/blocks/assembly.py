"""The whole problem as one exact MILP: a day's formulation, and the blocks that are laid over it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ebusdata.arrays import HOURS, Bools
from milp.blocks.added import AddedBlocks
from milp.blocks.formulation import Formulation
from milp.blocks.hard_day import HardDayBlock
from milp.blocks.supply import SupplyBlock
from milp.errors import PlanningError
from milp.model.day import CLOCK, Day
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.standards import Standards, most_beside
from milp.solvers import highs


def formulate(problem: Problem, allowed: Bools | None = None, types_of: Plan | None = None) -> Formulation:
    """Over the `(routes, sites)` pairs that are `allowed`.

    With `types_of`, each line keeps that plan's types of bus and charger, and so is its only variant.
    """
    usual, hard = _one_day(problem, by_hour=bool(problem.power or problem.blocks)), None
    if problem.hard_day is not None:
        is_limited = problem.sites.grid_kw is not None and bool(np.isfinite(problem.sites.grid_kw).any())
        hard = _one_day(problem.on_hard_day, by_hour=is_limited and problem.power is not None)
        usual = usual.in_common_with(hard)
    if types_of is not None:
        usual = usual.with_types_of(types_of)
    pairs = _candidate_pairs(usual, allowed)
    formulation, hard_day = Formulation(usual, pairs, problem), None
    if problem.standards is not None and problem.frequency is None:
        add_steps(formulation, problem.standards)
    if hard is not None:
        hard_day = HardDayBlock(formulation, Formulation(hard.in_common_with(usual), pairs))
        formulation.layers.append(hard_day)
    if problem.power is not None:
        formulation.layers.append(SupplyBlock(formulation, problem.power, hard_day))
    if problem.blocks:
        formulation.layers.append(AddedBlocks(formulation))
    return formulation


def export(problem: Problem, path: str | Path) -> None:
    """Write the whole problem as `.mps` or `.lp`. The file's optimum is the optimal objective."""
    path = Path(path)
    if path.suffix not in (".mps", ".lp"):
        raise PlanningError(f"{path}: end the name in .mps or .lp, which sets the format")
    model = formulate(problem).model
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        raise PlanningError(f"{path} cannot be written ({error.strerror}): choose another place") from None
    highs.write(model, path)


def _one_day(problem: Problem, by_hour: bool) -> Instance:
    """Without the layers. Solar and storage take over the grid's limit."""
    sites = problem.sites if problem.power is None else replace(problem.sites, grid_kw=None)
    instance = Instance.of(replace(problem, hard_day=None, power=None, blocks=(), sites=sites))
    return replace(instance, day=Day.of(problem.planning, by_hour))


def _candidate_pairs(instance: Instance, allowed: Bools | None) -> Bools | None:
    """From routes and the problem's sites to lines and the instance's. Burning fuel is always allowed."""
    if allowed is None:
        return None
    by_line = instance.lines.reduce(np.logical_and, allowed)
    return np.column_stack([by_line, np.ones(len(by_line), dtype=bool)])[:, instance.sites.site]


def add_steps(formulation: Formulation, standards: Standards) -> None:
    """`planning.max_step`, which ties the departures of successive hours together.

    The rows are exact but where several lines share a stop and the factor is below 1.5.
    """
    steps, today = standards.steps, standards.today.ravel()
    departures = formulation.by_route_hour(formulation.frequency)
    allowed = steps.base @ departures
    row = np.repeat(np.arange(len(steps.factor)), np.diff(allowed.indptr))
    alone, by_one = np.diff(steps.base.indptr) == 1, (steps.factor - 1) * (steps.base @ today) < 1
    factor = np.where(alone | ~by_one, steps.factor, 1)[row]
    allowed.data = np.where(alone[row], most_beside(allowed.data, factor), factor * allowed.data)
    matrix = steps.to @ departures - allowed

    frequency = formulation.frequency
    low = np.where(formulation.choice >= 0, frequency, frequency.max()).min(axis=2).ravel()
    can_break = np.flatnonzero(steps.to @ frequency.max(axis=2).ravel() > steps.most(steps.base @ low))
    # The two directions of a line mostly give the same row.
    _, first = np.unique(matrix[can_break] @ np.sqrt(np.arange(2, matrix.shape[1] + 2)), return_index=True)
    rows = can_break[np.sort(first)]
    route, hour = np.divmod(steps.to.indices[steps.to.indptr[rows]], HOURS)
    beside = steps.base.indices[steps.base.indptr[rows]] % HOURS
    labels = np.array(formulation.instance.problem.route_ids)[route], CLOCK[hour], CLOCK[beside]
    limit = (by_one & ~alone)[rows] + TOLERANCE
    formulation.model.add_matrix(
        matrix[rows], np.arange(matrix.shape[1]), upper=limit, name="max_step", labels=labels
    )
