"""The compact formulation. docs/upper-level.md maps each block of rows to the paper's equations."""

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.errors import PlanningError
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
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


class Formulation:
    """A `model`, and arrays of the indices of its variables, -1 where there is none.

    `choice` is `(routes, 24, levels)`, like the menu. `demand_shift` and `energy_shift` are `(routes, 24)`.
    `built`, `new_piles` and `peak` are `(sites,)`, `assigned` is `(routes, sites)`, `fleet` is `(routes,)`
    and `charging` is `(routes, slots)`, which `split` divides into `(routes, sites, slots)`.
    """

    def __init__(self, instance: Instance, allowed: Bools | None = None, reference: Ints | None = None):
        self.instance, self.model = instance, Model()
        self._pairs = np.isfinite(instance.deadhead) & (True if allowed is None else allowed)
        self._shifted = reference is not None
        self._add_levels()
        self._add_shifts(reference)
        self._add_fleets()
        self._add_charging_limits()
        self._add_stations()
        self._add_assignment()
        self._add_totals()

    def _add_levels(self) -> None:
        """(31), (32): a running hour takes one level, which brings its cost of waiting."""
        levels = self.instance.levels
        used = levels.allowed & (levels.frequency > 0)
        self._choice = self.model.add_variables(
            used.shape, upper=1, cost=levels.cost, integer=True, where=used, name="level"
        )
        self._running = used.any(axis=2)
        self.model.add_rows(self._running.shape, (1, self._choice), lower=1, upper=1, where=self._running)
        self.choice = self.instance.day.by_clock(self._choice, fill=-1)

    def _add_shifts(self, reference: Ints | None) -> None:
        """Extra boardings wait, and count for their value. Whether they find seats is the caller's to say."""
        problem, day, model = self.instance.problem, self.instance.day, self.model
        planning, shape = problem.planning, self._running.shape
        where = self._running & self._shifted
        frequency = np.ones(shape, dtype=np.int64) if reference is None else reference[:, day.hours]
        each = planning.value_of_waiting * 30 / np.maximum(frequency, 1) - problem.value_per_boarding
        riders = model.add_variables(shape, lower=-np.inf, cost=each, where=where, name="demand_shift")
        kwh = model.add_variables(shape, lower=-np.inf, where=where, name="energy_shift")
        self.demand_shift, self.energy_shift = day.by_clock(riders, fill=-1), day.by_clock(kwh, fill=-1)

    def _add_fleets(self) -> None:
        """(12): the fleet covers service and charging. (21): the night charges no more than it holds."""
        instance, model, day = self.instance, self.model, self.instance.day
        routes, hours = self._running.shape
        fewest = instance.levels.least(instance.levels.buses).max(axis=1)
        self.fleet = model.add_variables(
            routes, lower=fewest, cost=instance.bus_cost, integer=True, name="fleet"
        )
        self.charging = model.add_variables(
            (routes, day.slots), cost=day.price, integer=True, name="charging"
        )
        by_day, by_night, fleet = self.charging[:, :hours], self.charging[:, hours:], self.fleet[:, None]
        model.add_rows(by_day.shape, (instance.levels.buses, self._choice), (1, by_day), (-1, fleet), upper=0)
        model.add_rows(by_night.shape, (1, by_night), (-day.length[hours:], fleet), upper=0)
        model.add_rows(routes, (1, by_night), (-instance.night_hours, self.fleet), upper=TOLERANCE)

    def _add_charging_limits(self) -> None:
        """(10), (11), (13)-(20) and the battery reserve, on the backlog: charge used less charge given."""
        instance, model, levels = self.instance, self.model, self.instance.levels
        routes, hours = shape = self._running.shape
        by_day, by_night = self.charging[:, :hours], self.charging[:, hours:]
        # With no night, the last hour closes the day and takes whatever is still owed.
        early = np.arange(hours) < HOURS - 1
        backlog = model.add_variables(shape, lower=np.where(early, -TOLERANCE, -1), name="backlog")
        before = np.column_stack([np.full(routes, -1), backlog[:, :-1]])
        shift = (1 / instance.problem.planning.pile_kw, self.energy_shift[:, instance.day.hours])
        used = (levels.charge, self._choice)
        model.add_rows(shape, used, shift, (1, before), (-1, by_day), (-1, backlog), lower=0, upper=0)
        model.add_rows(
            routes, (1, by_night), (-1, backlog[:, -1]), lower=-TOLERANCE, upper=1 - 10 * TOLERANCE
        )
        if np.isfinite(instance.depth_hours):
            model.add_rows(shape, (1, backlog), (-instance.depth_hours, self.fleet[:, None]), upper=TOLERANCE)
        # (15) follows from (16) unless a trip can need more than an hour of charge.
        stretch = 1 + SHIFT_BAND * self._shifted
        long_trips = (stretch * levels.charge > levels.frequency).reshape(routes, -1).sum(axis=1) > 0
        so_far = np.tri(hours)[None]
        trips = (-so_far[..., None] * levels.frequency[:, None], self._choice[:, None])
        model.add_rows(shape, (so_far, by_day[:, None]), trips, upper=0, where=long_trips[:, None] & early)
        self._backlog = backlog

    def _add_stations(self) -> None:
        """(6), (7), existing stations, grid limits and the demand charge."""
        model, sites, where = self.model, self.instance.sites, self._pairs.sum(axis=0) > 0
        count, exists = len(where), sites.existing_piles > 0
        self.built = model.add_variables(
            count, lower=exists, upper=1, cost=sites.station_cost, integer=True, where=where, name="built"
        )
        self.new_piles = model.add_variables(
            count,
            upper=sites.max_piles - sites.existing_piles,
            cost=sites.pile_cost,
            integer=True,
            where=where,
            name="new_piles",
        )
        self.peak = model.add_variables(
            count, cost=self.instance.peak_cost, integer=True, where=where, name="peak"
        )
        model.add_rows(
            count, (1, self.new_piles), (-sites.min_piles, self.built), lower=0, where=where & ~exists
        )
        model.add_rows(count, (1, self.peak), (-1, self.new_piles), upper=sites.existing_piles, where=where)
        model.add_rows(count, (1, self.peak), (-sites.max_peak, self.built), upper=0, where=where)

    def _add_assignment(self) -> None:
        """(2)-(5), (25)-(29): a route charges at one station, within that station's peak."""
        instance, model, pairs, day = self.instance, self.model, self._pairs, self.instance.day
        self.assigned = model.add_variables(pairs.shape, upper=1, integer=True, where=pairs, name="assigned")
        split = model.add_variables(
            (*pairs.shape, day.slots), cost=instance.deadhead[..., None], where=pairs[..., None], name="split"
        )
        model.add_rows(len(pairs), (1, self.assigned), lower=1, upper=1)
        model.add_rows(pairs.shape, (1, self.assigned), (-1, self.built), upper=0, where=pairs)
        model.add_rows(
            self.charging.shape, (1, split.transpose(0, 2, 1)), (-1, self.charging), lower=0, upper=0
        )
        piles = (-day.length, self.peak[:, None])
        used = self.peak[:, None] >= 0
        model.add_rows((pairs.shape[1], day.slots), (1, split.transpose(1, 2, 0)), piles, upper=0, where=used)
        least, most = self._daily_charge_range()
        model.add_rows(pairs.shape, (1, split), (-least[:, None], self.assigned), lower=0, where=pairs)
        model.add_rows(pairs.shape, (1, split), (-most[:, None], self.assigned), upper=0, where=pairs)
        self.split = split

    def _daily_charge_range(self) -> tuple[Floats, Floats]:
        levels, band = self.instance.levels, SHIFT_BAND * self._shifted
        least, most = levels.least(levels.charge).sum(axis=1), levels.most(levels.charge).sum(axis=1)
        return np.ceil((1 - band) * least - TOLERANCE), np.ceil((1 + band) * most - TOLERANCE)

    def _add_totals(self) -> None:
        """The cap on investment and the floor on boardings."""
        instance, sites = self.instance, self.instance.sites
        if np.isfinite(instance.max_investment):
            stations = (sites.station_cost, self.built), (sites.pile_cost, self.new_piles)
            self.model.add_rows((), *stations, (instance.bus_cost, self.fleet), upper=instance.max_investment)
        if instance.min_boardings > 0:
            boardings = (instance.levels.boardings, self._choice), (1, self.demand_shift)
            self.model.add_rows((), *boardings, lower=instance.min_boardings)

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
            (self._backlog, (used - charging[:, : len(day.hours)]).cumsum(axis=1)),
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
