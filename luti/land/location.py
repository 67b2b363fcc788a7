"""Location of induced activities: a Lowry model with logit choice and land rents, equations (46) and (47).

Jobs induce residents, and residents induce services. Given travel costs, `LandMarket.clear` takes Newton
steps towards the rents that clear each zone's land, and `balance` fits shadow prices by iterative
proportional fitting. Every allocation keeps the city's totals. Matrices are `(home, other end)`.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.arrays import TINY
from luti.assumptions import LIMITS
from luti.land.activities import HOMES, INDUCED, SERVICES, Activities
from luti.settings import LandSettings


@dataclass(frozen=True)
class LocationParameters:
    """The weights of services, and the work done within one iteration of the outer fixed point."""

    visits_per_job: tuple[float, ...] = (3.0, 3.0, 1.0, 2.0)
    """Relative trips to a job in retail, entertainment, health and education; each above 0."""
    balancing_sweeps: int = 10
    """Sweeps of proportional fitting in calibration; 1 or more."""
    market_sweeps: int = 2
    """Newton steps on the rents; 1 or more."""
    max_rent_change: float = 1.0
    """Longest such step, as a multiple of today's rent; above 0."""


LOCATION = LocationParameters()


@dataclass(frozen=True)
class LandDemand:
    """TRANUS's elastic demand for land: least + (most - least) exp(-elasticity x rent).

    Rents and land per occupant are multiples of their base-year values.
    """

    least: float
    most: float
    elasticity: float

    @classmethod
    def through_today(cls, settings: LandSettings) -> "LandDemand":
        """The function that asks for today's land at today's rent."""
        least, most = settings.least_land, settings.most_land
        return cls(least, most, float(np.log((most - least) / (1 - least))))

    def land_each(self, rent: Floats) -> Floats:
        return self.least + (self.most - self.least) * np.exp(-self.elasticity * rent)

    def semi_elasticity(self, land_each: Floats) -> Floats:
        """The share of their land that occupants give up for each unit of rent."""
        return self.elasticity * (1 - self.least / land_each)

    def clearing_rent(self, land_each: Floats) -> Floats:
        """The rent at which each occupant asks for `land_each`."""
        spare = (land_each - self.least) / (self.most - self.least)
        return -np.log(spare.clip(np.exp(-self.elasticity * LIMITS.max_rent), 1)) / self.elasticity


@dataclass(frozen=True, eq=False)
class Deterrence:
    """The travel term of (47), exp(-chi x cost)."""

    to_work: Floats
    to_services: Floats

    @classmethod
    def at(cls, cost: Floats, settings: LandSettings) -> "Deterrence":
        scales = settings.commute_sensitivity, settings.service_sensitivity
        return cls(*(np.exp(-scale * cost) + TINY for scale in scales))


@dataclass(frozen=True, eq=False)
class Allocation:
    count: Floats
    """`(activities, zones)`."""
    commuters: Floats
    """Residents by the zone whose jobs support them."""
    visitors: Floats
    """Residents by the zone whose services they use."""


@dataclass(frozen=True, eq=False)
class LandMarket:
    """What one step takes as given."""

    basic: Floats
    """`(basic sectors, zones)`, jobs."""
    totals: Floats
    """`(induced,)`, in the whole city."""
    supply: Floats
    """`(induced, zones)`: land supply, as the occupants that it holds at today's rent."""
    attraction: Floats
    """`(induced, zones)`: land supply x attractor in (46), at today's rent."""
    rent_disutility: Floats
    """`(induced, zones)`: disutility of today's rent."""
    demand: LandDemand

    def clear(self, deterrence: Deterrence, rent: Floats) -> tuple[Floats, Allocation]:
        """Rents nearer to those at which land demand meets supply, and the allocation at the last step."""
        for _ in range(LOCATION.market_sweeps):
            rent = rent.clip(-LIMITS.max_rent, LIMITS.max_rent)
            land_each = self.demand.land_each(rent)
            accommodated = self.supply / land_each
            attractiveness = self.attraction * np.exp(self.rent_disutility * (1 - rent))
            jobs = self.basic.sum(axis=0) + accommodated[:-1].sum(axis=0)
            choice = _LocationChoice(deterrence, jobs, attractiveness, self.totals)
            excess = _log_ratio(choice.chosen, accommodated)
            slope = self.rent_disutility + self.demand.semi_elasticity(land_each)
            rent = rent + (excess / slope).clip(-LOCATION.max_rent_change, LOCATION.max_rent_change)
        return rent, choice.allocation(self.basic)


def balance(deterrence: Deterrence, observed: Activities, shadow: Floats) -> tuple[Floats, Allocation]:
    """Shadow prices nearer to those under which (46) returns the observed counts, by iterative fitting."""
    count = observed.count
    induced, jobs = count[INDUCED], count[:HOMES].sum(axis=0)
    for _ in range(LOCATION.balancing_sweeps):
        choice = _LocationChoice(
            deterrence, jobs, induced * np.exp(shadow), induced.sum(axis=1), residents=count[HOMES]
        )
        shadow = shadow + _log_ratio(induced, choice.chosen)
    # Only differences between zones matter, so the level must be pinned.
    level = (shadow * induced).sum(axis=1) / np.maximum(induced.sum(axis=1), TINY)
    return np.where(induced > 0, shadow - level[:, None], 0), choice.allocation(count[: SERVICES.start])


class _LocationChoice:
    """One pass of (46). `chosen`, `(induced, zones)`, is summed over the zones that induce it."""

    def __init__(
        self,
        deterrence: Deterrence,
        jobs: Floats,
        attractiveness: Floats,
        totals: Floats,
        residents: Floats | None = None,
    ) -> None:
        self._deterrence, self._attractiveness = deterrence, attractiveness
        self._per_job = (
            jobs * (totals[-1] / jobs.sum()) / np.einsum("h,hw->w", attractiveness[-1], deterrence.to_work)
        )
        homes = attractiveness[-1] * np.einsum("hw,w->h", deterrence.to_work, self._per_job)
        self._residents = homes if residents is None else residents
        denominator = np.maximum(np.einsum("hz,sz->sh", deterrence.to_services, attractiveness[:-1]), TINY**2)
        self._per_resident = self._residents * (totals[:-1, None] / totals[-1]) / denominator
        services = attractiveness[:-1] * np.einsum("sh,hz->sz", self._per_resident, deterrence.to_services)
        self.chosen = np.vstack([services, homes])

    def allocation(self, basic: Floats) -> Allocation:
        commuters = self._deterrence.to_work * self._per_job * self._attractiveness[-1][:, None]
        per_job = np.array(LOCATION.visits_per_job)
        visits = (per_job * self.chosen[:-1].sum(axis=1)).sum()
        visitors = commuters  # a city with no services makes its other trips to its jobs
        if visits > 0:
            weight = per_job[:, None] * (self._residents.sum() / visits)
            visitors = np.einsum("sh,sz->hz", self._per_resident * weight, self._attractiveness[:-1])
            visitors *= self._deterrence.to_services
        return Allocation(np.vstack([basic, self.chosen]), commuters, visitors)


def _log_ratio(a: Floats, b: Floats) -> Floats:
    """Zero where an activity is absent."""
    return np.log((a + TINY) / (b + TINY))
