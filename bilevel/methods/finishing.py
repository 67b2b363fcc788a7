"""What follows every method alike: repair the best plan if it needs it, polish it, and bound it."""

from dataclasses import replace

import numpy as np

from bilevel.evaluation.evaluator import Candidate, Evaluation, Evaluator
from bilevel.evaluation.scoring import load_of, within_limits
from bilevel.methods.plain import plain_step
from milp import InfeasibleError

REPAIRS = 8
LOW_ELASTICITY = 0.3
"""Of ridership to frequency: low, so that a step towards the floor tends to clear it."""


def finish(evaluator: Evaluator, polish: float) -> Evaluation:
    """The best feasible run, polished. Only a floor on boardings that nothing reached can be left unmet."""
    _repair(evaluator)
    returnable = [evaluation for evaluation in evaluator.evaluations if not evaluation.score.violations]
    if not returnable:
        raise InfeasibleError(
            f"none of the {len(evaluator.evaluations)} services simulated could be run under the demand "
            f"that it drew. The nearest: {evaluator.best.score.violations[0]}"
        )
    best = min(returnable, key=lambda evaluation: evaluation.score.rank)
    return evaluator.rescore(best, evaluator.upper_level.harder(polish))


def lower_bound(evaluator: Evaluator, best: Evaluation) -> float | None:
    """No plan, at any sites and frequencies, serves the demand of `best` for less."""
    problem = evaluator.upper_level.problem.with_measures(best.measures)
    return evaluator.upper_level.solve(problem, best.plan, prove=True).lower_bound


def _repair(evaluator: Evaluator) -> None:
    """The budget gives way only while there is no feasible plan at all."""
    broken = evaluator.best
    for attempt in range(REPAIRS):
        feasible = evaluator.best_feasible
        if feasible and (
            feasible.score.rank <= broken.score.rank or len(evaluator.evaluations) >= evaluator.max_runs
        ):
            return
        if broken.score.feasible:
            return
        try:
            broken = evaluator.evaluate(_mended(evaluator, broken, margin=0.005 * 2**attempt))
        except InfeasibleError:
            return


def _mended(evaluator: Evaluator, broken: Evaluation, margin: float) -> Candidate:
    if broken.score.solution is None:
        # No stations serve it, so plan again for somewhat more riders, energy and time than it drew.
        return replace(plain_step(evaluator, broken, broken.measures * (1 + margin)), kind="repair")
    planning, response = evaluator.upper_level.problem.planning, broken.response
    needed = load_of(response, planning) / planning.bus_capacity
    frequency = broken.frequency.astype(float)
    if broken.score.shortfall:
        growth = evaluator.objective.min_boardings / max(response.boardings, 1)
        frequency = np.ceil(frequency * growth ** (1 / LOW_ELASTICITY))
    # Seats added draw riders, so the shortage is made up twice over. Routes that are nearly full gain too.
    wanted = np.ceil((1 + margin) * (needed + np.maximum(needed - broken.frequency, 0)))
    return Candidate(
        "repair", within_limits(np.maximum(frequency, wanted), evaluator.upper_level), broken.plan
    )
