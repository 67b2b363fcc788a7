"""Solar, storage and the grid at stations, as a linear programme over a day that repeats.

In each period, `grid + solar used + storage out - storage in` is what the piles draw. The grid is paid at the
tariff and for its peak, and held to its limit. On the hard day there is no sun and no bill: only the limit
must be kept. The same rows serve the MILP, where the draw is decided too, and a draw that is given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.blocks.formulation import Formulation, Layer
from milp.blocks.hard_day import HardDayBlock
from milp.model.day import CLOCK
from milp.model.plan import Plan
from milp.model.power import Power, Supply
from milp.model.problem import Sites
from milp.model.settings import Planning
from milp.solvers.highs import solve_linear
from milp.solvers.linear import Linear
from milp.solvers.model import Model

WEAR = 1e-6
"""$ for a kWh through storage, or of its size. It only breaks ties, so that storage is never run in vain."""
WHOLE_WITHIN = 1e-5
"""A solution's value so near a whole number is that number."""


class Periods(NamedTuple):
    """The day in order, cut wherever the draw changes and at every hour."""

    hour: Ints
    """The clock hour in which each lies."""
    hours: Floats
    """How long each lasts."""

    def total_of(self, by_minute: Floats) -> Floats:
        return np.add.reduceat(by_minute, np.rint(60 * (self.hours.cumsum() - self.hours)).astype(int))


HOURLY = Periods(np.arange(HOURS), np.ones(HOURS))


class Draw(NamedTuple):
    """What the piles take, `(stations, periods)`."""

    kw: Floats
    periods: Periods = HOURLY


@dataclass(frozen=True, eq=False)
class SupplyTerms:
    """The prices, and each station's limits with the defaults filled in, `(stations,)`."""

    planning: Planning
    power: Power
    max_solar_kw: Floats
    max_storage_kwh: Floats
    grid_kw: Floats

    @classmethod
    def at(cls, sites: Sites, planning: Planning, power: Power) -> "SupplyTerms":
        def limit(values: Floats | None, default: float | None, price: float | None) -> Floats:
            filled = sites.filled(values, np.inf if default is None else default)
            return np.zeros(len(sites)) if price is None else filled

        solar = limit(sites.max_solar_kw, power.max_solar_kw, power.solar_cost)
        storage = limit(sites.max_storage_kwh, power.max_storage_kwh, power.storage_cost)
        return cls(planning, power, solar, storage, sites.filled(sites.grid_kw, np.inf))

    def of(self, stations: Ints) -> "SupplyTerms":
        limits = self.max_solar_kw, self.max_storage_kwh, self.grid_kw
        return SupplyTerms(self.planning, self.power, *(each[stations] for each in limits))

    @property
    def most_draw_kw(self) -> Floats:
        """The most that grid, panels and storage can ever give together."""
        sun = self.power.kwh_per_kw.max()
        return self.grid_kw + (self.max_solar_kw * sun if sun else 0) + self.max_storage_kw

    @property
    def max_storage_kw(self) -> Floats:
        return self.max_storage_kwh / self.power.storage_hours


