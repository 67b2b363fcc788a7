"""`planning.max_step`, which ties the departures of successive hours together."""

import numpy as np

from ebusdata.arrays import HOURS
from milp.blocks.formulation import Formulation
from milp.model.day import CLOCK
from milp.model.settings import TOLERANCE
from milp.model.standards import Standards, most_beside


def add_steps(formulation: Formulation, standards: Standards) -> None:
    """The rows are exact but where several lines share a stop and the factor is below 1.5."""
    steps, today = standards.steps, standards.today.ravel()
    departures = formulation.by_route_hour(formulation.frequency)
    allowed = steps.base @ departures
    row = np.repeat(np.arange(len(steps.factor)), np.diff(allowed.indptr))
    alone, by_one = np.diff(steps.base.indptr) == 1, (steps.factor - 1) * (steps.base @ today) < 1
    factor = np.where(alone | ~by_one, steps.factor, 1)[row]
    allowed.data = np.where(alone[row], most_beside(allowed.data, factor), factor * allowed.data)
    matrix = steps.to @ departures - allowed

    low = (
        np.where(formulation.choice >= 0, formulation.frequency, formulation.frequency.max())
        .min(axis=2)
        .ravel()
    )
    can_break = np.flatnonzero(
        steps.to @ formulation.frequency.max(axis=2).ravel() > steps.most(steps.base @ low)
    )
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
