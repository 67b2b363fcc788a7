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
from milp.model.totals import relaxed
from milp.search.pooled.assignment import VariantLoads
from milp.search.pooled.dual_table import level_costs
from milp.search.pooled.penalties import Penalties, usual_steps
from milp.search.pooled.relaxation import LinearRelaxation, relax_as_one
from milp.search.pooled.search import PlanSearch, PooledSearch, completed
from milp.search.pooled.siting import SITING


@dataclass(frozen=True)
class SetupParameters:
    """Temperatures and penalties are in units of a bus's cost."""

    rounds: int = 3
    """The most choices of setups for which a plan is made, times the effort; 1 or more."""
    rescues: int = 4
    """So many more are tried while no plan is within the limits, each under harder penalties; 0 or more."""
    later_temperatures: tuple[float, ...] = (0.5, 0.1)
    """At which the annealings start once there is a plan; above 0."""
    weight: float = 0.3
    """The share of a multiplier that is added on either side of its limit if levels can give way; 0 to 1."""
    least_penalty: float = 0.3
    """But to pass a limit by one line's usual step costs at least this; above 0."""
    hardening: float = 5.0
    """The factor on the penalty for passing a limit, each time that a plan has broken it; above 1."""
    hard: float = 100.0
    """The factor where levels are held; above 1."""


SETUPS = SetupParameters()


class SetupSearch(PlanSearch):
    """After a `run`, `city` is the relaxation that guided its plans."""

    def run(self, start: Plan | None) -> None:
        instance, variants = self.instance, self.instance.variants
        self._hardness = np.ones(len(self.totals))
        cheapest = instance.levels.cost[variants.first].argmin(axis=2)
        guess = cheapest if start is None else instance.level_of(start, variants.first)
        self.city = relax_as_one(instance, self.totals, guess)
        self._priced = relaxed(instance, self.totals, self.city.multipliers.tolist())
        self._level, self._worth = _best_levels(self._priced, self.city)
        state, tried = self._first_state(start), set[bytes]()
        if start is not None:
            self._adopt(start, state[1])
            self._complete(state)
        rounds = math.ceil(SETUPS.rounds * self._effort)
        for turn in range(rounds + SETUPS.rescues):
            if self._stop.interrupted or (self._is_within_limits and (turn >= rounds or self._stop)):
                return
            state = self._annealed(
                state, SETUPS.later_temperatures if turn else SITING.temperatures, self._free
            )
            if (setups := variants.setup[state[1]].tobytes()) not in tried:
                tried.add(setups)
                state = self._plan_with(state)
            elif self._is_within_limits:
                return
            else:
                self._hardness *= SETUPS.hardening

    def _first_state(self, start: Plan | None) -> Ints:
        """The start's, or else each line's largest share in the relaxation, at the nearest site for it."""
        instance, variants = self.instance, self.instance.variants
        variant = variants.best(-self.city.taken)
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
        priced, unit, multipliers = self._priced, self._priced.money_unit, self.city.multipliers
        offer = VariantLoads.of(priced, self._level, self.totals, self._worth)
        least = SETUPS.least_penalty * unit / usual_steps(self.totals, abs(offer.totals).mean(axis=0), unit)
        above = np.maximum(SETUPS.weight * multipliers, least) * self._hardness * (1 if soft else SETUPS.hard)
        fleet = SITING.soft_penalty * unit if soft else priced.shortage_cost
        penalties = Penalties.of(self.instance, self.totals, multipliers, fleet)
        penalties = penalties._replace(above=above, below=(SETUPS.weight if soft else 1) * multipliers)
        return self._annealer.annealed(priced, offer, penalties, state, temperatures)

    def _plan_with(self, state: Ints) -> Ints:
        """Make plans with these setups, then see if others do better at the best plan's levels."""
        instance, start = self.instance, self._complete(state)
        search = PooledSearch(instance.with_setups(state[1]), self._effort, self._random, self._stop)
        if self._free or start is None or self._excess(start).any():
            search.run(start)
        self.plans += search.plans
        self.overfull = search.overfull or self.overfull
        if not (made := [*search.plans, *([start] if start else [])]):
            return state
        self._hardness[self._excess(min(made, key=self._rank)) > 0] *= SETUPS.hardening
        best = min(self.plans, key=self._rank)
        state = np.stack([instance.site_of(best), instance.variant_of(best)])
        self._adopt(best, state[1])
        if self._free and not self._stop:
            self._complete(self._annealed(state, SETUPS.later_temperatures[-1:], soft=False))
        return state

    def _adopt(self, plan: Plan, variant: Ints) -> None:
        """The plan's levels go to its own variants, and to the others with the same bus."""
        variants = self.instance.variants
        alike = np.flatnonzero(variants.bus_type == variants.bus_type[variant][variants.line])
        self._level[alike] = self.instance.level_of(plan, alike)

    def _complete(self, state: Ints) -> Plan | None:
        return self._keep(completed(self._priced, state[0], state[1], self._level[state[1]]))

    def _rank(self, plan: Plan) -> tuple[float, float]:
        shares = self._excess(plan) / [max(total.limit, 1) for total in self.totals]
        return float(shares.sum()), objective_of(self.instance.problem, plan)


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
