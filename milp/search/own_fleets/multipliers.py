"""Meet the limits on totals (`milp.model.totals`) by Dantzig-Wolfe column generation.

It takes an instance and perhaps a start. The master is a set-partitioning model, which picks for each route
its schedule from one of the plans so far, with the stations that these need. Its linear relaxation gives a
multiplier for each limit, which moves it into the costs, and a brief search at those gives more schedules.
Solved in whole numbers, within a few nodes, it recombines them: that uses up the slack that a multiplier
leaves, and settles the setups. Stations and levels are then searched again with the setups held. Every plan
found keeps all rules but perhaps the limits, and a recombined one keeps those too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.model.totals import Total, relaxed, totals_of
from milp.search.own_fleets.improvement import LocationSearch
from milp.solvers import run
from milp.solvers.highs import sift
from milp.solvers.model import Model
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class MultiplierParameters:
    first_on_investment: float = 0.15
    """The first multiplier tried on investment, in $ for each $; above 0."""
    first_share: float = 0.5
    """On any other total, it prices the highest total at this share of the least fleet's cost; above 0."""
    least_first: float = 0.01
    """But is no lower than this; above 0."""
    growth: float = 3.0
    """The factor by which a multiplier rises until its limit is met; above 1."""
    brief_effort: float = 0.1
    """Of each search but the last, as `Search.effort`; above 0."""
    brief_overspend: float = 0.03
    """The share by which a brief search may invest too much, which overstates its dual value; 0 to 1."""
    rounds: int = 12
    """The most brief searches for multipliers; 1 or more."""
    gap: float = 5e-4
    """They end once the dual value is within this share of the master's cost; 0 to 1."""
    rescues: int = 8
    """The most times that the multipliers are raised because no whole choice is within the limits; from 1."""
    whole_nodes: int = 50
    """For branch and bound on the master; 1 or more."""
    whole_gap: float = 2e-5
    """The relative gap at which that stops; 0 to 1."""


MULTIPLIERS = MultiplierParameters()


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A search with one multiplier for each of the totals, and the plan that it found."""

    totals: tuple[Total, ...]
    multipliers: tuple[float, ...]
    search: LocationSearch
    plan: Plan | None = None

    @property
    def priced(self) -> list[tuple[float, Total]]:
        """The totals whose multiplier is above zero, each after its multiplier."""
        return [pair for pair in zip(self.multipliers, self.totals, strict=True) if pair[0]]

    @property
    def constant(self) -> float:
        """The Lagrangian's constant term: a plan within the limits costs at most this much more in it."""
        return sum(multiplier * total.limit for multiplier, total in self.priced)

    @property
    def dual(self) -> float:
        """The dual value if the search were exact, and so roughly the bound that these multipliers give."""
        return self.search.cost - self.constant

    @property
    def cautious_dual(self) -> float:
        share = MULTIPLIERS.brief_overspend
        return self.dual - sum(share * each * total.limit for each, total in self.priced if total.investment)

    def meets(self, *totals: Total) -> bool:
        """No multiplier helps a search that found no plan, so that counts as meeting the limits."""
        problem = self.search.instance.problem
        return self.plan is None or all(total.is_met(problem, self.plan) for total in totals)


