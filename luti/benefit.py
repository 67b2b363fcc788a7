"""Travellers' benefit over today's service: consumer surplus on the logsum cost of travel.

Each interaction between two zones makes omega / cost^theta trips (48), and the benefit is the area beside
that curve between today's cost and the new one. The interactions are those under today's service in the same
year. By the envelope theorem those who relocate gain nothing to first order, whereas the rule of a half would
count the trips that they move from one pair of zones to another.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city import City
from luti.arrays import optional_column, ratio
from luti.assumptions import ASSUMED
from luti.calibration.base_year import BaseYear
from luti.horizon import Horizon
from luti.land.activities import HOMES, JOBS


@dataclass(frozen=True, eq=False)
class TodaysTravel:
    """Today's service in some year. Arrays are `(home, other end)`."""

    cost: Floats
    trips: Floats
    """A day, at that cost."""
    between_jobs: Floats
    """`(zones,)`: the share of each row's trips that workers make from their workplace."""
    commuters: Floats
    elasticity: float
    dollars_per_minute: float

    @classmethod
    def of(cls, base: BaseYear, today: Horizon) -> "TodaysTravel":
        allocation, travel = today.allocation, base.system.settings.travel
        jobs = allocation.count[JOBS].sum(axis=0)
        from_work = travel.non_home_share * allocation.count[HOMES].sum() * jobs / jobs.sum()
        commuting, visiting = base.trip_rates
        commuters, visitors = allocation.commuters, allocation.visitors
        interactions = commuting * commuters.sum(axis=1) + visiting * visitors.sum(axis=1)
        return cls(
            cost=today.cost,
            trips=today.flows.trips,
            between_jobs=ratio(visiting * from_work, interactions),
            commuters=commuters,
            elasticity=travel.cost_elasticity,
            dollars_per_minute=base.system.dollars_per_minute,
        )

    def benefit_by_zone(self, cost: Floats) -> Floats:
        """$ a day for those who live in each zone. What workers gain between jobs counts where they live."""
        minutes = np.einsum("ab,ab->a", self.trips, surplus_per_trip(self.cost, cost, self.elasticity))
        workers = self.commuters.sum(axis=0)
        of_workers = minutes * self.between_jobs * (workers > 0)
        taken_home = np.einsum("ab,b->a", self.commuters, ratio(of_workers, workers))
        return self.dollars_per_minute * (minutes - of_workers + taken_home)


def benefit_weights(city: City) -> Floats:
    """What a dollar of benefit counts for, by the zone where its traveller lives."""
    return np.nan_to_num(optional_column(city.zones, "benefit_weight"), nan=1)


def surplus_per_trip(before: Floats, after: Floats, elasticity: float) -> Floats:
    """Minutes for each trip made at the cost `before`. Below `min_trip_cost`, trips no longer answer cost."""
    least = ASSUMED.min_trip_cost
    start, end = np.maximum(before, least), np.maximum(after, least)
    growth, power = np.log(end / start), 1 - elasticity
    elastic = -start * (np.expm1(power * growth) / power if power else growth)
    inelastic = (before - start) - (after - end)
    return elastic + inelastic * (start / least) ** elasticity
