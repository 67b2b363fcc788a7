"""The compact MILP with a hard day, or with solar and storage, or both. It is exact.

The hard day is a second copy of the rules on buses and charging, without costs. It shares the service, the
assignment and everything that is bought. Solar and storage take over each station's bill and its grid limit.
"""

from dataclasses import replace

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.checker import cost_of, station_draw_kw
from milp.energy.supply import Draw, SupplyBlock, SupplyTerms, cheapest_supply
from milp.model import formulation
from milp.model.formulation import Formulation, candidate_pairs
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.totals import totals_of


def formulate(problem: Problem, allowed: Bools | None = None, types_of: Plan | None = None) -> Formulation:
    """As `milp.model.formulation.formulate`, with the hard day, solar and storage if the problem has them."""
    if problem.hard_day is None and problem.power is None:
        return formulation.formulate(problem, allowed, types_of)
    return EnergyFormulation(problem, allowed, types_of)


class EnergyFormulation(Formulation):
    """Its arrays are the usual day's. `encode` leaves solar and storage to the solver, as NaN.

    `hard_day` is that day's own formulation, and `hard_columns` says where its variables are in `model`:
    those that it does not share come after the first `usual_columns`.
    """

    def __init__(self, problem: Problem, allowed: Bools | None = None, types_of: Plan | None = None) -> None:
        usual, hard = Instance.of(_without_supply(problem, by_hour=True)), None
        if problem.hard_day is not None:
            limited = problem.sites.grid_kw is not None and bool(np.isfinite(problem.sites.grid_kw).any())
            hard = Instance.of(_without_supply(problem.on_hard_day, by_hour=limited))
            usual = usual.in_common_with(hard)
        if types_of is not None:
            usual = usual.with_types_of(types_of)
        pairs = candidate_pairs(usual, allowed)
        super().__init__(usual, pairs)
        self.problem, self.usual_columns = problem, self.model.variables
        self.hard_day = None if hard is None else Formulation(hard.in_common_with(usual), pairs)
        if self.hard_day is not None:
            self._add_hard_day(self.hard_day)
        if problem.power is not None:
            self._add_supply(SupplyTerms.at(problem.sites, problem.planning, problem.power))

    def _add_hard_day(self, hard: Formulation) -> None:
        model, shared = self.model, [*zip(_decisions(self), _decisions(hard), strict=True)]
        self.hard_columns = np.append(model.include(hard.model, "hard_", shared), -1)
        # Each total stands once. Where the limits force a plan over its budget, the hard day's say how far.
        for name in (total.name for total in totals_of(self.instance)):
            twin = model.rows_named(name if name == "service_budget" else f"hard_{name}")
            model.row_lower[twin], model.row_upper[twin] = -np.inf, np.inf

    def _add_supply(self, terms: SupplyTerms) -> None:
        model, day = self.model, self.instance.day
        present = np.zeros(len(terms.grid_kw), dtype=bool)
        model.cost[self.peak[self.peak >= 0]] = 0
        for kw, variables in _draw(self):
            tariff = self.instance.problem.planning.tariff[np.argsort(day.slot)]
            billed = kw * tariff.reshape(-1, *[1] * (kw.ndim - 2))
            np.subtract.at(model.cost, variables[variables >= 0], billed[variables >= 0])
            present |= (variables >= 0).reshape(len(present), -1).any(axis=1)
        self.supply = SupplyBlock(model, terms, present=present, names=self.problem.sites.ids)
        for row in model.rows_named("max_investment"):
            model.add_terms(np.array(row), *self.supply.bought)
        model.add_terms(self.supply.balance[:, np.argsort(day.slot)], *((-kw, x) for kw, x in _draw(self)))
        if self.hard_day is not None and np.isfinite(terms.grid_kw).any():
            rows = self.supply.add_hard_day()[:, np.argsort(self.hard_day.instance.day.slot)]
            model.add_terms(rows, *((-kw, self.hard_columns[x]) for kw, x in _draw(self.hard_day)))

    def encode(self, plan: Plan) -> Floats:
        values = super().encode(plan)
        if self.hard_day is not None and plan.hard_day_charging is not None:
            hard, columns = self.hard_day.encode(plan.on_hard_day), self.hard_columns[:-1]
            values[columns[columns >= 0]] = hard[columns >= 0]
        return values

    def decode(self, values: Floats) -> Plan:
        """Solar and storage are sized again, for the charging as it is once rounded."""
        plan = super().decode(values)
        if self.hard_day is not None:
            hard = self.hard_day_plan(values)
            plan = replace(plan, piles=np.maximum(plan.piles, hard.piles), hard_day_charging=hard.charging)
        return with_supply(self.problem, plan)

    def hard_day_plan(self, values: Floats) -> Plan:
        assert self.hard_day is not None
        return self.hard_day.decode(np.append(values, 0)[self.hard_columns[:-1]])


def with_supply(problem: Problem, plan: Plan) -> Plan:
    """The plan with the cheapest solar and storage for its charging, or with none if the grid is too weak."""
    if problem.power is None:
        return plan
    plan, cap = replace(plan, supply=None), problem.planning.max_investment
    hard = None if plan.hard_day_charging is None else Draw(station_draw_kw(problem, plan.on_hard_day))
    budget = np.inf if cap is None else max(cap - cost_of(problem, plan).investment, 0)
    terms = SupplyTerms.at(problem.sites, problem.planning, problem.power)
    return replace(plan, supply=cheapest_supply(terms, Draw(station_draw_kw(problem, plan)), hard, budget))


def _without_supply(problem: Problem, by_hour: bool) -> Problem:
    """What the ordinary formulation is given. `by_hour` keeps night hours apart, by a price for each."""
    if problem.power is None:
        return replace(problem, hard_day=None)
    planning, tariff = problem.planning, np.arange(HOURS) / HOURS * by_hour
    tariff[planning.operating_hours] = planning.tariff[planning.operating_hours]
    planning = planning.model_copy(update={"electricity_price": tuple(tariff.tolist())})
    return replace(
        problem, hard_day=None, power=None, planning=planning, sites=replace(problem.sites, grid_kw=None)
    )


def _draw(formulation: Formulation) -> list[tuple[Floats, Ints]]:
    return [(np.asarray(kw), np.asarray(variables)) for kw, variables in formulation.draw]


def _decisions(formulation: Formulation) -> list[Ints]:
    """The variables that hold for both days."""
    return [*service_of(formulation), *(each for _, each in formulation.bought)]


def service_of(formulation: Formulation) -> list[Ints]:
    """The variables that say what runs, with which types, and where it charges."""
    return [formulation.choice, formulation.variant_choice, formulation.chosen, formulation.assigned]
