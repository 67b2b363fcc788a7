"""The surrogate method's step on bus types, which alternates with its steps on frequencies.

Those hold each line's type. This one frees types and frequencies together, since a larger bus may pay only
with fewer departures, and solves the subproblem once with its cross effects linearised. Each type carries the
value of the riders that its seats bring. The result is a candidate, for the simulator to judge.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import within_limits
from bilevel.methods.finishing import trimmed
from bilevel.methods.seats import SeatResponse
from ebusdata.arrays import Floats, Ints
from milp import InfeasibleError, Plan, Problem
from milp.model.costs import counted_load, waiting_cost
from surrogate.features.observations import DEMAND, PEAK_LOAD, Observation
from surrogate.models.surrogate import Surrogate
from surrogate.trust_region.linearisation import linearised
from surrogate.trust_region.proposal import lasting_cost
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import Subproblem


@dataclass(frozen=True)
class RetypingParams:
    radius: float = 1.0
    """Above 0. Of the step's trust region: a bus may have twice the seats of another."""
    spare_share: float = 0.01
    """At least 0. The share of each predicted load for which seats are kept free."""
    passes: int = 3
    """At least 1. The most rounds of adding the departures that the new riders need."""


PARAMS = RetypingParams()


def retyped(
    evaluator: Evaluator, response: SeatResponse, surrogate: Surrogate, best: Evaluation, region: TrustRegion
) -> Iterator[Candidate]:
    """The plan with other bus types than `best`, the surrogate's anchor, if one promises to gain."""
    if len(evaluator.upper_level.problem.bus_types) < 2 or best.score.solution is None:
        return
    upper_level, centre = evaluator.upper_level, best.score.solution.plan
    upper_level = replace(upper_level, seat_margin=upper_level.seat_margin + PARAMS.spare_share)
    with suppress(InfeasibleError):  # the predicted riders may break a limit that `best` just meets
        problem = _subproblem(
            evaluator, upper_level.to_plan(surrogate.anchor.measures), surrogate, centre, region
        )
        problem = replace(problem, type_cost=_lost_riders(problem, response, surrogate.anchor, centre))
        plan = upper_level.solve(problem, centre).plan
        if (plan.bus_type == centre.bus_type).all():
            return
        had, seats = (upper_level.problem.seats(each.bus_type)[:, 0] for each in (centre, plan))
        frequency = plan.frequency
        for left in reversed(range(PARAMS.passes + 1)):
            predicted = response.moved(surrogate.predict(frequency), had, seats)
            needed = _needed(upper_level.to_plan(predicted.measures), predicted, plan.bus_type)
            least = within_limits(needed, upper_level)
            if not left or (least <= frequency).all():
                break
            frequency = trimmed(upper_level.to_plan(predicted.measures), np.maximum(frequency, least), least)
        solution = upper_level.with_bus_types(plan.bus_type).complete(frequency, predicted.measures, plan)
        totals = solution.cost.total, solution.boardings
        if evaluator.gain(best, *totals) > evaluator.settings.solve.tolerance * best.cost:
            yield Candidate("types", frequency, solution.plan, evaluator.objective(*totals), predicted.demand)


def _subproblem(
    evaluator: Evaluator, problem: Problem, surrogate: Surrogate, centre: Plan, region: TrustRegion
) -> Problem:
    """With every level of the region on offer: which of them have room depends on the type."""
    cost, boardings = lasting_cost(problem, centre), max(float(problem.demand.sum()), 1.0)
    price, floor = evaluator.objective.price(cost, boardings), evaluator.objective.min_boardings
    problem = replace(problem, value_per_boarding=price, min_boardings=floor)
    levels = replace(region, radius=PARAMS.radius).levels(centre.frequency, problem.planning)
    penalty = region.proximal_penalty(centre.frequency, levels, cost * problem.demand / boardings)
    options = linearised(
        Subproblem(problem, surrogate, centre, levels, penalty, region.margin), levels > 0
    ).options
    assert options is not None
    return replace(problem, options=replace(options, frequency=levels))


def _lost_riders(problem: Problem, response: SeatResponse, anchor: Observation, centre: Plan) -> Floats:
    """$ by route and type, for the riders that its seats would lose against the centre's.

    All routes change together in the sketch, so that riders who only switch routes count for nothing.
    """
    capacities, size = np.unique([bus.bus_capacity for bus in problem.buses], return_inverse=True)
    routes, had = np.arange(len(problem.route_ids)), problem.seats(centre.bus_type)[:, 0]
    worth = problem.value_per_boarding - waiting_cost(problem, centre.frequency)
    riders = (response.moved(anchor, had, np.full(len(had), each)).demand for each in capacities)
    value = np.column_stack([(worth * each).sum(axis=1) for each in riders])[:, size]
    return value[routes, centre.bus_type, None] - value


def _needed(problem: Problem, predicted: Observation, bus_type: Ints) -> Floats:
    load = counted_load(problem.planning, predicted.measures[..., DEMAND], predicted.measures[..., PEAK_LOAD])
    return np.ceil(load / problem.seats(bus_type))
