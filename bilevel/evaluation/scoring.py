"""The one score by which every plan of every method is judged."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel.evaluation.upper_level import UpperLevel
from bilevel.settings import SolveSettings
from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats, Ints
from ebusdata.exchange import Response
from milp import InfeasibleError, Plan, Planning, Solution, check
from milp.checker import bus_hours_of, most_bus_hours
from milp.model.costs import counted_load
from milp.model.settings import TOLERANCE

OVERSPEND_PRICE = 2.0
"""Each 1% over the budget ranks as this many percent of the cost. More service gains less than 1% for 1%."""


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

    def gain(self, cost: float, boardings: float, new_cost: float, new_boardings: float) -> float:
        """How much a new plan improves on another, in $ a day."""
        return cost - new_cost + self.price(cost, boardings) * (new_boardings - boardings)


def objective_of(loop: SolveSettings) -> Objective:
    value = loop.value_per_boarding if loop.objective == "net" else 0.0
    return Objective(loop.objective, value, loop.min_boardings)


@dataclass(frozen=True, eq=False)
class Score:
    solution: Solution | None
    """None if no stations can serve these frequencies."""
    objective: float
    penalised_objective: float
    """The objective, with a bus added for each route that overflows, as its repair will take, and a price
    on the bus-hours beyond the budget."""
    shortfall: float
    """Boardings short of the floor."""
    allowed: bool
    """The frequencies are whole, even along each line and within their limits. Today's need not be."""
    violations: tuple[str, ...]
    """Why the plan cannot be returned as it is."""
    overspend: float = 0.0
    """The share by which its bus-hours exceed what the budget allows."""
    provisional: bool = False
    """Its bus types were chosen after the simulator's run, so its riders have yet to answer them."""

    @property
    def feasible(self) -> bool:
        return not self.violations and not self.shortfall and not self.provisional

    @property
    def rank(self) -> tuple[bool, float, float]:
        return self.solution is None, self.shortfall, self.penalised_objective


def score(
    frequency: Floats, response: Response, upper_level: UpperLevel, objective: Objective, start: Plan | None
) -> Score:
    """Complete the cheapest plan for `frequency` under the simulator's `response` to it, and judge that.

    Passengers who do not fit are charged the overflow penalty, so such a plan has a rank and a violation.
    """
    measures = measures_of(response)
    whole = whole_departures(frequency)
    allowed = bool((frequency == within_limits(frequency, upper_level))[frequency > 0].all())
    shortfall = max(objective.min_boardings - response.boardings, 0.0)
    try:
        solution = upper_level.complete(whole, measures, start)
    except InfeasibleError as error:
        return Score(None, math.inf, math.inf, shortfall, allowed, (str(error),))
    problem = upper_level.problem.with_measures(measures)
    violations, overspend = check(problem, solution.plan), 0.0
    if (hours := bus_hours_of(problem, solution.plan)) > (cap := most_bus_hours(problem)) + TOLERANCE:
        overspend = hours / cap - 1
    if (whole != frequency).any():
        violations.append("some frequencies are not whole")
    planning, cost = upper_level.problem.planning, solution.cost.total
    seats, repair = problem.seats(solution.plan.bus_type), 0.0
    if violations:
        overflowing = (load_of(response, planning) > seats * whole) & (whole < planning.max_frequency)
        routes = np.bincount(solution.plan.bus_type, overflowing.any(axis=1), len(problem.buses))
        repair = sum(bus.bus_cost * count for bus, count in zip(problem.buses, routes, strict=True))
    repair += OVERSPEND_PRICE * overspend * cost
    value, penalised_objective = (objective(each, response.boardings) for each in (cost, cost + repair))
    return Score(solution, value, penalised_objective, shortfall, allowed, tuple(violations), overspend)


def whole_departures(frequency: np.ndarray) -> Ints:
    """Today's frequencies may be fractions, and are costed as the next whole number."""
    return np.ceil(frequency).astype(np.int64)


def load_of(response: Response, planning: Planning) -> Floats:
    """The passengers of a simulator run who count against capacity."""
    return counted_load(planning, response.demand, response.peak_load)


def within_limits(frequency: np.ndarray, upper_level: UpperLevel) -> np.ndarray:
    """The nearest frequencies that a plan may have. A line takes the highest of its routes'."""
    problem, planning = upper_level.problem, upper_level.problem.planning
    frequency = problem.across_lines(np.maximum, frequency * problem.running)
    nearest = np.clip(np.rint(frequency), planning.min_frequency, planning.max_frequency)
    return (nearest * problem.running).astype(np.int64)
