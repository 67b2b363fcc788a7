"""The upper level as the methods see it. They all call this one object, so they all get the same effort."""

from dataclasses import dataclass, replace

import milp
from bilevel.evaluation.clock import Clock
from ebusdata.arrays import Floats, Ints
from milp import Plan, Problem, Search, Solution
from milp.constraints import Constraints, solve_constrained


@dataclass(frozen=True)
class UpperLevel:
    problem: Problem
    """Sites, prices and rules. Each call brings its own demand."""
    search: Search
    solver: str
    seed: int
    clock: Clock
    budget_margin: float = 0.0
    """The share of `planning.service_budget` that planning keeps back, as trip times answer the plan too."""
    seat_margin: float = 0.0
    """The share of each load for which planning keeps seats free."""
    constraints: Constraints | None = None
    """A user's own. With them Gurobi solves every problem, in place of the search."""

    def to_plan(self, measures: Floats) -> Problem:
        """The problem in which to choose frequencies."""
        problem = self.problem.with_measures(measures).with_seats(
            lambda seats: seats / (1 + self.seat_margin)
        )
        today = problem.today_bus_hours
        return replace(problem, today_bus_hours=today and today * (1 - self.budget_margin))

    def plan_for(self, measures: Floats, start: Plan | None) -> Plan:
        """The cheapest plan if the `measures` stayed as they are, whatever the frequencies."""
        return self.solve(self.to_plan(measures), start).plan

    def complete(self, frequency: Ints, measures: Floats, start: Plan | None) -> Solution:
        """The cheapest stations, fleets and charging for these frequencies."""
        return self.solve(replace(self.problem.with_measures(measures), frequency=frequency), start)

    def solve(self, problem: Problem, start: Plan | None, prove: bool = False) -> Solution:
        with self.clock.timing("milp"):
            if self.constraints is not None:
                return solve_constrained(problem, self.constraints, self.search, self.seed, start)
            solution = milp.solve(
                problem, self.search, solver=self.solver, seed=self.seed, start=start, prove=prove
            )
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        return solution

    def with_bus_types(self, bus_type: Ints | None) -> "UpperLevel":
        """The same upper level with each route held to its type. None leaves them free."""
        return self if bus_type is None else replace(self, problem=self.problem.with_bus_types(bus_type))

    def with_effort(self, factor: float) -> "UpperLevel":
        """The same upper level, with `factor` times the search effort."""
        return replace(self, search=self.search.model_copy(update={"effort": self.search.effort * factor}))
