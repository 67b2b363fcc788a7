"""Choice sets of bus itineraries between each two zones, found once under today's service.

An itinerary is up to three legs, found by `raptor` and gathered by zone in `choice_sets`. A leg is
a ride between two stops, with an option for each of its common lines, so that frequencies add on a shared
corridor. The sets do not depend on the service simulated, which keeps the response smooth.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from ebusdata.jit import kernel
from ebusdata.waiting import wait_cost
from luti.assumptions import ASSUMED
from luti.parallel import in_blocks
from luti.settings import SimulatorSettings
from luti.transport.transit.access import AccessPoints, access_points
from luti.transport.transit.choice_sets import choice_sets
from luti.transport.transit.raptor import MAX_LEGS, SEARCH, TransitNetwork, same_ride
from luti.transport.transit.routes import BusRoutes
from luti.transport.transit.walks import walks_to_stops
from luti.transport.zone_geometry import ZoneGeometry

NESTING = 2
"""Logit scale of itineraries over that of modes. Not tunable: the mode kernels take a square root for it."""


class Itineraries(NamedTuple):
    """Those from zone `a` to zone `b` start at `start[a * zones + b]`."""

    start: Ints
    legs: Ints
    """`(itineraries, MAX_LEGS)`, filled up with leg 0, which costs nothing."""
    prior: Floats
    """The logit weight of all that no service changes: walking, fare, transfers and overlap."""
    walk_km: Floats


class Legs(NamedTuple):
    """The options of leg `l` start at `start[l]`."""

    start: Ints
    on: Ints
    off: Ints
    is_transfer: Bools


def find_itineraries(
    geometry: ZoneGeometry,
    routes: BusRoutes,
    hop_minutes: Floats,
    today: Floats,
    settings: SimulatorSettings,
    fare_minutes: float,
) -> tuple[Itineraries, Legs]:
    stops = geometry.plane.to_km(routes.stop_degrees)
    points = access_points(geometry, stops, settings.buses.access_km)
    network = _transit_network(points, stops, routes.stop_route, hop_minutes, today, settings)
    counts, rides, prior, walk_km = _search_all(network, points, geometry, settings.buses.itineraries)
    leg_of_ride, legs = _number_legs(network, rides)
    prior *= np.exp(-network.scale * fare_minutes)
    return Itineraries(np.r_[0, counts.cumsum()], leg_of_ride, prior, walk_km), legs


def _transit_network(
    points: AccessPoints,
    stops: Floats,
    route: Ints,
    hop_minutes: Floats,
    today: Floats,
    settings: SimulatorSettings,
) -> TransitNetwork:
    buses, travel = settings.buses, settings.travel
    # A route that stands idle today is still offered, as a rare one, since a service may run it.
    frequency = np.where(today.any(axis=1, keepdims=True), today, 1.0 * today.any(axis=0))
    usual = frequency.sum(axis=1) / max(today.any(axis=0).sum(), 1)
    first = wait_cost(usual, buses.unplanned_wait_minutes, travel.waiting_weight)
    later = wait_cost(usual, buses.unplanned_transfer_minutes, travel.waiting_weight) + buses.transfer_minutes
    radius = points.radius_km
    return TransitNetwork(
        route=route,
        minutes=hop_minutes.cumsum(),
        boarding_cost=np.array([first] + [later] * buses.max_transfers),
        hours=((frequency > 0) << np.arange(HOURS)).sum(axis=1),
        access=walks_to_stops(points.km, radius + buses.access_km, stops, route, radius / 2),
        transfers=walks_to_stops(stops, buses.transfer_km, stops, route),
        corridor=walks_to_stops(stops, SEARCH.corridor_km, stops, route),
        cost_per_walk_km=buses.walk_weight * 60 / travel.walk_kmh,
        transfer_minutes=buses.transfer_minutes,
        scale=NESTING * travel.mode_sensitivity,
    )


def _search_all(
    network: TransitNetwork, points: AccessPoints, geometry: ZoneGeometry, wanted: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """The number of itineraries of each pair of zones, and the rides, prior and walk of each."""
    # How much further than usual the walk between two zones is, as across a river.
    beyond = geometry.walk_km - geometry.local_km - ASSUMED.detour * cdist(geometry.centres, geometry.centres)
    extra_km = np.where(geometry.joined, np.maximum(beyond, 0), -np.inf)

    def search_block(first: int, stop: int) -> list[tuple[Ints, Ints, Floats, Floats]]:
        return [
            choice_sets(network, points, zone, extra_km[zone], ASSUMED.detour, wanted)
            for zone in range(first, stop)
        ]

    found = (each for block in in_blocks(len(extra_km), search_block) for each in block)
    counts, rides, prior, walk_km = map(np.concatenate, zip(*found, strict=True))
    return counts, rides, prior, walk_km


def _number_legs(network: TransitNetwork, rides: Ints) -> tuple[Ints, Legs]:
    stops = max(len(network.route), 1)
    keys = (rides[..., 0].astype(np.int64) * stops + rides[..., 1]) * 2 + (np.arange(MAX_LEGS) > 0)
    numbers, distinct = pd.factorize(np.r_[-1, np.maximum(keys, -1).ravel()])
    on, off = np.divmod(distinct[1:] // 2, stops)
    counts, options = _options(network, on, off)
    on, off = np.ascontiguousarray(options.T)
    legs = Legs(np.r_[0, 0, counts.cumsum()], on, off, distinct % 2 == 1)
    return numbers[1:].reshape(-1, MAX_LEGS).astype(np.uint32), legs


@kernel
def _options(network: TransitNetwork, on: Ints, off: Ints) -> tuple[Ints, Ints]:
    near, most = network.corridor, 0
    for stop in on:
        most += near.start[stop + 1] - near.start[stop]
    counts, options, found = np.zeros(len(on), np.int64), np.empty((most, 2), np.uint32), 0
    for leg in range(len(on)):
        tried = -1
        for walk in range(near.start[on[leg]], near.start[on[leg] + 1]):
            if network.route[near.stop[walk]] != tried:
                tried = network.route[near.stop[walk]]
                start, end = same_ride(network, on[leg], off[leg], tried)
                if start >= 0:
                    options[found, 0], options[found, 1] = start, end
                    found += 1
                    counts[leg] += 1
    return counts, options[:found]
