"""Assign routes to sites by simulated annealing, with Metropolis acceptance.

It takes an assignment, the estimates, the temperatures and the random numbers. A station costs its estimate,
or its true cost if it has been solved. The result uses no forbidden pair, but is only a proposal: it is the
last state and not the best, and `search` solves its stations before accepting it.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step, kernel, step
from milp.model.instance import Instance
from milp.model.plan import NO_SITE
from milp.search.siting.estimate import Estimates, add_route, best_peak


class MoveParameters(NamedTuple):
    """A move's kind is the first of the seven thresholds that a uniform draw is below; rising, 0 to 1."""

    relocate: float = 0.35
    """One route goes to the target site."""
    eject: float = 0.5
    """It takes a nearby route's site, and that route goes elsewhere."""
    swap: float = 0.7
    """It swaps sites with a nearby route."""
    move_station_and_route: float = 0.75
    """Its whole station goes to the target, and so does a nearby route."""
    move_station: float = 0.85
    """Its whole station goes to the target, and merges with any station there."""
    replace_station: float = 0.88
    """The target takes its whole station, and every route that is nearer to the target than to its site."""
    open_station: float = 0.95
    """The target takes only those nearer routes. Above this, the route's station closes."""
    by_distance: float = 0.5
    """The chance that a target is drawn by distance, and is not a nearby route's site; 0 to 1."""
    site_rank: float = 3.0
    """About the median rank, by distance, of a site that is drawn; above 0."""
    route_rank: float = 4.0
    """The same for a nearby route; above 0."""
    fuel_rank: int = 4
    """Burning fuel counts as being as far as the site of this rank; 1 or more."""
    closing_neighbours: int = 32
    """A closed station's routes choose among the sites of so many nearby routes; 1 or more."""
    largest_rise: float = 12.0
    """A move that costs this many temperatures is refused without an exponential; about 10 or more."""
    first_peak: int = 10
    """Where the descent to a new station's best peak begins; 0 or more. It affects speed only."""


MOVES = MoveParameters()
BUCKETS = 1 << 16
DRAWS = 6
ROUTE_DRAW, KIND_DRAW, NEIGHBOUR_DRAW, RANK_DRAW, TARGET_DRAW, ACCEPTANCE_DRAW = range(DRAWS)
"""What each of a move's uniform random numbers decides."""


class Neighbours(NamedTuple):
    deadhead: Floats
    """To do without a station counts as a site at a middling distance, so that moves go both ways."""
    sites: Ints
    """For each route, the sites from the nearest on."""
    routes: Ints
    """For each route, the routes from the nearest to its nearest site on."""
    rivals: Ints
    """For each site, the same place with each other charger type, or -1, `(sites, charger types - 1)`."""

    @classmethod
    def of(cls, instance: Instance) -> "Neighbours":
        deadhead, alternatives = instance.deadhead.copy(), instance.sites.alternatives
        types = alternatives.shape[1]
        if instance.sites.site[-1] == NO_SITE:
            ranked = np.sort(deadhead[:, :-1], axis=1)[:, : MOVES.fuel_rank * types]
            deadhead[:, -1] += np.where(np.isfinite(ranked), ranked, 0).max(axis=1)
        sites = np.argsort(deadhead, axis=1, kind="stable")
        routes = np.argsort(deadhead[:, sites[:, 0]].T, axis=1, kind="stable")
        rivals = np.full((len(instance.sites), types - 1), -1)
        rivals[alternatives] = alternatives[:, (np.arange(types)[:, None] + np.arange(1, types)) % types]
        return cls(deadhead, np.ascontiguousarray(sites), np.ascontiguousarray(routes), rivals)


class SolvedCosts(NamedTuple):
    """The true costs of stations solved so far, which replace their estimates.

    They are kept by Zobrist hashing: a station's key is the exclusive or of its site's and its routes'.
    A newer key may displace an older one.
    """

    route_key: Ints
    site_key: Ints
    key: Ints
    cost: Floats

    @classmethod
    def empty(cls, routes: int, sites: int, random: np.random.Generator) -> "SolvedCosts":
        route_key, site_key = (random.integers(1, 1 << 62, count) for count in (routes, sites))
        return cls(route_key, site_key, np.zeros(BUCKETS, dtype=np.int64), np.zeros(BUCKETS))

    def note(self, site: int, routes: Ints, cost: float) -> None:
        key = np.bitwise_xor.reduce(self.route_key[routes]) ^ self.site_key[site]
        self.key[key % BUCKETS], self.cost[key % BUCKETS] = key, cost


@hot_step
def _near(ranked: Ints, draw: float, usual: float) -> int:
    """One of the ranked: half the time among the first `usual`, and with a long tail."""
    return ranked[int(usual * draw / (1 - draw + usual / len(ranked) + 1e-9))]


@hot_step
def _target(near: Neighbours, site: Ints, route: int, neighbour: int, draws: Floats) -> int:
    """A site near the route, or else its neighbour's."""
    if draws[TARGET_DRAW] < MOVES.by_distance:
        return _near(near.sites[route], draws[RANK_DRAW], MOVES.site_rank * (1 + near.rivals.shape[1]))
    return site[neighbour]


