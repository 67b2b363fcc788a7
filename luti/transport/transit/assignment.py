"""The cost of each leg under a service, equation (51), and its riders' choice of bus."""

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from luti.parallel import kernel
from luti.settings import SimulatorSettings
from luti.transport.demand.periods import PERIOD_OF_HOUR
from luti.transport.simd import hours, put
from luti.transport.transit.itineraries import NESTING, Legs, wait_cost

STEEPEST = 600.0
"""The largest exponent along a route, which keeps its exponential finite."""


class Riding:
    """Call `weigh` with the riding times, then `load` with the riders of each leg under them."""

    def __init__(self, legs: Legs, stop_route: Ints, frequency: Floats, settings: SimulatorSettings) -> None:
        buses, travel = settings.buses, settings.travel
        self.frequency = frequency[stop_route]
        self._legs, self._crowding = legs, buses.crowding
        self._sensitivity = NESTING * travel.mode_sensitivity
        self._first_stop = np.searchsorted(stop_route, stop_route)
        combined, self._offered, self._weight = np.empty((3, len(legs.is_transfer), HOURS))
        _sum_options(legs, self.frequency, np.ones_like(self.frequency), combined)
        unplanned = np.where(legs.is_transfer, buses.unplanned_transfer_minutes, buses.unplanned_wait_minutes)
        waiting = wait_cost(combined, unplanned[:, None], travel.waiting_weight)
        self._patience = np.exp(-self._sensitivity * waiting) / np.maximum(combined, 1e-300)

    def weigh(self, hop_minutes: Floats, fullness: Floats) -> Floats:
        """Each leg's logit weight, `(legs, 24)`, from `(stops, periods)` and `(stops, 24)`."""
        cost = hop_minutes.take(PERIOD_OF_HOUR, axis=1) * (1 + self._crowding * fullness**2)
        # A ride's exp(-scale x cost) is the ratio of this at its two ends.
        self._arriving = np.exp(-np.minimum(self._sensitivity * self._along_routes(cost), STEEPEST))
        self._leaving = self.frequency / self._arriving
        _sum_options(self._legs, self._leaving, self._arriving, self._offered)
        weight = np.multiply(self._patience, self._offered, out=self._weight)
        weight[0] = 1.0
        return weight

    def load(self, leg_riders: Floats) -> tuple[Floats, Floats]:
        """Those who board at each stop and those aboard on the way to it, `(stops, 24)`."""
        on, off = _share_options(self._legs, self._leaving, self._arriving, self._offered, leg_riders)
        aboard = self._along_routes(on - off) + (on - off)[self._first_stop] - (on - off)
        return on, np.maximum(aboard, 0) * (self.frequency > 0)

    def _along_routes(self, values: Floats) -> Floats:
        """Running sums that start after each route's first stop."""
        total = values.cumsum(axis=0)
        return total - total[self._first_stop]


@kernel
def _sum_options(legs: Legs, leaving: Floats, arriving: Floats, offered: Floats) -> None:
    start, on, off, _ = legs
    for leg in range(len(offered)):
        put(offered, leg, 0.0 * hours(arriving, 0))
        for option in range(start[leg], start[leg + 1]):
            put(offered, leg, hours(offered, leg) + hours(leaving, on[option]) * hours(arriving, off[option]))


@kernel
def _share_options(
    legs: Legs, leaving: Floats, arriving: Floats, offered: Floats, riders: Floats
) -> tuple[Floats, Floats]:
    """A leg's riders take its routes in proportion to frequency x exp(-scale x cost of the ride)."""
    start, on, off, _ = legs
    boarding, alighting = np.zeros(leaving.shape), np.zeros(leaving.shape)
    for leg in range(len(offered)):
        rate = hours(riders, leg) / (hours(offered, leg) + 1e-290)
        for option in range(start[leg], start[leg + 1]):
            taking = rate * (hours(leaving, on[option]) * hours(arriving, off[option]))
            put(boarding, on[option], hours(boarding, on[option]) + taking)
            put(alighting, off[option], hours(alighting, off[option]) + taking)
    return boarding, alighting
