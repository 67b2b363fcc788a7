"""The search for a pooled plan: siting and service in turn, then whole levels.

It takes an instance whose lines have no choice of setup, and perhaps a start. The levels of one pool for the
whole city come first, and lines are sited for their loads. The relaxation at those stations prices the
totals, and `siting` improves the stations. They get whole levels, and a last siting for these. Fixed
frequencies need siting alone. Every plan found keeps all rules but perhaps the limits on totals, and need not
be optimal.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.totals import Total, relaxed, totals_of
from milp.search.diagnosis import Overfull
from milp.search.pooled.equipment import FLEET, PEAK, SIZE_ENTRIES, PoolTerms, equip, loads_of
from milp.search.pooled.relaxation import LinearRelaxation, relax, relax_as_one
from milp.search.pooled.rounding import LevelSearch
from milp.search.pooled.siting import SITING, RelaxedSiting, SiteAnnealer
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class PooledParameters:
    rounds: tuple[int, int] = (2, 12)
    """The fewest and the most proposals of stations; 0 or more."""
    sited_lines: int = 600
    """Within that range, they are so many over the lines, times the effort; 0 or more."""
    fixed_effort: float = 3.0
    """Fixed frequencies get one annealing of so many times the usual moves; above 0."""
    polishing_temperature: float = 0.05
    """At which the last siting starts, in units of a bus's cost; above 0."""
    least_hours: int = 1000
    """Rounding is repeated, up to `repeats` times, until it has seen so many hours of lines; 0 or more."""
    repeats: int = 4
    """1 or more."""
    tightenings: int = 6
    """The most times that a limit is tightened because whole levels and buses broke it; 0 or more."""
    patience: int = 8
    """A plan's stations try so many dearer fleets on either side of the best; 0 or more."""


POOLED = PooledParameters()


class PlanSearch:
    """`plans` holds every plan found. If there is none, `overfull` is where the last attempt failed."""

    def __init__(self, instance: Instance, effort: float, random: np.random.Generator, stop: Stop) -> None:
        self.instance, self._effort, self._random, self._stop = instance, effort, random, stop
        self.totals = totals_of(instance)
        self.plans: list[Plan] = []
        self.overfull: Overfull | None = None
        self._annealer = SiteAnnealer(instance, effort, random, stop)
        self._free = bool((instance.levels.allowed.sum(axis=2) > 1).any())

    def _keep(self, found: Plan | Overfull) -> Plan | None:
        if isinstance(found, Overfull):
            self.overfull = found
            return None
        self.plans.append(found)
        return found

    def _excess(self, plan: Plan) -> Floats:
        """By how much it passes each limit."""
        return np.array([total.excess(self.instance.problem, plan) for total in self.totals])

    @property
    def _is_within_limits(self) -> bool:
        return any(not self._excess(plan).any() for plan in self.plans)


