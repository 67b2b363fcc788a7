"""Round-based search for bus itineraries, as in RAPTOR, on expected waits in place of departure times.

It takes an access point and today's network. Round k labels each stop with its least cost by k buses, if that
beats fewer. A destination gets its cheapest distinct labels, and more for hours that those do not serve. This
is a heuristic choice set, not the k shortest paths.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel, no_alloc_step

MAX_LEGS = 3


class ItineraryParameters(NamedTuple):
    """Which itineraries are kept, and which routes are common lines. A tuple, so that kernels can read it."""

    per_point_pair: int = 3
    """Most itineraries between two access points, besides the spare ones; 1 or more."""
    max_tries: int = 12
    """Most labels examined to find them; at least `per_point_pair`."""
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


class Walks(NamedTuple):
    """The walks from origin `p` are the entries from `start[p]` to `start[p + 1]`, by rising stop."""

    start: Ints
    stop: Ints
    km: Floats


class TransitNetwork(NamedTuple):
    """Today's buses as the search sees them. Costs are in in-vehicle minutes."""

    route: Ints
    """`(stops,)`."""
    minutes: Floats
    """`(stops,)`: cumulative running time, whose differences along a route are ride times."""
    boarding_cost: Floats
    """`(legs, routes)`: of taking a journey's first bus, its second and so on, as far as allowed."""
    hours: Ints
    """`(routes,)`: a bit for each hour in which the route runs."""
    access: Walks
    """From each access point."""
    transfers: Walks
    corridor: Walks
    """Stops so close that a rider can wait for both."""
    cost_per_walk_km: float
    transfer_minutes: float
    scale: float
    """Of the logit among itineraries, per minute."""


class Labels(NamedTuple):
    """The best way from one access point to each stop by one bus, two and so on: `(legs, stops)`."""

    cost: Floats
    walked_km: Floats
    hours: Ints
    """A bit for each hour in which all of its legs run."""
    boarded: Ints
    """Where the last bus was boarded."""
    came_from: Ints
    """For a stop of boarding, where the bus before was left."""


class Found(NamedTuple):
    """Room for itineraries, and what is known of each."""

    rides: Ints
    """`(itineraries, MAX_LEGS, 2)`: where each leg is boarded and left, or -1."""
    cost: Floats
    walk_km: Floats
    hours: Ints


@kernel
def label_stops(network: TransitNetwork, origin: int) -> Labels:
    shape = (len(network.boarding_cost), len(network.route))
    cost, walked, hours = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, np.int64)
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
                hours[leg, stop] = network.hours[route] & (
                    hours[leg - 1, came_from[leg, since]] if leg else -1
                )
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
    return Labels(cost, walked, hours, boarded, came_from)


@no_alloc_step
def search(
    network: TransitNetwork,
    labels: Labels,
    end: int,
    direct_km: float,
    exits: tuple[Floats, Ints],
    found: Found,
    first: int,
) -> int:
    """Write the itineraries to access point `end` from row `first` on, and return the row after them.

    None has more walking than `direct_km`, the walk all the way. `exits` is room for each label and walk.
    """
    access, (costs, which), legs = network.access, exits, len(labels.cost)
    count, best = 0, np.inf
    for leg in range(legs):
        for walk in range(access.start[end], access.start[end + 1]):
            stop, km = access.stop[walk], access.km[walk]
            if labels.hours[leg, stop] and labels.walked_km[leg, stop] + km < direct_km:
                costs[count] = labels.cost[leg, stop] + km * network.cost_per_walk_km
                which[count, 0], which[count, 1], which[count, 2] = leg, walk, labels.hours[leg, stop]
                best, count = min(best, costs[count]), count + 1
    row, served, tries, spare = first, 0, 0, 0
    while spare < SEARCH.spare_itineraries or tries < SEARCH.max_tries:
        is_wanted = row - first < SEARCH.per_point_pair and tries < SEARCH.max_tries
        pick, least = -1, best + SEARCH.slack_minutes if is_wanted else np.inf
        for at in range(count):
            if costs[at] < least and (is_wanted or which[at, 2] & ~served):
                pick, least = at, costs[at]
        if pick < 0 and not is_wanted:
            break
        tries = tries + 1 if is_wanted and pick >= 0 else SEARCH.max_tries
        if pick < 0:
            continue
        last, walk, hours = which[pick, 0], which[pick, 1], which[pick, 2]
        costs[pick] = np.inf
        _trace(labels, last, access.stop[walk], found.rides[row])
        if hours & ~served or _is_new(network, found.rides, first, row):
            found.cost[row], found.hours[row] = least, hours
            found.walk_km[row] = labels.walked_km[last, access.stop[walk]] + access.km[walk]
            row, served, spare = row + 1, served | hours, spare + (not is_wanted)
    return row


@no_alloc_step
def _trace(labels: Labels, last: int, stop: int, rides: Ints) -> None:
    """Write the legs that end at `stop`."""
    for leg in range(last + 1, MAX_LEGS):
        rides[leg, 0] = rides[leg, 1] = -1
    for leg in range(last, -1, -1):
        rides[leg, 0], rides[leg, 1] = labels.boarded[leg, stop], stop
        stop = labels.came_from[leg, labels.boarded[leg, stop]]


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
