"""A sketch model: bus riders alone in an incremental logit on the base year, with their benefit's slopes.

It keeps a sample of zone pairs, drawn systematically with probabilities that grow with their bus trips, and
weighted as by Horvitz and Thompson. For a service it repeats the choice of mode and itinerary on that sample
until crowding settles. Roads keep their times, and a bus or a car is charged the delay that it causes at the
margin. It costs a small part of a simulator run, and is meant for changes: its levels carry the sample's
error, and are never reported.

The slope of benefit in every frequency comes from one more fixed point, the adjoint of crowding. At given
loads a slope follows from the riders alone (Roy's identity). Logit flows answer costs symmetrically, so what
new riders cost the others is read off the flows under slightly heavier loads.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints, ragged_indices
from ebusdata.exchange import Sketched
from ebusdata.jit import vector_kernel
from luti.assumptions import ASSUMED
from luti.calibration.base_year import BaseYear
from luti.fixed_point import Anderson, Unknowns
from luti.horizon import guessed_load_factor
from luti.transport.demand.modes import (
    LEAVING,
    MOST_ITINERARIES,
    RETURNING,
    TINY,
    BusMarket,
    board,
    dot,
    weigh,
)
from luti.transport.model import NUDGE, TransportModel
from luti.transport.periods import PERIOD_OF_HOUR
from luti.transport.transit.assignment import TransitAssignment
from luti.transport.transit.itineraries import Itineraries, Legs


@dataclass(frozen=True)
class SketchParameters:
    pairs_per_route: int = 200
    """The size of the sample, for each route; 1 or more."""
    size_exponent: float = 0.75
    """A pair's chance grows with its bus trips to this power; 0 to 1. Below 1, thin routes get more."""
    relocation_share: float = 0.75
    """The part of the change in destinations that rents and each zone's own total leave; 0 to 1."""
    tolerance: float = 0.01
    """Largest change in a load factor at which a fixed point has settled; above 0."""
    max_iterations: int = 6
    """Of those of crowding; 1 or more."""
    road_iterations: int = 12
    """Of that of congestion, which is found once; 1 or more."""


SKETCH = SketchParameters()


class _Flows(NamedTuple):
    """Riders who expect a `load_factor`: the legs' weights and riders, and who boards and rides by stop."""

    load_factor: Floats
    legs: Floats
    riders: Floats
    boarding: Floats
    aboard: Floats


