"""A sketch model: bus riders alone, in an incremental logit on the base year, whose roads are held.

It takes the calibrated base year and keeps a sample of zone pairs, drawn systematically with probabilities
that grow with their bus trips, and weighted as by Horvitz and Thompson. For a service it repeats the choice
of mode and itinerary on that sample until crowding settles. It costs a small part of a simulator run, and is
meant for relative changes: its levels carry the sample's error, and are never reported.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints, ragged_indices
from ebusdata.jit import kernel, simd
from luti.assumptions import ASSUMED
from luti.calibration.base_year import BaseYear
from luti.fixed_point import Anderson, Unknowns
from luti.horizon import guessed_load_factor
from luti.transport.demand.mode_kernels import TINY, itinerary_weight
from luti.transport.demand.modes import BusMarket
from luti.transport.demand.trips import make_trips
from luti.transport.model import TransportModel
from luti.transport.periods import at_hours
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
    """Largest change in a load factor at which crowding has settled; above 0."""
    max_iterations: int = 6
    """1 or more."""


SKETCH = SketchParameters()


class SketchModel:
    """Unless land use is `frozen`, trips also move to the pairs whose cost falls."""

    def __init__(self, base: BaseYear, frozen: bool) -> None:
        system, transport = base.system, TransportModel(base.system, base.frequency, base.preferences)
        land, travel = system.settings.land, system.settings.travel
        transport.choice.set_constants(base.constants)
        cost = transport.cost(base.link_minutes, base.load_factor, base.time_scale)
        trips, _ = make_trips(
            base.allocation.commuters, base.allocation.visitors, cost, travel, base.trip_rates
        )
        by_bus = transport.choice.split(trips).bus.ravel()
        pairs, weight = _sample(by_bus**SKETCH.size_exponent, SKETCH.pairs_per_route * len(base.frequency))
        self._base, self._hop_minutes = base, transport.hop_minutes
        self._market = transport.choice.bus_market(trips, pairs, weight)
        self._itineraries, self._legs = _of_pairs(system.modes.itineraries, system.legs, pairs)
        self._trip_shares = (self._market.owners + self._market.others).sum(axis=1) / trips.sum()

        per_minute = (land.commute_sensitivity + land.service_sensitivity) / 2
        self._relocation = 0.0 if frozen else SKETCH.relocation_share * per_minute / travel.mode_sensitivity
        generation = travel.cost_elasticity / np.maximum(cost.ravel()[pairs], ASSUMED.min_trip_cost)
        self._exponent = self._relocation + generation / travel.mode_sensitivity
        legs = self._transit(base.frequency).leg_weights(self._hop_minutes, base.load_factor)
        _, self._not_by_bus = _leg_riders(self._itineraries, legs, self._market, weight, 0 * weight)

    def __call__(self, frequency: Floats, seats: Floats | None = None) -> Floats:
        """Boardings and peak load, `(routes, 24, 2)`. `seats` is each route's bus capacity."""
        system, transit = self._base.system, self._transit(frequency)
        capacity = system.seats_by_stop(seats) * np.maximum(transit.frequency, 1e-9)

        def respond(unknowns: Unknowns) -> tuple[Unknowns, tuple[Floats, Floats]]:
            boarding, aboard = transit.load(self._riders(transit.leg_weights(self._hop_minutes, *unknowns)))
            return (aboard / capacity,), (boarding, aboard)

        guess = (guessed_load_factor(self._base, frequency, seats),)
        boarding, aboard = (
            Anderson(guess).solve(respond, guess, SKETCH.tolerance, SKETCH.max_iterations).outcome
        )
        peak_load = np.zeros(frequency.shape)
        np.maximum.at(peak_load, system.routes.stop_route, aboard)
        return np.stack([system.routes.by_route(boarding), peak_load], axis=-1)

    def _transit(self, frequency: Floats) -> TransitAssignment:
        system = self._base.system
        transit = TransitAssignment(self._legs, system.routes.stop_route, frequency, system.settings)
        transit.prefer(self._base.preferences)
        return transit

    def _riders(self, legs: Floats) -> Floats:
        """Trips that move to one pair leave another, so the city's mean gain in them is divided out."""
        riders, not_by_bus = _leg_riders(
            self._itineraries, legs, self._market, self._not_by_bus, self._exponent
        )
        moved = (self._not_by_bus / not_by_bus) ** self._relocation - 1
        return riders / (1 + (self._trip_shares * moved).sum())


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


@kernel
def _leg_riders(
    itineraries: Itineraries, leg: Floats, market: BusMarket, usual: Floats, exponent: Floats
) -> tuple[Floats, Floats]:
    """`split_trips` for the bus alone. It also gives each pair's trips by other modes.

    In a logit model those fall exactly as the exponential of the logsum rises. So their `usual` number over
    their new one, to an `exponent`, is the growth of the pair's trips.
    """
    start, legs, prior, _ = itineraries
    riders, each = np.zeros(leg.shape), np.empty((np.diff(start).max() if len(prior) else 0, HOURS))
    tiny, not_by_bus = at_hours(riders, 0) + TINY, np.empty(len(usual))
    for pair in range(len(start) - 1):
        begin, end, nest_sum = start[pair], start[pair + 1], tiny
        for at in range(begin, end):
            weight = itinerary_weight(prior, legs, leg, at)
            simd.store(each, at - begin, weight)
            nest_sum += weight
        bus = simd.sqrt(nest_sum)
        owners = at_hours(market.owners, pair) / (bus + at_hours(market.owners_rivals, pair))
        others = at_hours(market.others, pair) / (bus + at_hours(market.others_rivals, pair))
        rest = owners * at_hours(market.owners_rivals, pair) + others * at_hours(market.others_rivals, pair)
        not_by_bus[pair] = simd.total(rest) + TINY
        rate = (usual[pair] / not_by_bus[pair]) ** exponent[pair] * bus * (owners + others) / nest_sum
        for at in range(begin, end):
            taking = rate * at_hours(each, at - begin)
            for ridden in legs[at]:
                if ridden:
                    simd.store(riders, ridden, at_hours(riders, ridden) + taking)
    return riders, not_by_bus
