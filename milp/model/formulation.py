"""The problem as a compact MILP, without big M: exact, for any solver.

It takes an instance and the pairs of line and site that are allowed. Each running hour picks one level, and
a balance of the charge deficit replaces the paper's cumulative rows. docs/upper-level.md lists the blocks of
rows and columns, with the paper's equations.
"""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.checker.accounting import piles_needed
from milp.model.day import CLOCK
from milp.model.instance import Instance
from milp.model.own_fleets import OwnFleetBlock
from milp.model.plan import NO_SITE, Plan
from milp.model.pooled_fleets import PooledFleetBlock
from milp.model.problem import Problem
from milp.model.service import ServiceBlock
from milp.model.settings import TOLERANCE
from milp.model.standards import Standards, most_beside
from milp.model.totals import totals_of
from milp.solvers.model import Model, Term


def formulate(problem: Problem, allowed: Bools | None = None, types_of: Plan | None = None) -> "Formulation":
    """The problem as a MILP, over the `(routes, sites)` pairs that are `allowed`.

    With `types_of`, each line keeps that plan's types of bus and charger, and so is its only variant.
    """
    instance = Instance.of(problem)
    if types_of is not None:
        instance = instance.with_types_of(types_of)
    return Formulation(instance, candidate_pairs(instance, allowed))


def candidate_pairs(instance: Instance, allowed: Bools | None) -> Bools | None:
    """From routes and the problem's sites to lines and the instance's. Burning fuel is always allowed."""
    if allowed is None:
        return None
    by_line = instance.lines.reduce(np.logical_and, allowed)
    return np.column_stack([by_line, np.ones(len(by_line), dtype=bool)])[:, instance.sites.site]


