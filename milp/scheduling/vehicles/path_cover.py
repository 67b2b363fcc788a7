"""The least fleet without batteries: a minimum path cover of the trips, by bipartite matching.

The graph is never built. A bus that can make a departure from a place can make every later one, so a
breadth-first search for augmenting paths keeps one pointer a place, as in a time-space network, and a pass
takes trips x places steps. The matching is maximum, so the fleet is exact. Short empty drives are admitted
before long ones, which keeps them few but not least.
"""

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel
from milp.scheduling.vehicles.problem import EPS, Drives, TimedTrips

RADII_KM = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0, np.inf)


def fleet_bound(trips: TimedTrips, drives: Drives, layover_minutes: float) -> int:
    """No schedule has fewer buses."""
    return int((path_cover(trips, drives, layover_minutes) < 0).sum())


def path_cover(trips: TimedTrips, drives: Drives, layover_minutes: float) -> Ints:
    """The trip that follows each trip on its bus, or -1. Each type of bus is covered on its own."""
    ready, following = trips.ready(layover_minutes), np.full(len(trips), -1)
    bus_types = np.zeros(len(trips)) if trips.bus_type is None else trips.bus_type
    for bus_type in np.unique(bus_types):
        own = np.flatnonzero(bus_types == bus_type)
        ends = trips.origin[own], trips.destination[own]
        after = _cover(
            TimedTrips(("",) * len(own), trips.start[own], ready[own], *ends, trips.kwh[own]), drives
        )
        following[own] = np.where(after < 0, -1, own[after])
    return following


def given_cover(trips: TimedTrips, drives: Drives, layover_minutes: float) -> Ints | None:
    """The same for the trips' own blocks, each cut where its bus cannot go on. None if there are none."""
    if trips.block is None:
        return None
    order = np.lexsort((trips.start, trips.block))
    one, other = order[:-1], order[1:]
    there = trips.ready(layover_minutes)[one] + drives.minutes[trips.destination[one], trips.origin[other]]
    goes_on = (trips.block[one] == trips.block[other]) & (there <= trips.start[other] + EPS)
    if trips.bus_type is not None:
        goes_on &= trips.bus_type[one] == trips.bus_type[other]
    following = np.full(len(trips), -1)
    following[one[goes_on]] = other[goes_on]
    return following


def _cover(trips: TimedTrips, drives: Drives) -> Ints:
    """Of trips whose `end` includes the layover."""
    departures, first = departures_by_place(trips, len(drives.km))
    nearest = np.argsort(drives.km, axis=1, kind="stable")
    km, minutes = (np.take_along_axis(each, nearest, axis=1) for each in (drives.km, drives.minutes))
    ready, destination = trips.end - EPS, trips.destination.astype(np.int64)
    by_time = np.argsort(ready, kind="stable")
    after, before = np.full(len(trips), -1), np.full(len(trips), -1)
    leaves = trips.start[departures].astype(float)
    for radius in RADII_KM:
        within = ((km <= radius) & np.isfinite(minutes)).sum(axis=1)
        while _augment(by_time, ready, destination, leaves, first, nearest, minutes, within, after, before):
            pass
    return np.where(after < 0, -1, departures[after])


def departures_by_place(trips: TimedTrips, places: int) -> tuple[Ints, Ints]:
    """The trips by origin and then by time, and where each place's begin, `(places + 1,)`."""
    order = np.lexsort((trips.start, trips.origin))
    return order, np.searchsorted(trips.origin[order], np.arange(places + 1))


@kernel
def _augment(
    by_time: Ints,
    ready: Floats,
    destination: Ints,
    leaves: Floats,
    first: Ints,
    nearest: Ints,
    minutes: Floats,
    within: Ints,
    after: Ints,
    before: Ints,
) -> int:
    """Grow a search tree from each unmatched arrival, latest first, and count those that get matched.

    `after` holds each arrival's departure, as a position in `leaves`, and `before` the reverse.
    """
    unseen = first[1:].copy()
    queue, parent = after.copy(), after.copy()
    matched = 0
    for root in by_time[::-1]:
        if after[root] >= 0:
            continue
        queue[0], head, tail, free = root, 0, 1, -1
        while head < tail and free < 0:
            trip = queue[head]
            head += 1
            here = destination[trip]
            for rank in range(within[here]):
                place, there = nearest[here, rank], ready[trip] + minutes[here, rank]
                while free < 0 and unseen[place] > first[place] and leaves[unseen[place] - 1] >= there:
                    unseen[place] -= 1
                    departure = unseen[place]
                    parent[departure] = trip
                    if before[departure] < 0:
                        free = departure
                    else:
                        queue[tail] = before[departure]
                        tail += 1
        matched += free >= 0
        while free >= 0:
            trip = parent[free]
            before[free] = trip
            after[trip], free = free, after[trip]
    return matched
