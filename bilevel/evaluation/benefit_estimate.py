"""Travellers' benefit where a simulator does not state it: the rule of a half on the waits that they save.

Each route's riders are spread over a sample of rides along it. A ride's common lines are the routes that stop
near both its ends, and its riders wait for the first bus of any. So moving buses between two routes that
share their riders gains nothing. Crowding, the shorter waits at transfers and the delay to cars are left out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from bilevel.settings import Settings
from ebusdata.arrays import Floats, Ints
from ebusdata.city import City
from ebusdata.exchange import BENEFIT, Response
from ebusdata.geography.earth import Plane, degrees_of, middle_of
from ebusdata.waiting import wait_cost, wait_saved

ESTIMATED = (
    "The simulator does not state travellers' benefit, so it is an estimate: the waiting that riders save "
    "on the city's common lines. Crowding and the delay to cars are left out."
)


@dataclass(frozen=True)
class RideParams:
    rides: int = 32
    """In the sample of each route; 1 or more."""
    mean_km: float = 6.0
    """Of a ride, whose length is exponential up to its route's; above 0."""
    near_km: float = 0.3
    """A common line stops so near both ends; above 0."""
    detour: float = 1.25
    """It is at most so many times as long, beside the walks at its ends; at least 1."""


RIDES = RideParams()
GOLDEN = (5**0.5 - 1) / 2
RAREST = 0.5
"""Buses an hour: where nothing runs, the wait is that for one every two hours."""


@dataclass(frozen=True, eq=False)
class BenefitEstimate:
    city: City
    settings: Settings

    def added_to(self, response: Response, frequency: np.ndarray, today: Response | None) -> Response:
        """The response with a benefit. `today` is the answer to today's service, if that is known."""
        if BENEFIT in response.indicators:
            return response
        benefit = self.of(frequency, response.demand, None if today is None else today.demand)
        indicators = {**response.indicators, BENEFIT: benefit}
        return replace(response, indicators=indicators, warnings=(*response.warnings, ESTIMATED))

    def of(self, frequency: np.ndarray, demand: Floats, todays_demand: Floats | None) -> float:
        """In $ a day. Without today's demand, it is traced back from this one by a logit."""
        travel, riders = self.settings.travel, self._riders(frequency, demand)
        before, after = self._combined(self._today), self._combined(frequency)
        saved = self._wait(before) - self._wait(after)
        if todays_demand is None:
            earlier = riders * np.exp(-travel.mode_sensitivity * travel.waiting_weight * saved)
        else:
            earlier = self._riders(self._today, todays_demand)
        return float(self.settings.planning.value_of_waiting * ((riders + earlier) / 2 * saved).sum())

    def slopes(self, frequency: np.ndarray, demand: Floats) -> Floats:
        """The $ that one more departure saves the riders of all its common lines, `(routes, 24)`."""
        combined = self._combined(frequency)
        saved = wait_saved(combined, self.settings.buses.unplanned_wait_minutes, 1.0) / combined
        minutes = self._common.T @ (self._riders(frequency, demand) * saved)
        return self.settings.planning.value_of_waiting * minutes * (frequency > 0)

    @cached_property
    def _today(self) -> Floats:
        return self.city.today.frequency

    @cached_property
    def _common(self) -> csr_array:
        return common_lines(self.city)

    def _riders(self, frequency: np.ndarray, demand: Floats) -> Floats:
        """`(rides, 24)`. A route has fewer of its riders on a ride where other buses take their share."""
        share = 1 / self._combined(frequency).reshape(len(demand), RIDES.rides, -1)
        return (share * (demand / share.sum(axis=1))[:, None]).reshape(-1, demand.shape[1])

    def _combined(self, frequency: np.ndarray) -> Floats:
        return np.maximum(self._common @ frequency, RAREST)

    def _wait(self, combined: Floats) -> Floats:
        return wait_cost(combined, self.settings.buses.unplanned_wait_minutes, 1.0)


def common_lines(city: City) -> csr_array:
    """`(rides, routes)`: 1 for each route that serves a ride. The rides are listed route by route."""
    stops, routes = city.route_stops, len(city.route_ids)
    route, km = pd.Index(city.route_ids).get_indexer(stops["route_id"]), stops["km"].to_numpy(dtype=float)
    places = Plane(middle_of(degrees_of(stops))).to_km(degrees_of(stops))
    ends = np.hstack([_sample_rides(np.flatnonzero(route == each), km) for each in range(routes)])

    def passing(stop: Ints) -> pd.Series:
        """By ride and route: the km along that route of its stop nearest to this end."""
        near = KDTree(places[stop]).sparse_distance_matrix(
            KDTree(places), RIDES.near_km, output_type="ndarray"
        )
        near = near[np.argsort(near["v"], kind="stable")]
        return pd.Series(km[near["j"]]).groupby([near["i"], route[near["j"]]]).first()

    ridden = (passing(ends[1]) - passing(ends[0])).dropna()
    ride, rival = (ridden.index.get_level_values(level).to_numpy() for level in range(2))
    longest = RIDES.detour * (km[ends[1]] - km[ends[0]]) + 2 * RIDES.near_km
    serves = ((ridden > 0) & (ridden <= longest[ride])).to_numpy()
    each = np.arange(ends.shape[1])
    cells = np.unique([np.r_[each, ride[serves]], np.r_[each // RIDES.rides, rival[serves]]], axis=1)
    return csr_array((np.ones(cells.shape[1]), tuple(cells)), shape=(len(each), routes))


def _sample_rides(stops: Ints, km: Floats) -> Ints:
    """The stops at which each of a route's rides starts and ends, `(2, rides)`, evenly spread."""
    along, count = km[stops] - km[stops[0]], np.arange(RIDES.rides) + 0.5
    length = -RIDES.mean_km * np.log1p(count / RIDES.rides * np.expm1(-along[-1] / RIDES.mean_km))
    start = (count * GOLDEN % 1) * (along[-1] - length)
    on = np.searchsorted(along, start, "right").clip(1, len(stops) - 1) - 1
    return stops[np.stack([on, np.searchsorted(along, start + length).clip(on + 1, len(stops) - 1)])]
