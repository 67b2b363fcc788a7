"""The problem as a compact MILP, without big M: exact, for any solver.

It takes an instance and the pairs of line and site that are allowed. Each running hour picks one level, and
a balance of the charge deficit replaces the paper's cumulative rows. docs/upper-level.md lists the blocks of
rows and columns, with the paper's equations.
"""

from functools import partial

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.errors import PlanningError
from milp.model.instance import Instance
from milp.model.own_fleets import OwnFleetBlock
from milp.model.plan import Plan
from milp.model.pooled_fleets import PooledFleetBlock
from milp.model.problem import Problem
from milp.model.service import ServiceBlock
from milp.model.totals import totals_of
from milp.solvers.model import Model


def formulate(
    problem: Problem, allowed: Bools | None = None, shifts: bool = False, reference: Ints | None = None
) -> "Formulation":
    """The problem as a MILP, over the `(routes, sites)` pairs that are `allowed`.

    With `shifts`, each running route-hour has free variables for extra boardings and extra kWh, for the
    caller to tie down. Extra boardings wait at the headway of the `reference` frequency, `(routes, 24)`.
    """
    if shifts and reference is None:
        raise PlanningError("shifts need a reference frequency")
    instance = Instance.of(problem)
    pairs = None if allowed is None else instance.lines.reduce(np.logical_and, allowed)
    return Formulation(instance, pairs, reference if shifts else None)


class Formulation:
    """A `model`, and arrays of the indices of its variables, -1 where there is none.

    `choice` is `(routes, 24, levels)`, like the frequency options, and the routes of a line share theirs.
    `demand_shift` and `energy_shift` are `(routes, 24)`.
    `built`, `new_piles` and `peak` are `(sites,)`, and `assigned` is `(lines, sites)`.
    `fleet` and `charging`, which is by slot, have a row for each route or, if buses are pooled, each site.
    Only then has each line a whole `daily_charge`. `split` divides a line's charging among the sites.
    """

    def __init__(self, instance: Instance, allowed: Bools | None = None, reference: Ints | None = None):
        self.instance, self.model = instance, Model()
        self._pairs = np.isfinite(instance.deadhead) & (True if allowed is None else allowed)
        self._service = service = ServiceBlock(self.model, instance, reference)
        self.labels, by_clock = service.labels, partial(instance.day.by_clock, fill=-1)
        shared = by_clock(service.choice)[instance.lines.of_route]
        self.choice = np.where(instance.problem.running[..., None], shared, -1)
        self.demand_shift, self.energy_shift = by_clock(service.demand_shift), by_clock(service.energy_shift)
        self._buses = buses = (PooledFleetBlock if instance.pooled else OwnFleetBlock)(service, self._pairs)
        self._add_stations()
        self._add_assignment()
        buses.connect(self.assigned, self.peak)
        self.fleet, self.charging = buses.fleet, buses.charging
        self.daily_charge, self.split = buses.daily_charge, buses.split
        self._add_totals()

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
        self.peak = whole(cost=self.instance.peak_cost, name="peak")
        rows(
            (1, self.new_piles),
            (-sites.min_piles, self.built),
            lower=0,
            where=where & ~exists,
            name="min_piles",
        )
        rows((1, self.peak), (-1, self.new_piles), upper=sites.existing_piles, name="piles_for_peak")
        rows((1, self.peak), (-sites.max_peak, self.built), upper=0, name="max_peak")

    def _add_assignment(self) -> None:
        """(2), (3): a line charges at one station."""
        model, pairs, labels = self.model, self._pairs, (self.labels.lines, self.labels.sites)
        self.assigned = model.add_variables(
            pairs.shape, upper=1, integer=True, where=pairs, name="assigned", labels=labels
        )
        model.add_rows(len(pairs), (1, self.assigned), lower=1, upper=1, name="one_site", labels=labels[:1])
        unbuilt = (1, self.assigned), (-1, self.built)
        model.add_rows(pairs.shape, *unbuilt, upper=0, where=pairs, name="site_is_built", labels=labels)

    def _add_totals(self) -> None:
        """A row for each limit on a total that is set."""
        instance, sites = self.instance, self.instance.sites
        bought = (
            (sites.station_cost, self.built),
            (sites.pile_cost, self.new_piles),
            (instance.bus_cost, self.fleet),
        )
        for total in totals_of(instance):
            service = (total.per_level, self._service.choice), (total.per_extra_boarding, self.demand_shift)
            total.add_row(self.model, *service, *((total.investment * cost, each) for cost, each in bought))

    def encode(self, plan: Plan) -> Floats:
        """The plan as values of the variables: shifts are zero, and variables added by the caller NaN."""
        instance, every_site = self.instance, np.arange(len(plan.piles))
        choice = instance.levels.frequency == instance.frequency_of(plan)[..., None]
        assigned = instance.site_of(plan)[:, None] == every_site
        values = np.full(self.model.variables, np.nan)
        for index, value in (
            (self._service.choice, choice),
            (self.demand_shift, 0),
            (self.energy_shift, 0),
            (self.built, plan.piles > 0),
            (self.new_piles, plan.piles - instance.sites.existing_piles),
            (self.peak, ((plan.site == every_site[:, None]) @ plan.charging).max(axis=1)),
            (self.assigned, assigned),
            *self._buses.encode(plan, assigned, choice),
        ):
            values[index[index >= 0]] = np.broadcast_to(value, index.shape)[index >= 0]
        return values

    def decode(self, values: Floats) -> Plan:
        """The plan in a solution. With shifts, its charging is for the shifted energy."""
        whole = np.append(np.round(values).astype(np.int64), 0)  # so that index -1 reads as 0
        site, level = whole[self.assigned].argmax(axis=1), whole[self._service.choice].argmax(axis=2)
        return self.instance.plan(site, whole[self.fleet], level, whole[self.charging])
