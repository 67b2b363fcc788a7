"""Round-based search for bus itineraries, as in RAPTOR, on expected waits in place of departure times.

It takes an origin and today's network. Round k labels each stop with its least cost by k buses, if that beats
fewer. A destination gets its cheapest distinct labels, and more for hours that those do not serve. This is a
heuristic choice set, not the k shortest paths.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel, no_alloc_step
from luti.transport.transit.walks import Walks

MAX_LEGS = 3


class ItineraryParameters(NamedTuple):
    """Which itineraries are kept, and which routes are common lines. A tuple, so that kernels can read it."""

    slack_minutes: float = 20.0
    """Cost above the best beyond which an itinerary is kept only for hours not yet served; 0 or more."""
    spare_itineraries: int = 2
    """Most itineraries kept for such hours, beyond those wanted; 0 or more."""
    corridor_km: float = 0.3
    """Distance within which a rider can wait at two stops at once; 0 or more."""
    ride_ratio: float = 1.25
    """A common line's ride takes less than this times the leg's own, plus `ride_margin`; 1 or more."""
    ride_margin: float = 2.0
    """In minutes; above 0."""


SEARCH = ItineraryParameters()


class TransitNetwork(NamedTuple):
    """Today's buses as the search sees them. Costs are in in-vehicle minutes."""

    route: Ints
    """`(stops,)`."""
    minutes: Floats
    """`(stops,)`: cumulative running time, whose differences along a route are ride times."""
    boarding_cost: Floats
    """`(legs, routes)`: of the wait for a journey's first bus, its second and so on, as far as allowed."""
    hours: Ints
    """`(routes,)`: a bit for each hour in which the route runs."""
    access: Walks
    transfers: Walks
    corridor: Walks
    """Stops so close that a rider can wait for both."""
    cost_per_walk_km: float


@kernel
def search(
    network: TransitNetwork,
    origin: int,
    direct_km: Floats,
    wanted: int,
    counts: Ints,
    rides: Ints,
    walk_km: Floats,
) -> int:
    """Write the origin's itineraries, destination by destination, and return their number.

    `rides` is `(itineraries, MAX_LEGS, 2)`: where each leg is boarded and left, or -1. No itinerary has more
    walking than `direct_km`, the walk all the way.
    """
    cost, walked, boarded, came_from = _rounds(network, origin)
    access, found = network.access, 0
    any_hour = 0
    for hours in network.hours:
        any_hour |= hours
    exit_costs = np.empty(len(cost) * len(network.route))
    for end in range(len(counts)):
        first, exits = found, access.start[end + 1] - access.start[end]
        for leg in range(len(cost)):
            for walk in range(exits):
                stop, km = access.stop[access.start[end] + walk], access.km[access.start[end] + walk]
                beats_walking = walked[leg, stop] + km < direct_km[end]
                exit_costs[leg * exits + walk] = (
                    cost[leg, stop] + km * network.cost_per_walk_km if beats_walking else np.inf
                )
        served, best = 0, np.inf
        while exits and found - first < wanted + SEARCH.spare_itineraries:
            pick = _cheapest(exit_costs, len(cost) * exits)
            label, exit_costs[pick] = exit_costs[pick], np.inf
            best = min(best, label)
            is_wanted = found - first < wanted and label <= best + SEARCH.slack_minutes
            if label == np.inf or (served == any_hour and not is_wanted):
                break
            last, walk = pick // exits, access.start[end] + pick % exits
            hours = _trace(network, boarded, came_from, last, access.stop[walk], rides[found])
            if hours & ~served or (hours and is_wanted and _is_new(network, rides, first, found)):
                walk_km[found] = walked[last, access.stop[walk]] + access.km[walk]
                served |= hours
                found += 1
        counts[end] = found - first
    return found


@no_alloc_step
def _cheapest(exit_costs: Floats, count: int) -> int:
    pick, least = 0, exit_costs[0]
    for at in range(1, count):
        if exit_costs[at] < least:
            pick, least = at, exit_costs[at]
    return pick