class SupplyRows:
    """The caller takes each station's draw off the rows `balance`, and off those of `add_hard_day`."""

    def __init__(
        self,
        model: Model,
        terms: SupplyTerms,
        periods: Periods = HOURLY,
        present: Bools | bool = True,
        names: Sequence[str] = (),
    ) -> None:
        planning, power, count = terms.planning, terms.power, len(terms.grid_kw)
        self._model, self._terms, self._names = model, terms, names
        self._present = present = np.broadcast_to(present, count)
        sized = partial(model.add_variables, count, labels=[names] * bool(names))
        self.solar, self.storage = (
            sized(upper=most, cost=price or 0.0, where=present & (most > 0), name=name)
            for name, most, price in (
                ("solar_kw", terms.max_solar_kw, power.solar_cost),
                ("storage_kwh", terms.max_storage_kwh, power.storage_cost),
            )
        )
        self.bought = (power.solar_cost or 0.0, self.solar), (power.storage_cost or 0.0, self.storage)
        peak = sized(upper=terms.grid_kw, cost=planning.demand_charge, where=present, name="grid_peak")
        (variables, rows), sun = self._by_period(periods, present), power.kwh_per_kw[periods.hour]
        self.grid = grid = variables(cost=periods.total_of(planning.kwh_price_by_minute) / 60, name="grid")
        rows((1, grid), (-1, peak[:, None]), upper=0, name="grid_peak")
        sunny = (self.solar >= 0)[:, None] & (sun > 0)
        self.solar_used = used = variables(where=sunny, name="solar_used")
        rows((1, used), (-sun[None], self.solar[:, None]), upper=0, where=sunny, name="solar_yield")
        self.stored, self.released = self._add_storage(periods, present, "")
        given = (1, grid), (1, used), (1, self.released), (-1, self.stored)
        self.balance: Ints = rows(*given, lower=0, upper=0, name="supply")

    def add_hard_day(self, periods: Periods = HOURLY) -> Ints:
        """Rows for the stations whose grid has a limit, and -1 for the others."""
        limited = self._present & np.isfinite(self._terms.grid_kw)
        _, rows = self._by_period(periods, limited)
        stored, released = self._add_storage(periods, limited, "hard_")
        return rows((1, released), (-1, stored), lower=-self._terms.grid_kw[:, None], name="hard_supply")

    def add_wear(self, model: Model) -> None:
        for idle in (self.stored, self.storage, self.solar):
            model.cost[idle[idle >= 0]] += WEAR

    def supply_in(self, values: Floats) -> Supply:
        values = np.append(np.maximum(values, 0), 0)  # so that index -1 reads as 0
        given = values[self.released] - values[self.stored]
        return Supply(values[self.solar], values[self.storage], values[self.solar_used], given)

    def _add_storage(self, periods: Periods, present: Bools, prefix: str) -> tuple[Ints, Ints]:
        power, size = self._terms.power, self.storage[:, None]
        variables, rows = self._by_period(periods, present & (self.storage >= 0))
        stored, released, level = (
            variables(name=prefix + name) for name in ("stored", "released", "in_storage")
        )
        flows = (power.storage_efficiency * periods.hours, stored), (-periods.hours, released)
        rows(*flows, (1, np.roll(level, 1, axis=1)), (-1, level), lower=0, upper=0, name=f"{prefix}storage")
        rows((1, level), (-1, size), upper=0, name=f"{prefix}storage_size")
        at_once = (1, stored), (1, released), (-1 / power.storage_hours, size)
        rows(*at_once, upper=0, name=f"{prefix}storage_power")
        return stored, released

    def _by_period(self, periods: Periods, present: Bools) -> tuple[Callable[..., Ints], Callable[..., Ints]]:
        """Functions that add variables, and rows, for each period of the stations that are `present`."""
        shape = (len(present), len(periods.hour))
        labels = (self._names, CLOCK[periods.hour]) if self._names else ()
        return (
            partial(self._model.add_variables, shape, where=present[:, None], labels=labels),
            partial(self._model.add_rows, shape, where=present[:, None], labels=labels),
        )