class SketchModel:
    """Unless land use is `frozen`, trips also move to the pairs whose cost falls. Benefit counts by
    `weights`."""

    def __init__(self, base: BaseYear, frozen: bool, weights: Floats) -> None:
        system, transport = base.system, base.transport(base.frequency)
        land, travel = system.settings.land, system.settings.travel
        relocation = SKETCH.relocation_share * (land.commute_sensitivity + land.service_sensitivity) / 2
        relocation *= not frozen
        delay = _marginal_delay(base, transport, relocation)
        cost = transport.cost(base.link_minutes, base.load_factor, base.time_scale)
        trips = base.trips(base.allocation, cost)
        by_bus = transport.choice.split(trips).bus.ravel()
        pairs, weight = _sample(by_bus**SKETCH.size_exponent, SKETCH.pairs_per_route * len(base.frequency))
        self._base, self._hop_minutes = base, transport.hop_minutes
        self._market = transport.choice.bus_market(trips, pairs, weight, transport.delay_by_drivers(delay))
        by_home = weights[np.column_stack(np.divmod(pairs, len(trips)))]
        self._weighted = self._market._replace(trips=self._market.trips * by_home[:, None])
        self._by_bus = transport.delay_by_buses(delay)[:, PERIOD_OF_HOUR]
        self._itineraries, self._legs = _of_pairs(system.modes.itineraries, system.legs, pairs)
        self._trip_shares = self._market.trips.sum(axis=(1, 2)) / (2 * trips.sum())

        self._relocation = relocation / travel.mode_sensitivity
        generation = travel.cost_elasticity / np.maximum(cost.ravel()[pairs], ASSUMED.min_trip_cost)
        self._exponent = self._relocation + generation / travel.mode_sensitivity
        legs = self._transit(base.frequency).leg_weights(self._hop_minutes, base.load_factor)
        _, self._not_by_bus = _leg_riders(self._itineraries, legs, self._market, weight, 0 * weight)

    def __call__(self, frequency: Floats, seats: Floats | None = None, slopes: bool = False) -> Sketched:
        """`seats` is each route's bus capacity. The `slopes` take as long again as the rest."""
        system, transit = self._base.system, self._transit(frequency)
        capacity = system.places(frequency, seats)

        def respond(unknowns: Unknowns) -> tuple[Unknowns, _Flows]:
            flows = self._flows(transit, *unknowns)
            return (flows.aboard / capacity,), flows

        guess = (guessed_load_factor(self._base, frequency, seats),)
        flows = Anderson().solve(respond, guess, SKETCH.tolerance, SKETCH.max_iterations).outcome
        sensitivity, dollars = system.settings.travel.mode_sensitivity, system.dollars_per_minute
        minutes, valued = _surplus(self._itineraries, flows.legs, self._weighted, sensitivity)
        road_cost = dollars * self._by_bus * (frequency > 0)
        return Sketched(
            demand=system.routes.by_route(flows.boarding),
            peak_load=system.routes.peak_load(flows.aboard),
            benefit=float(dollars * minutes - (road_cost * frequency).sum()),
            journeys=float(flows.riders[~self._legs.is_transfer].sum()),
            road_cost=road_cost,
            slopes=dollars * self._slopes(transit, flows, valued, capacity) - road_cost if slopes else None,
        )

    def _flows(self, transit: TransitAssignment, load_factor: Floats) -> _Flows:
        """Trips that move to one pair leave another, so the city's mean gain in them is divided out."""
        legs = transit.leg_weights(self._hop_minutes, load_factor)
        riders, not_by_bus = _leg_riders(
            self._itineraries, legs, self._market, self._not_by_bus, self._exponent
        )
        moved = (self._not_by_bus / not_by_bus) ** self._relocation - 1
        riders /= 1 + (self._trip_shares * moved).sum()
        return _Flows(load_factor, legs, riders, *transit.load(riders))

    def _slopes(self, transit: TransitAssignment, flows: _Flows, valued: Floats, capacity: Floats) -> Floats:
        """The minutes that a departure saves, `(routes, 24)`. `valued` are the riders in the surplus."""
        boarding, aboard = transit.load(valued)
        direct = transit.minutes_per_departure(valued, boarding)

        def adjoint(unknowns: Unknowns) -> tuple[Unknowns, _Flows]:
            fewer = self._flows(transit, flows.load_factor + NUDGE * unknowns[0])
            return ((aboard + (fewer.aboard - flows.aboard) / NUDGE) / capacity,), fewer

        guess = (aboard / capacity / (1 + flows.load_factor),)
        felt = Anderson().solve(adjoint, guess, SKETCH.tolerance, SKETCH.max_iterations)
        fewer = felt.outcome
        deterred = transit.minutes_per_departure(fewer.riders - flows.riders, fewer.boarding - flows.boarding)
        fuller, usual = (transit.ride_costs(self._hop_minutes, k * flows.load_factor) for k in (1 + NUDGE, 1))
        roomier = felt.point[0] * capacity / np.maximum(transit.frequency, 1e-9) * (fuller - usual)
        by_stop = (direct + (deterred + roomier) / NUDGE) * (transit.frequency > 0)
        return self._base.system.routes.by_route(by_stop)

    def _transit(self, frequency: Floats) -> TransitAssignment:
        system, preferences = self._base.system, self._base.preferences
        stop_route = system.routes.stop_route
        return TransitAssignment(self._legs, stop_route, frequency, preferences, system.settings)


def _marginal_delay(base: BaseYear, transport: TransportModel, relocation: float) -> Floats:
    """The minutes that all travellers lose for a unit of load on each link, `(links, periods)`.

    It is net of the drivers whom the delay turns away, by the adjoint of congestion. A minute moves the share
    `relocation` of a pair's trips to other destinations.
    """

    def cost_at(load: Floats) -> Floats:
        return transport.cost(transport.link_minutes(load), base.load_factor, base.time_scale)

    usual_cost = cost_at(base.road_load)
    usual = transport.assign(base.trips(base.allocation, usual_cost))
    exposed = transport.travellers_on_links(usual, base.time_scale) * transport.load_per_driver

    def adjoint(unknowns: Unknowns) -> tuple[Unknowns, None]:
        cost = cost_at(base.road_load + NUDGE * unknowns[0])
        trips = base.trips(base.allocation, cost)
        moved = trips * np.exp(relocation * (usual_cost - cost))
        moved *= (trips.sum(axis=1) / (moved.sum(axis=1) + TINY))[:, None]
        return (exposed + (transport.assign(moved).road_load - usual.road_load) / NUDGE,), None

    felt = exposed
    if base.system.trees:  # a user equilibrium is not exact enough for finite differences
        (felt,) = Anderson().solve(adjoint, (felt,), SKETCH.tolerance, SKETCH.road_iterations).point
    slower = transport.link_minutes(base.road_load + NUDGE) - transport.link_minutes(base.road_load)
    return felt / (transport.load_per_driver + TINY) * slower / NUDGE


