"""Variants that replace a route in some hours, such as a shorter last trip, join that route's line.

It is a greedy insertion, the busiest variant first. A variant that is a line of its own is put beside a route
of the same feed route and direction with which it shares no hour, so that in every hour the routes that run
still follow each other. It joins only where that adds no km to an even service.
"""

import numpy as np

from ebusdata.arrays import Bools, Floats


def with_stand_ins(
    lines: list[list[int]],
    families: np.ndarray,
    ends: tuple[Floats, Floats],
    loop: Bools,
    km: Floats,
    frequency: Floats,
) -> list[list[int]]:
    """`lines` hold routes in running order. The arrays are by route, and the ends are in km on a plane."""
    (start, end), running = ends, frequency > 0
    # Each line as its places in the cycle, each place with the routes that take turns in it.
    cycles = [[[route] for route in line] for line in lines]
    hosts: dict[object, list[tuple[list[list[int]], list[int]]]] = {}
    for cycle in cycles:
        for place in cycle if len(cycle) > 1 or loop[cycle[0][0]] else ():
            hosts.setdefault(families[place[0]], []).append((cycle, place))

    def even_km(routes: list[int]) -> float:
        total = 0.0
        for hour in np.flatnonzero(running[routes].any(axis=0)):
            now = np.array(routes)[running[routes, hour]]
            empty = np.linalg.norm(end[now] - start[np.roll(now, -1)], axis=1)
            total += frequency[now, hour].max() * (km[now] + empty).sum()
        return total

    def apart(route: int, first: Floats, last: Floats) -> float:
        return float(np.linalg.norm(start[route] - first) + np.linalg.norm(end[route] - last))

    for own in sorted((c for c in cycles if len(c) == 1), key=lambda c: -frequency[c[0][0]].sum()):
        route, options = own[0][0], []
        for number, (cycle, place) in enumerate(hosts.get(families[route], ()) if len(own[0]) == 1 else ()):
            main = place[0]
            same_way = apart(route, start[main], end[main]) <= apart(route, end[main], start[main]) + 1e-6
            if cycle and cycle is not own and same_way and not (running[place] & running[route]).any():
                before = [member for each in cycle for member in each]
                after = [member for each in cycle for member in each + [route] * (each is place)]
                added = even_km(after) - even_km(before) - even_km([route])
                options.append((round(added, 6), apart(route, start[main], end[main]), number))
        if options and min(options)[0] <= 0:
            hosts[families[route]][min(options)[2]][1].append(route)
            own.clear()
    return [[route for place in cycle for route in place] for cycle in cycles if cycle]
