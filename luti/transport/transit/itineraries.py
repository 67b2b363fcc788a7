"""Choice sets of bus itineraries between each two zones, found once under today's service.

An itinerary is up to three legs, which `raptor` finds between access points. A leg is a ride between two
stops, with an option for each of its common lines, so that frequencies add on a shared corridor. The sets do
not depend on the service simulated, which keeps the response smooth.

Between two points, riders choose by path-size logit. Itineraries on the same routes are then merged, and
given priors under which the zones' nest returns, at today's usual frequencies, the mean of the points' bus
weights and each itinerary's share of it. Where there are too many, the small ones are thinned by systematic
sampling in proportion to size. That keeps each route's share on average, whereas keeping the largest would
drop the feeders, whose riders are spread over many itineraries.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from ebusdata.jit import kernel, no_alloc_step, step
from ebusdata.waiting import wait_cost
from luti.assumptions import ASSUMED
from luti.parallel import of_each_origin
from luti.settings import SimulatorSettings
from luti.transport.transit.access import AccessPoints, access_points
from luti.transport.transit.raptor import (
    MAX_LEGS,
    SEARCH,
    Found,
    TransitNetwork,
    Walks,
    label_stops,
    same_ride,
    search,
)
from luti.transport.transit.routes import BusRoutes
from luti.transport.zone_geometry import ZoneGeometry

NESTING = 2
"""Logit scale of itineraries over that of modes. Not tunable: the mode kernels take a square root for it."""
GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread the samples' offsets evenly over the pairs of zones."""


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
    # How much further than usual the walk between two zones is, as across a river.
    beyond = geometry.walk_km - geometry.local_km - ASSUMED.detour * cdist(geometry.centres, geometry.centres)
    extra_km = np.where(geometry.joined, np.maximum(beyond, 0), -np.inf)

    def from_zone(zone: int) -> tuple[Ints, Ints, Floats, Floats]:
        return _choice_sets(network, points, zone, extra_km[zone], ASSUMED.detour, settings.buses.itineraries)

    counts, rides, prior, walk_km = of_each_origin(len(extra_km), from_zone)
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
        access=_walks_to_stops(points.km, radius + buses.access_km, stops, route, radius / 2),
        transfers=_walks_to_stops(stops, buses.transfer_km, stops, route),
        corridor=_walks_to_stops(stops, SEARCH.corridor_km, stops, route),
        cost_per_walk_km=buses.walk_weight * 60 / travel.walk_kmh,
        transfer_minutes=buses.transfer_minutes,
        scale=NESTING * travel.mode_sensitivity,
    )


def _walks_to_stops(
    origins: Floats, reach_km: Floats | float, stops: Floats, route: Ints, spread_km: Floats | float = 0.0
) -> Walks:
    """The nearest stop on each pass of each route within `reach_km`. Coordinates are `(points, 2)`, in km.

    `spread_km` is how far an origin's people are from its middle, which lengthens their walk.
    """
    found = KDTree(stops).query_ball_point(origins, reach_km, return_sorted=True)
    origin = np.repeat(np.arange(len(origins)), [len(near) for near in found])
    stop = np.concatenate(list(found)).astype(np.int64) if len(origin) else origin
    km = np.hypot(*(origins[origin] - stops[stop]).T)
    same_pass = (np.diff(origin) == 0) & (np.diff(stop) == 1) & (np.diff(route[stop]) == 0)
    nearest = np.ones(len(km), dtype=bool)
    nearest[1:] &= ~(same_pass & (km[:-1] < km[1:]))
    nearest[:-1] &= ~(same_pass & (km[1:] < km[:-1]))
    km = ASSUMED.detour * np.hypot(km, np.broadcast_to(spread_km, len(origins))[origin])
    return Walks(np.searchsorted(origin[nearest], np.arange(len(origins) + 1)), stop[nearest], km[nearest])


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


