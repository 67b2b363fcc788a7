"""Solving the trust-region subproblem: successive linearisation, then a MILP over a neighbourhood.

Branch and bound alone takes minutes to site stations well. So the upper level's own search first solves the
subproblem with the cross effects linearised, and the MILP that holds the network starts from there.

It takes a surrogate, a centre and a region. It gives a plan within the region that is complete for the
measures predicted for it, or raises `InfeasibleError`. It is a heuristic, and proves no optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp import Plan, Problem, check, cost_of, optimise
from milp.checker import most_bus_hours
from milp.model.costs import bus_hours, counted_load, overflow_cost
from milp.model.settings import TOLERANCE
from surrogate.embedding.subproblem_milp import SubproblemMilp, formulate_subproblem
from surrogate.features.observations import NEGLIGIBLE, Observation
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.trust_region.linearisation import linearised
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import Subproblem


@dataclass(frozen=True)
class ProposalParams:
    passes: int = 3
    """At least 1. The most linearisations for one proposal."""
    settled_share: float = 0.25
    """From 0 to 1. A pass that moves no more than this share of the route-hours is the last."""
    shortened_step: int = 1
    """At least 1. Departures by which a frequency may move once a pass has overshot."""
    damping: float = 4.0
    """At least 1. Each overshoot also multiplies the charge on the square of a move by this."""
    whole_size: int = 100
    """At least 0. With at most this many levels and route-site pairs, the MILP leaves every decision free."""
    free_step: int = 1
    """At least 1. Departures by which a free route may move in the neighbourhood."""
    overloaded_step: int = 2
    """At least 1. Departures that an overloaded hour of any route may gain there."""
    neighbourhood_gap: float = 1e-4
    """At least 0. The relative gap at which the neighbourhood's MILP stops."""
    many_lines: int = 100
    """At least 0. With more lines, fleets and daily charges are fractional there too, for speed."""
    many_lines_gap: float = 1e-3
    """At least 0. Its gap then. The free routes are too small a part of the cost to pay for a closer one."""
    nearly_full: float = 0.97
    """From 0 to 1. Above this load factor, routes that could relieve a bus are preferred as free routes."""
    overflow_priority: float = 5.0
    """At least 0. What a bus that overflows adds to that preference, where a nearly full one counts 1."""


PARAMS = ProposalParams()


Correction = Callable[[Ints], tuple[Observation, Floats]]
"""A better prediction than the surrogate's for one service, and the share of its loads to keep in reserve."""


