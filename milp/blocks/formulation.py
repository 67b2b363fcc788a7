"""One day of the problem as a compact MILP, without big M: exact, for any solver.

It takes an instance and the pairs of line and site that are allowed. Each running hour picks one level, and
a balance of the charge deficit replaces the paper's cumulative rows. The manual lists the blocks of
rows and columns, with the paper's equations.
"""

from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import Bools, Floats, Ints
from milp.blocks.own_fleets import OwnFleetBlock
from milp.blocks.pooled_fleets import PooledFleetBlock
from milp.blocks.service import ServiceBlock
from milp.blocks.stations import StationBlock
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.totals import totals_of
from milp.solvers.linear import Linear
from milp.solvers.model import Model, Term


class Layer:
    """A block that is laid over a formulation, and adds to its plans. `encode` may leave values NaN."""

    def encode(self, plan: Plan, values: Floats) -> None:
        pass

    def decode(self, plan: Plan, values: Floats) -> Plan:
        return plan


Found = TypeVar("Found", bound=Layer)


class Formulation:
    """A `model`, and arrays of the indices of its variables, -1 where there is none.

    Sites and variants are those of the `instance`. Without types, they are the problem's sites and lines.

    `choice` is `(routes, 24, levels)`, like the frequency options, and the routes of a line share theirs.
    `built`, `new_piles` and `peak` are `(sites,)`, `assigned` is `(lines, sites)` and `chosen` `(variants,)`.
    `fleet`, its `fleet_type` and `charging`, which is by slot, have a row for each variant or, if buses are
    pooled, each pool. Only then has each variant a whole `daily_charge`.
    """

    def __init__(self, instance: Instance, allowed: Bools | None = None, problem: Problem | None = None):
        """The `problem` has what the instance's own leaves to `layers`."""
        self.instance, self.problem, self.model = instance, problem or instance.problem, Model()
        self.layers: list[Layer] = []
        variants = instance.variants
        pairs = np.isfinite(instance.deadhead) & (True if allowed is None else allowed)
        joins = pairs[variants.line] & (variants.charger[:, None] == instance.sites.charger)

        self._service = service = ServiceBlock(self.model, instance)
        self.labels, self.chosen, self.variant_choice = service.labels, service.chosen, service.choice
        shared = instance.day.by_clock(service.line_choice, fill=-1)[instance.lines.of_route]
        self.choice = np.where(instance.problem.running[..., None], shared, -1)

        self.buses = buses = (PooledFleetBlock if instance.pooled else OwnFleetBlock)(service, joins)
        self.fleet, self.charging, self.daily_charge = buses.fleet, buses.charging, buses.daily_charge
        self.fleet_type = instance.kinds.bus_type[buses.kind]

        self._stations = stations = StationBlock(service, pairs, joins)
        self.built, self.new_piles, self.peak = stations.built, stations.new_piles, stations.peak
        self.assigned = stations.assigned
        buses.connect(stations.joined, self.peak)
        self._add_totals()

    def layer(self, kind: type[Found]) -> Found | None:
        return next((each for each in self.layers if isinstance(each, kind)), None)

    @cached_property
    def grid_kwh(self) -> Linear:
        """What stations buy, `(the problem's sites, slots)`. Solar and storage put theirs in its place."""
        return Linear.of((len(self.problem.sites), self.instance.day.slots), *self.draw)

    @property
    def service_columns(self) -> list[Ints]:
        """The variables that say what runs, with which types, and where it charges."""
        return [self.choice, self.variant_choice, self.chosen, self.assigned]

    @cached_property
    def frequency(self) -> Ints:
        """The departures of each `choice`."""
        instance = self.instance
        by_line = instance.variants.by_line(np.maximum, instance.levels.frequency)
        by_route = instance.day.by_clock(by_line)[instance.lines.of_route]
        return instance.problem.run_at(by_route) * (self.choice >= 0)

    def levels_of(self, frequency: np.ndarray) -> Ints:
        """The levels' variables that are 1 under this service."""
        differs = (self.frequency != frequency[..., None]) & (self.choice >= 0)
        return np.setdiff1d(self.choice[self.choice >= 0], self.choice[differs])

    def frequency_in(self, values: Floats) -> Floats:
        """The departures of a solution, `(routes, 24)`."""
        return (self.frequency * values[self.choice]).sum(axis=2)

    def total(self, values: np.ndarray) -> Term:
        """The sum over the route-hours of the entry of `values` at each one's chosen level."""
        return np.where(self.choice >= 0, values, 0.0), self.choice

    def by_route_hour(self, values: np.ndarray) -> csr_array:
        """From the variables to the flat route-hours: the entry of `values` at each one's chosen level."""
        used = self.choice >= 0
        cell = np.nonzero(used.reshape(-1, used.shape[-1]))[0]
        shape = used[..., 0].size, self.model.variables
        return csr_array(
            (np.broadcast_to(values, used.shape)[used] * 1.0, (cell, self.choice[used])), shape=shape
        )

    @property
    def bought(self) -> list[tuple[Floats, Ints]]:
        """Stations, piles, buses and terminal piles: $ a day for one of each, and their variables."""
        instance, levels = self.instance, self.instance.levels
        return [
            (instance.sites.station_cost, self.built),
            (instance.sites.pile_cost, self.new_piles),
            (instance.kinds.bus_cost[self.buses.kind], self.fleet),
            (levels.least(levels.investment).sum(axis=1), self.chosen),
        ]

    @property
    def draw(self) -> list[tuple[Floats, Ints]]:
        """The kWh that stations take from the grid, as terms for rows by the problem's sites and by slot."""
        kw, charging = np.broadcast_arrays(*self.buses.draw)
        return [(kw[sites], charging[sites]) for sites in self.instance.sites.alternatives.T]

    def _add_totals(self) -> None:
        """A row for each limit on a total that is set."""
        instance, stations = self.instance, self.bought[:2]
        for total in totals_of(instance):
            service = total.per_level, self._service.choice
            built = ((total.investment * cost, each) for cost, each in stations)
            total.add_row(
                self.model, service, *built, (total.per_bus(instance.kinds)[self.buses.kind], self.fleet)
            )

    def encode(self, plan: Plan) -> Floats:
        """The plan as values of the variables: those that the caller has added are NaN."""
        instance, sites, variants = self.instance, self.instance.sites, self.instance.variants
        chosen = np.isin(np.arange(len(variants)), instance.variant_of(plan))
        choice = instance.levels.frequency == instance.frequency_of(plan)[variants.line, :, None]
        choice &= chosen[:, None, None]
        assigned = instance.site_of(plan)[:, None] == np.arange(len(sites))
        joined = assigned[variants.line] & chosen[:, None]
        values = np.full(self.model.variables, np.nan)
        for index, value in (
            (self.chosen, chosen),
            (self._service.choice, choice),
            (self._service.line_choice, variants.by_line(np.logical_or, choice)),
            *self._stations.encode(plan, assigned, joined),
            *self.buses.encode(plan, joined, choice),
        ):
            values[index[index >= 0]] = np.broadcast_to(value, index.shape)[index >= 0]
        for layer in self.layers:
            layer.encode(plan, values)
        return values

    def decode(self, values: Floats) -> Plan:
        """The plan in a solution."""
        whole = np.append(np.round(values).astype(np.int64), 0)  # so that index -1 reads as 0
        site, variant = whole[self.assigned].argmax(axis=1), self.instance.variants.best(-whole[self.chosen])
        level = whole[self._service.choice[variant]].argmax(axis=2)
        rows = slice(None) if self.instance.pooled else variant
        plan = self.instance.plan(site, variant, whole[self.fleet[rows]], level, whole[self.charging[rows]])
        for layer in self.layers:
            plan = layer.decode(plan, values)
        return plan