def _sample(size: Floats, count: int) -> tuple[Ints, Floats]:
    """About `count` indices, and one over the chance of each. The largest are certain."""
    if np.count_nonzero(size) <= count:
        return np.flatnonzero(size), np.ones(np.count_nonzero(size))
    chance = np.minimum(size * (count / size.sum()), 1)
    chosen = np.flatnonzero(np.diff(np.floor(chance.cumsum() + 0.5), prepend=0))
    return chosen, 1 / chance[chosen]


def _of_pairs(itineraries: Itineraries, legs: Legs, pairs: Ints) -> tuple[Itineraries, Legs]:
    """Only these pairs' itineraries and the legs that they use, numbered afresh. Leg 0 stays."""
    start, kept = _slices(itineraries.start, pairs)
    used = np.union1d(0, itineraries.legs[kept])
    renumbered = np.searchsorted(used, itineraries.legs[kept]).astype(itineraries.legs.dtype)
    leg_start, options = _slices(legs.start, used)
    return (
        Itineraries(start, renumbered, itineraries.prior[kept], itineraries.walk_km[kept]),
        Legs(leg_start, legs.on[options], legs.off[options], legs.is_transfer[used]),
    )


def _slices(start: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    counts = np.diff(start)[chosen]
    group, place = ragged_indices(counts)
    return np.r_[0, counts.cumsum()].astype(start.dtype), start[chosen][group] + place


@vector_kernel
def _leg_riders(
    itineraries: Itineraries, leg: Floats, market: BusMarket, usual: Floats, exponent: Floats
) -> tuple[Floats, Floats]:
    """`split_trips` for the bus alone. It also gives each pair's trips by other modes.

    In a logit model those fall exactly as the exponential of the logsum rises. So their `usual` number over
    their new one, to an `exponent`, is the growth of the pair's trips.
    """
    hours = leg.shape[1]
    riders, each = np.zeros(leg.shape), np.empty((MOST_ITINERARIES, hours))
    not_by_bus, (nest_sum, rate) = np.empty(len(usual)), np.empty((2, hours))
    leave, come = market.profile[LEAVING], market.profile[RETURNING]
    rivals = market.rivals.reshape(len(usual), 2, hours)
    for pair in range(len(usual)):
        weigh(itineraries, leg, pair, each, nest_sum)
        rate[:], rest = 0.0, TINY
        for group in range(2):
            out, back = market.trips[pair, group, LEAVING], market.trips[pair, group, RETURNING]
            for hour in range(hours):
                bus = np.sqrt(nest_sum[hour])
                per_weight = (out * leave[hour] + back * come[hour]) / (bus + rivals[pair, group, hour])
                rate[hour] += per_weight / bus
                rest += per_weight * rivals[pair, group, hour]
        not_by_bus[pair] = rest
        rate *= (usual[pair] / rest) ** exponent[pair]
        board(itineraries, pair, each, rate, riders)
    return riders, not_by_bus


@vector_kernel
def _surplus(
    itineraries: Itineraries, leg: Floats, market: BusMarket, sensitivity: float
) -> tuple[float, Floats]:
    """Travellers' surplus in minutes, up to a constant.

    Second comes the surplus that a minute saved on each leg would add, `(legs, 24)`: about its riders.
    """
    pairs, hours = len(market.trips), leg.shape[1]
    valued, each = np.zeros(leg.shape), np.empty((MOST_ITINERARIES, hours))
    rivals, delays = market.rivals.reshape(pairs, 2, hours), market.delay.reshape(pairs, 2, hours)
    bus, modes, delay, worth = np.empty((4, hours))
    minutes = 0.0
    for pair in range(pairs):
        weigh(itineraries, leg, pair, each, bus)
        for hour in range(hours):
            bus[hour], worth[hour] = np.sqrt(bus[hour]), 0.0
        for group in range(2):
            for hour in range(hours):
                modes[hour] = bus[hour] + rivals[pair, group, hour]
                delay[hour] = delays[pair, group, hour] / modes[hour]
            for way in range(2):
                shares, trips = market.profile[way], market.trips[pair, group, way]
                daily = dot(shares, modes)
                minutes += trips * (np.log(daily) / (2 * sensitivity) - dot(shares, delay))
                for hour in range(hours):
                    per_trip = 0.5 / daily + sensitivity * delay[hour] / modes[hour]
                    worth[hour] += trips * shares[hour] * per_trip / bus[hour]
        board(itineraries, pair, each, worth, valued)
    return minutes, valued
