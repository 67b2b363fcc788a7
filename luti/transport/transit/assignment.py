"""Frequency-based transit assignment over common lines, with crowding: equation (51).

It takes frequencies, running times and load factors, and gives each leg's logit weight. It then shares a
leg's riders among its routes. All who board alight; capacity deters riders but refuses none.

A route's constant weighs its buses in the wait as well as in the shares. Otherwise more buses on a route that
few want would draw riders off a better one beside it, and lose some of them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import kernel
from ebusdata.waiting import wait_cost, wait_saved
from luti.arrays import check_not_negative
from luti.assumptions import ASSUMED, LIMITS
from luti.settings import SimulatorSettings
from luti.transport.transit.itineraries import NESTING, Legs


@dataclass(frozen=True, eq=False)
class BusPreferences:
    """Constants are logarithms of factors on an itinerary's logit weight."""

    today: Floats
    """`(routes, 24)`: the frequencies under which they were fitted."""
    route: Floats
    """`(routes, 24)`: the constant of each ride on a route in an hour."""
    hour: Floats
    """`(24,)`: the constant of each journey in an hour."""
    wait_scale: float = 1.0
    """Multiplies the change from today in the cost of a wait, and so sets the elasticity to frequency."""

    @property
    def trip_factor(self) -> Floats:
        """`(24,)`: how each hour draws trips from others, as one with few trips could not fill its buses."""
        return np.exp(ASSUMED.max_retiming * np.tanh(self.hour / ASSUMED.max_retiming))

    @classmethod
    def neutral(cls, today: Floats) -> "BusPreferences":
        return cls(today, np.zeros_like(today), np.zeros(HOURS))


class TransitAssignment:
    """Call `leg_weights` with the in-vehicle times, then `load` with each leg's riders."""

    def __init__(
        self,
        legs: Legs,
        stop_route: Ints,
        frequency: Floats,
        preferences: BusPreferences,
        settings: SimulatorSettings,
    ) -> None:
        buses, travel = settings.buses, settings.travel
        self.frequency = frequency[stop_route]
        self._legs, self._stop_route, self._buses = legs, stop_route, buses
        self._sensitivity = NESTING * travel.mode_sensitivity
        self._first_stop = np.searchsorted(stop_route, stop_route)
        self._option_sum, self._weight = np.empty((2, len(legs.is_transfer), HOURS))
        shape = len(legs.is_transfer), len(stop_route)
        self._boards_at = csr_array((np.ones(len(legs.on)), legs.on, legs.start), shape)
        """`(legs, stops)`: how many of a leg's options are boarded at each stop."""
        unplanned = np.where(legs.is_transfer, buses.unplanned_transfer_minutes, buses.unplanned_wait_minutes)
        self._wait_cost, self._wait_saved = (
            partial(each, unplanned_minutes=unplanned[:, None], weight=travel.waiting_weight)
            for each in (wait_cost, wait_saved)
        )
        self.prefer(preferences)

    def prefer(self, preferences: BusPreferences) -> None:
        odds, today = np.exp(preferences.route)[self._stop_route], preferences.today[self._stop_route]
        self._attraction = self.frequency * odds
        combined = usual = self._boards_at @ today
        # In buses of the leg's mean odds, so that today's service has today's wait.
        mean_odds = np.where(usual > 0, self._boards_at @ (today * odds), self._boards_at @ odds)
        mean_odds /= np.where(usual > 0, usual, np.maximum(np.diff(self._legs.start), 1)[:, None])
        if not np.array_equal(today, self.frequency):
            combined = self._boards_at @ self._attraction / np.maximum(mean_odds, 1e-300)
        waiting = self._wait_cost(combined)
        self._wait_scale = np.where(usual > 0, preferences.wait_scale, 1)
        if preferences.wait_scale != 1:
            waiting += (self._wait_scale - 1) * (waiting - self._wait_cost(usual))
        utility = ~self._legs.is_transfer[:, None] * preferences.hour - self._sensitivity * waiting
        self._wait_weight = np.exp(utility) / np.maximum(combined, 1e-100)
        self._combined, self._odds = combined, odds

    def ride_costs(self, hop_minutes: Floats, load_factor: Floats) -> Floats:
        """The minutes that each hop is felt to take, `(stops, 24)`."""
        buses = self._buses
        return _ride_costs(
            hop_minutes, load_factor, buses.crowding, buses.standing, ASSUMED.half_standing_load
        )

    def minutes_per_departure(self, leg_riders: Floats, boarding: Floats) -> Floats:
        """What one more departure saves these riders at given loads, by the stop at which they wait for it.

        It shortens their wait, and moves them to its route, which may be better or worse than their others.
        """
        shorter = self._wait_scale * self._wait_saved(self._combined) - 1 / self._sensitivity
        per_bus = leg_riders * shorter / np.maximum(self._boards_at @ self._attraction, 1e-100)
        waiting = self._odds * (self._boards_at.T @ per_bus)
        return waiting + boarding / (self._sensitivity * np.maximum(self.frequency, 1e-100))

    def leg_weights(self, hop_minutes: Floats, load_factor: Floats) -> Floats:
        """Each leg's logit weight, `(legs, 24)`, from two arrays of `(stops, 24)`."""
        cost = self.ride_costs(hop_minutes, load_factor)
        # A ride's exp(-scale x cost) is the ratio of this at its two ends.
        exponent = self._sensitivity * self._along_routes(cost)
        self.is_capped = bool(((exponent > LIMITS.max_exponent) & (self.frequency > 0)).any())
        self._arriving = np.exp(-np.minimum(exponent, LIMITS.max_exponent))
        self._leaving = self._attraction / self._arriving
        _sum_options(self._legs, self._leaving, self._arriving, self._option_sum)
        weight = np.multiply(self._wait_weight, self._option_sum, out=self._weight)
        weight[0] = 1.0
        return weight

    def load(self, leg_riders: Floats) -> tuple[Floats, Floats]:
        """Those who board at each stop and those aboard on the way to it, `(stops, 24)`."""
        on, off = _share_options(self._legs, self._leaving, self._arriving, self._option_sum, leg_riders)
        aboard = self._along_routes(on - off) + (on - off)[self._first_stop] - (on - off)
        check_not_negative(aboard, max(on.sum(), 1.0), "The number of riders on a bus")
        return on, np.maximum(aboard, 0) * (self.frequency > 0)

    def _along_routes(self, values: Floats) -> Floats:
        """Running sums that start after each route's first stop."""
        total = values.cumsum(axis=0)
        return total - total[self._first_stop]


