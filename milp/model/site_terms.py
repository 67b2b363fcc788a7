"""The stations that could be built, with their prices and limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.plan import NO_SITE
from milp.model.problem import Problem, Sites
from milp.model.settings import TOLERANCE, Planning
from milp.model.technology import ChargerType

ANY_FLEET = 1e9
"""The parking of a site that has no limit. The kernels may meet no infinity."""


@dataclass(frozen=True, eq=False)
class SiteTerms:
    """Each site's prices and limits with the defaults filled in, all `(sites,)`."""

    station_cost: Floats
    """Zero where the station exists."""
    pile_cost: Floats
    existing_piles: Ints
    min_piles: Ints
    max_piles: Ints
    max_peak: Ints
    """The most buses that piles and grid let charge at once; -1 where no station can be built."""

    @classmethod
    def at(cls, sites: Sites, planning: Planning, charger: ChargerType | None = None) -> "SiteTerms":
        """The sites with one type of charger, by default that of `planning`."""
        filled = sites.filled
        charger = charger or ChargerType.standard(planning)
        existing = filled(sites.existing_piles, 0).astype(np.int64)
        fewest = np.where(existing > 0, existing, planning.min_piles)
        most = np.maximum(filled(sites.max_piles, planning.max_piles), existing)
        peak = np.minimum(most, np.floor(filled(sites.grid_kw, np.inf) / charger.grid_kw + TOLERANCE))
        dearer = charger.pile_cost - planning.pile_cost
        return cls(
            station_cost=np.where(existing > 0, 0.0, filled(sites.station_cost, planning.station_cost)),
            pile_cost=np.maximum(filled(sites.pile_cost, planning.pile_cost) + dearer, 0),
            existing_piles=existing,
            min_piles=fewest,
            max_piles=most.astype(np.int64),
            max_peak=np.where(most >= fewest, peak, -1).astype(np.int64),
        )

    def investment(self, site: int | Ints, peak: int | Ints) -> Floats:
        """$ a day for a station with piles for `peak` buses."""
        new_piles = np.maximum(peak, self.min_piles[site]) - self.existing_piles[site]
        return self.station_cost[site] + self.pile_cost[site] * new_piles


@dataclass(frozen=True, eq=False)
class Candidates(SiteTerms):
    """All `(candidates,)`. A candidate is a site with one type of charger.

    The problem's sites come once for each type. If some bus burns fuel, a last candidate is no station at
    all, and has a `charger` of its own. So with one charger and no fuel, the candidates are the sites.
    """

    peak_cost: Floats
    """The demand charge, in $ for each bus that charges at the peak."""
    max_buses: Floats
    site: Ints
    charger: Ints

    @classmethod
    def of(cls, problem: Problem) -> "Candidates":
        sites, chargers, parts = problem.sites, problem.station_chargers, []
        allowed = sites.allowed_chargers
        allowed = np.ones((len(sites), len(chargers)), dtype=bool) if allowed is None else allowed
        site, parking = np.arange(len(sites)), sites.filled(sites.max_buses, ANY_FLEET)
        for index, charger in enumerate(chargers):
            terms = SiteTerms.at(sites, problem.planning, charger)
            kept = np.where(terms.existing_piles > 0, allowed.argmax(axis=1) == index, allowed[:, index])
            terms = replace(
                terms, existing_piles=terms.existing_piles * kept, max_peak=np.where(kept, terms.max_peak, -1)
            )
            peak_cost = np.full(len(sites), problem.planning.demand_charge * charger.grid_kw)
            parts.append((*vars(terms).values(), peak_cost, parking, site, np.full(len(sites), index)))
        if not all(bus.electric for bus in problem.buses):
            parts.append((0.0, 0.0, 0, 0, 0, 0, 0.0, ANY_FLEET, NO_SITE, len(chargers)))  # free, and no piles
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.site)

    @property
    def chargers(self) -> int:
        return int(self.charger[-1]) + 1

    @property
    def fixed_cost(self) -> Floats:
        """The station, less the piles that stand already."""
        return self.station_cost - self.pile_cost * self.existing_piles

    @cached_property
    def alternatives(self) -> Ints:
        """The candidates at each site, `(sites, charger types)`. At most one of a row is built."""
        return np.flatnonzero(self.site != NO_SITE).reshape(-1, self.site.max() + 1).T
