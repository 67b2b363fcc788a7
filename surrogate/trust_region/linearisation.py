"""A separable approximation of the subproblem, for the upper level's own search.

The cross effects couple the route-hours. Here their cost is linearised at the reference, so that each level
carries a side cost for what it does to the others, and all route-hours move at once as in a Jacobi iteration.
Two corrections keep them from overshooting together. All three terms are zero at the reference's levels.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Bools, Floats
from milp import Problem
from milp.model.costs import waiting_cost
from surrogate.features.inputs import INPUTS, LOG_FREQUENCY
from surrogate.features.observations import DEMAND, ENERGY
from surrogate.trust_region.subproblem import Subproblem


@dataclass(frozen=True)
class LinearisationParams:
    curvature_share: float = 0.08
    """From 0 to 1. The share that is charged of the bound on the second-order term. The bound is reached only
    if all substitutes move together, so 1 gives needlessly short steps, and 0 lets them oscillate."""


PARAMS = LinearisationParams()


def linearised(subproblem: Subproblem, preferred: Bools, damping: float = 1.0) -> Problem:
    """The problem in which a route-hour keeps to its `preferred` levels, unless none of those has room.

    `damping` multiplies the charge on the square of each move.
    """
    problem, frequency = subproblem.problem, subproblem.reference.frequency
    waiting = waiting_cost(problem, frequency)
    at_reference = subproblem.surrogate.input_change(frequency)
    gradient = subproblem.surrogate.cross_effects.gradient(at_reference, _effect_prices(subproblem, waiting))

    move = subproblem.input_change - at_reference[:, :, None]
    side_cost = subproblem.proximal_penalty + (move * gradient[:, :, None]).sum(axis=-1)
    second_order = damping * _curvature(subproblem, waiting)[..., None] * move[..., LOG_FREQUENCY] ** 2
    side_cost += second_order + _overflow_beyond_slope(subproblem, move)

    allowed = subproblem.has_room | subproblem.is_highest
    kept = allowed & (preferred | ~(allowed & preferred).any(axis=-1, keepdims=True))
    options = replace(subproblem.options, frequency=subproblem.levels * kept, side_cost=side_cost)
    return replace(problem, options=options)


def _effect_prices(subproblem: Subproblem, waiting: Floats) -> Floats:
    """$ per unit of relative change in each route-hour's demand and energy, `(routes, 24, effects)`."""
    problem, plan, planning = subproblem.problem, subproblem.reference, subproblem.problem.planning
    overflowing = subproblem.at_max_frequency & (subproblem.excess_load > 0)
    overflow = planning.overflow_penalty * overflowing * subproblem.load_per_boarding
    per_boarding = waiting + overflow - problem.value_per_boarding
    per_kwh = planning.tariff @ plan.charging.sum(axis=0) / max(plan.charging.sum(), 1)
    prices = np.stack([per_boarding, per_kwh * plan.frequency], axis=-1)
    return prices * subproblem.surrogate.anchor.measures[..., [DEMAND, ENERGY]]


def _curvature(subproblem: Subproblem, waiting: Floats) -> Floats:
    """What to charge the square of each move in log frequency, for the term that the gradient leaves out.

    Riders whom one route's cut sends to a substitute wait longer if that is cut too. Unchecked, both cut, and
    both add it back in the next pass. That cost is a product xy of two moves, at most (x**2 + y**2) / 2.
    """
    waiting_total = (waiting * subproblem.surrogate.anchor.demand).ravel()
    slopes = abs(subproblem.surrogate.cross_effects.on_demand)
    as_route = waiting_total * slopes.sum(axis=1)
    as_source = (waiting_total @ slopes).reshape(-1, INPUTS).sum(axis=1)
    return PARAMS.curvature_share * (as_route + as_source).reshape(waiting.shape) / 2


def _overflow_beyond_slope(subproblem: Subproblem, move: Floats) -> Floats:
    """The overflow penalty that each level alone brings on other routes, beyond what its slope tells.

    The penalty has a kink where a route at the highest frequency fills. A slope from either side of it would
    send that route's substitutes far past it, and back again in the next pass.
    """
    cells, levels = subproblem.at_max_frequency.size, subproblem.levels.shape[-1]
    capped = np.flatnonzero(subproblem.at_max_frequency)
    slopes = subproblem.surrogate.cross_effects.on_demand[capped].tocoo()
    target, (source, which) = capped[slopes.row], np.divmod(slopes.col, INPUTS)
    riders = slopes.data * subproblem.anchor_load.ravel()[target]

    # The load that each level of a source adds to a capped route-hour, summed over the source's inputs.
    pairs, pair = np.unique(target * cells + source, return_inverse=True)
    added = np.zeros((len(pairs), levels))
    np.add.at(added, pair, riders[:, None] * move.reshape(cells, levels, INPUTS)[source, :, which])

    # Whichever side of the kink the reference is on, its slope is wrong by the riders on the other side.
    excess = subproblem.excess_load.ravel()[pairs // cells, None]
    past_kink = np.zeros((cells, levels))
    np.add.at(past_kink, pairs % cells, np.maximum(np.where(excess > 0, -1, 1) * (excess + added), 0))
    return subproblem.problem.planning.overflow_penalty * past_kink.reshape(subproblem.levels.shape)
