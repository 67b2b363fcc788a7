"""A table of Lagrangian dual values, from which any station's cost is estimated without solving it.

Relaxing a station's pile limits with a vector of duals separates its routes. The table holds each route's
cost under a few such vectors and at a few costs of deadhead, the knots; `estimate` adds up its entries. It
takes an instance, starts from vectors that level the tariff, and gains one by subgradient ascent where a
solved station shows a poor estimate. The estimates only guide the search, except those of `proven`, which
never exceed a true cost.
"""

import math
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp.model.instance import Instance
from milp.model.plan import NO_SITE
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, UNSERVED_ROUTE, RouteArrays
from milp.search.own_fleets.station import Station, StationProblem, best_responses, least_costs
from milp.search.siting.estimate import Estimates, Knots
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class DualTableParameters:
    """Prices and errors are in units of `DualTable.scale`. More vectors or knots are tighter and slower."""

    price_floors: tuple[float, ...] = (0, 0.1, 0.3, 0.45, 0.8, 1.05, 1.4, 2, 3.2, 6, 15, 60)
    """Each gives a first vector, which lifts all slots to this far above the lowest tariff. Must hold 0."""
    tariff_quantiles: tuple[float, ...] = (0.5, 0.9)
    """These quantiles of the hourly tariff are floors too; 0 to 1."""
    knots: tuple[float, ...] = (0, 0.1, 0.25, 0.6)
    """Above each route's least deadhead; rising from 0. A last knot lies at its farthest site."""
    least_knot_spacing: float = 0.01
    """Keeps that last knot apart from the one before; above 0."""
    cells: int = 4
    """Grid cells to the bus-hour in the routes' dynamic programme; 1 or more."""
    least_gain: float = 0.15
    """A new vector must raise an estimate by this, times the root of the station's routes; above 0."""
    doubling_attempts: float = 20
    """After so many attempts that gain has doubled, and it grows with their square; above 0."""
    failure_weight: float = 0.3
    """What a failed attempt counts for among these; 0 to 1."""
    bus_cost_divisor: float = 100
    """The scale is at least a bus's daily cost over this, in case charging is free; above 0."""
    least_scale: float = 0.01
    """And at least so many $; above 0."""


@dataclass(frozen=True)
class AscentParameters:
    """Deflected subgradient ascent with Polyak's step, on the duals of one station."""

    steps: int = 40
    """The most steps; 0 or more."""
    old_weight: float = 0.7
    """Of the last direction in the next; 0 to below 1."""
    new_weight: float = 0.3
    """Of the subgradient in it; above 0."""
    longest_step: float = 0.3
    """No dual moves by more than this share of the highest dual, or of the scale if that is more; above 0."""
    growth: float = 1.2
    """The factor on the step after a new best value, up to Polyak's full step; 1 or more."""
    shrinkage: float = 0.8
    """The factor otherwise; 0 to 1."""


TABLE, ASCENT = DualTableParameters(), AscentParameters()


class DualPoint(NamedTuple):
    """A station's dual function at one vector."""

    value: float
    duals: Floats
    subgradient: Ints
    """Bus-hours wanted beyond what the piles give, by slot."""


