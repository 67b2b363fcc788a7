"""The upper level as the methods see it. They all call this one object, so they all get the same effort."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import milp
from ebusdata.arrays import Floats, Ints
from milp import InfeasibleError, Plan, Problem, Search, Solution
from milp.blocks.constraints import Constraints
from milp.model.accounting import boardings_of, objective_of
from milp.model.costs import waiting_cost
from milp.model.lines import Corrections
from milp.search.completion import Completion
from milp.search.constrained import is_small
from milp.search.service_milp import ServiceMilp, add_limit


class Clock:
    def __init__(self) -> None:
        self.parts = {"simulator": 0.0, "training": 0.0, "milp": 0.0}
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        """Within another timing, the time counts for this part alone."""
        before, started = sum(self.parts.values()), self.seconds
        try:
            yield
        finally:
            own = self.seconds - started - (sum(self.parts.values()) - before)
            self.parts[part] = self.parts.get(part, 0.0) + own

    def add(self, seconds: float) -> None:
        """Charge for work that was done earlier, such as a stored simulator run."""
        self._started -= seconds


SPARE_SEATS = 0.01
"""The share of each load for which every method keeps seats free, since riders answer the plan."""
BRIEF = 0.3
"""The effort of a search that only finds stations for a MILP to plan at, as a share of the usual."""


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
    seat_margin: float = SPARE_SEATS
    """The share of each load for which planning keeps seats free."""
    constraints: Constraints | None = None
    """A user's own."""
    may_grow: bool = True
    """False once no stations could serve some service: a MILP then counts on no more piles than there are."""

    def to_plan(self, measures: Floats) -> Problem:
        """The problem in which to choose frequencies."""
        problem = self.problem.with_measures(measures).with_seats(
            lambda seats: seats / (1 + self.seat_margin)
        )
        today = problem.today_bus_hours
        return replace(problem, today_bus_hours=today and today * (1 - self.budget_margin))

    def plan_for(self, measures: Floats, start: Plan | None, most_waiting: float = math.inf) -> Plan:
        """The cheapest plan if the `measures` stayed as they are, with at most so many $ of waiting.

        The search takes each hour on its own. So where steps, that limit or constraints tie them together, a
        MILP chooses the service. The search comes first if it has types to choose, or a cap to fit under.
        """
        problem = self.to_plan(measures)
        stepped = problem.standards is not None and len(problem.standards.steps.factor) > 0
        if not (stepped or most_waiting < math.inf or (self.constraints and not is_small(problem))):
            return self.solve(problem, start).plan

        def milp_at(stations: Plan, may_grow: bool) -> ServiceMilp:
            service = ServiceMilp(problem, stations, may_grow, self.constraints)
            waiting = waiting_cost(problem, service.formulation.frequency, problem.demand[..., None])
            add_limit(service.model, "most_waiting", -1, most_waiting, service.formulation.total(waiting))
            service.constrain(self.solver)
            return service

        sited = start
        if sited is None or not problem.is_plain or problem.planning.max_investment is not None:
            sited = self.without_constraints().solve(problem.without_steps(), start).plan
        with self.clock.timing("milp"):
            sited = self.sited_for(milp_at(sited, self.may_grow).relax(), measures, sited)
            plan = milp_at(sited, False).solve(self.solver, self.seed, self.search.effort)
        plan = self.briefly_complete(plan.frequency, measures, plan).plan
        if start is None or self.constraints or milp.check(problem, start):
            return plan
        if milp.cost_of(problem, start).waiting > most_waiting:
            return plan
        return min(start, plan, key=lambda each: objective_of(problem, each))

    def sited_for(self, frequency: Floats | Ints, measures: Floats, plan: Plan) -> Plan:
        """Stations for the nearest whole service, with the plan's buses; or else the plan's own."""
        with suppress(InfeasibleError):
            plan = self.briefly_complete(self.problem.nearest(frequency), measures, plan).plan
        return plan

    def briefly_complete(self, frequency: Ints, measures: Floats, plan: Plan) -> Solution:
        """With the plan's bus types, and from its stations. Scoring searches on from there."""
        return self.with_effort(BRIEF).with_bus_types(plan.bus_type).complete(frequency, measures, plan)

    def complete(self, frequency: Ints, measures: Floats, start: Plan | None) -> Solution:
        """The cheapest stations, fleets and charging for these frequencies."""
        return self.solve(replace(self.problem.with_measures(measures), frequency=frequency), start)

    def refitted(self, problem: Problem, plan: Plan) -> Plan | None:
        """The plan's service, types and sites, with the cheapest fleets and charging, if there are any."""
        fixed = replace(problem, frequency=plan.frequency)
        try:
            if self.constraints is None:
                found = Completion(problem, plan, self.solver, self.seed).cheapest()
            else:
                km = np.where(plan.pairs, problem.km, np.inf)
                found = self.solve(replace(fixed.with_bus_types(plan.bus_type), km=km), None).plan
        except InfeasibleError:
            return None
        return None if found is None or milp.check(fixed, found) else found

    def without_caps(self) -> "UpperLevel":
        """The same upper level with no limit on what is bought, built or emitted."""
        return replace(self, problem=self.problem.without_caps(), constraints=None)

    def without_constraints(self) -> "UpperLevel":
        return replace(self, constraints=None)

    def without_totals(self) -> "UpperLevel":
        return replace(self, problem=self.problem.without_totals())

    def within(self, margin: float) -> "UpperLevel":
        return replace(self, problem=self.problem.within(margin))

    def corrected(self, corrections: Corrections) -> "UpperLevel":
        return replace(self, problem=self.problem.corrected(corrections))

    def solution_of(self, plan: Plan, measures: Floats) -> Solution:
        """The plan as it is."""
        problem = self.problem.with_measures(measures)
        figures = milp.cost_of(problem, plan), boardings_of(problem, plan), objective_of(problem, plan)
        return Solution(plan, *figures, None, "feasible", self.solver)

    def solve(self, problem: Problem, start: Plan | None, prove: bool = False) -> Solution:
        with self.clock.timing("milp"):
            terms: Any = {"solver": self.solver, "seed": self.seed, "constraints": self.constraints}
            solution = milp.solve(problem, self.search, start=start, prove=prove, **terms)
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        return solution

    def with_bus_types(self, bus_type: Ints | None) -> "UpperLevel":
        """The same upper level with each route held to its type. None leaves them free."""
        return self if bus_type is None else replace(self, problem=self.problem.with_bus_types(bus_type))

    def with_effort(self, factor: float) -> "UpperLevel":
        """The same upper level, with `factor` times the search effort."""
        return replace(self, search=self.search.model_copy(update={"effort": self.search.effort * factor}))
