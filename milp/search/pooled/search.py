"""The search for a pooled plan: siting and service in turn, then whole levels.

It takes an instance whose lines have no choice of setup, and perhaps a start. The levels of one pool for the
whole city come first, and lines are sited for their loads. The relaxation at those stations prices the
totals, and `siting` improves the stations. They get whole levels, and a last siting for these. Fixed
frequencies need siting alone. Every plan found keeps all rules but perhaps the limits on totals, and need not
be optimal.
"""

import math
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Ints
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.totals import relaxed, totals_of
from milp.search.diagnosis import Overfull
from milp.search.pooled.equipment import FLEET, PEAK, SIZE_ENTRIES, PoolTerms, equip, loads_of
from milp.search.pooled.relaxation import relax_as_one, relax_at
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
    patience: int = 8
    """A plan's stations try so many dearer fleets on either side of the best; 0 or more."""


POOLED = PooledParameters()


class PlanSearch:
    """`plans` holds every plan found. If there is none, `overfull` is where the last attempt failed."""

    def __init__(self, instance: Instance, effort: float, random: np.random.Generator, stop: Stop) -> None:
        self.instance, self._effort, self._random, self._stop = instance, effort, random, stop
        self.totals = totals_of(instance)
        self.multipliers = np.zeros(len(self.totals))
        """Of the totals, in the latest relaxation."""
        self.plans: list[Plan] = []
        self.overfull: Overfull | None = None
        self._annealer = SiteAnnealer(instance, effort, random, stop)
        self._free = bool((instance.levels.allowed.sum(axis=2) > 1).any())

    @property
    def _priced(self) -> Instance:
        return relaxed(self.instance, self.totals, self.multipliers)

    def _complete(self, site: Ints, variant: Ints, level: Ints) -> Plan | None:
        found = completed(self._priced, site, variant, level)
        if isinstance(found, Overfull):
            self.overfull = found
            return None
        self.plans.append(found)
        return found


class PooledSearch(PlanSearch):
    def run(self, start: Plan | None) -> None:
        instance, nearest = self.instance, self._annealer.near.sites[:, 0]
        site = instance.usable_sites(nearest, nearest)
        level = instance.levels.cost[instance.variants.first].argmin(axis=2)
        if start is not None:
            site = instance.usable_sites(instance.site_of(start), site)
            level = instance.level_of(start, instance.variants.first)
            self._complete(site, instance.variant_at(site), level)
        if self._free:
            self._round(*self._sited(site, level, warm=bool(self.plans)))
            return
        annealer = SiteAnnealer(instance, self._effort * POOLED.fixed_effort, self._random, self._stop)
        site = annealer.at_levels(instance, site, level, SITING.temperatures[:1])
        self._complete(site, instance.variant_at(site), level)

    def _sited(self, site: Ints, level: Ints, warm: bool) -> tuple[Ints, Ints]:
        """The stations of a `warm` start give way only to those that the relaxation finds cheaper."""
        city = found = relax_as_one(self.instance, self.totals, level)
        self.multipliers, level = city.multipliers, city.share.argmax(axis=2)
        fresh = self._annealer.at_levels(self._priced, site, level, SITING.temperatures[:1], soft=True)
        site = site if warm else fresh
        if self.totals:
            found = relax_at(self.instance, self.totals, site, level)
            self.multipliers, level = found.multipliers, found.share.argmax(axis=2)
        siting = RelaxedSiting(self._priced, found.prices.mean(city.prices), self._annealer, site, level)
        if warm:
            siting.consider(fresh)
        rounds = np.clip(POOLED.sited_lines / len(site), *POOLED.rounds)
        siting.run(math.ceil(self._effort * rounds), self._stop)
        return siting.site, siting.level

    def _round(self, site: Ints, level: Ints) -> None:
        """Find whole levels at these sites."""
        found = relax_at(self.instance, self.totals, site, level)
        self.multipliers = found.multipliers
        levels = LevelSearch(self.instance, self.totals, site, found.multipliers, found.reduced_cost)
        for _ in range(min(math.ceil(POOLED.least_hours / levels.free), POOLED.repeats) or 1):
            _, level = levels.run(found.share.argmax(axis=2), self._effort, self._random, self._stop)
            polished = self._annealer.at_levels(self._priced, site, level, (POOLED.polishing_temperature,))
            for each in np.unique([site, polished], axis=0):
                self._complete(each, self.instance.variant_at(each), level)
            if self._stop:
                break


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
