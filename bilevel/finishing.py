"""What follows every method alike: repair the best plan if it needs it, polish it, and bound it."""

from dataclasses import replace

import numpy as np

from bilevel.plain_methods import plain_step
from bilevel.referee import Candidate, Referee, Verdict
from bilevel.scoring import load_of, within_limits
from milp import InfeasibleError

REPAIRS = 8
LOW_ELASTICITY = 0.3
"""Of ridership to frequency: low, so that a step towards the floor tends to clear it."""


def finish(referee: Referee, polish: float) -> Verdict:
    """The best feasible run, polished. Only a floor on boardings that nothing reached can be left unmet."""
    _repair(referee)
    returnable = [verdict for verdict in referee.verdicts if not verdict.score.faults]
    if not returnable:
        raise InfeasibleError(
            f"none of the {len(referee.verdicts)} services simulated could be run under the demand that it "
            f"drew. The nearest: {referee.best.score.faults[0]}"
        )
    best = min(returnable, key=lambda verdict: verdict.score.rank)
    return referee.rescore(best, referee.planner.harder(polish))


def lower_bound(referee: Referee, best: Verdict) -> float | None:
    """No plan, at any sites and frequencies, serves the demand of `best` for less."""
    problem = referee.planner.problem.with_measures(best.measures)
    return referee.planner.solve(problem, best.plan, prove=True).lower_bound


def _repair(referee: Referee) -> None:
    """The budget gives way only while there is no feasible plan at all."""
    broken = referee.best
    for attempt in range(REPAIRS):
        feasible = referee.best_feasible
        if feasible and (
            feasible.score.rank <= broken.score.rank or len(referee.verdicts) >= referee.max_runs
        ):
            return
        if broken.score.feasible:
            return
        try:
            broken = referee.verify(_mended(referee, broken, margin=0.005 * 2**attempt))
        except InfeasibleError:
            return


def _mended(referee: Referee, broken: Verdict, margin: float) -> Candidate:
    if broken.score.solution is None:
        # No stations serve it, so plan again for somewhat more riders, energy and time than it drew.
        return replace(plain_step(referee, broken, broken.measures * (1 + margin)), kind="repair")
    planning, response = referee.planner.problem.planning, broken.response
    needed = load_of(response, planning) / planning.bus_capacity
    frequency = broken.frequency.astype(float)
    if broken.score.shortfall:
        growth = referee.objective.min_boardings / max(response.boardings, 1)
        frequency = np.ceil(frequency * growth ** (1 / LOW_ELASTICITY))
    # Seats added draw riders, so the shortage is made up twice over. Routes that are nearly full gain too.
    wanted = np.ceil((1 + margin) * (needed + np.maximum(needed - broken.frequency, 0)))
    return Candidate("repair", within_limits(np.maximum(frequency, wanted), referee.planner), broken.plan)
