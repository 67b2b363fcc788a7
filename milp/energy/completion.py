"""The rest of a plan whose service, types and sites are settled: fleet, piles, charging, solar and storage.

Stations are then independent unless a cap on a total joins them, and each is a small MILP.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.checker import station_draw_kw
from milp.energy.formulation import EnergyFormulation, service_of
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.totals import totals_of
from milp.solvers.highs import solve_linear
from milp.solvers.parts import solve_in_parts


@dataclass(frozen=True)
class CompletionParameters:
    gap: float = 1e-3
    """The share of a station's cost within which it is solved; 0 to 1."""
    nodes: int = 20
    """For each station; 1 or more."""
    probe_kw: float = 0.01
    """Added to each hour's draw for its price, which in an idle hour could otherwise be any lower one."""


COMPLETION = CompletionParameters()


class Completion:
    def __init__(self, problem: Problem, plan: Plan, solver: str, seed: int) -> None:
        self._problem, self._plan, self._solver, self._seed = problem, plan, solver, seed
        fixed = replace(problem.with_bus_types(plan.bus_type), frequency=plan.frequency)
        allowed = plan.site[:, None] == np.arange(len(problem.sites))
        self._formulation = EnergyFormulation(fixed, allowed, types_of=plan)
        self._model, self._values = self._formulation.model, self._formulation.encode(plan)
        for variables in service_of(self._formulation):
            there = variables[variables >= 0]
            self._model.lower[there] = self._model.upper[there] = self._values[there]

    def cheapest(self) -> Plan | None:
        """None if no such plan was found. A cap on a total joins the stations only if it must."""
        model, totals = self._model, totals_of(self._formulation.instance)
        cap = np.array([row for total in totals for row in model.rows_named(total.name)], dtype=np.int64)
        limit, model.row_upper[cap] = model.row_upper[cap], np.inf
        values = self._solve(None)
        model.row_upper[cap] = limit
        if values is not None and (model.matrix()[cap] @ values > limit + TOLERANCE).any():
            values = self._solve(None)
        return None if values is None else self._formulation.decode(values)

    def earliest_hard_day_charging(self) -> Ints | None:
        """With all else as in the plan. It costs nothing, and leaves the most margin in the batteries."""
        formulation, model = self._formulation, self._model
        assert formulation.hard_day is not None
        own = np.zeros(model.variables, dtype=bool)
        own[formulation.hard_columns[formulation.hard_columns >= formulation.usual_columns]] = True
        if supply := self._plan.supply:
            built = formulation.supply.storage >= 0
            self._values[formulation.supply.storage[built]] = supply.storage_kwh[built]
        settled = ~own & ~np.isnan(self._values)
        model.lower[settled] = model.upper[settled] = self._values[settled]
        model.cost[:] = 0
        charging = formulation.hard_columns[formulation.hard_day.charging]
        turn = np.broadcast_to(np.arange(charging.shape[-1]), charging.shape)
        model.cost[charging[charging >= 0]] = turn[charging >= 0]
        values = self._solve(self._values)
        return None if values is None else formulation.hard_day_plan(values).charging

    def prices(self) -> Floats | None:
        """$ for one more kWh in each clock hour, with whole numbers relaxed: the mean over the stations."""
        model, rows = copy(self._model), self._formulation.supply.balance
        probe = COMPLETION.probe_kw * np.isin(np.arange(model.rows), rows)
        model.row_lower, model.row_upper = model.row_lower + probe, model.row_upper + probe
        model.integer = np.zeros(model.variables, dtype=bool)
        found, kwh = solve_linear(model), station_draw_kw(self._problem, self._plan).sum(axis=1)
        if found is None or not kwh.any():
            return None
        return np.maximum(np.average(found.duals[rows], axis=0, weights=kwh), 0).round(6)

    def _solve(self, start: Floats | None) -> Floats | None:
        gap, nodes = COMPLETION.gap, COMPLETION.nodes
        return solve_in_parts(self._model, self._solver, gap=gap, nodes=nodes, seed=self._seed, start=start)
