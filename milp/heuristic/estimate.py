"""The cost of any station, estimated from a table of what each route would pay at various rents.

Whatever the rent, a station costs at least what its routes would pay, plus its own cost, less the rent of
all its piles. The estimate is the highest of these figures, at the best number of piles.
"""

from typing import NamedTuple

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import hot_step


class Estimates(NamedTuple):
    paid: Floats
    """Each route's cost at a few prices of deadhead, `(routes, knots, rents)`."""
    knot: Ints
    """The knot below the deadhead of each pair, `(routes, sites)`; -1 forbids the pair."""
    weight: Floats
    """The share of the way to the next knot. The cost is concave, so interpolation never overstates it."""
    pile_rent: Floats
    """What one pile earns in a day, `(rents,)`."""
    fixed_cost: Floats
    """The station, less the piles that stand already. This and the next three are `(sites,)`."""
    pile_cost: Floats
    min_piles: Ints
    max_peak: Ints
    peak_cost: float


@hot_step
def add_route(estimates: Estimates, route: int, site: int, sign: float, paid: Floats) -> None:
    """Add what the route would pay at the site, or with a `sign` of -1 take it off."""
    knot, weight, table = estimates.knot[route, site], estimates.weight[route, site], estimates.paid
    for rent in range(len(paid)):
        paid[rent] += sign * ((1 - weight) * table[route, knot, rent] + weight * table[route, knot + 1, rent])


@hot_step
def cost_at(estimates: Estimates, site: int, paid: Floats, peak: int) -> float:
    highest = paid[0] - peak * estimates.pile_rent[0]
    for rent in range(1, len(paid)):
        highest = max(highest, paid[rent] - peak * estimates.pile_rent[rent])
    piles = max(peak, estimates.min_piles[site])
    return (
        highest + estimates.fixed_cost[site] + estimates.pile_cost[site] * piles + estimates.peak_cost * peak
    )


@hot_step
def best_peak(estimates: Estimates, site: int, paid: Floats, peak: int) -> tuple[float, int]:
    """The estimate and its peak. It is convex in the peak, so walk downhill from a guess."""
    cost = cost_at(estimates, site, paid, peak)
    for direction in (-1, 1):
        first = peak
        while 0 <= peak + direction <= estimates.max_peak[site]:
            other = cost_at(estimates, site, paid, peak + direction)
            if other >= cost:
                break
            cost, peak = other, peak + direction
        if peak != first:
            break
    return cost, peak