class PooledSearch(PlanSearch):
    def __init__(self, instance: Instance, effort: float, random: np.random.Generator, stop: Stop) -> None:
        super().__init__(instance, effort, random, stop)
        nearest = self._annealer.near.sites[:, 0]
        self.site = instance.usable_sites(nearest, nearest)
        self.level = instance.levels.cost[instance.variants.first].argmin(axis=2)

    def run(self, start: Plan | None) -> None:
        instance = self.instance
        if start is not None:
            self.site = instance.usable_sites(instance.site_of(start), self.site)
            self.level = instance.level_of(start, instance.variants.first)
            self._complete(instance, self.site, self.level)
        if self._free:
            self._plan_service(warm=bool(self.plans))
            if self._is_within_limits or self._stop.interrupted:
                return
            levels = instance.levels.rows(instance.variants.first)
            # The least service is the likeliest to fit piles, caps and budget.
            self.level = np.where(levels.allowed, levels.bus_hours, np.inf).argmin(axis=2)
        self._plan_sites()

    def _plan_sites(self) -> None:
        """No level can give way, so a cap on investment or on buses is met by pricing it ever higher."""
        unit = self.instance.money_unit
        investment = np.array([total.investment or unit * total.counts_equipment for total in self.totals])
        annealer = SiteAnnealer(self.instance, self._effort * POOLED.fixed_effort, self._random, self._stop)
        for turn in range(POOLED.tightenings + 1):
            priced = relaxed(self.instance, self.totals, ((3.0**turn - 1) * investment).tolist())
            self.site = annealer.at_levels(priced, self.site, self.level, SITING.temperatures[:1])
            plan = self._complete(priced, self.site, self.level)
            if plan is None or self._stop.interrupted or not self._excess(plan) @ investment:
                return

    def _plan_service(self, warm: bool) -> None:
        """The stations of a `warm` start give way only to those that the relaxation finds cheaper."""
        instance, totals = self.instance, self.totals
        city = found = relax_as_one(instance, totals, self.level)
        self.level = found.share.argmax(axis=2)
        first = SITING.temperatures[:1]
        fresh = self._annealer.at_levels(self._priced(found), self.site, self.level, first, soft=True)
        self.site = self.site if warm else fresh
        fewest, most = POOLED.rounds
        rounds = math.ceil(self._effort * min(max(POOLED.sited_lines / len(self.site), fewest), most))
        for turn in range(POOLED.tightenings + 1):
            priced = self._priced(found := self.relaxation(self.site, totals)) if totals else instance
            self.level = found.share.argmax(axis=2)
            siting = RelaxedSiting(
                priced, found.prices.mean(city.prices), self._annealer, self.site, self.level
            )
            if warm and not turn:
                siting.consider(fresh)
            siting.run(fewest if turn else rounds, self._stop)
            self.site, self.level = siting.site, siting.level
            excess = self._round(totals, found := self.relaxation(self.site, totals))
            if not excess.any() or (turn and not found.within_limits) or self._stop.interrupted:
                return
            totals = tuple(
                replace(total, limit=total.limit - 2**turn * over)
                for total, over in zip(totals, excess, strict=True)
            )

    def _round(self, totals: tuple[Total, ...], found: LinearRelaxation) -> Floats:
        """Find whole levels at the present sites. Returns by how much the best attempt breaks each limit."""
        priced = self._priced(found)
        levels = LevelSearch(self.instance, totals, self.site, found.multipliers, found.reduced_cost)
        excesses = []
        for _ in range(min(math.ceil(POOLED.least_hours / levels.free), POOLED.repeats) or 1):
            _, self.level = levels.run(found.share.argmax(axis=2), self._effort, self._random, self._stop)
            site = self._annealer.at_levels(priced, self.site, self.level, (POOLED.polishing_temperature,))
            for each in np.unique([self.site, site], axis=0):
                if (plan := self._complete(priced, each, self.level)) is not None:
                    excesses.append(self._excess(plan))
            if self._stop:
                break
        return min(excesses, key=sum, default=np.zeros(len(totals)))

    def relaxation(self, site: Ints, totals: tuple[Total, ...] | None = None) -> LinearRelaxation:
        sites, station = np.unique(site, return_inverse=True)
        totals = self.totals if totals is None else totals
        return relax(self.instance, totals, sites, np.arange(len(site)), station, self.level)

    def _priced(self, found: LinearRelaxation) -> Instance:
        return relaxed(self.instance, self.totals, found.multipliers.tolist())

    def _complete(self, priced: Instance, site: Ints, level: Ints) -> Plan | None:
        return self._keep(completed(priced, site, priced.variant_at(site), level))


def completed(priced: Instance, site: Ints, variant: Ints, level: Ints) -> Plan | Overfull:
    """The plan in which each station has its cheapest equipment, or a station that cannot serve its lines."""
    (sites, station), pools = np.unique(site, return_inverse=True), priced.kinds.pools
    member = priced.pool_at(station, variant) == np.arange(len(sites) * pools)[:, None]
    loads = (member @ loads_of(priced, variant, level)).reshape(len(sites), pools, -1)
    sizes = np.zeros((len(sites), pools, SIZE_ENTRIES), dtype=np.int64)
    charged = np.zeros((len(sites), pools, priced.day.slots), dtype=np.int64)
    equip(PoolTerms.of(priced), sites, loads, POOLED.patience, sizes, charged)
    lacks_piles = sizes[..., PEAK].sum(axis=1) > priced.sites.max_peak[sites]
    lacks_parking = sizes[..., FLEET].sum(axis=1) > priced.sites.max_buses[sites]
    for place in sites[lacks_piles | lacks_parking].tolist():
        return Overfull(place, np.flatnonzero(site == place))
    fleet = np.zeros((len(priced.sites), pools), dtype=np.int64)
    charging = np.zeros((*fleet.shape, priced.day.slots), dtype=np.int64)
    fleet[sites], charging[sites] = sizes[..., FLEET], charged
    return priced.plan(site, variant, fleet.ravel(), level, charging.reshape(fleet.size, -1))
