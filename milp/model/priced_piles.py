"""A Lagrangian relaxation of the stations, for choosing frequencies quickly.

Each line keeps its station, which becomes free and ample. Its cost moves into the tariff, as the duals
that lift the cheapest hours to the price at which one more pile breaks even. The cost of a plan then differs
from its true cost by nearly a constant, as long as further piles can be had at that price.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp.model.plan import Plan
from milp.model.problem import Problem, Sites
from milp.model.site_terms import Candidates


@dataclass(frozen=True)
class PricedPilesParameters:
    most_used: float = 0.25
    """The price holds while a plan takes at most this share of the piles that could be built; 0 to 1."""
    ample: int = 10
    """The relaxed stations have room for so many times the largest of them; 2 or more."""


PRICED_PILES = PricedPilesParameters()


def with_priced_piles(problem: Problem, plan: Plan) -> Problem | None:
    """The relaxation at the stations of `plan`. None if more than the piles' price ties lines to stations."""
    planning, terms = problem.planning, Candidates.of(problem)
    scarce = plan.piles.sum() > PRICED_PILES.most_used * np.maximum(terms.max_peak, 0).sum()
    if scarce or not problem.is_plain or planning.max_investment is not None:
        return None
    built = np.unique(plan.site)
    pile_cost = terms.pile_cost + terms.station_cost / np.maximum(terms.max_peak, 1)
    per_kw = pile_cost[built].mean() / planning.pile_kw + planning.demand_charge
    tariff = np.maximum(
        planning.tariff, break_even_price(planning.tariff, np.ones(HOURS, dtype=np.int64), per_kw)
    )
    room = PRICED_PILES.ample * int(terms.max_piles[built].max())
    free = dict.fromkeys(("station_cost", "pile_cost", "demand_charge"), 0.0)
    terms_of_all = free | {"max_piles": room, "electricity_price": tuple(tariff)}
    km = np.where(plan.site[:, None] == np.arange(len(plan.piles)), problem.km, np.inf)
    return replace(
        problem, sites=Sites(problem.sites.ids), km=km, planning=planning.model_copy(update=terms_of_all)
    )


def break_even_price(prices: Floats, hours: Ints, cost: float) -> float:
    """The price whose excess over `prices` that last so many `hours` adds up to `cost`."""
    steps = np.append(np.unique(prices), prices.max() + cost + 1)
    return float(np.interp(cost, np.maximum(steps[:, None] - prices, 0) @ hours, steps))