@dataclass(frozen=True)
class SubproblemSolver:
    search: Callable[[Problem, Plan], Plan]
    """Solves a problem from a starting plan."""
    settings: SurrogateSettings
    solver: str
    seed: int
    correction: Correction | None = None
    """With it the surrogate is anchored afresh at each iterate, and only the moves from there are its own."""

    def propose(
        self,
        problem: Problem,
        surrogate: Surrogate,
        centre: Plan,
        region: TrustRegion,
        rough_above: float = np.inf,
    ) -> Plan:
        """A step that gains over `rough_above`, in $ a day, gets no MILP, since another is to follow it."""
        levels, cost = region.levels(centre.frequency, problem.planning), cost_of(problem, centre)
        cost_by_hour = (cost.total - cost.overflow) * problem.demand / max(problem.demand.sum(), 1)
        penalty = region.proximal_penalty(centre.frequency, levels, cost_by_hour)
        first = self._at(Subproblem(problem, surrogate, centre, levels, penalty, region.margin), centre)
        subproblem = self._descend(first)

        plan, settled = None, _merit(first) - _merit(subproblem) <= rough_above
        subproblem = self._completed(subproblem)  # the MILP is far slower from an infeasible start
        if self.settings.nodes and np.count_nonzero(levels) + problem.km.size <= PARAMS.whole_size:
            plan = self._optimise(formulate_subproblem(subproblem, None, self.solver), problem, gap=0.0)
        elif self.settings.nodes and settled:
            free_routes = _worst_linearised(subproblem, centre)[: self.settings.free_routes]
            plan = self._search_neighbourhood(subproblem, free_routes)
        if plan is None or (plan.frequency == subproblem.reference.frequency).all():
            return subproblem.reference
        # The MILP prices cross effects to first order and may relax whole numbers, so its plan can be worse.
        return min(self._completed(self._at(subproblem, plan)), subproblem, key=_merit).reference

    def _completed(self, subproblem: Subproblem) -> Subproblem:
        subproblem = self._within_limits(subproblem)
        return subproblem.with_reference(self.search(subproblem.predicted, subproblem.reference))

    def _at(self, subproblem: Subproblem, reference: Plan) -> Subproblem:
        if self.correction is None:
            return subproblem.with_reference(reference)
        anchor, reserve = self.correction(reference.frequency)
        surrogate = subproblem.surrogate.moved_to(anchor)
        return replace(subproblem, reference=reference, surrogate=surrogate, anchor_reserve=reserve)

    def _descend(self, subproblem: Subproblem) -> Subproblem:
        """Move the reference by successive linearisation. A pass that overshoots is repeated, shorter."""
        step, damping = np.inf, 1.0
        merit = _merit(subproblem) if _is_feasible(subproblem) else np.inf
        for _ in range(PARAMS.passes):
            start = subproblem.reference
            near = abs(subproblem.levels - start.frequency[..., None]) <= step
            trial = self._at(subproblem, self.search(linearised(subproblem, near, damping), start))
            if (trial_merit := _merit(trial)) > merit:
                step, damping = PARAMS.shortened_step, PARAMS.damping * damping
                continue
            subproblem, merit = trial, trial_merit
            moved = (subproblem.reference.frequency != start.frequency).sum()
            if moved <= PARAMS.settled_share * subproblem.problem.running.sum():
                break
        return subproblem

    def _within_limits(self, subproblem: Subproblem) -> Subproblem:
        """Add the departures that seats need, and pay for them with others where that breaks the budget."""
        for _ in range(PARAMS.passes):
            for _ in range(PARAMS.passes):
                if (plan := _with_room(subproblem)) is subproblem.reference:
                    break
                subproblem = self._at(subproblem, plan)
            if keeps_budget(subproblem.predicted):
                break
            plan = subproblem.reference
            fewer = np.isin(plan.frequency[..., None] - subproblem.levels, (0, 1))
            subproblem = self._at(subproblem, self.search(linearised(subproblem, fewer), plan))
        return subproblem

    def _search_neighbourhood(self, subproblem: Subproblem, free_routes: Ints) -> Plan | None:
        """Fix and optimise: `free_routes` may move a little, and any overloaded hour may rise.

        Stations are held, and piles and charging may be fractional, since the plan is completed afterwards.
        """
        plan = subproblem.reference
        step = subproblem.levels - plan.frequency[..., None]
        free = subproblem.problem.across_lines(np.logical_or, np.isin(np.arange(len(step)), free_routes))
        kept = (
            (step == 0)
            | (free[:, None, None] & (abs(step) <= PARAMS.free_step))
            | (subproblem.overloaded[..., None] & (step > 0) & (step <= PARAMS.overloaded_step))
        )
        subproblem = replace(subproblem, levels=subproblem.levels * kept)
        milp = formulate_subproblem(subproblem, plan.site[:, None] == np.arange(len(plan.piles)), self.solver)
        formulation, model = milp.formulation, milp.formulation.model
        fractional = [formulation.charging, formulation.peak, formulation.new_piles]
        problem, gap = subproblem.problem, PARAMS.neighbourhood_gap
        if problem.lines is None:  # a pooled fleet serves the free lines too
            model.lower[formulation.fleet[~free]] = plan.fleet[~free]
            fractional.append(formulation.fleet[~free])
        elif len(problem.lines) > PARAMS.many_lines:
            fractional += [formulation.fleet, formulation.daily_charge]
            gap = PARAMS.many_lines_gap
        elif self.settings.thorough:
            fractional.pop(0)
        elif (hours := len(problem.planning.operating_hours)) < HOURS:
            # Fractions of a bus would fill a pool's spare time, and whole ones then need a bus more.
            by_day = formulation.charging[:, :hours]
            by_day = by_day[by_day >= 0]
            model.lower[by_day] = model.upper[by_day] = formulation.encode(plan)[by_day]
        for variables in fractional:
            model.integer[variables[variables >= 0]] = False
        found = self._optimise(milp, problem, gap)
        return found and replace(plan, frequency=found.frequency)

    def _optimise(self, milp: SubproblemMilp, problem: Problem, gap: float) -> Plan | None:
        """None if no solution is found. That can happen: nodes are few, and the start may lack room."""
        model = milp.formulation.model
        # Net of the value of boardings the objective is near zero, where a relative gap means nothing.
        model.offset += problem.value_per_boarding * problem.demand.sum()
        start = np.where(model.integer, milp.start, np.nan)
        result = optimise(model, self.solver, gap=gap, nodes=self.settings.nodes, seed=self.seed, start=start)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.values is None:
            return None
        milp.verify(result.values)
        return milp.formulation.decode(result.values)


