"""A lower bound over all sites, by Lagrangian relaxation of "each route charges at one site" (3).

With a multiplier for each route, every site chooses its own best set of routes, by branch and bound on the
dual table. Deflected subgradient steps of Polyak's length raise the bound. It takes estimates that never
overstate, and then holds at any multipliers and under any limit on nodes. Where buses are pooled, read line
for route.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel, step
from milp.search.siting.annealing import BUCKETS, SolvedCosts
from milp.search.siting.estimate import Estimates, add_route, best_peak
from milp.solvers.stop import Stop


class BoundAccuracy(NamedTuple):
    cells: int
    """Grid cells to the bus-hour, in the routes' bounds; 1 or more."""
    nodes: int
    """For each site and step; 0 or more. What is left unexplored counts at its bound."""


@dataclass(frozen=True)
class BoundParameters:
    """They affect the bound's strength and its time, never its validity."""

    steps: int = 1500
    """The most subgradient steps, times the effort; 1 or more."""
    deflection: float = 0.6
    """The weight of the last direction in the next; 0 to below 1."""
    patience: int = 30
    """The step is halved after so many without a better bound; 1 or more."""
    least_step: float = 1e-3
    """The ascent ends below this share of Polyak's step; 0 to 1."""
    quick: BoundAccuracy = BoundAccuracy(cells=32, nodes=300)  # noqa: RUF009
    """Of the first bound."""
    shared_cells: int = 2048
    """The second bound divides so many cells among the routes; 1 or more."""
    cell_range: tuple[int, int] = (64, 512)
    """But gives each a number in this range; 1 or more."""
    thorough_nodes: int = 6000
    """Its nodes; 0 or more."""
    fleet_growth: float = 1.5
    """The factor on the extra buses tried, while looking for a fleet that is too dear; above 1."""

    def thorough(self, routes: int) -> BoundAccuracy:
        fewest, most = self.cell_range
        return BoundAccuracy(min(max(self.shared_cells // routes, fewest), most), self.thorough_nodes)


BOUND = BoundParameters()
FIRST_PEAK = 5
"""Where the descent to a station's best peak begins, which affects speed only."""


@step
def _best_set(
    estimates: Estimates,
    known: SolvedCosts,
    multipliers: Floats,
    site: int,
    member: Ints,
    net: Floats,
    own: Floats,
    budget: int,
    chosen: Bools,
) -> float:
    """A lower bound on the site's least reduced cost, by depth-first branch and bound on sets of routes.

    `net` is each `member`'s cost less its multiplier, `(routes, vectors)`, and `own` the station's part.
    `chosen` is filled in with the best set found. Beyond the `budget` of nodes, branches are cut short.
    """
    count, vectors = net.shape
    least_rest, costs = np.empty((count + 1, vectors)), np.zeros((count + 1, vectors))
    for vector in range(vectors):
        least_rest[count, vector] = own[vector]
        for row in range(count - 1, -1, -1):
            least_rest[row, vector] = least_rest[row + 1, vector] + min(net[row, vector], 0.0)
    taken = np.zeros(count, np.bool_)
    best, unexplored, depth, nodes, peak = 0.0, 0.0, 0, 0, min(estimates.max_peak[site], FIRST_PEAK)
    while True:
        bound, nodes = -np.inf, nodes + 1
        for vector in range(vectors):
            bound = max(bound, costs[depth, vector] + least_rest[depth, vector])
        if depth < count and bound < best and nodes < budget + count:
            for vector in range(vectors):
                costs[depth + 1, vector] = costs[depth, vector] + net[depth, vector]
            taken[depth], depth = True, depth + 1
            cost, peak = best_peak(estimates, site, costs[depth], peak)
            if cost < best:
                key, paid = known.site_key[site], 0.0
                for row in range(depth):
                    if taken[row]:
                        key, paid = key ^ known.route_key[member[row]], paid + multipliers[member[row]]
                if known.key[key % BUCKETS] == key:
                    cost = max(cost, known.cost[key % BUCKETS] - paid)
            if cost < best:
                best = cost
                for row in range(count):
                    chosen[row] = row < depth and taken[row]
            continue
        if depth < count:
            unexplored = min(unexplored, bound)
        while depth > 0 and not taken[depth - 1]:
            depth -= 1
        if depth == 0:
            return min(best, unexplored)
        taken[depth - 1] = False
        for vector in range(vectors):
            costs[depth, vector] = costs[depth - 1, vector]


@kernel
def _solve_sites(
    estimates: Estimates,
    known: SolvedCosts,
    own: Floats,
    plain_cost: Floats,
    multipliers: Floats,
    nodes: int,
    reduced_cost: Floats,
    served: Bools,
) -> None:
    """Fill in each site's `reduced_cost`, zero or less, and mark the routes `served` in its best set.

    A route can join a best set only if its multiplier is above its `plain_cost`, `(sites, routes)`.
    """
    routes, vectors = len(multipliers), own.shape[1]
    net, member = np.empty((routes, vectors)), np.empty(routes, np.int64)
    for site in range(len(own)):
        count = 0
        for route in range(routes):
            lowest = plain_cost[site, route] - multipliers[route]
            if lowest < 0:
                row = count  # insert in order of gain, which makes the first sets tried good ones
                while row and plain_cost[site, member[row - 1]] - multipliers[member[row - 1]] > lowest:
                    member[row], row = member[row - 1], row - 1
                member[row], count = route, count + 1
        for row in range(count):
            net[row] = -multipliers[member[row]]
            add_route(estimates, member[row], site, 1.0, net[row])
        chosen, reduced_cost[site] = np.zeros(count, np.bool_), 0.0
        if count:
            reduced_cost[site] = _best_set(
                estimates, known, multipliers, site, member, net[:count], own[site], nodes, chosen
            )
        for row in range(count):
            served[site, member[row]] = chosen[row]


@dataclass(frozen=True, eq=False)
class Bound:
    value: float
    estimates: Estimates
    multipliers: Floats
    """Of the routes' assignment, `(routes,)`."""
    reduced_cost: Floats
    """What each site's best set of routes adds to their sum, zero or less, `(sites,)`."""
    served: Bools
    """Those sets, `(sites, routes)`."""

    def open_pairs(self, cost: float) -> Bools:
        """The `(routes, sites)` pairs that a plan can use and still cost no more than `cost`."""
        pairs, own = self.estimates.knot >= 0, own_costs(self.estimates)
        for site in np.flatnonzero(pairs.any(axis=0)).tolist():
            routes = np.flatnonzero(pairs[:, site])
            net = self.estimates.costs_at(site, routes) - self.multipliers[routes, None]
            forced = (own[site] + np.minimum(net, 0).sum(axis=0) + np.maximum(net, 0)).max(axis=1)
            pairs[routes, site] = self.value - self.reduced_cost[site] + forced <= cost
        return pairs


class TighterCosts(NamedTuple):
    known: SolvedCosts
    """Lower bounds on the costs of single stations, which may be above their estimates."""
    most_above: float
    """None is above by more."""
    learn: Callable[[Bools], bool]
    """Adds those of a step's sets to them, and says whether any was new."""


def lower_bound(
    estimates: Estimates,
    multipliers: Floats,
    cost: float,
    nodes: int,
    steps: int,
    stop: Stop,
    enough: float = np.inf,
    tighter: TighterCosts | None = None,
) -> Bound:
    """Raise the bound towards `cost`, that of a known plan, by subgradient steps, or until it is `enough`."""
    own, (routes, sites) = own_costs(estimates), estimates.knot.shape
    # A route above its multiplier can still be the best alone at a site whose piles earn more than they cost,
    # or beside others whose tighter cost it mends.
    margin = np.maximum(-own.max(axis=1, keepdims=True), 0) + (tighter.most_above if tighter else 0)
    plain_cost = plain_costs(estimates) - margin
    known = tighter.known if tighter else SolvedCosts.empty(routes, sites, np.random.default_rng(0))
    best, direction, share, stalled = None, np.zeros(routes), 1.0, 0
    for _ in range(steps):
        reduced_cost, served = np.empty(sites), np.zeros((sites, routes), dtype=bool)
        _solve_sites(estimates, known, own, plain_cost, multipliers, nodes, reduced_cost, served)
        value, stalled = float(multipliers.sum() + _one_charger(estimates, reduced_cost, served)), stalled + 1
        if best is None or value > best.value:
            best, stalled = Bound(value, estimates, multipliers, reduced_cost, served), 0
        if tighter and tighter.learn(served) and not stop and value < min(cost, enough):
            stalled -= 1  # the sets were priced too low, so the same multipliers get another look
            continue
        if stalled == BOUND.patience:
            share, stalled = share / 2, 0
        unserved = 1 - served.sum(axis=0)
        direction = unserved + BOUND.deflection * direction
        settled = not unserved.any() or not direction.any() or share < BOUND.least_step
        if stop or settled or value >= min(cost, enough):
            break
        length = share * (cost - value) / max(float(direction @ direction), 1.0)
        multipliers = multipliers + length * direction
    assert best is not None
    return best


def _one_charger(estimates: Estimates, reduced_cost: Floats, served: Bools) -> float:
    """Let each place serve the set of its best charger only, and return the sum of their reduced costs.

    Each of its sites is left with the place's reduced cost.
    """
    if (rivals := estimates.alternatives).shape[1] == 1:
        return float(reduced_cost.sum())
    least = reduced_cost[rivals].min(axis=1)
    served[rivals[reduced_cost[rivals].argmin(axis=1)[:, None] != np.arange(rivals.shape[1])]] = False
    reduced_cost[rivals] = least[:, None]
    return float(least.sum() + reduced_cost[rivals.size :].sum())


def plain_costs(estimates: Estimates) -> Floats:
    """Each route's cost under its cheapest vector, `(sites, routes)`; inf where the pair is forbidden."""
    routes, sites = estimates.knot.shape
    costs = np.stack([estimates.costs_at(site, np.arange(routes)).min(axis=1) for site in range(sites)])
    return np.where(estimates.knot.T < 0, np.inf, costs).copy()


def own_costs(estimates: Estimates) -> Floats:
    """The least that each station can cost less the duals of its piles, `(sites, vectors)`."""
    limit = np.maximum(estimates.max_peak, 0)
    corners = np.array([0 * limit, np.minimum(estimates.min_piles, limit), limit])
    piles = np.maximum(corners, estimates.min_piles)
    cost = estimates.fixed_cost + estimates.pile_cost * piles + estimates.peak_cost * corners
    return (cost[..., None] - corners[..., None] * estimates.pile_value).min(axis=0)


def first_multipliers(estimates: Estimates, site: Ints) -> Floats:
    """Each route's cost at its `site`, and an equal share of the station's own."""
    multipliers, own = np.empty(len(site)), own_costs(estimates)
    for place in np.unique(site).tolist():
        costs = estimates.costs_at(place, np.flatnonzero(site == place))
        vector = (costs.sum(axis=0) + own[place]).argmax()
        multipliers[site == place] = costs[:, vector] + own[place, vector] / len(costs)
    return multipliers
