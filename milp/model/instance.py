"""A problem worked into the arrays that the formulation and the search read.

Without `Problem.lines`, each route is a line of its own, with its own buses. Each line takes one of its
`Variants` and one of the `Candidates`, which must have that variant's charger. From here on a *site* is such
a candidate. Where buses are pooled, a station has a *pool* for each kind that it can charge.

A pool's buses and charging are shared among its lines, so that a plan can be read line by line. Both are
Hamilton's method of largest remainders, with preferences that yield when they cannot all be met: each unit
goes to the line with the highest claim to one more. The shares add up to the stations' own figures. They are
bookkeeping: no rule and no cost depends on them, beyond each line's daily charge.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.model.costs import in_service, whole_charge
from milp.model.day import Day
from milp.model.levels import Levels, pick
from milp.model.lines import Lines, PoolingLosses
from milp.model.plan import NO_SITE, Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.site_terms import Candidates
from milp.model.validation import validate
from milp.model.variants import Kinds, Variants, variants_of


@dataclass(frozen=True, eq=False)
class Instance:
    problem: Problem
    lines: Lines
    day: Day
    kinds: Kinds
    variants: Variants
    levels: Levels
    sites: Candidates
    deadhead: Floats
    """$ for each bus-hour charged, `(lines, sites)`; inf forbids the pair."""
    max_bus_hours: float
    """The budget, or what the least service allowed needs if that is more; inf if there is none."""

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        validate(problem)
        planning, sites = problem.planning, Candidates.of(problem)
        each = np.arange(len(problem.route_ids))
        lines = problem.lines or Lines(problem.route_ids, each, each, np.zeros(problem.running.shape))
        kinds = Kinds.of(problem, lines)
        variants, levels = variants_of(problem, lines, kinds)
        km = np.column_stack([problem.km, np.zeros(len(each))])[:, sites.site]  # `NO_SITE` reads the zeros
        usable = lines.reduce(np.logical_and, np.isfinite(km)) & (sites.max_peak >= 0)
        usable &= (np.diff(variants.ranges(sites.chargers)) > 0)[:, sites.charger]
        km_price = planning.deadhead_cost * problem.corrections.drives
        deadhead = np.where(usable, km_price * np.where(usable, km[lines.first_route], 0), np.inf)
        budget, share, today = np.inf, planning.service_budget, problem.today_bus_hours
        if share is not None and today is not None and problem.frequency is None:
            least = variants.by_line(np.minimum, levels.least(levels.bus_hours).sum(axis=1))
            budget = max(share * today, float(least.sum()))
        deadhead = np.ascontiguousarray(deadhead)
        return cls(problem, lines, Day.of(planning), kinds, variants, levels, sites, deadhead, budget)

    def with_variants(self, kept: Bools) -> "Instance":
        """Only these variants, among which each line must have one."""
        if kept.all():
            return self
        variants = self.variants.rows(kept)
        usable = (np.diff(variants.ranges(self.sites.chargers)) > 0)[:, self.sites.charger]
        deadhead = np.where(usable, self.deadhead, np.inf)
        return replace(self, variants=variants, levels=self.levels.rows(kept), deadhead=deadhead)

    def in_common_with(self, other: "Instance") -> "Instance":
        """Only the variants that are also those of an instance with the same lines and types."""
        theirs = set(other.variants.keys)
        return self.with_variants(np.array([key in theirs for key in self.variants.keys]))

    def with_types_of(self, plan: Plan) -> "Instance":
        """Each line keeps the plan's bus, terminal piles and type of charger, as does its station."""
        return self.with_variants(np.isin(np.arange(len(self.variants)), self.variant_of(plan)))

    def with_levels(self, kept: Bools) -> "Instance":
        """Only these levels, and only the variants that they leave a level in every hour."""
        levels, variants = self.levels.only(kept), self.variants
        whole = levels.allowed.sum(axis=2).min(axis=1) > 0
        return replace(self, levels=levels).with_variants(
            whole | ~variants.by_line(np.logical_or, whole)[variants.line]
        )

    def with_setups(self, variant: Ints) -> "Instance":
        """Each line keeps the setup of its `variant`. Stations still choose their chargers."""
        return self.with_variants(self.variants.setup == self.variants.setup[variant][self.variants.line])

    @property
    def has_setups(self) -> bool:
        """Whether some line has a choice of bus type or terminal piles."""
        variants = self.variants
        return bool((variants.setup != variants.setup[variants.first][variants.line]).any())

    @cached_property
    def ranges(self) -> Ints:
        return self.variants.ranges(self.sites.chargers)

    @property
    def pooled(self) -> bool:
        """Whether the lines of a station share their buses."""
        return self.problem.lines is not None

    @property
    def losses(self) -> PoolingLosses:
        return self.lines.losses

    @property
    def price(self) -> Floats:
        """$ for a bus-hour of charging, `(kinds, slots)`."""
        return self.kinds.price_factor[:, None] * self.day.price

    @property
    def usual_bus_cost(self) -> float:
        return float(np.median(self.kinds.bus_cost[self.variants.kind]))

    @property
    def shortage_cost(self) -> float:
        """$ for a bus-hour that finds no pile: far more than a bus or a change of level could save."""
        levels = self.levels
        spread = (levels.most(levels.cost) - levels.least(levels.cost)).max()
        if self.variants.several:
            least = levels.least(levels.cost).sum(axis=1)
            spread = max(spread, (least - self.variants.by_line(np.minimum, least)[self.variants.line]).max())
        return float(100 * (1 + self.kinds.bus_cost.max() + self.price.max()) + 10 * spread)

    @property
    def money_unit(self) -> float:
        """The scale of the pooled search: $ for a bus or the smallest station, whichever is dearer."""
        station = np.median(self.station_cost(np.arange(self.deadhead.shape[1]), 1))
        return float(max(self.usual_bus_cost, station, self.price.max(), 0.01))

    @property
    def max_investment(self) -> float:
        cap = self.problem.planning.max_investment
        return np.inf if cap is None else cap

    def station_cost(self, site: int | Ints, peak: int | Ints) -> Floats:
        """$ a day for a station at which at most `peak` buses charge at once."""
        return self.sites.investment(site, peak) + self.sites.peak_cost[site] * peak

    def pool_at(self, site: Ints, variant: Ints) -> Ints:
        """The pool that each variant joins at its site, among those of all sites."""
        return site * self.kinds.pools + self.kinds.pool[self.variants.kind[variant]]

    def variant_at(self, site: Ints) -> Ints:
        """Each line's first variant for its site. Unless the instance `has_setups`, it is the only one."""
        return self.ranges[np.arange(len(site)), self.sites.charger[site]]

    def site_of(self, plan: Plan) -> Ints:
        """The site of each line."""
        site = plan.site[self.lines.first_route]
        return np.where(
            site == NO_SITE, len(self.sites) - 1, self.sites.alternatives[site, plan.charger_type[site]]
        )

    def usable_sites(self, wanted: Ints, otherwise: Ints) -> Ints:
        """Each line's `wanted` site if it may use that, with no two charger types at one place."""
        usable = np.isfinite(pick(self.deadhead, wanted))
        site, order = np.where(usable, wanted, otherwise), np.argsort(~usable, kind="stable")
        _, first, place = np.unique(self.sites.site[site[order]], return_index=True, return_inverse=True)
        site[order] = site[order][first][place]
        return site

    def variant_of(self, plan: Plan, site: Ints | None = None) -> Ints:
        """The variant of each line that is most like the plan's, for this `site` or else the plan's own."""
        variants, site = self.variants, self.site_of(plan) if site is None else site
        route = self.lines.first_route[variants.line]
        unlike = (
            4 * (variants.charger != self.sites.charger[site][variants.line])
            + 2 * (variants.bus_type != plan.bus_type[route])
            + ((variants.terminal_type != plan.terminal_type[route]) & (variants.terminal_piles > 0))
        )
        piles = abs(variants.terminal_piles - plan.terminal_piles[route])
        return variants.best(unlike + piles / (1 + piles))

    def level_of(self, plan: Plan, variant: Ints) -> Ints:
        """The levels of these variants nearest to the plan's frequencies, `(lines, operating hours)`."""
        return self.levels.nearest(self.frequency_of(plan)[self.variants.line])[variant]

    def frequency_of(self, plan: Plan) -> Floats:
        """The plan's frequencies as `Levels` has them, `(lines, operating hours)`."""
        return self.lines.level_of(plan.frequency[:, self.day.hours])

    def departures(self, by_line: np.ndarray) -> Ints:
        """From `frequency_of` back to `(routes, 24)`."""
        problem = self.problem
        if problem.frequency is not None:
            return problem.frequency.astype(np.int64)
        return problem.run_at(self.day.by_clock(by_line)[self.lines.of_route]) * problem.running

    def plan(self, site: Ints, variant: Ints, fleet: Ints, level: Ints, charging: Ints) -> Plan:
        """The plan for each line's site, variant and levels, with the fewest piles that serve.

        `fleet` and `charging`, which is by slot, have a row for each line or, if buses are pooled, each pool.
        """
        lines, terms = self.lines, self.sites
        frequency = self.departures(pick(self.levels.frequency[variant], level))
        if self.pooled:
            trips, pool = lines.reduce(np.add, frequency).sum(axis=1), self.pool_at(site, variant)
            fleet, hourly = self._shares(pool, variant, fleet, level, charging, trips)
        else:
            hourly, pool = self.day.unroll(charging, site), site * self.kinds.pools
        in_use = np.zeros((len(terms) * self.kinds.pools, HOURS), dtype=np.int64)
        np.add.at(in_use, pool, hourly)
        piles = terms.existing_piles.copy()
        peak = in_use.max(axis=1).reshape(len(terms), -1).sum(axis=1)
        piles[site] = np.maximum(peak, terms.min_piles)[site]
        first = lines.first_route[lines.of_route] == np.arange(len(frequency))
        taken, piles = self.variants.rows(variant[lines.of_route]), piles[terms.alternatives]
        return Plan(
            piles=piles.sum(axis=1),
            site=terms.site[site][lines.of_route],
            fleet=fleet[lines.of_route] * first,
            frequency=frequency,
            charging=hourly[lines.of_route] * first[:, None],
            bus_type=taken.bus_type,
            charger_type=piles.argmax(axis=1),
            terminal_piles=taken.terminal_piles,
            terminal_type=taken.terminal_type,
        )

    def _shares(
        self, pool: Ints, variant: Ints, fleet: Ints, level: Ints, charging: Ints, trips: Ints
    ) -> tuple[Ints, Ints]:
        """Each line's part of its pool's fleet, and of its charging by clock hour."""
        places, station = np.unique(pool, return_inverse=True)
        busy = in_service(pick(self.levels.busy[variant], level))
        used = pick(self.levels.charge[variant], level)
        own = share_fleets(station, fleet[places], busy.max(axis=1), trips)
        first, night = self.day.hours[0], ((0, 0), (0, HOURS - len(self.day.hours)))
        hourly = np.roll(self.day.unroll(charging[places], np.arange(len(places))), -first, axis=1)
        shares = share_charging(station, hourly, np.pad(used, night), own, np.pad(busy, night))
        return own, np.roll(shares, first, axis=1)