class DualTable:
    """For each charger, `vectors` holds the duals, `(vectors, slots)`, the first all zero.

    `estimates` holds the table. In it, a charger with fewer vectors than others repeats its first.
    """

    def __init__(self, instance: Instance, arrays: RouteArrays) -> None:
        self.instance, self.arrays = instance, arrays
        sites, kinds, chargers = instance.sites, instance.kinds, range(instance.sites.chargers)
        self.piles = int(min(sites.max_peak.max(), arrays.most_charge.max()))
        least = max(instance.usual_bus_cost / TABLE.bus_cost_divisor, TABLE.least_scale)
        prices = [instance.price[kinds.charger == each].max(axis=0, initial=0) for each in chargers]
        here = [sites.charger == each for each in chargers]
        pile_costs = [float(np.median(sites.pile_cost[each]) + sites.peak_cost[each][0]) for each in here]
        self.scales = np.maximum((np.array(prices) @ arrays.length + pile_costs) / HOURS, least)
        """By charger, $ for a bus-hour on a pile, roughly: the unit of the search's parameters."""
        self.scale = float(self.scales[: sites.alternatives.shape[1]].mean())
        self._attempts = 0.0
        offsets, spacing = self.scale * np.array(TABLE.knots), TABLE.least_knot_spacing * self.scale
        self._knots = Knots.of(instance, offsets, spacing)
        self.vectors = [
            self._first_vectors(prices[each], pile_costs[each], self.scales[each]) for each in chargers
        ]
        if sites.site[-1] == NO_SITE:  # without piles, there is nothing to price
            self.vectors[-1] = self.vectors[-1][:1]
        self._costs = [
            np.dstack([self._route_costs(each, duals) for duals in self.vectors[each]]) for each in chargers
        ]
        self.estimates = self._estimates(self._side_by_side(self._costs))

    def _first_vectors(self, price: Floats, pile_cost: float, scale: float) -> Floats:
        """Duals that lift the cheap slots to one price, which are optimal if buses may charge in any hour.

        Among those prices is the one at which a pile's duals add up to its cost.
        """
        length = self.arrays.length
        break_even = break_even_price(price, length, pile_cost)
        common = np.quantile(np.repeat(price, length), TABLE.tariff_quantiles, method="nearest")
        floors = np.unique([*(price.min() + scale * np.array(TABLE.price_floors)), break_even, *common])
        return np.maximum(floors[:, None] - price, 0)

    def _route_costs(self, charger: int, duals: Floats) -> Floats:
        """The table's entries for one vector, `(routes, knots of the charger)`."""
        knots = self._knots.deadhead[:, self._knots.charger == charger]
        routes = np.repeat(np.arange(len(knots)), knots.shape[1])
        problem = StationProblem(routes, knots.ravel(), self.piles, charger=charger)
        found = best_responses(self.arrays, problem, duals, TABLE.cells)
        unserved = UNSERVED_ROUTE * self.arrays.shortage_cost
        costs = np.where(found.cost < IMPOSSIBLE, found.cost + found.charging @ duals, unserved)
        return costs.reshape(knots.shape)

    def columns(self, charger: int) -> Ints:
        """The charger's vector in each column of the table."""
        columns = np.arange(max(map(len, self.vectors)))
        return np.where(columns < len(self.vectors[charger]), columns, 0)

    def _side_by_side(self, costs: list[Floats]) -> Floats:
        """From each charger's `(..., knots, vectors)` to those of the table."""
        return np.concatenate(
            [each[..., self.columns(charger)] for charger, each in enumerate(costs)], axis=-2
        )

    def _estimates(self, route_cost: Floats) -> Estimates:
        pile_value = self._side_by_side([(each @ self.arrays.length)[None] for each in self.vectors])
        return Estimates.of(self.instance, self._knots, route_cost, pile_value)

    def refine(self, station: Station) -> bool:
        """Add a vector that brings a solved station's estimate nearer to its cost; false if none is found.

        Each attempt raises the gain that the next must promise, which keeps the table small.
        """
        estimate, vectors = self.by_peak(station.site, station.routes)
        peak, reluctance = int(estimate.argmin()), 1 + (self._attempts / TABLE.doubling_attempts) ** 2
        charger = int(self.instance.sites.charger[station.site])
        least_gain = TABLE.least_gain * self.scales[charger] * math.sqrt(len(station.routes)) * reluctance
        if station.cost - estimate[peak] < 2 * least_gain:  # the duality gap will keep some of the error
            return False
        own = float(self.instance.station_cost(station.site, peak))
        best = self._ascend(station, peak, station.cost - own, vectors[peak])
        gained = bool(best.value + own - estimate[peak] > least_gain)
        self._attempts += 1 if gained else TABLE.failure_weight
        if gained:
            self.vectors[charger] = np.vstack([self.vectors[charger], best.duals])
            self._costs[charger] = np.dstack([self._costs[charger], self._route_costs(charger, best.duals)])
            self.estimates = self._estimates(self._side_by_side(self._costs))
        return gained

    def _ascend(self, station: Station, peak: int, target: float, guess: Floats) -> DualPoint:
        """Raise the dual function for `peak` piles towards `target`, from `guess` or the station's duals."""
        length, deadhead = self.arrays.length, self.instance.deadhead[station.routes, station.site]
        charger = int(self.instance.sites.charger[station.site])
        problem = StationProblem(station.routes, deadhead, self.piles, charger=charger)

        def at(duals: Floats) -> DualPoint:
            found = best_responses(self.arrays, problem, duals, TABLE.cells)
            excess, total = found.charging.sum(axis=0) - peak * length, found.cost.sum()
            return DualPoint(total + excess @ duals if total < IMPOSSIBLE else -np.inf, duals, excess)

        best = point = max(at(station.duals), at(guess), key=lambda each: each.value)
        direction, share = np.zeros(len(length)), 1.0
        for _ in range(ASCENT.steps):
            direction = ASCENT.old_weight * direction + ASCENT.new_weight * point.subgradient / length
            direction[(point.duals == 0) & (direction < 0)] = 0
            if point.value == -np.inf or point.value >= target or not direction.any():
                break
            step = share * (target - best.value) / (direction**2 @ length) * direction
            longest = ASCENT.longest_step * max(self.scales[charger], point.duals.max())
            point = at(np.maximum(point.duals + step * min(1, longest / abs(step).max()), 0))
            if point.value > best.value:
                best, share = point, min(ASCENT.growth * share, 1.0)
            else:
                share *= ASCENT.shrinkage
        return best

    def route_bounds(self, route: int, cells: int, least_fleet: int = 0) -> Floats:
        """The route's part of the table, `(knots, vectors)`, with figures that no schedule can beat."""
        bounds = []
        for charger, vectors in enumerate(self.vectors):
            knots = self._knots.deadhead[route, self._knots.charger == charger]
            each = StationProblem(np.full(len(knots), route), knots, self.piles, 0, least_fleet, charger)
            bounds.append(
                np.column_stack([least_costs(self.arrays, each, duals, cells) for duals in vectors])
            )
        return self._side_by_side(bounds)

    def proven(self, cells: int, stop: Stop) -> "DualTable | None":
        """The table with estimates that never overstate, or None if stopped."""
        table, bounds = copy(self), np.empty_like(self.estimates.route_cost)
        table.vectors = list(self.vectors)
        for route in range(len(bounds)):
            if stop:
                return None
            bounds[route] = self.route_bounds(route, cells)
        # No duals make a route cheaper than the first vector's zeros do, so its bound holds for all.
        table.estimates = self._estimates(np.maximum(bounds, bounds[..., :1]))
        return table

    def by_peak(self, site: int, routes: Ints) -> tuple[Floats, Floats]:
        """The station's estimate for each peak from 0 to its limit, and the vector that sets it."""
        peaks = np.arange(self.estimates.max_peak[site] + 1)
        routes_cost = self.estimates.costs_at(site, routes).sum(axis=0)
        net = routes_cost - peaks[:, None] * self.estimates.pile_value[site]
        charger = self.instance.sites.charger[site]
        vectors = self.vectors[charger][self.columns(charger)[net.argmax(axis=1)]]
        return net.max(axis=1) + self.instance.station_cost(site, peaks), vectors


def break_even_price(prices: Floats, hours: Ints, cost: float) -> float:
    """The price whose excess over `prices` that last so many `hours` adds up to `cost`."""
    steps = np.append(np.unique(prices), prices.max() + cost + 1)
    return float(np.interp(cost, np.maximum(steps[:, None] - prices, 0) @ hours, steps))
