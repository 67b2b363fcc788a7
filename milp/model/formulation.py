"""The problem as a compact MILP, without big M: exact, for any solver.

It takes an instance and the pairs of route and site that are allowed. Each running hour picks one level, and
a balance of the charge deficit replaces the paper's cumulative rows. docs/upper-level.md lists the blocks of
rows and columns, with the paper's equations.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.errors import PlanningError
from milp.model import costs
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.totals import totals_of
from milp.solvers.model import Model

SHIFT_BAND = 0.5
"""Energy shifts may take a route's daily charge this share beyond what its levels alone can reach."""


def formulate(
    problem: Problem, allowed: Bools | None = None, shifts: bool = False, reference: Ints | None = None
) -> "Formulation":
    """The problem as a MILP, over the `(routes, sites)` pairs that are `allowed`.

    With `shifts`, each running route-hour has free variables for extra boardings and extra kWh, for the
    caller to tie down. Extra boardings wait at the headway of the `reference` frequency, `(routes, 24)`.
    """
    if shifts and reference is None:
        raise PlanningError("shifts need a reference frequency")
    return Formulation(Instance.of(problem), allowed, reference if shifts else None)


class AxisLabels(NamedTuple):
    """What the names of rows and columns call the entries along each axis."""

    routes: tuple[str, ...]
    sites: tuple[str, ...]
    hours: list[str]
    """The operating hours."""
    slots: list[str]