def _merit(subproblem: Subproblem) -> float:
    """The reference's objective under the whole surrogate."""
    plan, predicted = subproblem.reference, subproblem.predicted
    proximal = subproblem.proximal_penalty[subproblem.levels == plan.frequency[..., None]].sum()
    return float(
        lasting_cost(predicted, plan) + proximal - predicted.value_per_boarding * predicted.demand.sum()
    )


def _is_feasible(subproblem: Subproblem) -> bool:
    """Whether the reference could stand as it is, so that no step need be a repair."""
    predicted = subproblem.predicted
    return (
        keeps_budget(predicted)
        and not subproblem.overloaded.any()
        and not check(predicted, subproblem.reference)
    )


def keeps_budget(problem: Problem) -> bool:
    """Whether the problem's fixed frequencies do."""
    assert problem.frequency is not None
    hours = bus_hours(problem.frequency, problem.trip_minutes).sum()
    return bool(hours <= most_bus_hours(replace(problem, frequency=None)) + TOLERANCE)


def lasting_cost(problem: Problem, plan: Plan) -> float:
    """A plan's cost without the overflow that another departure can remove."""
    planning, cost = problem.planning, cost_of(problem, plan)
    load = counted_load(planning, problem.demand, problem.peak_load)
    overflow = overflow_cost(planning, plan.frequency, load, problem.seats(plan.bus_type))
    return cost.total - float(overflow[plan.frequency < planning.max_frequency].sum())


def _with_room(subproblem: Subproblem) -> Plan:
    """The reference, with departures added wherever the other routes' moves have left it overloaded."""
    highest = subproblem.levels.max(axis=-1)
    while (raised := subproblem.overloaded & (subproblem.reference.frequency < highest)).any():
        plan = subproblem.reference
        subproblem = subproblem.with_reference(replace(plan, frequency=plan.frequency + raised))
    return subproblem.reference


def _worst_linearised(subproblem: Subproblem, centre: Plan) -> Ints:
    """The routes, first those that moved far or that could relieve a full bus: no slope tells of either."""
    moves = np.log(np.maximum(subproblem.reference.frequency, 1) / np.maximum(centre.frequency, 1))
    load_factor, load = subproblem.load_factor, subproblem.anchor_load
    priority = (load_factor > PARAMS.nearly_full) + PARAMS.overflow_priority * (load_factor > 1)
    slopes = abs(subproblem.surrogate.cross_effects.on_demand)
    relief = ((priority * load).ravel() @ slopes).reshape(len(load), -1).sum(axis=1)
    scores = (subproblem.problem.demand * moves**2).sum(axis=1), relief
    return np.argsort(-sum(score / (score.sum() + NEGLIGIBLE) for score in scores), kind="stable")
