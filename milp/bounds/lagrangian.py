"""A lower bound over all sites, by Lagrangian relaxation of "each route charges at one site" (3).

With a multiplier for each route, every site chooses its own best set of routes, by branch and bound on the
dual table. Deflected subgradient steps of Polyak's length raise the bound. It takes the search's table and
stations. The bound holds at any multipliers and under any limit on nodes, as the table is first recomputed so
that it never overstates.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel, step
from milp.heuristic.dual_table import DualTable
from milp.heuristic.estimate import Estimates, add_route, best_peak
from milp.heuristic.station import Station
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
def _best_set(estimates: Estimates, site: int, net: Floats, own: Floats, budget: int, chosen: Bools) -> float:
    """A lower bound on the site's least reduced cost, by depth-first branch and bound on sets of routes.

    `net` is each route's cost less its multiplier, `(routes, vectors)`, and `own` the station's part.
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
    own: Floats,
    plain_cost: Floats,
    multipliers: Floats,
    nodes: int,
    reduced_cost: Floats,
    served: Floats,
) -> None:
    """Fill in each site's `reduced_cost`, zero or less, and count the sites at which each route is `served`.

    `plain_cost` is each route's cost without duals, `(sites, routes)`, which no vector lowers.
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
        chosen = np.zeros(count, np.bool_)
        least = _best_set(estimates, site, net[:count], own[site], nodes, chosen) if count else 0.0
        reduced_cost[site] = least
        for row in range(count):
            served[member[row]] += chosen[row]


@dataclass(frozen=True, eq=False)
class Bound:
    value: float
    table: DualTable
    """Its estimates never overstate."""
    multipliers: Floats
    """Of the routes' assignment, `(routes,)`."""
    reduced_cost: Floats
    """What each site's best set of routes adds to their sum, zero or less, `(sites,)`."""

    def open_pairs(self, cost: float) -> Bools:
        """The `(routes, sites)` pairs that a plan can use and still cost no more than `cost`."""
        pairs, own = np.isfinite(self.table.instance.deadhead), _own_costs(self.table)
        for site in np.flatnonzero(pairs.any(axis=0)).tolist():
            routes = np.flatnonzero(pairs[:, site])
            net = self.table.costs_at(site, routes) - self.multipliers[routes, None]
            forced = (own[site] + np.minimum(net, 0).sum(axis=0) + np.maximum(net, 0)).max(axis=1)
            pairs[routes, site] = self.value - self.reduced_cost[site] + forced <= cost
        return pairs

    def most_buses(self, cost: float, fleet: Ints, stop: Stop) -> Floats:
        """For each route, a fleet that no plan exceeds if it costs no more than `cost`; it may be inf."""
        levels, most = self.table.instance.levels, np.full(len(fleet), np.inf)
        for route, useful in enumerate(levels.most(levels.buses).max(axis=1)):
            extra = 1
            while (size := int(fleet[route]) + extra) <= useful and not stop:
                larger = self.table.route_bounds(route, BOUND.quick.cells, size)
                if self.value + (larger - self.table.estimates.route_cost[route]).min() > cost:
                    most[route] = size - 1
                    break
                extra = math.ceil(BOUND.fleet_growth * extra)
        return most


def lower_bound(
    table: DualTable, stations: list[Station], cost: float, accuracy: BoundAccuracy, effort: float, stop: Stop
) -> Bound | None:
    """Raise the bound towards `cost`, that of a known plan, by subgradient steps. None if stopped at once."""
    if (proven := table.proven(accuracy.cells, stop)) is None:
        return None
    own, (routes, sites) = _own_costs(proven), proven.instance.deadhead.shape
    plain_cost = np.stack([proven.costs_at(site, np.arange(routes))[:, 0] for site in range(sites)])
    plain_cost[~np.isfinite(proven.instance.deadhead.T)] = np.inf
    multipliers, direction = _first_multipliers(proven, stations), np.zeros(routes)
    best, share, stalled = Bound(-np.inf, proven, multipliers, np.zeros(sites)), 1.0, 0
    for _ in range(math.ceil(BOUND.steps * effort)):
        reduced_cost, served = np.empty(sites), np.zeros(routes)
        _solve_sites(proven.estimates, own, plain_cost, multipliers, accuracy.nodes, reduced_cost, served)
        value, stalled = float(multipliers.sum() + reduced_cost.sum()), stalled + 1
        if value > best.value:
            best, stalled = replace(best, value=value, multipliers=multipliers, reduced_cost=reduced_cost), 0
        if stalled == BOUND.patience:
            share, stalled = share / 2, 0
        direction = 1 - served + BOUND.deflection * direction
        if stop or (served == 1).all() or share < BOUND.least_step or value >= cost or not direction.any():
            break
        length = share * (cost - value) / max(float(direction @ direction), 1.0)
        multipliers = multipliers + length * direction
    return best


def _own_costs(table: DualTable) -> Floats:
    """The least that each station can cost less the duals of its piles, `(sites, vectors)`."""
    limit = np.maximum(table.estimates.max_peak, 0)
    corners = (np.zeros_like(limit), np.minimum(table.estimates.min_piles, limit), limit)
    cost, sites = table.instance.station_cost, np.arange(len(limit))
    return np.min(
        [cost(sites, peak)[:, None] - np.outer(peak, table.estimates.pile_value) for peak in corners], axis=0
    )


def _first_multipliers(table: DualTable, stations: list[Station]) -> Floats:
    """The first multipliers: each route's cost at its station, and an equal share of the station's own."""
    multipliers, own = np.empty(len(table.instance.lines)), _own_costs(table)
    for station in stations:
        costs = table.costs_at(station.site, station.routes)
        vector = (costs.sum(axis=0) + own[station.site]).argmax()
        multipliers[station.routes] = costs[:, vector] + own[station.site, vector] / len(costs)
    return multipliers
