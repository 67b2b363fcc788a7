"""A run with its schedule, and the problems by which a stored run is read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel.job import GIVEN
from bilevel.migrations import is_before_welfare, settings_of_run
from bilevel.results.margins import margins_table
from bilevel.results.run import Run
from bilevel.results.tables import by_hour, with_measures
from bilevel.upper_input import UpperInput, response_of
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from milp import Plan, Problem
from milp.model.lines import Corrections, PoolingLosses
from milp.model.validation import validate_corrections
from milp.scheduling import Schedule

UNDRIVABLE, OVER_LIMIT = "undrivable", "over_limit"


def with_schedule(
    run: Run, problem: Problem, plan: Plan, schedule: Schedule | None, faults: Sequence[str]
) -> Run:
    """`faults` say why there is no schedule, or which limits it breaks."""
    warnings = [*faults, *run.warnings]
    for block in problem.blocks if problem.lines is not None else ():
        lack = "not in the schedule" if schedule else "so there is no schedule"
        warnings.append(f"[{block.section}] holds in the hourly model only, and {lack}.")
    if schedule is None and not faults:
        return replace(run, summary=run.summary | {"warnings": warnings})
    status = run.status if not faults else UNDRIVABLE if schedule is None else OVER_LIMIT
    news = {"scheduled": schedule is not None, "status": status, "faults": [*faults, *run.faults]}
    margins = margins_table(problem, plan, schedule)
    return replace(
        run, schedule=schedule, margins=margins, summary=run.summary | news | {"warnings": warnings}
    )


def problem_of(run: Run) -> Problem:
    """With the settings, rules and corrections that the run was made with, and the demand of its plan."""
    problem = with_measures(_as_made(run, run._input, run.summary), run.service)
    return problem.without_totals() if run.summary["method"] == GIVEN else problem


def todays_problem(run: Run) -> Problem:
    """The same for today's service, which a planner's own may leave for other hours."""
    assert run.today is not None
    assert run.city is not None
    upper, service = run._input, run.today.service
    if run.summary["method"] == GIVEN:
        response = response_of(
            np.stack([by_hour(service, name, upper.route_ids) for name in MEASURES], axis=-1)
        )
        upper = UpperInput.of_city(run.city, run.city.today, response, response)
    return with_measures(_as_made(run, upper, run.summary["today"]), service)


def _as_made(run: Run, upper: UpperInput, figures: Mapping[str, Any]) -> Problem:
    summary = run.summary
    try:
        losses = PoolingLosses(
            **{name: float(v) for name, v in (summary.get("pooling_losses") or {}).items()}
        )
        problem = upper.problem(settings_of_run(summary), losses, metered=not is_before_welfare(summary))
        if "corrections" in figures and run.city is not None:
            problem = problem.with_today(run.city.today.frequency)
            validate_corrections(problem := problem.corrected(Corrections(**figures["corrections"])))
    except InputError:
        raise
    except (AssertionError, AttributeError, TypeError, ValueError):
        raise InputError("pooling_losses or corrections in summary.json is not as it was written") from None
    return problem
