"""The cost of each leg under a service, equation (51), and its riders' choice of bus."""

import numpy as np

from luti.arrays import HOURS, Floats, Ints
from luti.blocks import kernel
from luti.settings import SimulatorSettings
from luti.transport.itineraries import NESTING, Legs, wait_cost
from luti.transport.periods import PERIOD_OF_HOUR

STEEPEST = 600.0
"""The largest exponent along a route, which keeps its exponential finite."""


class Riding:
    """Call `weigh` with the riding times, then `load` with the riders of each leg under them.

    Its columns are `hours`, those in which some bus runs.
    """

    def __init__(self, legs: Legs, stop_route: Ints, frequency: Floats, settings: SimulatorSettings) -> None:
        buses, travel = settings.buses, settings.travel
        self.hours = np.flatnonzero(frequency.any(axis=0))
        self.frequency = np.ascontiguousarray(frequency[stop_route][:, self.hours])
        self._legs, self._crowding = legs, buses.crowding
        self._sensitivity = NESTING * travel.mode_sensitivity
        self._first_stop = np.searchsorted(stop_route, stop_route)
        combined = _sum_options(legs, self.frequency, np.ones_like(self.frequency))
        unplanned = np.where(legs.is_transfer, buses.unplanned_transfer_minutes, buses.unplanned_wait_minutes)
        waiting = wait_cost(combined, unplanned[:, None], travel.waiting_weight)
        self._patience = np.exp(-self._sensitivity * waiting) / np.maximum(combined, 1e-300)

    def weigh(self, hop_minutes: Floats, fullness: Floats) -> Floats:
        """Each leg's logit weight, `(legs, hours)`, from `(stops, periods)` and `(stops, hours)`."""
        cost = hop_minutes[:, PERIOD_OF_HOUR[self.hours]] * (1 + self._crowding * fullness**2)
        # A ride's exp(-scale x cost) is the ratio of this at its two ends.
        self._arriving = np.exp(-np.minimum(self._sensitivity * self._along_routes(cost), STEEPEST))
        self._leaving = self.frequency / self._arriving
        self._offered = _sum_options(self._legs, self._leaving, self._arriving)
        weight = self._patience * self._offered
        weight[0] = 1.0
        return weight

    def load(self, leg_riders: Floats) -> tuple[Floats, Floats]:
        """Those who board at each stop and those aboard on the way to it, `(stops, hours)`."""
        on, off = _share_options(self._legs, self._leaving, self._arriving, self._offered, leg_riders)
        aboard = self._along_routes(on - off) + (on - off)[self._first_stop] - (on - off)
        return on, np.maximum(aboard, 0) * (self.frequency > 0)

    def whole_day(self, values: Floats) -> Floats:
        """From `(n, hours)` to `(n, 24)`."""
        day = np.zeros((len(values), HOURS))
        day[:, self.hours] = values
        return day

    def _along_routes(self, values: Floats) -> Floats:
        """Running sums that start after each route's first stop."""
        total = np.ascontiguousarray(values).cumsum(axis=0)
        return total - total[self._first_stop]


@kernel
def _sum_options(legs: Legs, leaving: Floats, arriving: Floats) -> Floats:
    total = np.zeros((len(legs.is_transfer), leaving.shape[1]))
    for leg in range(len(total)):
        for option in range(legs.start[leg], legs.start[leg + 1]):
            on, off = legs.on[option], legs.off[option]
            for hour in range(total.shape[1]):
                total[leg, hour] += leaving[on, hour] * arriving[off, hour]
    return total


@kernel
def _share_options(
    legs: Legs, leaving: Floats, arriving: Floats, offered: Floats, riders: Floats
) -> tuple[Floats, Floats]:
    """A leg's riders take its routes in proportion to frequency x exp(-scale x cost of the ride)."""
    boarding, alighting = np.zeros(leaving.shape), np.zeros(leaving.shape)
    rate = np.empty(leaving.shape[1])
    for leg in range(len(offered)):
        for hour in range(len(rate)):
            rate[hour] = riders[leg, hour] / (offered[leg, hour] + 1e-290)
        for option in range(legs.start[leg], legs.start[leg + 1]):
            on, off = legs.on[option], legs.off[option]
            for hour in range(len(rate)):
                taking = rate[hour] * (leaving[on, hour] * arriving[off, hour])
                boarding[on, hour] += taking
                alighting[off, hour] += taking
    return boarding, alighting
