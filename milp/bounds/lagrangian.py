"""A lower bound over all sites, by Lagrangian relaxation of "each route charges at one site" (3).

Give each route a `worth`. No plan costs less than the sum of the worths, less what each site could gain by
serving its best set of routes for their worth. A station's cost is taken from a table that never overstates.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel, step
from milp.heuristic.dual_table import PriceBook
from milp.heuristic.estimate import Estimates, add_route, best_peak
from milp.heuristic.station import Station
from milp.solvers.stop import Stop

STEPS = 1500


class Care(NamedTuple):
    cells: int
    """To the bus-hour, in the routes' bounds."""
    nodes: int
    """For each site and step. What is left unexplored counts at its bound."""

    @classmethod
    def thorough(cls, routes: int) -> "Care":
        return cls(cells=min(max(2048 // routes, 64), 512), nodes=6000)


QUICK = Care(cells=32, nodes=300)


@step
def _best_set(estimates: Estimates, site: int, net: Floats, own: Floats, budget: int, chosen: Bools) -> float:
    """Branch and bound for the set of routes that loses least. `net` is `(routes, rents)`, less the worth."""
    count, rents = net.shape
    hope, paid = np.empty((count + 1, rents)), np.zeros((count + 1, rents))
    for rent in range(rents):
        hope[count, rent] = own[rent]
        for row in range(count - 1, -1, -1):
            hope[row, rent] = hope[row + 1, rent] + min(net[row, rent], 0.0)
    taken = np.zeros(count, np.bool_)
    best, unexplored, depth, nodes, peak = 0.0, 0.0, 0, 0, min(estimates.max_peak[site], 5)
    while True:
        bound, nodes = -np.inf, nodes + 1
        for rent in range(rents):
            bound = max(bound, paid[depth, rent] + hope[depth, rent])
        if depth < count and bound < best and nodes < budget + count:
            for rent in range(rents):
                paid[depth + 1, rent] = paid[depth, rent] + net[depth, rent]
            taken[depth], depth = True, depth + 1
            cost, peak = best_peak(estimates, site, paid[depth], peak)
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
        for rent in range(rents):
            paid[depth, rent] = paid[depth - 1, rent]


@kernel
def _losses(
    estimates: Estimates,
    own: Floats,
    rent_free: Floats,
    worth: Floats,
    nodes: int,
    loss: Floats,
    served: Floats,
) -> None:
    """Fill in each site's `loss`, which is zero or less, and add up how often each route is `served`."""
    routes, rents = len(worth), own.shape[1]
    net, member = np.empty((routes, rents)), np.empty(routes, np.int64)
    for site in range(len(own)):
        count = 0
        for route in range(routes):
            if rent_free[site, route] < worth[route]:
                row = count  # insert in order of gain, which makes the first sets tried good ones
                while (
                    row
                    and rent_free[site, member[row - 1]] - worth[member[row - 1]]
                    > rent_free[site, route] - worth[route]
                ):
                    member[row], row = member[row - 1], row - 1
                member[row], count = route, count + 1
        for row in range(count):
            net[row] = -worth[member[row]]
            add_route(estimates, member[row], site, 1.0, net[row])
        chosen = np.zeros(count, np.bool_)
        loss[site] = _best_set(estimates, site, net[:count], own[site], nodes, chosen) if count else 0.0
        for row in range(count):
            served[member[row]] += chosen[row]


@dataclass(frozen=True, eq=False)
class Bound:
    value: float
    book: PriceBook
    """Its estimates never overstate."""
    worth: Floats
    loss: Floats

    def open_pairs(self, cost: float) -> Bools:
        """The `(routes, sites)` pairs that a plan can use and still cost no more than `cost`."""
        pairs, own = np.isfinite(self.book.instance.deadhead), _own_costs(self.book)
        for site in np.flatnonzero(pairs.any(axis=0)).tolist():
            routes = np.flatnonzero(pairs[:, site])
            net = self.book.paid_at(site, routes) - self.worth[routes, None]
            forced = (own[site] + np.minimum(net, 0).sum(axis=0) + np.maximum(net, 0)).max(axis=1)
            pairs[routes, site] = self.value - self.loss[site] + forced <= cost
        return pairs

    def most_buses(self, cost: float, fleet: Ints, stop: Stop) -> Floats:
        """For each route, a fleet that no plan exceeds if it costs no more than `cost`; it may be inf."""
        levels, most = self.book.instance.levels, np.full(len(fleet), np.inf)
        for route, useful in enumerate(levels.most(levels.buses).max(axis=1)):
            extra = 1
            while (trial := int(fleet[route]) + extra) <= useful and not stop:
                rise = self.book.least_paid(route, QUICK.cells, trial) - self.book.estimates.paid[route]
                if self.value + rise.min() > cost:
                    most[route] = trial - 1
                    break
                extra = math.ceil(1.5 * extra)
        return most


def lower_bound(
    book: PriceBook, stations: list[Station], cost: float, care: Care, effort: float, stop: Stop
) -> Bound | None:
    """Raise the bound towards `cost`, that of a known plan, by subgradient steps. None if stopped at once."""
    if (proven := book.proven(care.cells, stop)) is None:
        return None
    own, (routes, sites) = _own_costs(proven), proven.instance.deadhead.shape
    rent_free = np.stack([proven.paid_at(site, np.arange(routes))[:, 0] for site in range(sites)])
    rent_free[~np.isfinite(proven.instance.deadhead.T)] = np.inf
    worth, direction = _fair_shares(proven, stations), np.zeros(routes)
    best, stride, stalled = Bound(-np.inf, proven, worth, np.zeros(sites)), 1.0, 0
    for _ in range(math.ceil(STEPS * effort)):
        loss, served = np.empty(sites), np.zeros(routes)
        _losses(proven.estimates, own, rent_free, worth, care.nodes, loss, served)
        value, stalled = float(worth.sum() + loss.sum()), stalled + 1
        if value > best.value:
            best, stalled = replace(best, value=value, worth=worth, loss=loss), 0
        if stalled == 30:
            stride, stalled = stride / 2, 0
        direction = 1 - served + 0.6 * direction
        if stop or (served == 1).all() or stride < 1e-3 or value >= cost or not direction.any():
            break
        worth = worth + stride * (cost - value) / max(float(direction @ direction), 1.0) * direction
    return best


def _own_costs(book: PriceBook) -> Floats:
    """The least that each station can cost net of its rent, `(sites, rents)`."""
    limit = np.maximum(book.estimates.max_peak, 0)
    corners = (np.zeros_like(limit), np.minimum(book.estimates.min_piles, limit), limit)
    cost, sites = book.instance.station_cost, np.arange(len(limit))
    return np.min(
        [cost(sites, peak)[:, None] - np.outer(peak, book.estimates.pile_rent) for peak in corners], axis=0
    )


def _fair_shares(book: PriceBook, stations: list[Station]) -> Floats:
    """What each route pays at its station, with an equal share of the rest of the station's cost."""
    worth, own = np.empty(book.instance.routes), _own_costs(book)
    for station in stations:
        paid = book.paid_at(station.site, station.routes)
        rent = (paid.sum(axis=0) + own[station.site]).argmax()
        worth[station.routes] = paid[:, rent] + own[station.site, rent] / len(paid)
    return worth
