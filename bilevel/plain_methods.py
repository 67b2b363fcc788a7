"""The methods that take demand as given. A method starts once today's service has been verified."""

from collections.abc import Callable

from bilevel.referee import Candidate, Referee, Verdict
from bilevel.settings import Settings
from luti.arrays import Floats

Method = Callable[[Referee, Settings], str]
"""Asks the referee for simulator runs, and returns why it stopped."""


def plain_step(referee: Referee, after: Verdict, measures: Floats | None = None) -> Candidate:
    """The plan that is best for the demand of `after`, or for other `measures`."""
    plan = referee.planner.plan_for(after.measures if measures is None else measures, after.plan)
    return Candidate("plain", plan.frequency, plan)


def fixed(referee: Referee, settings: Settings) -> str:
    """Plan once, for today's demand."""
    referee.verify(plain_step(referee, referee.today))
    return "completed"


def iterative(referee: Referee, settings: Settings) -> str:
    """The paper's loop (section 2.5): plan for the last demand, simulate, and stop when (53) settles."""
    damping, tolerance = settings.solve.damping, settings.solve.tolerance
    last, measures = referee.today, referee.today.measures
    while referee.runs_left:
        runs = len(referee.verdicts)
        verdict = referee.verify(plain_step(referee, last, measures))
        if (
            verdict is last
            or abs(referee.gain(last, verdict.cost, verdict.response.boardings)) < tolerance * last.cost
        ):
            return "converged"
        if len(referee.verdicts) == runs:
            return "cycled"
        last, measures = verdict, damping * measures + (1 - damping) * verdict.measures
    return "max_runs"
