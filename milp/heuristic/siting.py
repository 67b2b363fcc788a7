"""Assign routes to sites by simulated annealing on the estimates."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, kernel
from milp.heuristic.estimate import Estimates, add_route, best_peak

MEMORY = 1 << 16


class Neighbours(NamedTuple):
    deadhead: Floats
    sites: Ints
    """For each route, the sites from the nearest on."""
    routes: Ints
    """For each route, the routes from the nearest to its nearest site on."""

    @classmethod
    def of(cls, deadhead: Floats) -> "Neighbours":
        sites = np.argsort(deadhead, axis=1, kind="stable")
        routes = np.argsort(deadhead[:, sites[:, 0]].T, axis=1, kind="stable")
        return cls(np.ascontiguousarray(deadhead), np.ascontiguousarray(sites), np.ascontiguousarray(routes))


class Known(NamedTuple):
    """The true costs of stations solved so far, which replace their estimates.

    A station's key is the exclusive or of its site's and its routes'. A newer key may displace an older one.
    """

    route_key: Ints
    site_key: Ints
    key: Ints
    cost: Floats

    @classmethod
    def empty(cls, routes: int, sites: int, random: np.random.Generator) -> "Known":
        route_key, site_key = (random.integers(1, 1 << 62, count) for count in (routes, sites))
        return cls(route_key, site_key, np.zeros(MEMORY, dtype=np.int64), np.zeros(MEMORY))

    def note(self, site: int, routes: Ints, cost: float) -> None:
        key = np.bitwise_xor.reduce(self.route_key[routes]) ^ self.site_key[site]
        self.key[key % MEMORY], self.cost[key % MEMORY] = key, cost


@hot_step
def _near(ranked: Ints, draw: float, usual: float) -> int:
    """One of the ranked: half the time among the first `usual`, and with a long tail."""
    return ranked[int(usual * draw / (1 - draw + usual / len(ranked) + 1e-9))]


@hot_step
def _propose(near: Neighbours, site: Ints, draws: Floats, movers: Ints, targets: Ints) -> int:
    """Fill in the routes that move and where to, and return how many they are."""
    route = int(draws[0] * len(site))
    kind, home, other = draws[1], site[route], _near(near.routes[route], draws[2], 4.0)
    target = _near(near.sites[route], draws[3], 3.0) if draws[4] < 0.5 else site[other]
    movers[0], targets[0] = route, target
    if kind < 0.35:
        return 1
    if kind < 0.7:  # take another route's place; it takes ours, or looks elsewhere
        targets[0], movers[1], targets[1] = site[other], other, home
        if kind < 0.5:
            elsewhere = site[_near(near.routes[other], draws[3], 4.0)]
            targets[1] = _near(near.sites[other], draws[3], 3.0) if draws[4] < 0.5 else elsewhere
        return 1 + (other != route)
    count = 0
    for each in range(len(site)):
        goal = site[each]
        if kind < 0.85:  # move the station, or merge it, perhaps with one more route
            goal = target if goal == home or (kind < 0.75 and each == other) else goal
        elif kind < 0.95:  # draw in the routes that are nearer to the target, perhaps closing the station
            if near.deadhead[each, target] < near.deadhead[each, goal] or (kind < 0.88 and goal == home):
                goal = target
        elif goal == home:  # close the station
            for neighbour in near.routes[each, :32]:
                there = site[neighbour]
                if there != home and (goal == home or near.deadhead[each, there] < near.deadhead[each, goal]):
                    goal = there
        if goal != site[each]:
            movers[count], targets[count], count = each, goal, count + 1
    return count


@kernel
def anneal(
    estimates: Estimates, near: Neighbours, known: Known, site: Ints, heat: Floats, draws: Floats
) -> None:
    """Change `site` in place, with one move for each temperature in `heat` and row of six uniform `draws`."""
    routes, sites = estimates.knot.shape
    paid, cost = np.zeros((sites, len(estimates.pile_rent))), np.zeros(sites)
    key, peak = known.site_key.copy(), np.zeros(sites, np.int64)
    movers, targets = np.empty(routes + 1, np.int64), np.empty(routes + 1, np.int64)
    touched, seen = np.empty(sites, np.int64), np.full(sites, -2)
    new_paid, new_cost = np.empty(paid.shape), np.empty(sites)
    new_key, new_peak = np.empty(sites, np.int64), np.empty(sites, np.int64)
    for move in range(-1, len(heat)):
        if move < 0:  # every route arrives from nowhere
            count = routes
            for route in range(routes):
                movers[route], targets[route], site[route] = route, site[route], -1
        else:
            count = _propose(near, site, draws[move], movers, targets)
        changed, allowed = 0, True
        for index in range(count):
            route = movers[index]
            allowed &= estimates.knot[route, targets[index]] >= 0
            if not allowed or targets[index] == site[route]:
                continue
            for place, sign in ((site[route], -1.0), (targets[index], 1.0)):
                if place < 0:
                    continue
                if seen[place] != move:
                    seen[place], touched[changed], new_key[place], changed = (
                        move,
                        place,
                        key[place],
                        changed + 1,
                    )
                    for rent in range(paid.shape[1]):
                        new_paid[place, rent] = paid[place, rent]
                add_route(estimates, route, place, sign, new_paid[place])
                new_key[place] ^= known.route_key[route]
        if not allowed:
            continue
        rise = 0.0
        for place in touched[:changed]:
            new_cost[place], new_peak[place] = 0.0, peak[place]
            if known.key[new_key[place] % MEMORY] == new_key[place]:
                new_cost[place] = known.cost[new_key[place] % MEMORY]
            elif new_key[place] != known.site_key[place]:
                guess = peak[place] if peak[place] else min(estimates.max_peak[place], 10)
                new_cost[place], new_peak[place] = best_peak(estimates, place, new_paid[place], guess)
            rise += new_cost[place] - cost[place]
        if move < 0 or rise < 0 or (rise < 12 * heat[move] and draws[move, 5] < np.exp(-rise / heat[move])):
            for place in touched[:changed]:
                cost[place], key[place], peak[place] = new_cost[place], new_key[place], new_peak[place]
                for rent in range(paid.shape[1]):
                    paid[place, rent] = new_paid[place, rent]
            for index in range(count):
                site[movers[index]] = targets[index]