@kernel
def _choice_sets(
    network: TransitNetwork, points: AccessPoints, zone: int, extra_km: Floats, detour: float, wanted: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """From `zone`: the number of itineraries to each zone, and the rides, prior and walk of each.

    The walk all the way between two points is `detour` times the straight line, plus their zones' `extra_km`.
    """
    zones, origin = len(extra_km), points.start[zone]
    labels = [label_stops(network, point) for point in range(origin, points.start[zone + 1])]
    room = len(labels) * np.diff(points.start).max() * (SEARCH.per_point_pair + SEARCH.spare_itineraries)
    found = Found(
        np.empty((room, MAX_LEGS, 2), np.int32), np.empty(room), np.empty(room), np.empty(room, np.int64)
    )
    exits = np.empty(MAX_LEGS * len(network.route)), np.empty((MAX_LEGS * len(network.route), 3), np.int64)
    weight, most = np.empty(room), zones * (wanted + SEARCH.spare_itineraries)
    counts, kept = np.zeros(zones, np.int64), 0
    rides, prior, walk_km = np.empty((most, MAX_LEGS, 2), np.int32), np.empty(most), np.empty(most)
    for other in range(zones):
        rows = 0
        for end in range(points.start[other], points.start[other + 1]):
            for at in range(len(labels)):
                start, first = origin + at, rows
                km = np.hypot(
                    points.km[start, 0] - points.km[end, 0], points.km[start, 1] - points.km[end, 1]
                )
                rows = search(network, labels[at], end, detour * km + extra_km[other], exits, found, first)
                _weigh(network, found, first, rows, points.share[start] * points.share[end], weight)
        if rows == 0:
            continue
        total = weight[:rows].sum()
        _merge(network.route, found, weight[:rows])
        sampled = _thin(weight[:rows], found.hours, wanted, (zone * zones + other) * GOLDEN % 1)
        for row in range(rows):
            if sampled[row] > 0:
                # The waits and rides are left out here, since each service gives its own.
                fixed = found.walk_km[row] * network.cost_per_walk_km
                for leg in range(MAX_LEGS):
                    rides[kept, leg, 0] = found.rides[row, leg, 0]
                    rides[kept, leg, 1] = found.rides[row, leg, 1]
                    fixed += network.transfer_minutes * (leg > 0 and rides[kept, leg, 0] >= 0)
                prior[kept] = np.exp(
                    np.log(total) + np.log(sampled[row]) + network.scale * (found.cost[row] - fixed)
                )
                walk_km[kept] = found.walk_km[row]
                kept, counts[other] = kept + 1, counts[other] + 1
    return counts, rides[:kept].copy(), prior[:kept].copy(), walk_km[:kept].copy()


@no_alloc_step
def _weigh(
    network: TransitNetwork, found: Found, first: int, stop: int, share: float, weight: Floats
) -> None:
    """Divide two points' bus weight, times their `share` of the zones' trips, among their itineraries."""
    rides, nest = found.rides, 1e-300
    for own in range(first, stop):
        # Its path size: a route that two itineraries use counts half for each.
        size, legs = 0.0, 0
        while legs < MAX_LEGS and rides[own, legs, 0] >= 0:
            users = 0
            for other in range(first, stop):
                for leg in range(MAX_LEGS):
                    on = rides[other, leg, 0]
                    users += on >= 0 and network.route[on] == network.route[rides[own, legs, 0]]
            size, legs = size + 1 / users, legs + 1
        weight[own] = size / legs * np.exp(-network.scale * found.cost[own])
        nest += weight[own]
    for own in range(first, stop):
        weight[own] *= share / np.sqrt(nest)


@step
def _merge(route: Ints, found: Found, weight: Floats) -> None:
    """Give the weight of all itineraries on the same routes to the heaviest of them."""
    keys, heads = np.zeros(len(weight), np.int64), np.empty(len(weight), np.int64)
    totals, groups = np.zeros(len(weight)), 0
    for row in range(len(weight)):
        key = 0
        for leg in range(MAX_LEGS):
            on = found.rides[row, leg, 0]
            key = key * (route[-1] + 2) + (route[on] + 1 if on >= 0 else 0)
        group = 0
        while group < groups and keys[group] != key:
            group += 1
        if group == groups or weight[row] > weight[heads[group]]:
            keys[group], heads[group] = key, row
        totals[group] += weight[row]
        groups = max(groups, group + 1)
    weight[:] = 0.0
    for group in range(groups):
        weight[heads[group]] = totals[group]


@step
def _thin(weight: Floats, hours: Ints, wanted: int, offset: float) -> Floats:
    """At most `wanted` weights with the same sum, and spare ones for hours that those do not serve.

    A weight above the threshold stays. A smaller one is raised to it with the chance that keeps its mean.
    """
    threshold, large, before = np.inf, 0, -1
    while large != before and large < wanted:
        small, before, large = 0.0, large, 0
        for each in weight:
            small += each if each < threshold else 0.0
        threshold = small / (wanted - before)
        for each in weight:
            large += each > 0 and each >= threshold
    sampled, count, served = np.zeros(len(weight)), 0, 0
    for row in range(len(weight)):
        if weight[row] >= threshold:
            sampled[row] = weight[row]
        elif count + large < wanted:
            offset += weight[row] / threshold
            if offset >= 1:
                sampled[row], offset, count = threshold, offset - 1, count + 1
        served |= hours[row] if sampled[row] > 0 else 0
    for _ in range(SEARCH.spare_itineraries):
        pick, heaviest = -1, 0.0
        for row in range(len(weight)):
            if hours[row] & ~served and weight[row] > heaviest:
                pick, heaviest = row, weight[row]
        if pick >= 0:
            sampled[pick], served = heaviest, served | hours[pick]
    return sampled