class Formulation:
    """A `model`, and arrays of the indices of its variables, -1 where there is none.

    Sites and variants are those of the `instance`. Without types, they are the problem's sites and lines.

    `choice` is `(routes, 24, levels)`, like the frequency options, and the routes of a line share theirs.
    `built`, `new_piles` and `peak` are `(sites,)`, `assigned` is `(lines, sites)` and `chosen` `(variants,)`.
    `fleet`, its `fleet_type` and `charging`, which is by slot, have a row for each variant or, if buses are
    pooled, each pool. Only then has each variant a whole `daily_charge`. `split` divides a variant's charging
    among the sites.
    """

    def __init__(self, instance: Instance, allowed: Bools | None = None):
        self.instance, self.model, variants = instance, Model(), instance.variants
        self._pairs = np.isfinite(instance.deadhead) & (True if allowed is None else allowed)
        self._joins = self._pairs[variants.line] & (variants.charger[:, None] == instance.sites.charger)
        self._service = service = ServiceBlock(self.model, instance)
        self.labels, by_clock = service.labels, partial(instance.day.by_clock, fill=-1)
        shared = by_clock(service.line_choice)[instance.lines.of_route]
        self.choice = np.where(instance.problem.running[..., None], shared, -1)
        self.chosen, self.variant_choice = service.chosen, service.choice
        self._buses = buses = (PooledFleetBlock if instance.pooled else OwnFleetBlock)(service, self._joins)
        self._add_stations()
        self._add_assignment()
        buses.connect(self._joined, self.peak)
        self.fleet, self.fleet_type, self.charging = (
            buses.fleet,
            instance.kinds.bus_type[buses.kind],
            buses.charging,
        )
        self.daily_charge, self.split = buses.daily_charge, buses.split
        self._add_totals()
        if instance.problem.standards is not None and instance.problem.frequency is None:
            self._add_steps(instance.problem.standards)

    @cached_property
    def frequency(self) -> Ints:
        """The departures of each `choice`."""
        instance, standards = self.instance, self.instance.problem.standards
        by_line = instance.variants.by_line(np.maximum, instance.levels.frequency)
        frequency = instance.day.by_clock(by_line)[instance.lines.of_route]
        if standards is not None:
            frequency = np.where(standards.kept[..., None], standards.today[..., None], frequency)
        return frequency * (self.choice >= 0)

    def levels_of(self, frequency: np.ndarray) -> Ints:
        """The levels' variables that are 1 under this service."""
        return np.unique(self.choice[(self.frequency == frequency[..., None]) & (self.choice >= 0)])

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
            (instance.kinds.bus_cost[self._buses.kind], self.fleet),
            (levels.least(levels.investment).sum(axis=1), self.chosen),
        ]

    @property
    def draw(self) -> list[Term]:
        """The kWh that stations take from the grid, as terms for rows by the problem's sites and by slot."""
        kw, charging = np.broadcast_arrays(*self._buses.draw)
        return [(kw[sites], charging[sites]) for sites in self.instance.sites.alternatives.T]

    def _add_stations(self) -> None:
        """(6), (7), existing stations, grid limits and the demand charge."""
        model, sites, where = self.model, self.instance.sites, self._pairs.sum(axis=0) > 0
        count, exists, labels = len(where), sites.existing_piles > 0, [self.labels.sites]
        whole = partial(model.add_variables, count, integer=True, where=where, labels=labels)
        rows = partial(model.add_rows, count, where=where, labels=labels)
        self.built = whole(lower=exists, upper=1, cost=sites.station_cost, name="built")
        self.new_piles = whole(
            upper=sites.max_piles - sites.existing_piles, cost=sites.pile_cost, name="new_piles"
        )
        self.peak = whole(cost=sites.peak_cost, name="peak")
        rows(
            (1, self.new_piles),
            (-sites.min_piles, self.built),
            lower=0,
            where=where & ~exists,
            name="min_piles",
        )
        rows((1, self.peak), (-1, self.new_piles), upper=sites.existing_piles, name="piles_for_peak")
        rows((1, self.peak), (-sites.max_peak, self.built), upper=0, name="max_peak")
        rivals, ids = self.built[sites.alternatives], self.instance.problem.sites.ids
        several = (rivals >= 0).sum(axis=1) > 1
        model.add_rows(
            len(rivals), (1, rivals), upper=1, where=several, name="one_charger_type", labels=[ids]
        )

    def _add_assignment(self) -> None:
        """(2), (3): a line charges at one station."""
        model, pairs, labels = self.model, self._pairs, (self.labels.lines, self.labels.sites)
        self.assigned = model.add_variables(
            pairs.shape, upper=1, integer=True, where=pairs, name="assigned", labels=labels
        )
        model.add_rows(len(pairs), (1, self.assigned), lower=1, upper=1, name="one_site", labels=labels[:1])
        unbuilt = (1, self.assigned), (-1, self.built)
        model.add_rows(pairs.shape, *unbuilt, upper=0, where=pairs, name="site_is_built", labels=labels)
        self._joined, variants = self.assigned, self.instance.variants
        if variants.several:
            by_variant, joins = (self.labels.variants, self.labels.sites), self._joins
            self._joined = model.add_variables(
                joins.shape, upper=1, where=joins, name="joined", labels=by_variant
            )
            equations = partial(model.add_rows, lower=0, upper=0)
            equations(
                len(joins), (1, self._joined), (-1, self.chosen), name="variant_site", labels=by_variant[:1]
            )
            rows = equations(pairs.shape, (-1, self.assigned), where=pairs, name="joined_sum", labels=labels)
            model.add_terms(rows[variants.line], (1, self._joined))

    def _add_totals(self) -> None:
        """A row for each limit on a total that is set."""
        instance, stations = self.instance, self.bought[:2]
        for total in totals_of(instance):
            service = total.per_level, self._service.choice
            built = ((total.investment * cost, each) for cost, each in stations)
            total.add_row(
                self.model, service, *built, (total.per_bus(instance.kinds)[self._buses.kind], self.fleet)
            )

    def _add_steps(self, standards: Standards) -> None:
        """`max_step`. It is exact but where several lines share a stop and the factor is below 1.5."""
        steps, today = standards.steps, standards.today.ravel()
        departures = self.by_route_hour(self.frequency)
        allowed = steps.base @ departures
        row = np.repeat(np.arange(len(steps.factor)), np.diff(allowed.indptr))
        alone, by_one = np.diff(steps.base.indptr) == 1, (steps.factor - 1) * (steps.base @ today) < 1
        factor = np.where(alone | ~by_one, steps.factor, 1)[row]
        allowed.data = np.where(alone[row], most_beside(allowed.data, factor), factor * allowed.data)
        matrix = steps.to @ departures - allowed

        low = np.where(self.choice >= 0, self.frequency, self.frequency.max()).min(axis=2).ravel()
        can_break = np.flatnonzero(
            steps.to @ self.frequency.max(axis=2).ravel() > steps.most(steps.base @ low)
        )
        # The two directions of a line mostly give the same row.
        _, first = np.unique(
            matrix[can_break] @ np.sqrt(np.arange(2, matrix.shape[1] + 2)), return_index=True
        )
        rows = can_break[np.sort(first)]
        route, hour = np.divmod(steps.to.indices[steps.to.indptr[rows]], HOURS)
        beside = steps.base.indices[steps.base.indptr[rows]] % HOURS
        labels = np.array(self.instance.problem.route_ids)[route], CLOCK[hour], CLOCK[beside]
        limit = (by_one & ~alone)[rows] + TOLERANCE
        self.model.add_matrix(
            matrix[rows], np.arange(matrix.shape[1]), upper=limit, name="max_step", labels=labels
        )

    def encode(self, plan: Plan) -> Floats:
        """The plan as values of the variables: those that the caller has added are NaN."""
        instance, sites, variants = self.instance, self.instance.sites, self.instance.variants
        chosen = np.isin(np.arange(len(variants)), instance.variant_of(plan))
        choice = instance.levels.frequency == instance.frequency_of(plan)[variants.line, :, None]
        choice &= chosen[:, None, None]
        assigned = instance.site_of(plan)[:, None] == np.arange(len(sites))
        joined, its_type = (
            assigned[variants.line] & chosen[:, None],
            plan.charger_type[sites.site] == sites.charger,
        )
        piles = plan.piles[sites.site] * its_type
        values = np.full(self.model.variables, np.nan)
        for index, value in (
            (self.chosen, chosen),
            (self._service.choice, choice),
            (self._service.line_choice, variants.by_line(np.logical_or, choice)),
            (self.built, (piles > 0) | (sites.site == NO_SITE)),
            (self.new_piles, piles - sites.existing_piles),
            (self.peak, piles_needed(instance.problem, plan)[sites.site] * its_type),
            (self.assigned, assigned),
            (self._joined, joined),
            *self._buses.encode(plan, joined, choice),
        ):
            values[index[index >= 0]] = np.broadcast_to(value, index.shape)[index >= 0]
        return values

    def decode(self, values: Floats) -> Plan:
        """The plan in a solution."""
        whole = np.append(np.round(values).astype(np.int64), 0)  # so that index -1 reads as 0
        site, variant = whole[self.assigned].argmax(axis=1), self.instance.variants.best(-whole[self.chosen])
        level = whole[self._service.choice[variant]].argmax(axis=2)
        rows = slice(None) if self.instance.pooled else variant
        return self.instance.plan(site, variant, whole[self.fleet[rows]], level, whole[self.charging[rows]])
