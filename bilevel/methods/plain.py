"""The methods that take demand as given: one best response, or a fixed-point iteration of best responses.

A plain step solves the upper level for a demand that is held constant. A fixed point is best for the demand
that it causes, which is not the bilevel optimum, and the iteration may cycle instead of reaching one.
"""

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.methods.protocol import BilevelProblem
from bilevel.upper_input import measures_of, response_of
from ebusdata.arrays import Floats


def fixed(problem: BilevelProblem) -> None:
    """Plan once, for today's demand."""
    problem.evaluate(problem.best_response(problem.today.response))


def iterative(problem: BilevelProblem) -> str:
    """The paper's loop (section 2.5): plan for the last demand, simulate, and stop when the score settles."""
    loop, last, forecast = problem.settings.solve, problem.today, problem.today.response
    while problem.runs_left:
        runs = len(problem.evaluations)
        latest = problem.evaluate(problem.best_response(forecast, start=last))
        objective = latest.score.judged_by
        gain = objective.gain(last.totals, latest.totals)
        if latest is last or abs(gain) < loop.tolerance * objective.scale(last.totals):
            return "converged"
        if len(problem.evaluations) == runs:
            return "cycled"
        damped = loop.damping * measures_of(forecast) + (1 - loop.damping) * measures_of(latest.response)
        last, forecast = latest, response_of(damped)
    return "max_runs"


def plain_step(evaluator: Evaluator, after: Evaluation, measures: Floats | None = None) -> Candidate:
    """The best response to the demand of `after`, or to other `measures`, with its plan."""
    return evaluator.planned_for(after.measures if measures is None else measures, after)
