"""The order in which to build a plan: a multi-period knapsack over the compact MILP of each period.

It takes a problem with fixed frequencies for each stage, the final plan, and a cap on the investment up to
each stage. A line burns fuel until its turn, and then has the station and the types of the final plan. Every
stage keeps all rules, and nothing built is removed. `order` finds the turns that emit the least CO2 over all
stages, and `plans` the cheapest stages for given turns. Both are exact unless their nodes run out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.blocks.assembly import formulate
from milp.blocks.constraints import Constraints, constrain
from milp.blocks.supply import SupplyBlock
from milp.checker import check
from milp.errors import ConsistencyError, InfeasibleError, SolverError
from milp.model.costs import km_driven
from milp.model.plan import NO_SITE, Plan
from milp.model.problem import Problem
from milp.model.settings import Search
from milp.solvers import optimise, resolve_solver
from milp.solvers.model import GurobiHook, Model, Result, Term


@dataclass(frozen=True)
class StagingParams:
    work: float = 2e6
    """Above 0. Nodes times variables, for each solve at the standard effort."""
    least_g_per_km: float = 1.0
    """Above 0. What a km on batteries saves at least, so that km decide where no CO2 is given."""


PARAMS = StagingParams()


class Order(NamedTuple):
    turn: Ints
    """The first stage, from 0, in which each line is electric; the number of stages if there is none."""
    gap: float
    """The share of the CO2 that it avoids which another order might avoid besides."""


class _Stage:
    """One stage's MILP within the model of all. Its arrays are terms of that model."""

    def __init__(
        self,
        model: Model,
        problem: Problem,
        final: Plan,
        fuel_type: Ints,
        constraints: Constraints | None,
        solver: str,
    ) -> None:
        self.problem, types = problem, np.arange(len(problem.buses))
        chargers = final.charger_type[:, None] == np.arange(len(problem.station_chargers))
        held = replace(
            problem,
            allowed_types=(types == final.bus_type[:, None]) | (types == fuel_type[:, None]),
            sites=replace(problem.sites, allowed_chargers=chargers),
        )
        self._own = own = formulate(held, final.pairs)
        if constraints is not None:
            constrain(own, constraints, resolve_solver(solver))
        part, instance = own.model, own.instance
        self._columns = model.include(part, "stage_", ())
        model.gurobi_hooks += map(self._on_own_columns, part.gurobi_hooks)
        model.cost[self._columns] = part.cost

        variants, self.lines = instance.variants, instance.lines
        battery = np.array([bus.electric for bus in problem.buses])
        self.line = variants.line
        self.electric = np.where(battery[variants.bus_type], self._shifted(own.chosen), -1)
        first, piles = self.lines.first_route[self.line], variants.terminal_piles
        unplanned = (piles > final.terminal_piles[first]) | (
            variants.terminal_type != final.terminal_type[first]
        )
        model.upper[self.electric[(self.electric >= 0) & (piles > 0) & unplanned]] = 0

        buses = np.where(battery[own.fleet_type], own.fleet, -1)
        self.bought = [
            (cost, self._shifted(buses if each is own.fleet else each)) for cost, each in own.bought
        ]
        sites = np.arange(len(own.built))
        self.kept: list[tuple[Ints, Term]] = [
            (sites, (1, self._shifted(own.built))),
            (sites, (1, self._shifted(own.new_piles))),
            (np.arange(len(buses)) if instance.pooled else self.line, (1, self._shifted(buses))),
            (self.line, (1, self.electric)),
            (self.line, (piles, self.electric)),
        ]
        """What may only grow: each term's variables are summed by the number beside them."""
        if supply := own.layer(SupplyBlock):
            supply.keeps_sizes = True
            for price, size in supply.rows.bought:
                self.bought.append((np.full(len(size), price), self._shifted(size)))
                self.kept.append((np.arange(len(size)), (1, self._shifted(size))))

    def _shifted(self, variables: Ints) -> Ints:
        return np.where(variables >= 0, self._columns[variables], -1)

    def _on_own_columns(self, hook: GurobiHook) -> GurobiHook:
        return lambda built, variables: hook(built, variables[self._columns])

    def is_electric(self, values: Floats) -> Bools:
        chosen = (self.electric >= 0) & (values[self.electric] > 0.5)
        return np.isin(np.arange(len(self.lines)), self.line[chosen])

    def plan(self, values: Floats, before: Plan | None) -> Plan:
        """It also has the piles, and a route its own buses, that only earlier stages needed."""
        plan = self._own.decode(values[self._columns])
        if before is not None:
            owned = before.fleet * (before.site != NO_SITE) * (self.problem.lines is None)
            plan = replace(
                plan, piles=np.maximum(plan.piles, before.piles), fleet=np.maximum(plan.fleet, owned)
            )
        for violation in check(self.problem, plan):
            raise ConsistencyError(violation)
        return plan


