"""The formulation's variables as the `Decisions` that added blocks and users' constraints read."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp.blocks.formulation import Formulation, Layer
from milp.model.block import Decisions
from milp.model.plan import Plan
from milp.solvers.linear import Linear

LARGEST_POOL = 10_000
"""Buses at one station. Times the solver's tolerance, it stays far below one bus."""


class AddedBlocks(Layer):
    """Cost alone no longer decides what is bought, so a plan keeps its piles even where fewer would serve."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self.decisions = formulation, OpenDecisions(formulation)
        model, sites = formulation.model, formulation.instance.sites
        # No plan can hold piles at a site without a station, or buses at one without a line.
        rows = partial(model.add_rows, len(sites), upper=0, labels=[formulation.labels.sites])
        piles = (1, formulation.new_piles), (-sites.max_piles, formulation.built)
        rows(*piles, where=formulation.built >= 0, name="piles_need_a_station")
        if formulation.instance.pooled:
            fleets = (1, formulation.fleet.reshape(len(sites), -1)), (-LARGEST_POOL, formulation.assigned.T)
            rows(*fleets, where=formulation.built >= 0, name="fleet_needs_a_line")
        if not formulation.problem.holds_fleet_size:
            model.row_upper[model.rows_named("fleet_size")] = np.inf
        for block in formulation.problem.blocks:
            self.decisions.include(block)

    def decode(self, plan: Plan, values: Floats) -> Plan:
        formulation, sites = self._formulation, self._formulation.instance.sites
        new = np.append(np.rint(values), 0)[formulation.new_piles].astype(np.int64)
        piles = (sites.existing_piles + new)[sites.alternatives]
        return replace(plan, piles=piles.sum(axis=1), charger_type=piles.argmax(axis=1))


class OpenDecisions(Decisions):
    """Where night hours share a slot, each has an equal part of it."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._instance = formulation, formulation.instance
        self._problem = problem = formulation.problem
        super().__init__(formulation.model, problem.sites.ids, problem.route_ids)
        self.fleets: Ints = np.flatnonzero(formulation.fleet >= 0)
        """The variants, or the pools, that the formulation has."""

    @cached_property
    def built(self) -> Linear:
        built, sites = self._formulation.built, self._instance.sites
        return self._by_site(built, (built < 0) & (sites.existing_piles > 0))

    @cached_property
    def piles(self) -> Linear:
        return self._by_site(self._formulation.new_piles, self._instance.sites.existing_piles)

    @cached_property
    def assigned(self) -> Linear:
        assigned = self._formulation.assigned[self._instance.lines.of_route]
        return Linear.of(self._problem.km.shape, (1, assigned[:, self._instance.sites.alternatives]))

    @cached_property
    def frequency(self) -> Linear:
        if (fixed := self._problem.frequency) is not None:
            return Linear.of(fixed.shape, constant=fixed)
        return Linear.of(self._problem.running.shape, (self._formulation.frequency, self._formulation.choice))

    @cached_property
    def boardings(self) -> Linear:
        problem, options, shape = self._problem, self._problem.options, self._problem.running.shape
        if options is None:
            return Linear.of(shape, constant=np.where(problem.running, problem.demand, 0))
        if problem.frequency is None:
            return Linear.of(shape, self._formulation.total(options.demand))
        taken = (options.frequency == problem.frequency[..., None]) & problem.running[..., None]
        return Linear.of(shape, constant=np.where(taken, options.demand, 0).sum(axis=2))

    @cached_property
    def fleet(self) -> Linear:
        return Linear.of_variables(self._formulation.fleet[self.fleets])

    @cached_property
    def charging(self) -> Linear:
        return self._by_hour(Linear.of_variables(self._formulation.charging[self.fleets]))

    @cached_property
    def idle_buses(self) -> Linear:
        rows = self._formulation.buses.fleet_size[self.fleets]
        return -self._by_hour(Linear(self._model.matrix().tocsr()[rows.ravel()], np.zeros(rows.shape)))

    @cached_property
    def station_kwh(self) -> Linear:
        return self._by_hour(self._formulation.grid_kwh)

    @cached_property
    def terminal_kwh(self) -> Linear:
        by_clock = self._instance.day.by_clock
        kwh = by_clock(self._instance.levels.terminal_kwh)
        choice = by_clock(self._formulation.variant_choice, -1)
        return Linear.of((HOURS,), (kwh.swapaxes(0, 1), choice.swapaxes(0, 1)))

    def _by_site(self, variables: Ints, constant: np.ndarray) -> Linear:
        candidates = self._instance.sites.alternatives
        return Linear.of(
            (len(candidates),), (1, variables[candidates]), constant=constant[candidates].sum(axis=1)
        )

    def _by_hour(self, by_slot: Linear) -> Linear:
        day = self._instance.day
        return (by_slot * (1 / day.length))[:, day.slot]
