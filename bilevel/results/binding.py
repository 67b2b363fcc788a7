"""Which service standards hold a plan back."""

import numpy as np

from bilevel.evaluation.records import Evaluation
from bilevel.objective import Objective
from ebusdata.arrays import Bools
from milp import Problem
from milp.model.standards import change_limits

NEAR_FLOOR = 0.005
"""Travellers are at `min_benefit` if they are within this share of the operator's cost today."""


def binding_standards(problem: Problem, plan: Evaluation, objective: Objective) -> dict[str, int] | None:
    """For `max_change` and `max_step`, the hours of lines that one more departure, or one fewer, would take
    past them. For `fixed_routes` the lines that are fixed, and for `min_benefit` 1 or 0. None without
    standards."""
    if (standards := problem.standards) is None:
        return None
    frequency, steps, lines = plan.frequency, standards.steps, standards.lines

    def line_hours(cells: Bools) -> int:
        return int(lines.reduce(np.logical_or, cells & (frequency != standards.today)).sum())

    fewest, most = change_limits(standards.today, problem.planning.max_change)
    is_full = steps.to @ frequency.ravel() >= steps.most(steps.base @ frequency.ravel())
    spare = plan.welfare["travellers"] - objective.min_benefit
    return {
        "max_change": line_hours((frequency <= fewest) | (frequency >= most)),
        "max_step": line_hours(steps.cells(steps.to, is_full) | steps.cells(steps.base, is_full)),
        "fixed_routes": int(lines.reduce(np.logical_or, standards.fixed).sum()),
        "min_benefit": int(plan.run > 1 and spare < NEAR_FLOOR * objective.today.operator),
    }
