"""The service standards, from today's timetable and the settings alone."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from milp.model.accounting import each_hour
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE


def violations(problem: Problem, plan: Plan) -> Iterator[str]:
    if (standards := problem.standards) is None or problem.frequency is not None:
        return
    planning, today, frequency = problem.planning, standards.today, plan.frequency
    for where, at in each_hour(problem, standards.fixed[:, None] & (frequency != today)):
        yield f"{where}: {frequency[at]} departures, and fixed_routes keeps today's {today[at]}"
    if (factor := planning.max_change) is not None:
        far = _beyond(frequency, today, factor) | _beyond(today, frequency, factor)
        for where, at in each_hour(problem, far):
            yield f"{where}: {frequency[at]} departures, over max_change ({factor:g}) of today's {today[at]}"
    if (factor := planning.max_step) is None:
        return
    for routes in standards.stops:
        planned, usual = frequency[routes].sum(axis=0), today[routes].sum(axis=0)
        for early, late in pairwise(planning.operating_hours.tolist()):
            more, fewer = (early, late) if planned[early] > planned[late] else (late, early)
            if usual[fewer] and _beyond(
                planned[more], planned[fewer], max(factor, usual[more] / usual[fewer])
            ):
                names = " + ".join(problem.route_ids[route] for route in routes)
                yield (
                    f"route {names}: {planned[early]} departures in hour {early} and {planned[late]} in hour "
                    f"{late}, a step beyond max_step ({factor:g})"
                )


def _beyond(more: np.ndarray, fewer: np.ndarray, factor: float) -> np.ndarray:
    return (more > fewer + 1) & (more > factor * fewer + TOLERANCE)