class MultiplierSearch:
    """`plans` holds every plan found, in order."""

    def __init__(
        self,
        instance: Instance,
        start: Plan | None,
        random: np.random.Generator,
        stop: Stop,
        solver: str,
        seed: int,
    ) -> None:
        self._solver, self._seed = solver, seed
        self.instance, self._latest, self._random, self._stop = instance, start, random, stop
        self.totals = totals_of(instance)
        self.plans: list[Plan] = []
        self.variants: list[Plan] = []
        """Where a limit binds: the full search's plan, and the latest of the brief ones."""
        self._tightest: Relaxation | None = None
        self._first = [_first_multiplier(instance, total) for total in self.totals]

    def run(self, effort: float) -> Relaxation:
        """The full search at the lowest multipliers that meet the limits, or else at the best dual value."""
        found = self._brief(())
        if found.meets(*self.totals):
            found = self._continued(found, effort)
            if found.meets(*self.totals):
                return found
        return self._bound_by_limits(found, effort)

    def _bound_by_limits(self, found: Relaxation, effort: float) -> Relaxation:
        if not self.plans:
            return found
        latest = self._generate(found)
        for _ in range(MULTIPLIERS.rescues):
            if not self._stop and (
                mixed := recombine(self.instance, self.plans, self._solver, self._seed, self._stop)
            ):
                self._with_setups_of(mixed, effort)
                break
            if latest.meets(*self.totals) or self._stop.interrupted:
                break
            raised = (
                each if latest.meets(total) else max(MULTIPLIERS.growth * each, first)
                for each, total, first in zip(latest.multipliers, self.totals, self._first, strict=True)
            )
            latest = self._brief(tuple(raised))
        return self._tightest or found

    def _generate(self, latest: Relaxation) -> Relaxation:
        """Each multiplier has a ceiling, which rises whenever the master reaches it."""
        highest = MULTIPLIERS.growth * np.array(self._first)
        for _ in range(MULTIPLIERS.rounds):
            multipliers, cost = master_prices(self.instance, self.plans, highest)
            reached = multipliers >= highest * (1 - 1e-6)
            settled = cost - (self._tightest or latest).dual <= MULTIPLIERS.gap * abs(cost)
            if self._stop.interrupted or ((settled or self._stop) and not reached.any()):
                break
            highest[reached] *= MULTIPLIERS.growth
            latest = self._brief(tuple(multipliers.tolist()))
        return latest

    def _with_setups_of(self, mixed: Plan, effort: float) -> None:
        """The mixed plan has the stations of several, which suit none of its routes well."""
        assert self._tightest is not None
        multipliers = np.array(self._tightest.multipliers)
        instance = self.instance.with_setups(self.instance.variant_of(mixed))
        held = MultiplierSearch(instance, mixed, self._random, self._stop, self._solver, self._seed)
        held._continued(held._brief(tuple(multipliers.tolist())), effort)
        self.variants = [*held.plans[1:], *self.plans[-2:], mixed]
        self.plans += [mixed, *held.plans]

    def _brief(self, multipliers: tuple[float, ...]) -> Relaxation:
        """A brief search. Multipliers left out are zero."""
        multipliers += (0.0,) * (len(self.totals) - len(multipliers))
        search = LocationSearch(relaxed(self.instance, self.totals, multipliers), self._random, self._stop)
        search.begin(self._latest)
        found = self._continued(Relaxation(self.totals, multipliers, search), MULTIPLIERS.brief_effort)
        if self._tightest is None or found.cautious_dual > self._tightest.cautious_dual:
            self._tightest = found
        return found

    def _continued(self, relaxation: Relaxation, effort: float) -> Relaxation:
        relaxation.search.run(effort)
        if (plan := relaxation.search.plan()) is not None:
            self.plans.append(plan)
            self._latest = plan
        return replace(relaxation, plan=plan)


def _first_multiplier(instance: Instance, total: Total) -> float:
    if total.investment:
        return MULTIPLIERS.first_on_investment
    if total.bus_type is not None:
        bus_cost = instance.problem.buses[total.bus_type].bus_cost
        return max(MULTIPLIERS.first_on_investment * bus_cost, MULTIPLIERS.least_first)
    levels, by_line = instance.levels, instance.variants.by_line
    buses = by_line(np.minimum, levels.fewest_buses).sum()
    highest = by_line(np.maximum, levels.most(total.per_level)).sum()
    return max(
        MULTIPLIERS.first_share * instance.usual_bus_cost * buses / max(highest, 1), MULTIPLIERS.least_first
    )


class Master(NamedTuple):
    model: Model
    taken: Ints
    """Whether a route keeps its schedule from a plan, `(plans, routes)`; -1 where it is a repeat."""
    limits: list[Ints]
    """The row of each total."""
    schedules: tuple[Ints, ...]
    """The arguments of `Instance.plan`, each with a first axis of plans."""


