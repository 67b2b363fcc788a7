"""The one score by which every plan of every method is judged."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel.planner import Planner
from bilevel.problems import measures_of
from luti.arrays import Floats
from luti.exchange import Response
from milp import InfeasibleError, Plan, Planning, Solution, check


@dataclass(frozen=True)
class Objective:
    name: str
    """`per-trip` (53), `total` (1), or `net`."""
    value_per_boarding: float = 0.0
    min_boardings: float = 0.0

    def __call__(self, cost: float, boardings: float) -> float:
        if self.name == "per-trip":
            return cost / boardings if boardings else math.inf
        return cost - self.value_per_boarding * boardings

    def price(self, cost: float, boardings: float) -> float:
        """The v for which lowering cost - v x boardings improves on a plan with this cost and ridership."""
        return cost / max(boardings, 1) if self.name == "per-trip" else self.value_per_boarding


@dataclass(frozen=True, eq=False)
class Score:
    solution: Solution | None
    """None if no stations can serve these frequencies."""
    objective: float
    standing: float
    """The objective, with a bus added for each route that overflows, as mending it will take."""
    shortfall: float
    """Boardings short of the floor."""
    allowed: bool
    """The frequencies are whole and within their limits. Today's need not be."""
    faults: tuple[str, ...]
    """Why the plan cannot be returned as it is."""

    @property
    def feasible(self) -> bool:
        return not self.faults and not self.shortfall

    @property
    def rank(self) -> tuple[bool, float, float]:
        return self.solution is None, self.shortfall, self.standing


def score(
    frequency: Floats, response: Response, planner: Planner, objective: Objective, start: Plan | None
) -> Score:
    """Complete the cheapest plan for `frequency` under the simulator's `response` to it, and judge that.

    Passengers who do not fit are charged the overflow penalty, so such a plan has a rank but also a fault.
    """
    measures = measures_of(response)
    whole = np.ceil(frequency).astype(np.int64)
    allowed = bool((frequency == within_limits(frequency, planner))[frequency > 0].all())
    shortfall = max(objective.min_boardings - response.boardings, 0.0)
    try:
        solution = planner.complete(whole, measures, start)
    except InfeasibleError as error:
        return Score(None, math.inf, math.inf, shortfall, allowed, (str(error),))
    faults = check(planner.problem.with_measures(measures), solution.plan)
    if (whole != frequency).any():
        faults.append("some frequencies are not whole")
    planning, cost = planner.problem.planning, solution.cost.total
    overflowing = (load_of(response, planning) > planning.bus_capacity * whole) & (
        whole < planning.max_frequency
    )
    repair = planning.bus_cost * overflowing.any(axis=1).sum() if faults else 0.0
    value, standing = (objective(each, response.boardings) for each in (cost, cost + repair))
    return Score(solution, value, standing, shortfall, allowed, tuple(faults))


def load_of(response: Response, planning: Planning) -> Floats:
    """The passengers who count against capacity."""
    return response.peak_load if planning.operational else response.demand


def within_limits(frequency: np.ndarray, planner: Planner) -> np.ndarray:
    """The nearest frequencies that a plan may have."""
    planning = planner.problem.planning
    nearest = np.clip(np.rint(frequency), planning.min_frequency, planning.max_frequency)
    return (nearest * planner.problem.running).astype(np.int64)
