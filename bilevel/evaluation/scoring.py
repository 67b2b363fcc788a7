"""The one score by which every plan of every method is judged."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.upper_level import UpperLevel
from bilevel.objective import WELFARE, Objective, PlanTotals
from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats, Ints
from ebusdata.exchange import Response
from milp import InfeasibleError, Plan, Planning, Problem, Solution, check
from milp.checker import most_bus_hours
from milp.model.accounting import bus_hours_of
from milp.model.costs import counted_load
from milp.model.settings import TOLERANCE

OVERSPEND_PRICE = 2.0
"""Each 1% over the budget ranks as this many percent of the cost. More service gains less than 1% for 1%."""
LOSS_PRICE = 3.0
"""Each $ by which travellers miss `min_benefit` ranks as so many, about what making it up may cost."""


@dataclass(frozen=True, eq=False)
class Score:
    solution: Solution | None
    """None, like the totals, if no stations can serve these frequencies."""
    totals: PlanTotals | None
    judged_by: Objective
    shortfall: float
    """Boardings short of the floor."""
    allowed: bool
    """The frequencies are whole, and keep the limits and the standards. Today's need not."""
    violations: tuple[str, ...]
    """Why the plan cannot be returned as it is."""
    overspend: float = 0.0
    """The share by which its bus-hours exceed what the budget allows."""
    loss: float = 0.0
    """The $ by which travellers' benefit falls short of `min_benefit`."""
    repair: float = 0.0
    """About the $ that mending its violations will take."""
    provisional: bool = False
    """Its bus types were chosen after the simulator's run, so its riders have yet to answer them."""

    @property
    def objective(self) -> float:
        return math.inf if self.totals is None else self.judged_by(self.totals)

    @property
    def feasible(self) -> bool:
        return not self.violations and not self.shortfall and not self.provisional

    @property
    def rank(self) -> tuple[bool, float, float]:
        repaired = math.inf if self.totals is None else self.judged_by(self.totals.dearer(self.repair))
        return self.solution is None, self.shortfall, repaired


def score(
    frequency: Floats, response: Response, upper_level: UpperLevel, objective: Objective, start: Plan | None
) -> Score:
    """Complete the cheapest plan for `frequency` under the simulator's `response` to it, and judge that."""
    try:
        solution = upper_level.complete(whole_departures(frequency), measures_of(response), start)
    except InfeasibleError as error:
        return judged(str(error), frequency, response, upper_level.problem, objective)
    return judged(solution, frequency, response, upper_level.problem, objective)


def judged(
    solution: Solution | str, frequency: Floats, response: Response, problem: Problem, objective: Objective
) -> Score:
    """Of a solution for these frequencies, or of the reason why there is none."""
    problem, whole = problem.with_measures(measures_of(response)), whole_departures(frequency)
    allowed = bool((frequency == problem.nearest(frequency)).all())
    shortfall = max(objective.min_boardings - response.boardings, 0.0) * (problem.frequency is None)
    if isinstance(solution, str):
        return Score(None, None, objective, shortfall, allowed, (solution,))
    totals, violations = PlanTotals.of(solution.cost, response), check(problem, solution.plan)
    if (whole != frequency).any():
        violations.append("some frequencies are not whole")
    scored = Score(solution, totals, objective, shortfall, allowed or not violations, tuple(violations))
    if violations:
        seats, most = problem.seats(solution.plan.bus_type), problem.frequency_limits[1]
        overflowing = (load_of(response, problem.planning) > seats * whole) & (whole < most)
        bus_cost = np.array([bus.bus_cost for bus in problem.buses])[solution.plan.bus_type]
        penalty = solution.cost.overflow * (objective.name == WELFARE)  # the other objectives count it
        scored = replace(scored, repair=bus_cost @ overflowing.any(axis=1) + penalty)
    if (hours := bus_hours_of(problem, solution.plan)) > (cap := most_bus_hours(problem)) + TOLERANCE:
        overspend = hours / cap - 1
        price = OVERSPEND_PRICE * overspend * totals.cost
        scored = replace(scored, overspend=overspend, repair=scored.repair + price)
    return scored if problem.frequency is not None else _held_to_min_benefit(scored, totals)


def _held_to_min_benefit(scored: Score, totals: PlanTotals) -> Score:
    objective = scored.judged_by
    benefit = objective.welfare(totals)["travellers"]
    if (loss := objective.min_benefit - benefit) <= TOLERANCE:
        return scored
    violations = (*scored.violations, below_min_benefit(benefit, objective.min_benefit))
    return replace(scored, violations=violations, loss=loss, repair=scored.repair + LOSS_PRICE * loss)


def below_min_benefit(benefit: float, floor: float) -> str:
    return f"travellers gain {benefit:z,.2f} $ a day over today, below min_benefit ({floor:,.2f})"


def whole_departures(frequency: np.ndarray) -> Ints:
    """Today's frequencies may be fractions, and are costed as the next whole number."""
    return np.ceil(frequency).astype(np.int64)


def load_of(response: Response, planning: Planning) -> Floats:
    """The passengers of a simulator run who count against capacity."""
    return counted_load(planning, response.demand, response.peak_load)