@hot_step
def _next_best(near: Neighbours, site: Ints, route: int) -> int:
    """The nearest other station among those of the route's neighbours; its own if there is none."""
    home = best = site[route]
    for neighbour in near.routes[route, : MOVES.closing_neighbours]:
        there = site[neighbour]
        if there != home and (best == home or near.deadhead[route, there] < near.deadhead[route, best]):
            best = there
    return best


@hot_step
def propose(near: Neighbours, site: Ints, draws: Floats, movers: Ints, targets: Ints) -> int:
    """Fill in the routes that move and where to, and return how many they are."""
    route, kind = int(draws[ROUTE_DRAW] * len(site)), draws[KIND_DRAW]
    home, other = site[route], _near(near.routes[route], draws[NEIGHBOUR_DRAW], MOVES.route_rank)
    target = _target(near, site, route, other, draws)
    movers[0], targets[0] = route, target
    if kind < MOVES.relocate:
        return 1
    if kind < MOVES.swap:
        targets[0], movers[1], targets[1] = site[other], other, home
        if kind < MOVES.eject:
            third = _near(near.routes[other], draws[RANK_DRAW], MOVES.route_rank)
            targets[1] = _target(near, site, other, third, draws)
        return 1 + (other != route)
    count = 0
    for each in range(len(site)):
        goal = site[each]
        if kind < MOVES.move_station:
            if goal == home or (kind < MOVES.move_station_and_route and each == other):
                goal = target
        elif kind < MOVES.open_station:
            nearer = near.deadhead[each, target] < near.deadhead[each, goal]
            if nearer or (kind < MOVES.replace_station and goal == home):
                goal = target
        elif goal == home:
            goal = _next_best(near, site, each)
        if goal != site[each]:
            movers[count], targets[count], count = each, goal, count + 1
    return count


@hot_step
def has_two_chargers(near: Neighbours, touched: Ints, key: Ints, new_key: Ints, empty: Ints) -> bool:
    """Whether a move leaves routes with two types of charger at one place. An `empty` site has that key."""
    for site in touched:
        if new_key[site] != empty[site]:
            for rival in near.rivals[site]:
                held = key[rival]
                for other in touched:
                    held = new_key[rival] if other == rival else held
                if rival >= 0 and held != empty[rival]:
                    return True
    return False


@step
def accepted(rise: float, temperature: float, draw: float) -> bool:
    return rise < 0 or (rise < MOVES.largest_rise * temperature and draw < np.exp(-rise / temperature))


@kernel
def anneal(
    estimates: Estimates,
    near: Neighbours,
    solved: SolvedCosts,
    site: Ints,
    temperatures: Floats,
    draws: Floats,
) -> None:
    """Change `site` in place, with one move for each temperature and row of `draws`.

    Each site's cost, key, peak and sums are kept up to date. A move works on copies of those that it touches.
    """
    routes, sites = estimates.knot.shape
    sums, cost = np.zeros((sites, estimates.pile_value.shape[1])), np.zeros(sites)
    key, peak = solved.site_key.copy(), np.zeros(sites, np.int64)
    movers, targets = np.empty(routes + 1, np.int64), np.empty(routes + 1, np.int64)
    touched, seen = np.empty(sites, np.int64), np.full(sites, -2)
    new_sums, new_cost = np.empty(sums.shape), np.empty(sites)
    new_key, new_peak = np.empty(sites, np.int64), np.empty(sites, np.int64)
    for move in range(-1, len(temperatures)):
        if move < 0:  # every route arrives from nowhere
            count = routes
            for route in range(routes):
                movers[route], targets[route], site[route] = route, site[route], -1
        else:
            count = propose(near, site, draws[move], movers, targets)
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
                    seen[place], new_key[place] = move, key[place]
                    touched[changed], changed = place, changed + 1
                    for vector in range(sums.shape[1]):
                        new_sums[place, vector] = sums[place, vector]
                add_route(estimates, route, place, sign, new_sums[place])
                new_key[place] ^= solved.route_key[route]
        if not allowed or has_two_chargers(near, touched[:changed], key, new_key, solved.site_key):
            continue
        rise = 0.0
        for place in touched[:changed]:
            new_cost[place], new_peak[place] = 0.0, peak[place]
            if solved.key[new_key[place] % BUCKETS] == new_key[place]:
                new_cost[place] = solved.cost[new_key[place] % BUCKETS]
            elif new_key[place] != solved.site_key[place]:  # it has routes
                guess = peak[place] if peak[place] else min(estimates.max_peak[place], MOVES.first_peak)
                new_cost[place], new_peak[place] = best_peak(estimates, place, new_sums[place], guess)
            rise += new_cost[place] - cost[place]
        if move < 0 or accepted(rise, temperatures[move], draws[move, ACCEPTANCE_DRAW]):
            for place in touched[:changed]:
                cost[place], key[place], peak[place] = new_cost[place], new_key[place], new_peak[place]
                for vector in range(sums.shape[1]):
                    sums[place, vector] = new_sums[place, vector]
            for index in range(count):
                site[movers[index]] = targets[index]
