"""The rents at which routes are priced, and the table of estimates that follows from them."""

import math
from copy import copy

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.heuristic.best_response import least_costs, respond
from milp.heuristic.estimate import Estimates
from milp.heuristic.tables import IMPOSSIBLE, Tables
from milp.model.instance import Instance
from milp.solvers.stop import Stop

WATER_LINES = (0, 0.1, 0.3, 0.45, 0.8, 1.05, 1.4, 2, 3.2, 6, 15, 60)
KNOTS = (0, 0.1, 0.25, 0.6)
"""Both are in units of `PriceBook.scale`, above the lowest tariff and the route's least deadhead."""

ROUGH_CELLS, ASCENT_STEPS = 4, 40
SHORTFALL, LESSONS = 0.15, 20
"""An estimate's error, in units of the scale, that is worth a new rent; so many lessons double it."""


class PriceBook:
    """`rents` is `(rents, slots)`: $ for a pile and hour."""

    def __init__(self, instance: Instance, tables: Tables) -> None:
        self.instance, self.tables = instance, tables
        sites, day = instance.sites, instance.day
        self.piles = int(min(sites.max_peak.max(), tables.most_charge.max()))
        pile_cost = float(np.median(sites.pile_cost)) + instance.peak_cost
        self.scale = max(float(day.price @ day.length + pile_cost) / 24, instance.bus_cost / 100, 0.01)
        """$ for a bus-hour, roughly."""
        self._lessons = 0.0
        self._lay_knots()
        self.rents = self._water_filling(pile_cost)
        self.estimates = self._estimates(np.stack([self._paid(rent) for rent in self.rents], axis=2))

    def _lay_knots(self) -> None:
        deadhead = self.instance.deadhead
        usable = np.isfinite(deadhead)
        nearest, farthest = deadhead.min(axis=1), np.where(usable, deadhead, 0).max(axis=1)
        offsets = self.scale * np.array(KNOTS)
        offsets = offsets[: max((offsets < (farthest - nearest).max()).sum(), 1)]
        inner = nearest[:, None] + offsets
        self._knots = np.column_stack([inner, np.maximum(farthest, inner[:, -1] + 0.01 * self.scale)])
        deadhead = np.where(usable, deadhead, nearest[:, None])
        knot = (deadhead[..., None] >= inner[:, None]).sum(axis=2) - 1
        below, above = (np.take_along_axis(self._knots, knot + step, axis=1) for step in (0, 1))
        self._knot = np.ascontiguousarray(np.where(usable, knot, -1))
        self._weight = np.ascontiguousarray((deadhead - below) / (above - below))

    def _water_filling(self, pile_cost: float) -> Floats:
        """Rents that lift the cheap slots to one price, as where buses are free to choose the hour."""
        price, length = self.tables.price, self.tables.length
        steps = np.append(np.unique(price), price.max() + pile_cost + 1)
        break_even = np.interp(pile_cost, np.maximum(steps[:, None] - price, 0) @ length, steps)
        common = np.quantile(np.repeat(price, length), [0.5, 0.9], method="nearest")
        lines = np.unique([*(price.min() + self.scale * np.array(WATER_LINES)), break_even, *common])
        return np.maximum(lines[:, None] - price, 0)

    def _paid(self, rent: Floats) -> Floats:
        routes = np.repeat(np.arange(len(self._knots)), self._knots.shape[1])
        found = respond(self.tables, routes, self._knots.ravel(), rent, self.piles, ROUGH_CELLS)
        paid = np.where(
            found.cost < IMPOSSIBLE, found.cost + found.charging @ rent, 1e3 * self.tables.penalty
        )
        return paid.reshape(self._knots.shape)

    def _estimates(self, paid: Floats) -> Estimates:
        sites = self.instance.sites
        return Estimates(
            np.ascontiguousarray(paid),
            self._knot,
            self._weight,
            self.rents @ self.tables.length,
            sites.station_cost - sites.pile_cost * sites.existing_piles,
            sites.pile_cost,
            sites.min_piles,
            np.minimum(sites.max_peak, self.tables.most_charge.sum()),
            float(self.instance.peak_cost),
        )

    def learn(self, site: int, routes: Ints, cost: float, guess: Floats, keen: bool = False) -> bool:
        """Add a rent that brings the station's estimate nearer to its true `cost`, if one is found.

        Each attempt raises the shortfall that is worth another, which keeps the book small. A `keen`
        attempt is made for almost any shortfall.
        """
        estimate, rents = self.by_peak(site, routes)
        peak = int(estimate.argmin())
        worthwhile = SHORTFALL * self.scale * math.sqrt(len(routes)) * (1 + (self._lessons / LESSONS) ** 2)
        if keen:
            worthwhile /= 50
        if cost - estimate[peak] < 2 * worthwhile:
            return False
        own = float(self.instance.station_cost(site, peak))
        value, rent = self._ascend(site, routes, peak, cost - own, [guess, rents[peak]])
        learned = value + own - estimate[peak] > worthwhile
        self._lessons += 1 if learned else 0.3
        if learned:
            self._add(rent)
        return bool(learned)

    def _ascend(
        self, site: int, routes: Ints, peak: int, target: float, starts: list[Floats]
    ) -> tuple[float, Floats]:
        """Subgradient ascent on what the routes would pay, less the rent of `peak` piles."""
        length, deadhead = self.tables.length, self.instance.deadhead[routes, site]

        def net(rent: Floats) -> tuple[float, Floats, Floats]:
            found = respond(self.tables, routes, deadhead, rent, self.piles, ROUGH_CELLS)
            overfull = found.charging.sum(axis=0) - peak * length
            total = found.cost.sum()
            return (total + overfull @ rent if total < IMPOSSIBLE else -np.inf), rent, overfull

        best = value, rent, overfull = max(map(net, starts), key=lambda each: each[0])
        direction, stride = np.zeros(len(length)), 1.0
        for _ in range(ASCENT_STEPS):
            direction = 0.7 * direction + 0.3 * overfull / length
            direction[(rent == 0) & (direction < 0)] = 0
            if value == -np.inf or value >= target or not direction.any():
                break
            step = stride * (target - best[0]) / (direction**2 @ length) * direction
            longest = 0.3 * max(self.scale, rent.max())
            value, rent, overfull = trial = net(
                np.maximum(rent + step * min(1, longest / abs(step).max()), 0)
            )
            best, stride = (trial, min(1.2 * stride, 1.0)) if value > best[0] else (best, 0.8 * stride)
        return best[:2]

    def _add(self, rent: Floats) -> None:
        self.rents = np.vstack([self.rents, rent])
        self.estimates = self._estimates(np.dstack([self.estimates.paid, self._paid(rent)]))

    def least_paid(self, route: int, cells: int, least_fleet: int = 0) -> Floats:
        """The route's part of the table, `(knots, rents)`, with figures that no schedule can beat."""
        routes, knots = np.full(self._knots.shape[1], route), self._knots[route]
        return np.column_stack(
            [
                least_costs(self.tables, routes, knots, rent, self.piles, cells, least_fleet)
                for rent in self.rents
            ]
        )

    def proven(self, cells: int, stop: Stop) -> "PriceBook | None":
        """The book with estimates that never overstate, or None if stopped."""
        book, paid = copy(self), np.empty_like(self.estimates.paid)
        for route in range(len(paid)):
            if stop:
                return None
            paid[route] = self.least_paid(route, cells)
        # The first rent is zero, and no other makes a route cheaper.
        book.estimates = self._estimates(np.maximum(paid, paid[..., :1]))
        return book

    def paid_at(self, site: int, routes: Ints) -> Floats:
        """What each of the routes would pay at the site, `(routes, rents)`."""
        knot, weight, paid = self._knot[routes, site], self._weight[routes, site, None], self.estimates.paid
        return (1 - weight) * paid[routes, knot] + weight * paid[routes, knot + 1]

    def by_peak(self, site: int, routes: Ints) -> tuple[Floats, Floats]:
        """The station's estimate for each peak from 0 to its limit, and the rent that sets it."""
        peaks = np.arange(self.estimates.max_peak[site] + 1)
        net = self.paid_at(site, routes).sum(axis=0) - peaks[:, None] * self.estimates.pile_rent
        return net.max(axis=1) + self.instance.station_cost(site, peaks), self.rents[net.argmax(axis=1)]
