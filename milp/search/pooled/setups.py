"""The search for a pooled plan where lines choose their bus type and terminal piles.

It takes an instance and perhaps a start. The relaxation for the whole city prices buses, charge and totals,
and so gives each variant its levels. At those levels, annealing chooses setups and sites together, on the
true cost of whole stations. With the setups held, `PooledSearch` makes a plan, whose levels replace those of
its variants for the next round. Every plan found keeps all rules but perhaps the limits on totals.
"""

import math
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.accounting import objective_of
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.search.pooled.assignment import VariantLoads
from milp.search.pooled.dual_table import level_costs
from milp.search.pooled.penalties import Penalties, usual_steps
from milp.search.pooled.relaxation import LinearRelaxation, relax_as_one
from milp.search.pooled.search import PlanSearch, PooledSearch
from milp.search.pooled.siting import SITING


@dataclass(frozen=True)
class SetupParameters:
    """Temperatures and penalties are in units of a bus's cost."""

    rounds: int = 3
    """The most choices of setups for which a plan is made, times the effort; 1 or more."""
    later_temperatures: tuple[float, ...] = (0.5, 0.1)
    """At which the annealings start once there is a plan; above 0."""
    weight: float = 0.3
    """The share of a multiplier that is added on either side of its limit if levels can give way; 0 to 1."""
    least_penalty: float = 0.3
    """But to pass a limit by one line's usual step costs at least this; above 0."""
    hard: float = 100.0
    """The factor where levels are held; above 1."""


SETUPS = SetupParameters()


class SetupSearch(PlanSearch):
    def run(self, start: Plan | None) -> None:
        instance, variants = self.instance, self.instance.variants
        cheapest = instance.levels.cost[variants.first].argmin(axis=2)
        guess = cheapest if start is None else instance.level_of(start, variants.first)
        self._city = relax_as_one(instance, self.totals, guess)
        self.multipliers = self._city.multipliers
        self._level, self._worth = _best_levels(self._priced, self._city)
        state, tried = self._first_state(start), set[bytes]()
        if start is not None:
            self._adopt(start, state[1])
            self._complete_state(state)
        for turn in range(math.ceil(SETUPS.rounds * self._effort)):
            temperatures = SETUPS.later_temperatures if turn else SITING.temperatures
            state = self._annealed(state, temperatures, self._free)
            if (setups := variants.setup[state[1]].tobytes()) in tried:
                return
            tried.add(setups)
            state = self._plan_with(state)
            if self._stop:
                return

    def _first_state(self, start: Plan | None) -> Ints:
        """The start's, or else each line's largest share in the relaxation, at the nearest site for it."""
        instance, variants = self.instance, self.instance.variants
        variant = variants.best(-self._city.taken)
        suits = instance.sites.charger == variants.charger[variant, None]
        site = np.where(suits, instance.deadhead, np.inf).argmin(axis=1)
        site = instance.usable_sites(site if start is None else instance.site_of(start), site)
        if start is not None:
            return np.stack([site, instance.variant_of(start, site)])
        unlike = 2 * (variants.charger != instance.sites.charger[site][variants.line])
        return np.stack(
            [site, variants.best(unlike + (variants.setup != variants.setup[variant][variants.line]))]
        )

    def _annealed(self, state: Ints, temperatures: tuple[float, ...], soft: bool) -> Ints:
        """If `soft`, levels may still give way to fleets and limits."""
        priced, multipliers = self._priced, self.multipliers
        unit = priced.money_unit
        offer = VariantLoads.of(priced, self._level, self.totals, self._worth)
        least = SETUPS.least_penalty * unit / usual_steps(self.totals, abs(offer.totals).mean(axis=0), unit)
        above = np.maximum(SETUPS.weight * multipliers, least) * (1 if soft else SETUPS.hard)
        fleet = SITING.soft_penalty * unit if soft else priced.shortage_cost
        penalties = Penalties.of(self.instance, self.totals, multipliers, fleet)
        penalties = penalties._replace(above=above, below=(SETUPS.weight if soft else 1) * multipliers)
        return self._annealer.annealed(priced, offer, penalties, state, temperatures)

    def _plan_with(self, state: Ints) -> Ints:
        """Make plans with these setups, then see if others do better at the best plan's levels."""
        instance, start = self.instance, self._complete_state(state)
        if self._free or start is None:
            search = PooledSearch(instance.with_setups(state[1]), self._effort, self._random, self._stop)
            search.run(start)
            self.plans += search.plans
            self.overfull = search.overfull or self.overfull
        if not self.plans:
            return state
        best = min(self.plans, key=self._rank)
        state = np.stack([instance.site_of(best), instance.variant_of(best)])
        self._adopt(best, state[1])
        if self._free and not self._stop:
            self._complete_state(self._annealed(state, SETUPS.later_temperatures[-1:], soft=False))
        return state

    def _adopt(self, plan: Plan, variant: Ints) -> None:
        """The plan's levels go to its own variants, and to the others with the same bus."""
        variants = self.instance.variants
        alike = np.flatnonzero(variants.bus_type == variants.bus_type[variant][variants.line])
        self._level[alike] = self.instance.level_of(plan, alike)

    def _complete_state(self, state: Ints) -> Plan | None:
        site, variant = state
        return self._complete(site, variant, self._level[variant])

    def _rank(self, plan: Plan) -> tuple[float, float]:
        problem = self.instance.problem
        shares = (
            max(total.of(problem, plan) - total.limit - TOLERANCE, 0) / max(total.limit, 1)
            for total in self.totals
        )
        return sum(shares), objective_of(problem, plan)


def _best_levels(priced: Instance, city: LinearRelaxation) -> tuple[Ints, Floats]:
    """Each variant's levels at the city's prices, and what it costs at them."""
    variants, levels, terms = priced.variants, priced.levels, priced.sites
    nearest = np.minimum.reduceat(priced.deadhead, np.flatnonzero(np.diff(terms.charger, prepend=-1)), axis=1)
    deadhead = np.nan_to_num(nearest[variants.line, variants.charger], posinf=0)
    each = city.prices.daily[0, variants.kind] + deadhead
    cost = level_costs(levels, variants.kind, city.prices) + each[:, None, None] * levels.charge
    level = cost.argmin(axis=2)
    # Where levels tie at these prices, the relaxation's own choice fits the pool.
    whole = np.flatnonzero(city.taken > 1 - 1e-6)
    level[whole] = city.share[variants.line[whole]].argmax(axis=2)
    return level, pick(cost, level).sum(axis=1)
