"""The itineraries between two zones, gathered from those between their access points.

Between two points, riders choose by path-size logit. Itineraries on the same routes are then merged, and
given priors under which the zones' nest returns, at today's usual frequencies, the mean of the points' bus
weights and each itinerary's share of it. Where there are too many, the small ones are thinned by systematic
sampling in proportion to size. That keeps each route's share on average, whereas keeping the largest would
drop the feeders, whose riders are spread over many itineraries.
"""

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel, no_alloc_step, step
from luti.transport.transit.access import AccessPoints
from luti.transport.transit.raptor import MAX_LEGS, SEARCH, Found, TransitNetwork, label_stops, search

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread the samples' offsets evenly over the pairs of zones."""


@kernel
def choice_sets(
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
                    rides[kept, leg, 0], rides[kept, leg, 1] = (
                        found.rides[row, leg, 0],
                        found.rides[row, leg, 1],
                    )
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