class SupplyBlock(Layer):
    """It takes over each station's bill and its grid limit. Each hour must have a slot of its own."""

    def __init__(self, formulation: Formulation, power: Power, hard_day: HardDayBlock | None) -> None:
        problem, slot = formulation.problem, formulation.instance.day.slot
        self._model, self._first = formulation.model, formulation.model.variables
        model, draw = self._model, formulation.grid_kwh[:, slot]
        bill = (draw * problem.planning.kwh_price).sum().matrix.toarray()[0]
        model.cost[: len(bill)] -= bill
        model.cost[formulation.peak[formulation.peak >= 0]] = 0
        terms = SupplyTerms.at(problem.sites, problem.planning, power)
        present = draw.sum(axis=1).matrix.sum(axis=1) > 0
        self.rows = SupplyRows(model, terms, present=present, names=problem.sites.ids)
        self._take_off(self.rows.balance, draw)
        for row in model.rows_named("max_investment"):
            model.add_terms(np.array(row), *self.rows.bought)
        if hard_day is not None and np.isfinite(terms.grid_kw).any():
            self._take_off(self.rows.add_hard_day(), hard_day.draw_kwh[:, hard_day.day.instance.day.slot])
        formulation.grid_kwh = Linear.of_variables(self.rows.grid[:, np.argsort(slot)])
        self._last = model.variables
        self.keeps_sizes = False
        """Whether a plan has the solution's panels and storage, even where others would be cheaper."""

    def _take_off(self, rows: Ints, draw: Linear) -> None:
        entries = draw.matrix.tocoo()
        self._model.add_terms(rows.ravel()[entries.row], (-entries.data, entries.col))

    def decode(self, plan: Plan, values: Floats) -> Plan:
        """Its own columns are solved again for the rounded charging, so that storage is never run in vain."""
        model, own = self._model.copy(), np.arange(self._first, self._last)
        values = np.where(abs(values - np.rint(values)) < WHOLE_WITHIN, np.rint(values), values)
        if self.keeps_sizes:
            own = np.setdiff1d(own, [self.rows.solar, self.rows.storage])
        model.fix(np.setdiff1d(np.arange(model.variables), own), values)
        model.integer[:] = False
        matrix = model.matrix()
        # No row may fail for the solver's rounding of the other columns.
        activity, is_ours = matrix @ values, abs(matrix[:, own]).sum(axis=1) > 0
        is_equation = is_ours & (model.row_lower == model.row_upper)
        model.row_lower = np.where(is_equation, model.row_lower, np.minimum(model.row_lower, activity))
        model.row_upper = np.where(is_equation, model.row_upper, np.maximum(model.row_upper, activity))
        model.row_lower[~is_ours], model.row_upper[~is_ours] = -np.inf, np.inf
        self.rows.add_wear(model)
        found = solve_linear(model)
        return replace(plan, supply=self.rows.supply_in(values if found is None else found.values))


def cheapest_supply(
    terms: SupplyTerms, usual: Draw, hard: Draw | None = None, budget: float = np.inf
) -> Supply | None:
    """For a given draw, with at most the `budget` for panels and storage. None if the grid is too weak."""
    model, drawing = Model(), usual.kw.sum(axis=1) + (0 if hard is None else hard.kw.sum(axis=1)) > 0
    block = SupplyRows(model, terms, usual.periods, drawing)
    for rows, draw in [(block.balance, usual)] + ([(block.add_hard_day(hard.periods), hard)] if hard else []):
        for side in (model.row_lower, model.row_upper):
            side[rows[rows >= 0]] += draw.kw[rows >= 0]
    if np.isfinite(budget):
        model.add_rows((), *block.bought, upper=budget)
    block.add_wear(model)
    found = solve_linear(model)
    return None if found is None else block.supply_in(found.values)


def profit_at(terms: SupplyTerms, price: Floats, most_kw: Floats) -> Floats:
    """The most that each station could gain by selling up to `most_kw` at a `price` for each hour.

    So no draw costs a station less than it would at that price, less this profit.
    """
    limits = np.column_stack([terms.max_solar_kw, terms.max_storage_kwh, terms.grid_kw, most_kw])
    _, first, kind = np.unique(limits, axis=0, return_index=True, return_inverse=True)
    profits = np.zeros(len(first))
    for index, site in enumerate(first):
        model = Model()
        sold = model.add_variables((1, HOURS), upper=most_kw[site], cost=-price)
        model.add_terms(SupplyRows(model, terms.of(site[None])).balance, (-1, sold))
        found = solve_linear(model)
        assert found is not None  # it may sell nothing
        profits[index] = max(-found.objective, 0)
    return profits[kind.ravel()]
