"""The methods that take demand as given: one best response, or a fixed-point iteration of best responses.

A plain step solves the upper level for a demand that is held constant. Like every method, these take an
evaluator that holds today's service. A fixed point is best for the demand that it causes, which is not the
bilevel optimum, and the iteration may cycle instead of reaching one.
"""

from collections.abc import Callable

from bilevel.evaluation.evaluator import Candidate, Evaluation, Evaluator
from bilevel.settings import Settings
from ebusdata.arrays import Floats

Method = Callable[[Evaluator, Settings], str]
"""Asks the evaluator for simulator runs, and returns why it stopped."""


def plain_step(evaluator: Evaluator, after: Evaluation, measures: Floats | None = None) -> Candidate:
    """The plan that is best for the demand of `after`, or for other `measures`."""
    plan = evaluator.upper_level.plan_for(after.measures if measures is None else measures, after.plan)
    return Candidate("plain", plan.frequency, plan)


def fixed(evaluator: Evaluator, settings: Settings) -> str:
    """Plan once, for today's demand."""
    evaluator.evaluate(plain_step(evaluator, evaluator.today))
    return "completed"


def iterative(evaluator: Evaluator, settings: Settings) -> str:
    """The paper's loop (section 2.5): plan for the last demand, simulate, and stop when (53) settles."""
    damping, tolerance = settings.solve.damping, settings.solve.tolerance
    last, measures = evaluator.today, evaluator.today.measures
    while evaluator.runs_left:
        runs = len(evaluator.evaluations)
        evaluation = evaluator.evaluate(plain_step(evaluator, last, measures))
        gain = evaluator.gain(last, evaluation.cost, evaluation.response.boardings)
        if evaluation is last or abs(gain) < tolerance * last.cost:
            return "converged"
        if len(evaluator.evaluations) == runs:
            return "cycled"
        last, measures = evaluation, damping * measures + (1 - damping) * evaluation.measures
    return "max_runs"
