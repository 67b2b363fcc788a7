"""An offer as a problem for the upper level's own search, in which each route-hour chooses on its own."""

from dataclasses import replace

import numpy as np

from ebusdata.arrays import Bools, Floats
from milp import Problem
from surrogate.features.observations import DEMAND, DRIVERS, ENERGY
from surrogate.trust_region.subproblem import Offer


def linearised(offer: Offer, near: Bools) -> Problem:
    """Each level pays for what it does to other routes and hours, seen from the reference.

    A route-hour keeps to its `near` levels, unless none of those has room.
    """
    problem, plan, surrogate = offer.problem, offer.reference, offer.surrogate
    planning = problem.planning
    waiting = planning.value_of_waiting * 30 / np.maximum(plan.frequency, 1)
    per_kwh = planning.tariff @ plan.charging.sum(axis=0) / max(plan.charging.sum(), 1)
    left_behind = planning.overflow_penalty * (offer.capped & (offer.excess > 0)) * offer.load_per_boarding
    per_boarding = waiting + left_behind - problem.value_per_boarding
    prices = np.stack([per_boarding, per_kwh * plan.frequency], axis=-1)
    here = surrogate.change(plan.frequency)
    slope = surrogate.interaction.gradient(here, prices * surrogate.anchor.measures[..., [DEMAND, ENERGY]])

    move = offer.change - here[:, :, None]
    side_cost = offer.tolls + (move * slope[:, :, None]).sum(axis=-1)
    side_cost += _curvature(offer, waiting)[..., None] * move[..., 0] ** 2 + _crowding(offer, move)
    allowed = offer.carries | offer.highest
    kept = allowed & (near | ~(allowed & near).any(axis=-1, keepdims=True))
    return replace(
        problem, options=replace(offer.options, frequency=offer.levels * kept, side_cost=side_cost)
    )


def _curvature(offer: Offer, waiting: Floats) -> Floats:
    """What to charge the square of each move in log frequency, for the term that slopes leave out.

    Riders whom one route's cut sends to a rival wait longer if that is cut too. Unchecked, both cut, and both
    add it back in the next pass. The term xy is at most the mean of the two squares. Half of that is charged,
    as rivals do not all move together.
    """
    stake = (waiting * offer.surrogate.anchor.demand).ravel()
    pulls = abs(offer.surrogate.interaction.on_demand)
    taken, given = stake * pulls.sum(axis=1), (stake @ pulls).reshape(-1, DRIVERS).sum(axis=1)
    return (taken + given).reshape(waiting.shape) / 4


def _crowding(offer: Offer, move: Floats) -> Floats:
    """The overflow penalty that each level alone brings on other routes, beyond what its slope tells.

    The penalty has a kink where a route at the highest frequency fills. A slope from either side of it would
    send that route's rivals far past it, and back again in the next pass.
    """
    cells, levels = offer.capped.size, offer.levels.shape[-1]
    capped = np.flatnonzero(offer.capped)
    pulls = offer.surrogate.interaction.on_demand[capped].tocoo()
    full, (rival, driver) = capped[pulls.row], np.divmod(pulls.col, DRIVERS)
    riders = pulls.data * offer.anchor_load.ravel()[full]
    pairs, pair = np.unique(full * cells + rival, return_inverse=True)
    shift, beyond = np.zeros((len(pairs), levels)), np.zeros((cells, levels))
    np.add.at(shift, pair, riders[:, None] * move.reshape(cells, levels, DRIVERS)[rival, :, driver])
    before = offer.excess.ravel()[pairs // cells, None]
    np.add.at(beyond, pairs % cells, np.maximum(np.where(before > 0, -1, 1) * (before + shift), 0))
    return offer.problem.planning.overflow_penalty * beyond.reshape(offer.levels.shape)
