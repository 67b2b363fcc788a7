"""Where induced activities settle: equations (46) and (47).

Jobs draw residents to the zones around them, and residents draw services. Matrices are `(home, other end)`.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.land.activities import HOMES, INDUCED, SERVICES, Activities
from luti.land.market import HIGHEST_RENT, LandDemand
from luti.settings import LandSettings

VISITS_PER_JOB = np.array([3.0, 3.0, 1.0, 2.0])
"""Trips drawn by a job in retail, entertainment, health and education, relative to each other."""
FAINTEST = 1e-100
BALANCING_SWEEPS, MARKET_SWEEPS = 10, 2


@dataclass(frozen=True, eq=False)
class Nearness:
    """The travel term of (47), exp(-chi x cost)."""

    to_work: Floats
    to_services: Floats

    @classmethod
    def at(cls, cost: Floats, settings: LandSettings) -> "Nearness":
        scales = settings.commute_sensitivity, settings.service_sensitivity
        return cls(*(np.exp(-scale * cost) + FAINTEST for scale in scales))


@dataclass(frozen=True, eq=False)
class Settlement:
    count: Floats
    """`(activities, zones)`."""
    commuters: Floats
    """Residents by the zone whose jobs support them."""
    visitors: Floats
    """Residents by the zone whose services they use."""


@dataclass(frozen=True, eq=False)
class Market:
    """What one step takes as given."""

    basic: Floats
    """`(basic sectors, zones)`, jobs."""
    totals: Floats
    """`(induced,)`, in the whole city."""
    room: Floats
    """`(induced, zones)`: land supply, as the occupants that it holds at today's rent."""
    attraction: Floats
    """`(induced, zones)`: land supply x attractor in (46), at today's rent."""
    rent_aversion: Floats
    """`(induced, zones)`: disutility of today's rent."""
    demand: LandDemand

    def clear(self, near: Nearness, rent: Floats) -> tuple[Floats, Settlement]:
        """Rents nearer to those at which land demand meets supply, and who settles where on the way."""
        for _ in range(MARKET_SWEEPS):
            rent = rent.clip(-HIGHEST_RENT, HIGHEST_RENT)
            land_each = self.demand.land_each(rent)
            housed = self.room / land_each
            pull = self.attraction * np.exp(self.rent_aversion * (1 - rent))
            jobs = self.basic.sum(axis=0) + housed[:-1].sum(axis=0)
            choice = _Choice(near, jobs, pull, self.totals)
            excess = _log_ratio(choice.chosen, housed)
            slope = self.rent_aversion + self.demand.yielding(land_each)
            rent = rent + (excess / slope).clip(-1, 1)
        return rent, choice.settlement(self.basic)


def balance(near: Nearness, observed: Activities, shadow: Floats) -> tuple[Floats, Settlement]:
    """Shadow prices nearer to those under which (46) returns the observed counts, by iterative fitting."""
    count = observed.count
    induced, jobs = count[INDUCED], count[:HOMES].sum(axis=0)
    for _ in range(BALANCING_SWEEPS):
        choice = _Choice(near, jobs, induced * np.exp(shadow), induced.sum(axis=1), residents=count[HOMES])
        shadow = shadow + _log_ratio(induced, choice.chosen)
    # Only differences between zones matter, so the level must be pinned.
    level = (shadow * induced).sum(axis=1) / np.maximum(induced.sum(axis=1), FAINTEST)
    return np.where(induced > 0, shadow - level[:, None], 0), choice.settlement(count[: SERVICES.start])


class _Choice:
    """One pass of (46). `chosen`, `(induced, zones)`, is summed over the zones that induce it."""

    def __init__(
        self, near: Nearness, jobs: Floats, pull: Floats, totals: Floats, residents: Floats | None = None
    ) -> None:
        self._near, self._pull = near, pull
        self._per_job = jobs * (totals[-1] / jobs.sum()) / np.einsum("h,hw->w", pull[-1], near.to_work)
        homes = pull[-1] * np.einsum("hw,w->h", near.to_work, self._per_job)
        self._residents = homes if residents is None else residents
        reach = np.maximum(np.einsum("hz,sz->sh", near.to_services, pull[:-1]), FAINTEST**2)
        self._per_resident = self._residents * (totals[:-1, None] / totals[-1]) / reach
        services = pull[:-1] * np.einsum("sh,hz->sz", self._per_resident, near.to_services)
        self.chosen = np.vstack([services, homes])

    def settlement(self, basic: Floats) -> Settlement:
        commuters = self._near.to_work * self._per_job * self._pull[-1][:, None]
        visits = (VISITS_PER_JOB * self.chosen[:-1].sum(axis=1)).sum()
        visitors = commuters  # a city with no services makes its other trips to its jobs
        if visits > 0:
            weight = VISITS_PER_JOB[:, None] * (self._residents.sum() / visits)
            visitors = np.einsum("sh,sz->hz", self._per_resident * weight, self._pull[:-1])
            visitors *= self._near.to_services
        return Settlement(np.vstack([basic, self.chosen]), commuters, visitors)


def _log_ratio(a: Floats, b: Floats) -> Floats:
    """Zero where an activity is absent."""
    return np.log((a + FAINTEST) / (b + FAINTEST))