def recombine(instance: Instance, plans: list[Plan], solver: str, seed: int, stop: Stop) -> Plan | None:
    """The best plan in which each route keeps its site and schedule from one of `plans`, if there is one."""
    model, taken, _, schedules = _master(instance, plans)
    values = run(
        model, solver, stop, gap=MULTIPLIERS.whole_gap, nodes=MULTIPLIERS.whole_nodes, seed=seed
    ).values
    if values is None:
        return None
    chosen = np.where(taken >= 0, values[taken], 0).argmax(axis=0), np.arange(taken.shape[1])
    return instance.plan(*(each[chosen] for each in schedules))


def master_prices(instance: Instance, plans: list[Plan], highest: Floats) -> tuple[Floats, float]:
    """The totals' multipliers and the cost, if schedules mix and limits give way at the `highest`."""
    model, taken, limits, _ = _master(instance, plans)
    rows = np.array(limits)
    model.add_terms(rows, (-1, model.add_variables(len(rows), cost=highest)))
    found = sift(model, taken.T, np.ones(taken.T.shape, dtype=bool))
    return np.clip(-found.duals[rows], 0, highest), found.objective


def _master(instance: Instance, plans: list[Plan]) -> Master:
    day, levels, terms, model = instance.day, instance.levels, instance.sites, Model()
    site = np.stack([instance.site_of(plan) for plan in plans])
    fleet = np.stack([plan.fleet for plan in plans])
    variant = np.stack([instance.variant_of(plan) for plan in plans])
    level = np.stack([instance.level_of(plan, each) for plan, each in zip(plans, variant, strict=True)])
    charging = np.stack([day.merge(plan.charging) for plan in plans])
    routes, kinds, kind = np.arange(len(instance.lines)), instance.kinds, instance.variants.kind[variant]
    cost = pick(levels.cost[variant], level).sum(axis=2) + kinds.bus_cost[kind] * fleet
    cost += kinds.price_factor[kind] * (charging @ day.price)
    cost += instance.deadhead[routes, site] * charging.sum(axis=2)
    schedule = np.dstack([site, variant, fleet, level, charging])
    fresh = np.array([(schedule[:row] != schedule[row]).any(axis=2).all(axis=0) for row in range(len(plans))])
    taken = model.add_variables(site.shape, upper=1, cost=cost, integer=True, where=fresh)
    model.add_rows(len(routes), (1, taken.T), lower=1, upper=1)
    used, position = np.unique(site, return_inverse=True)
    built = model.add_variables(len(used), upper=1, cost=terms.station_cost[used], integer=True)
    piles = model.add_variables(len(used), cost=terms.pile_cost[used], integer=True)
    peak = model.add_variables(
        len(used), upper=terms.max_peak[used], cost=terms.peak_cost[used], integer=True
    )
    existing = terms.existing_piles[used]
    model.add_rows(site.shape, (1, taken), (-1, built[position]), upper=0, where=fresh)
    model.add_rows(len(used), (1, piles), (existing - terms.min_piles[used], built), lower=0)
    model.add_rows(len(used), (1, peak), (-1, piles), upper=existing)
    rivals = np.full(len(terms), -1)
    rivals[used] = built
    rivals = rivals[terms.alternatives]
    model.add_rows(len(rivals), (1, rivals), upper=1, where=(rivals >= 0).sum(axis=1) > 1)
    for index, place in enumerate(used):
        load = charging[site == place].T, taken[site == place]
        model.add_rows(day.slots, load, (-day.length, peak[index]), upper=0)
    limits = []
    for total in totals_of(instance):
        per_schedule = total.per_bus(kinds)[kind] * fleet + pick(total.per_level[variant], level).sum(axis=2)
        per_station = total.investment * terms.station_cost[used]
        per_pile = total.investment * terms.pile_cost[used]
        limits.append(total.add_row(model, (per_schedule, taken), (per_station, built), (per_pile, piles)))
    return Master(model, taken, limits, (site, variant, fleet, level, charging))