@kernel
def _ride_costs(
    minutes: Floats, load_factor: Floats, crowding: float, standing: float, half: float
) -> Floats:
    """The share who stand rises with the load as an S, and is a half at the load `half`."""
    cost = np.empty(minutes.shape)
    for stop in range(len(minutes)):
        for hour in range(HOURS):
            load = abs(load_factor[stop, hour])  # an accelerated iterate may extrapolate below zero
            stand = load**3 / (load**3 + half**3)
            cost[stop, hour] = minutes[stop, hour] * (1 + crowding * load**2 + standing * stand)
    return cost


@kernel
def _sum_options(legs: Legs, leaving: Floats, arriving: Floats, option_sum: Floats) -> None:
    start, on, off, _ = legs
    for leg in range(len(option_sum)):
        option_sum[leg] = 0.0
        for option in range(start[leg], start[leg + 1]):
            for hour in range(leaving.shape[1]):
                option_sum[leg, hour] += leaving[on[option], hour] * arriving[off[option], hour]


@kernel
def _share_options(
    legs: Legs, leaving: Floats, arriving: Floats, option_sum: Floats, riders: Floats
) -> tuple[Floats, Floats]:
    """A leg's riders take its routes in proportion to frequency x exp(-scale x cost of the ride)."""
    start, on, off, _ = legs
    boarding, alighting = np.zeros(leaving.shape), np.zeros(leaving.shape)
    rate = np.empty(leaving.shape[1])
    for leg in range(len(option_sum)):
        for hour in range(len(rate)):
            rate[hour] = riders[leg, hour] / (option_sum[leg, hour] + 1e-290)
        for option in range(start[leg], start[leg + 1]):
            here, there = on[option], off[option]
            for hour in range(len(rate)):
                taking = rate[hour] * (leaving[here, hour] * arriving[there, hour])
                boarding[here, hour] += taking
                alighting[there, hour] += taking
    return boarding, alighting