@dataclass(frozen=True, eq=False)
class Staging:
    problems: Sequence[Problem]
    """One for each stage. They differ only in demand, energy, loads and trip times."""
    final: Plan
    fuel_type: Ints
    """What runs each route until its turn, `(routes,)`."""
    caps: Floats
    """$ a day for all stations, their equipment and electric buses up to each stage; it may be inf."""
    search: Search
    solver: str = "auto"
    seed: int = 0
    constraints: Constraints | None = None
    """A user's own, which the last stage keeps."""

    def order(self, finish: bool = False) -> Order | None:
        """With `finish`, the last stage is the whole of the final plan. None if no order can do that."""
        model, stages = self._model()
        model.cost[:] = 0
        lines = stages[0].lines
        saving = lines.reduce(np.add, self._saving_kg())
        for stage in stages:
            model.cost[stage.electric[stage.electric >= 0]] = -saving[stage.line[stage.electric >= 0]]
        if finish:
            self._hold(model, stages[-1], self.final.site[lines.first_route] != NO_SITE)
        found = self._solve(model)
        if found.values is None:
            return None
        turn = len(stages) - np.sum([stage.is_electric(found.values) for stage in stages], axis=0)
        return Order(
            turn, 0.0 if found.status == "optimal" else found.bound / min(found.objective, -1e-9) - 1
        )

    def plans(self, turn: Ints) -> list[Plan] | None:
        """None if the caps or the sites do not allow these turns."""
        model, stages = self._model()
        for number, stage in enumerate(stages):
            self._hold(model, stage, turn <= number)
        values, plans = self._solve(model).values, list[Plan]()
        if values is None:
            return None
        for stage in stages:
            plans.append(stage.plan(values, plans[-1] if plans else None))
        return plans

    def cheapest_start(self) -> tuple[str, float]:
        """The line that takes the least investment in the last stage, and that investment."""
        model, (stage,) = replace(self, problems=self.problems[-1:], caps=np.array([np.inf]))._model()
        model.cost[:] = 0
        for cost, variables in stage.bought:
            model.cost[variables[variables >= 0]] = cost[variables >= 0]
        model.add_rows((), (1, stage.electric), lower=1, name="some_line")
        found = self._solve(model)
        if found.values is None:
            raise InfeasibleError(
                "in the year of the last stage, no line can run as it does in the final plan"
            )
        return stage.lines.ids[stage.is_electric(found.values).argmax()], found.objective

    def _model(self) -> tuple[Model, list[_Stage]]:
        model = Model()
        *earlier_ones, last = self.problems
        stages = [
            _Stage(model, problem, self.final, self.fuel_type, None, self.solver) for problem in earlier_ones
        ]
        stages.append(_Stage(model, last, self.final, self.fuel_type, self.constraints, self.solver))
        for stage, cap in zip(stages, self.caps, strict=True):
            model.add_rows((), *stage.bought, upper=cap, where=np.isfinite(cap), name="budget")
        for before, after in pairwise(stages):
            for (was, earlier), (now, later) in zip(before.kept, after.kept, strict=True):
                rows = model.add_rows(max(was.max(), now.max()) + 1, lower=0, name="nothing_removed")
                model.add_terms(rows[was], (-np.asarray(earlier[0]), earlier[1]))
                model.add_terms(rows[now], later)
        return model, stages

    def _saving_kg(self) -> Floats:
        """The CO2 that each route avoids in a day once it is electric."""
        problem = self.problems[0]
        assert problem.frequency is not None
        km = km_driven(problem, problem.frequency).sum(axis=1)
        rate = np.array([bus.co2_g_per_km for bus in problem.buses])
        return km * np.maximum(rate[self.fuel_type] - rate[self.final.bus_type], PARAMS.least_g_per_km) / 1000

    @staticmethod
    def _hold(model: Model, stage: _Stage, electric: Bools) -> None:
        rows = model.add_rows(len(electric), lower=electric, upper=electric, name="turn")
        model.add_terms(rows[stage.line], (1, stage.electric))

    def _solve(self, model: Model) -> Result:
        affordable = max(1, round(self.search.effort * PARAMS.work / model.variables))
        nodes = affordable if self.search.gap else None
        found = optimise(model, self.solver, nodes=nodes, time_limit=self.search.time_limit, seed=self.seed)
        if found.status == "interrupted":
            raise KeyboardInterrupt
        if found.values is None and found.status != "infeasible":
            raise SolverError(
                "the solver found no stages within its limit: raise search.effort or search.time_limit"
            )
        return found
