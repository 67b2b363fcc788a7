"""Estimate any station's cost from a table of dual values, as the best of its Lagrangian dual values.

By weak duality, under any vector of duals a station costs at least what its routes would then cost, plus its
own cost, less the duals of all its piles. The estimate is the highest such value, at the best number of
piles. It is a lower bound whenever the table's entries are. `sums` is the routes' cost under each vector.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step
from milp.model.instance import Instance


class Knots(NamedTuple):
    """The few costs of deadhead at which each route is priced, for each type of charger in turn."""

    deadhead: Floats
    """`(routes, knots)`."""
    charger: Ints
    """`(knots,)`."""
    below: Ints
    weight: Floats
    """With `below`, as `knot` and `weight` in `Estimates`."""

    @classmethod
    def of(cls, instance: Instance, offsets: Floats, least_spacing: float) -> "Knots":
        """At the `offsets` above each route's least deadhead, which rise from 0, and at its farthest site."""
        parts, count = [], 0
        for charger in range(instance.sites.chargers):
            deadhead = instance.deadhead[:, instance.sites.charger == charger]
            usable = np.isfinite(deadhead)
            farthest = np.where(usable, deadhead, 0).max(axis=1)
            nearest = np.minimum(deadhead.min(axis=1), farthest)
            inner = nearest[:, None] + offsets[: max((offsets < (farthest - nearest).max()).sum(), 1)]
            knots = np.column_stack([inner, np.maximum(farthest, inner[:, -1] + least_spacing)])
            deadhead = np.where(usable, deadhead, nearest[:, None])
            knot = (deadhead[..., None] >= inner[:, None]).sum(axis=2) - 1
            below, above = (np.take_along_axis(knots, knot + step, axis=1) for step in (0, 1))
            weight = (deadhead - below) / (above - below)
            parts.append(
                (knots, np.full(knots.shape[1], charger), np.where(usable, count + knot, -1), weight)
            )
            count += knots.shape[1]
        return cls(*(np.ascontiguousarray(np.hstack(part)) for part in zip(*parts, strict=True)))


class Estimates(NamedTuple):
    route_cost: Floats
    """Each route's cost, duals included, at a few costs of deadhead, `(routes, knots, vectors)`.

    It is that of its best variant for the knot's charger. Each type of charger has vectors of its own.
    """
    knot: Ints
    """The knot below the deadhead of each pair, `(routes, sites)`; -1 forbids the pair."""
    weight: Floats
    """The share of the way to the next knot. The cost is concave, so interpolation never overstates it."""
    pile_value: Floats
    """The duals of one pile over the day, `(sites, vectors)`."""
    fixed_cost: Floats
    """This and the rest are as in `Candidates`."""
    pile_cost: Floats
    min_piles: Ints
    max_peak: Ints
    peak_cost: Floats
    alternatives: Ints

    @classmethod
    def of(cls, instance: Instance, knots: Knots, route_cost: Floats, pile_value: Floats) -> "Estimates":
        """`pile_value` is by charger. No station can use a peak above the bus-hours of all routes."""
        sites, levels = instance.sites, instance.levels
        most_charge = instance.variants.by_line(np.maximum, np.ceil(levels.most(levels.charge).sum(axis=1)))
        return cls(
            route_cost=np.ascontiguousarray(route_cost),
            knot=knots.below,
            weight=knots.weight,
            pile_value=np.ascontiguousarray(pile_value[sites.charger]),
            fixed_cost=sites.fixed_cost,
            pile_cost=sites.pile_cost,
            min_piles=sites.min_piles,
            max_peak=np.minimum(sites.max_peak, int(most_charge.sum())),
            peak_cost=sites.peak_cost,
            alternatives=np.ascontiguousarray(sites.alternatives),
        )

    def costs_at(self, site: int, routes: Ints) -> Floats:
        """What each of the routes would cost at the site, duals included, `(routes, vectors)`."""
        knot, weight = self.knot[routes, site], self.weight[routes, site, None]
        return (1 - weight) * self.route_cost[routes, knot] + weight * self.route_cost[routes, knot + 1]


@hot_step
def add_route(estimates: Estimates, route: int, site: int, sign: float, sums: Floats) -> None:
    """Add what the route would cost at the site, or with a `sign` of -1 take it off."""
    knot, weight, table = estimates.knot[route, site], estimates.weight[route, site], estimates.route_cost
    for vector in range(len(sums)):
        sums[vector] += sign * (
            (1 - weight) * table[route, knot, vector] + weight * table[route, knot + 1, vector]
        )


@hot_step
def cost_at(estimates: Estimates, site: int, sums: Floats, peak: int) -> float:
    """The estimate for one peak. Its last terms are `Instance.station_cost`, which kernels cannot call."""
    highest = sums[0] - peak * estimates.pile_value[site, 0]
    for vector in range(1, len(sums)):
        highest = max(highest, sums[vector] - peak * estimates.pile_value[site, vector])
    piles = max(peak, estimates.min_piles[site])
    built = highest + estimates.fixed_cost[site] + estimates.pile_cost[site] * piles
    return built + estimates.peak_cost[site] * peak


@hot_step
def best_peak(estimates: Estimates, site: int, sums: Floats, peak: int) -> tuple[float, int]:
    """The estimate and its peak. It is convex in the peak, so walk downhill from a guess."""
    cost = cost_at(estimates, site, sums, peak)
    for direction in (-1, 1):
        first = peak
        while 0 <= peak + direction <= estimates.max_peak[site]:
            other = cost_at(estimates, site, sums, peak + direction)
            if other >= cost:
                break
            cost, peak = other, peak + direction
        if peak != first:
            break
    return cost, peak