def share_fleets(station: Ints, fleet: Ints, need: Floats, trips: Ints) -> Ints:
    """Each line's buses, in proportion to its `need`: at least one, and no more than it has `trips`.

    `station` is each line's index into `fleet`; the other arrays are `(lines,)`.
    """
    weight = need + TOLERANCE
    quota = fleet[station] * weight / np.bincount(station, weight)[station]
    held = np.arange(fleet.max())
    objection = (held > 0) + 2 * (held >= trips[:, None])
    return _share(station, fleet, objection, quota[:, None] - held)


def share_charging(station: Ints, charging: Ints, used: Floats, fleet: Ints, busy: Floats) -> Ints:
    """Each line's buses on a pile, from its station's `charging`. Arrays are by hour, from the day's first.

    A line gets its daily charge, and prefers hours by which it has `used` the energy and has a bus that is
    not `busy`. Among equals, the line with the most left to charge for each of its buses goes first.
    """
    owed, deficit = whole_charge(used.sum(axis=1))[:, None], np.zeros((len(station), 1))
    fleet, shares = fleet[:, None], np.zeros(used.shape, dtype=np.int64)
    for hour, amount in enumerate(charging.T):
        deficit += used[:, hour, None]
        held = np.arange(amount.max())
        objection = (
            (held + 1 > fleet - busy[:, hour, None] + TOLERANCE)
            + 2 * (held >= fleet)
            + 4 * (held >= deficit - TOLERANCE)
            + 8 * (held >= owed)
        )
        shares[:, hour] = _share(station, amount, objection, (owed - held) / np.maximum(fleet, 1))
        owed, deficit = owed - shares[:, hour, None], deficit - shares[:, hour, None]
    return shares


def _share(station: Ints, amount: Ints, objection: Ints, claim: Floats) -> Ints:
    """Give out each station's `amount` by least `objection`, then highest `claim`, both `(lines, held)`."""
    line, held = np.nonzero(np.arange(claim.shape[1]) < amount[station, None])
    line = line[np.lexsort((-claim[line, held], objection[line, held], station[line]))]
    turn = np.arange(len(line)) - np.searchsorted(station[line], station[line])
    return np.bincount(line[turn < amount[station[line]]], minlength=len(station))