class Formulation:
    """A `model`, and arrays of the indices of its variables, -1 where there is none.

    `choice` is `(routes, 24, levels)`, like the frequency options.
    `demand_shift` and `energy_shift` are `(routes, 24)`.
    `built`, `new_piles` and `peak` are `(sites,)`, `assigned` is `(routes, sites)`, `fleet` is `(routes,)`
    and `charging` is `(routes, slots)`, which `split` divides into `(routes, sites, slots)`.
    """

    def __init__(self, instance: Instance, allowed: Bools | None = None, reference: Ints | None = None):
        self.instance, self.model = instance, Model()
        self._pairs = np.isfinite(instance.deadhead) & (True if allowed is None else allowed)
        self._shifted = reference is not None
        problem, slots = instance.problem, instance.day.labels
        self.labels = AxisLabels(
            problem.route_ids, problem.sites.ids, slots[: len(instance.day.hours)], slots
        )
        self._hourly = self.labels.routes, self.labels.hours
        self._add_levels()
        self._add_shifts(reference)
        self._add_fleets()
        self._add_charging_limits()
        self._add_stations()
        self._add_assignment()
        self._add_totals()

    def _add_levels(self) -> None:
        """(31), (32): a running hour takes one level, which brings its cost of waiting."""
        levels, model, hourly = self.instance.levels, self.model, self._hourly
        used = levels.allowed & (levels.frequency > 0)
        labels = (
            *hourly,
            np.array([f"f{each}" for each in range(levels.frequency.max() + 1)])[levels.frequency],
        )
        self._choice = model.add_variables(
            used.shape, upper=1, cost=levels.cost, integer=True, where=used, name="level", labels=labels
        )
        self._running = running = used.any(axis=2)
        model.add_rows(
            running.shape, (1, self._choice), lower=1, upper=1, where=running, name="one_level", labels=hourly
        )
        self.choice = self.instance.day.by_clock(self._choice, fill=-1)

    def _add_shifts(self, reference: Ints | None) -> None:
        """Extra boardings wait, and count for their value. Whether they find seats is the caller's to say."""
        problem, day, shape = self.instance.problem, self.instance.day, self._running.shape
        frequency = np.ones(shape, dtype=np.int64) if reference is None else reference[:, day.hours]
        each = costs.waiting_cost(problem, frequency) - problem.value_per_boarding
        where = self._running & self._shifted
        free = partial(self.model.add_variables, shape, lower=-np.inf, where=where, labels=self._hourly)
        self.demand_shift = day.by_clock(free(cost=each, name="demand_shift"), fill=-1)
        self.energy_shift = day.by_clock(free(name="energy_shift"), fill=-1)

    def _add_fleets(self) -> None:
        """(12): the fleet covers service and charging. (21): the night charges no more than it holds."""
        instance, model, day, levels = self.instance, self.model, self.instance.day, self.instance.levels
        (routes, hours), ids, slots = self._running.shape, self.labels.routes, self.labels.slots
        whole = partial(model.add_variables, integer=True)
        self.fleet = whole(
            routes, lower=levels.fewest_buses, cost=instance.bus_cost, name="fleet", labels=[ids]
        )
        self.charging = whole((routes, day.slots), cost=day.price, name="charging", labels=(ids, slots))
        by_day, by_night, fleet = self.charging[:, :hours], self.charging[:, hours:], self.fleet[:, None]
        busy, idle = ((levels.buses, self._choice), (1, by_day)), (-day.length[hours:], fleet)
        model.add_rows(by_day.shape, *busy, (-1, fleet), upper=0, name="fleet_size", labels=self._hourly)
        model.add_rows(
            by_night.shape, (1, by_night), idle, upper=0, name="fleet_size", labels=(ids, slots[hours:])
        )
        stored = (-instance.night_hours, self.fleet)
        model.add_rows(routes, (1, by_night), stored, upper=TOLERANCE, name="night_charge", labels=[ids])

    def _add_charging_limits(self) -> None:
        """(10), (11), (13)-(20) and the battery reserve, on the deficit: charge used less charge given."""
        instance, model, levels = self.instance, self.model, self.instance.levels
        routes, hours = shape = self._running.shape
        by_day, by_night = self.charging[:, :hours], self.charging[:, hours:]
        hourly_rows = partial(model.add_rows, shape, labels=self._hourly)
        route_rows = partial(model.add_rows, routes, labels=[self.labels.routes])
        # With no night, the last hour closes the day and takes whatever deficit remains.
        early = np.arange(hours) < HOURS - 1
        lowest = np.where(early, -TOLERANCE, -1)
        self._deficit = deficit = model.add_variables(
            shape, lower=lowest, name="deficit", labels=self._hourly
        )
        before = np.column_stack([np.full(routes, -1), deficit[:, :-1]])
        shift = (1 / instance.problem.planning.pile_kw, self.energy_shift[:, instance.day.hours])
        used = (levels.charge, self._choice)
        hourly_rows(used, shift, (1, before), (-1, by_day), (-1, deficit), lower=0, upper=0, name="balance")
        surplus = (1, by_night), (-1, deficit[:, -1])
        route_rows(*surplus, lower=-TOLERANCE, upper=1 - 10 * TOLERANCE, name="daily_charge")
        if np.isfinite(instance.depth_hours):
            usable = (-instance.depth_hours, self.fleet[:, None])
            hourly_rows((1, deficit), usable, upper=TOLERANCE, name="battery_reserve")
        # (15) follows from (16) unless a trip can need more than an hour of charge.
        stretch = 1 + SHIFT_BAND * self._shifted
        long_trips = (stretch * levels.charge > levels.frequency).reshape(routes, -1).sum(axis=1) > 0
        so_far, where = np.tri(hours)[None], long_trips[:, None] & early
        trips = (-so_far[..., None] * levels.frequency[:, None], self._choice[:, None])
        hourly_rows((so_far, by_day[:, None]), trips, upper=0, where=where, name="charge_per_trip")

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
        """(2)-(5), (25)-(29): a route charges at one station, within that station's peak."""
        instance, model, pairs, day = self.instance, self.model, self._pairs, self.instance.day
        routes, sites, _, slots = self.labels
        self.assigned = model.add_variables(
            pairs.shape, upper=1, integer=True, where=pairs, name="assigned", labels=(routes, sites)
        )
        shape, deadhead = (*pairs.shape, day.slots), instance.deadhead[..., None]
        self.split = split = model.add_variables(
            shape, cost=deadhead, where=pairs[..., None], name="split", labels=(routes, sites, slots)
        )
        pair_rows = partial(model.add_rows, pairs.shape, where=pairs, labels=(routes, sites))
        model.add_rows(len(pairs), (1, self.assigned), lower=1, upper=1, name="one_site", labels=[routes])
        pair_rows((1, self.assigned), (-1, self.built), upper=0, name="site_is_built")
        parts = (1, split.transpose(0, 2, 1)), (-1, self.charging)
        model.add_rows(
            self.charging.shape, *parts, lower=0, upper=0, name="split_sum", labels=(routes, slots)
        )
        load, used = (
            ((1, split.transpose(1, 2, 0)), (-day.length, self.peak[:, None])),
            self.peak[:, None] >= 0,
        )
        model.add_rows(shape[1:], *load, upper=0, where=used, name="station_load", labels=(sites, slots))
        least, most = self._daily_charge_range()
        pair_rows((1, split), (-least[:, None], self.assigned), lower=0, name="least_split")
        pair_rows((1, split), (-most[:, None], self.assigned), upper=0, name="most_split")

    def _daily_charge_range(self) -> tuple[Floats, Floats]:
        levels, band = self.instance.levels, SHIFT_BAND * self._shifted
        least, most = levels.least(levels.charge).sum(axis=1), levels.most(levels.charge).sum(axis=1)
        return costs.whole_charge((1 - band) * least), costs.whole_charge((1 + band) * most)

    def _add_totals(self) -> None:
        """A row for each limit on a total that is set."""
        instance, sites = self.instance, self.instance.sites
        bought = (
            (sites.station_cost, self.built),
            (sites.pile_cost, self.new_piles),
            (instance.bus_cost, self.fleet),
        )
        for total in totals_of(instance):
            if total.is_set:
                service = (total.per_level, self._choice), (total.per_extra_boarding, self.demand_shift)
                total.add_row(
                    self.model, *service, *((total.investment * cost, each) for cost, each in bought)
                )

    def encode(self, plan: Plan) -> Floats:
        """The plan as values of the variables: shifts are zero, and variables added by the caller NaN."""
        levels, day, sites = self.instance.levels, self.instance.day, self.instance.sites
        choice = levels.frequency == plan.frequency[:, day.hours, None]
        assigned = plan.site[:, None] == np.arange(len(plan.piles))
        charging = day.merge(plan.charging)
        used = (levels.charge * choice).sum(axis=2)
        values = np.full(self.model.variables, np.nan)
        for index, value in (
            (self._choice, choice),
            (self.demand_shift, 0),
            (self.energy_shift, 0),
            (self.fleet, plan.fleet),
            (self.charging, charging),
            (self._deficit, (used - charging[:, : len(day.hours)]).cumsum(axis=1)),
            (self.built, plan.piles > 0),
            (self.new_piles, plan.piles - sites.existing_piles),
            (self.peak, (assigned.T @ plan.charging).max(axis=1)),
            (self.assigned, assigned),
            (self.split, assigned[..., None] * charging[:, None]),
        ):
            values[index[index >= 0]] = np.broadcast_to(value, index.shape)[index >= 0]
        return values

    def decode(self, values: Floats) -> Plan:
        """The plan in a solution. With shifts, its charging is for the shifted energy."""
        whole = np.append(np.round(values).astype(np.int64), 0)  # so that index -1 reads as 0
        site, level = whole[self.assigned].argmax(axis=1), whole[self._choice].argmax(axis=2)
        return self.instance.plan(site, whole[self.fleet], level, whole[self.charging])
