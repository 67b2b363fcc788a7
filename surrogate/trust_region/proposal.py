"""The best plan by the surrogate's lights, within a trust region.

Branch and bound alone takes minutes to site stations well. So the upper level's own search first solves the
model with the interactions linearised, and the MILP that holds the network starts from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Ints
from milp import Plan, Problem, SolverError, cost_of, optimise
from surrogate.embedding.subproblem_milp import CoupledModel, couple
from surrogate.features.observations import NEGLIGIBLE
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.trust_region.linearising import linearised
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import Offer

PASSES = 3
SETTLED = 0.25
"""A pass that moves no more than this share of the route-hours is the last."""
SMALL = 100
"""With at most this many levels and route-site pairs, the embedded MILP is solved whole."""


@dataclass(frozen=True)
class Proposer:
    search: Callable[[Problem, Plan], Plan]
    """Solves a problem from a starting plan."""
    settings: SurrogateSettings
    solver: str
    seed: int

    def propose(self, problem: Problem, surrogate: Surrogate, centre: Plan, region: TrustRegion) -> Plan:
        """A plan that is complete for the demand and energy predicted for it."""
        levels, spent = region.levels(centre.frequency, problem.planning), cost_of(problem, centre)
        cost = (spent.total - spent.overflow) * problem.demand / max(problem.demand.sum(), 1)
        offer = Offer(
            problem, surrogate, centre, levels, region.tolls(centre.frequency, levels, cost), region.margin
        )
        offer = self._descend(offer)

        plan = None
        if self.settings.nodes and np.count_nonzero(levels) + problem.km.size <= SMALL:
            plan = self._optimise(couple(offer, None, self.solver), offer, gap=0.0)
        elif self.settings.nodes:
            plan = self._refine(offer, _worst_linearised(offer, centre)[: self.settings.free_routes])
        plan = _with_room(replace(offer, reference=plan or offer.reference))
        return self.search(predicted_problem(problem, surrogate, plan.frequency), plan)

    def _descend(self, offer: Offer) -> Offer:
        """Solve linearised, and again from there while much moves. A pass that overshoots is shortened."""
        reach, worth = np.inf, -np.inf
        for _ in range(PASSES):
            start = offer.reference
            near = abs(offer.levels - start.frequency[..., None]) <= reach
            trial = replace(offer, reference=self.search(linearised(offer, near), start))
            if (found := _worth(trial)) < worth:
                reach = 1
                continue
            offer, worth = trial, found
            if (offer.reference.frequency != start.frequency).sum() <= SETTLED * offer.problem.running.sum():
                break
        return offer

    def _refine(self, offer: Offer, routes: Ints) -> Plan | None:
        """Let `routes` move by a departure, and any hour rise that is short of seats.

        Stations are held and charging may be fractional, since the plan is completed afterwards.
        """
        plan = offer.reference
        step = offer.levels - plan.frequency[..., None]
        free = np.isin(np.arange(len(step)), routes)
        kept = (
            (step == 0)
            | (free[:, None, None] & (abs(step) == 1))
            | (offer.short[..., None] & np.isin(step, (1, 2)))
        )
        offer = replace(offer, levels=offer.levels * kept)
        coupled = couple(offer, plan.site[:, None] == np.arange(len(plan.piles)), self.solver)
        formulation, model = coupled.formulation, coupled.formulation.model
        held = formulation.fleet[~free]
        model.lower[held] = plan.fleet[~free]
        for variables in (formulation.charging, formulation.peak, formulation.new_piles, held):
            model.integer[variables[variables >= 0]] = False
        found = self._optimise(coupled, offer, gap=1e-4)
        return found and replace(plan, frequency=found.frequency)

    def _optimise(self, coupled: CoupledModel, offer: Offer, gap: float) -> Plan | None:
        model = coupled.formulation.model
        # Net of the riders' worth the objective is near zero, where a relative gap means nothing.
        model.offset += offer.problem.value_per_boarding * offer.problem.demand.sum()
        start = np.where(model.integer, coupled.start, np.nan)
        result = optimise(model, self.solver, gap=gap, nodes=self.settings.nodes, seed=self.seed, start=start)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.values is None:
            return None
        if coupled.network is not None and (error := coupled.network.error(result.values)) > 1e-3:
            raise SolverError(f"the embedded network is off by {error:.2g}: try the other solver")
        return coupled.formulation.decode(result.values)


def _worth(offer: Offer) -> float:
    """The reference's riders less its cost, by the whole surrogate. Overflow that can be mended is free."""
    plan = offer.reference
    predicted = predicted_problem(offer.problem, offer.surrogate, plan.frequency)
    cost = cost_of(predicted, plan)
    penalty = predicted.planning.overflow_penalty * np.maximum(offer.excess[offer.capped], 0).sum()
    tolls = offer.tolls[offer.levels == plan.frequency[..., None]].sum()
    spent = cost.total - cost.overflow + penalty + tolls
    return float(predicted.value_per_boarding * predicted.demand.sum() - spent)


def _with_room(offer: Offer) -> Plan:
    """The reference, with departures added wherever the other routes' moves have left too few seats."""
    while (raised := offer.short & (offer.reference.frequency < offer.levels.max(axis=-1))).any():
        plan = offer.reference
        offer = replace(offer, reference=replace(plan, frequency=plan.frequency + raised))
    return offer.reference


def _worst_linearised(offer: Offer, centre: Plan) -> Ints:
    """The routes, first those that moved far or that could relieve a full bus: no slope tells of either."""
    problem, frequency = offer.problem, offer.reference.frequency
    moves = np.log(np.maximum(frequency, 1) / np.maximum(centre.frequency, 1))
    filled, load = offer.filled, offer.anchor_load
    pressure = (filled > 0.97) + 5.0 * (filled > 1)
    pulls = abs(offer.surrogate.interaction.on_demand)
    relief = ((pressure * load).ravel() @ pulls).reshape(len(load), -1).sum(axis=1)
    scores = (problem.demand * moves**2).sum(axis=1), relief
    return np.argsort(-sum(score / (score.sum() + NEGLIGIBLE) for score in scores), kind="stable")


def predicted_problem(problem: Problem, surrogate: Surrogate, frequency: Ints) -> Problem:
    """The problem of completing a plan for `frequency`, under the measures that the surrogate predicts."""
    return replace(problem.with_measures(surrogate.predict(frequency).measures), frequency=frequency)