@kernel
def _rounds(network: TransitNetwork, origin: int) -> tuple[Floats, Floats, Ints, Ints]:
    """By leg and stop: cost and km walked on arriving, where that bus was boarded, and the last one left."""
    shape = (len(network.boarding_cost), len(network.route))
    cost, walked = np.full(shape, np.inf), np.zeros(shape)
    boarded, came_from = np.full(shape, -1), np.full(shape, -1)
    cheapest, ready, ready_km = np.full(shape[1], np.inf), np.full(shape[1], np.inf), np.zeros(shape[1])
    access, transfers = network.access, network.transfers
    for walk in range(access.start[origin], access.start[origin + 1]):
        ready[access.stop[walk]] = access.km[walk] * network.cost_per_walk_km
        ready_km[access.stop[walk]] = access.km[walk]
    for leg in range(shape[0]):
        aboard, since = np.inf, -1
        for stop, route in enumerate(network.route):
            if stop and route != network.route[stop - 1]:
                aboard = np.inf
            if aboard + network.minutes[stop] < cheapest[stop]:
                cost[leg, stop] = cheapest[stop] = aboard + network.minutes[stop]
                boarded[leg, stop], walked[leg, stop] = since, ready_km[since]
            boarding_here = ready[stop] + network.boarding_cost[leg, route] - network.minutes[stop]
            if boarding_here < aboard:
                aboard, since = boarding_here, stop
        ready[:] = np.inf
        for stop in range(shape[1] if leg + 1 < shape[0] else 0):
            if cost[leg, stop] == np.inf:
                continue
            for walk in range(transfers.start[stop], transfers.start[stop + 1]):
                to, km = transfers.stop[walk], transfers.km[walk]
                label = cost[leg, stop] + km * network.cost_per_walk_km
                if label < ready[to]:
                    ready[to], ready_km[to], came_from[leg + 1, to] = label, walked[leg, stop] + km, stop
    return cost, walked, boarded, came_from


@no_alloc_step
def _trace(network: TransitNetwork, boarded: Ints, came_from: Ints, last: int, stop: int, rides: Ints) -> int:
    """Write the legs that end at `stop`, and return the hours in which all of them run."""
    for leg in range(last + 1, MAX_LEGS):
        rides[leg, 0] = rides[leg, 1] = -1
    hours = -1
    for leg in range(last, -1, -1):
        rides[leg, 0], rides[leg, 1] = boarded[leg, stop], stop
        hours &= network.hours[network.route[stop]]
        stop = came_from[leg, boarded[leg, stop]]
    return hours


@no_alloc_step
def _is_new(network: TransitNetwork, rides: Ints, first: int, candidate: int) -> bool:
    """False if the candidate's routes can stand in for every leg of a better itinerary."""
    for better in range(first, candidate):
        is_covered = True
        for leg in range(MAX_LEGS):
            on, off = rides[better, leg, 0], rides[better, leg, 1]
            if on < 0 or not is_covered:
                break
            is_covered = False
            for own in range(MAX_LEGS):
                if rides[candidate, own, 0] >= 0 and not is_covered:
                    route = network.route[rides[candidate, own, 0]]
                    is_covered = same_ride(network, on, off, route)[0] >= 0
        if is_covered:
            return False
    return True


@no_alloc_step
def same_ride(network: TransitNetwork, on: int, off: int, route: int) -> tuple[int, int]:
    """Where to board and leave `route` in place of the ride from `on` to `off`; -1 if it will not do."""
    if route == network.route[on]:
        return int(on), int(off)
    near, ride = network.corridor, (-1, -1)
    longest = SEARCH.ride_ratio * (network.minutes[off] - network.minutes[on]) + SEARCH.ride_margin
    for here in range(near.start[on], near.start[on + 1]):
        start = near.stop[here]
        if network.route[start] != route:
            continue
        for there in range(near.start[off], near.start[off + 1]):
            end = near.stop[there]
            if (
                network.route[end] == route
                and end > start
                and network.minutes[end] - network.minutes[start] < longest
            ):
                ride, longest = (start, end), network.minutes[end] - network.minutes[start]
    return ride
