"""The problems by which a stored run is read."""

from collections.abc import Mapping
from typing import Any

from bilevel.job import GIVEN
from bilevel.migrations import is_before_welfare, settings_of_run
from bilevel.results.run import Run
from bilevel.results.tables import measures_in
from bilevel.upper_input import UpperInput, response_of
from ebusdata.errors import InputError
from milp import Problem
from milp.model.lines import Corrections, PoolingLosses
from milp.model.validation import validate_corrections


def problem_of(run: Run) -> Problem:
    """With the settings, rules and corrections that the run was made with, and the demand of its plan."""
    problem = _as_made(run, run._input, run.summary)
    problem = problem.with_measures(measures_in(run.service, problem.route_ids))
    return problem.without_totals() if run.summary["method"] == GIVEN else problem


def todays_problem(run: Run) -> Problem:
    """The same for today's service, which a planner's own may leave for other hours."""
    assert run.today is not None
    assert run.city is not None
    upper, measures = run._input, measures_in(run.today.service, run._input.route_ids)
    if run.summary["method"] == GIVEN:
        upper = UpperInput.of_city(run.city, run.city.today, response_of(measures), response_of(measures))
    return _as_made(run, upper, run.summary["today"]).with_measures(measures)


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
