"""The search for bus itineraries from one origin, in rounds of one more bus each, as in RAPTOR."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from luti.parallel import inner_kernel, kernel
from luti.transport.transit.walks import Walks

MAX_LEGS = 3
SLACK_MINUTES = 20.0
"""An itinerary that costs this much more than the best is kept only for hours that no better one serves."""
SPARE_ITINERARIES = 2
SLOWER_RIDE, SLOWER_MINUTES = 1.25, 2.0
"""Riders take whichever bus comes first, unless its ride is longer than theirs times one, plus the other."""


class Timetable(NamedTuple):
    """Today's buses as the search sees them. Costs are in minutes of riding."""

    route: Ints
    """`(stops,)`."""
    minutes: Floats
    """`(stops,)`: a clock that runs along each route."""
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
    table: Timetable, origin: int, direct_km: Floats, wanted: int, counts: Ints, rides: Ints, walk_km: Floats
) -> int:
    """Write the origin's itineraries, destination by destination, and return their number.

    `rides` is `(itineraries, MAX_LEGS, 2)`: where each leg is boarded and left, or -1. No itinerary has more
    walking than `direct_km`, the walk all the way.
    """
    cost, walked, boarded, came_from = _rounds(table, origin)
    access, found = table.access, 0
    any_hour = 0
    for hours in table.hours:
        any_hour |= hours
    offers = np.empty(len(cost) * len(table.route))
    for end in range(len(counts)):
        first, exits = found, access.start[end + 1] - access.start[end]
        for leg in range(len(cost)):
            for way in range(exits):
                stop, km = access.stop[access.start[end] + way], access.km[access.start[end] + way]
                is_sensible = walked[leg, stop] + km < direct_km[end]
                offers[leg * exits + way] = (
                    cost[leg, stop] + km * table.cost_per_walk_km if is_sensible else np.inf
                )
        served, best = 0, np.inf
        while exits and found - first < wanted + SPARE_ITINERARIES:
            pick = _cheapest(offers, len(cost) * exits)
            offer, offers[pick] = offers[pick], np.inf
            best = min(best, offer)
            is_wanted = found - first < wanted and offer <= best + SLACK_MINUTES
            if offer == np.inf or (served == any_hour and not is_wanted):
                break
            last, way = pick // exits, access.start[end] + pick % exits
            hours = _trace(table, boarded, came_from, last, access.stop[way], rides[found])
            if hours & ~served or (hours and is_wanted and _is_new(table, rides, first, found)):
                walk_km[found] = walked[last, access.stop[way]] + access.km[way]
                served |= hours
                found += 1
        counts[end] = found - first
    return found


@inner_kernel
def _cheapest(offers: Floats, count: int) -> int:
    pick, least = 0, offers[0]
    for at in range(1, count):
        if offers[at] < least:
            pick, least = at, offers[at]
    return pick


@kernel
def _rounds(table: Timetable, origin: int) -> tuple[Floats, Floats, Ints, Ints]:
    """By leg and stop: cost and km walked on arriving, where that bus was boarded, and the last one left."""
    shape = (len(table.boarding_cost), len(table.route))
    cost, walked = np.full(shape, np.inf), np.zeros(shape)
    boarded, came_from = np.full(shape, -1), np.full(shape, -1)
    cheapest, ready, ready_km = np.full(shape[1], np.inf), np.full(shape[1], np.inf), np.zeros(shape[1])
    access, transfers = table.access, table.transfers
    for way in range(access.start[origin], access.start[origin + 1]):
        ready[access.stop[way]] = access.km[way] * table.cost_per_walk_km
        ready_km[access.stop[way]] = access.km[way]
    for leg in range(shape[0]):
        aboard, since = np.inf, -1
        for stop, route in enumerate(table.route):
            if stop and route != table.route[stop - 1]:
                aboard = np.inf
            if aboard + table.minutes[stop] < cheapest[stop]:
                cost[leg, stop] = cheapest[stop] = aboard + table.minutes[stop]
                boarded[leg, stop], walked[leg, stop] = since, ready_km[since]
            fresh = ready[stop] + table.boarding_cost[leg, route] - table.minutes[stop]
            if fresh < aboard:
                aboard, since = fresh, stop
        ready[:] = np.inf
        for stop in range(shape[1] if leg + 1 < shape[0] else 0):
            if cost[leg, stop] == np.inf:
                continue
            for way in range(transfers.start[stop], transfers.start[stop + 1]):
                to, km = transfers.stop[way], transfers.km[way]
                offer = cost[leg, stop] + km * table.cost_per_walk_km
                if offer < ready[to]:
                    ready[to], ready_km[to], came_from[leg + 1, to] = offer, walked[leg, stop] + km, stop
    return cost, walked, boarded, came_from


@inner_kernel
def _trace(table: Timetable, boarded: Ints, came_from: Ints, last: int, stop: int, rides: Ints) -> int:
    """Write the legs that end at `stop`, and return the hours in which all of them run."""
    for leg in range(last + 1, MAX_LEGS):
        rides[leg, 0] = rides[leg, 1] = -1
    hours = -1
    for leg in range(last, -1, -1):
        rides[leg, 0], rides[leg, 1] = boarded[leg, stop], stop
        hours &= table.hours[table.route[stop]]
        stop = came_from[leg, boarded[leg, stop]]
    return hours


@inner_kernel
def _is_new(table: Timetable, rides: Ints, first: int, candidate: int) -> bool:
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
                    route = table.route[rides[candidate, own, 0]]
                    is_covered = same_ride(table, on, off, route)[0] >= 0
        if is_covered:
            return False
    return True


@inner_kernel
def same_ride(table: Timetable, on: int, off: int, route: int) -> tuple[int, int]:
    """Where to board and leave `route` in place of the ride from `on` to `off`; -1 if it will not do."""
    if route == table.route[on]:
        return int(on), int(off)
    near, ride = table.corridor, (-1, -1)
    longest = SLOWER_RIDE * (table.minutes[off] - table.minutes[on]) + SLOWER_MINUTES
    for here in range(near.start[on], near.start[on + 1]):
        start = near.stop[here]
        if table.route[start] != route:
            continue
        for there in range(near.start[off], near.start[off + 1]):
            end = near.stop[there]
            if (
                table.route[end] == route
                and end > start
                and table.minutes[end] - table.minutes[start] < longest
            ):
                ride, longest = (start, end), table.minutes[end] - table.minutes[start]
    return ride
