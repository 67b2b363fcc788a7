"""The surrogate as a menu: what each frequency on offer would bring, all else staying as in a given service."""

from dataclasses import replace

import numpy as np

from milp import Menu, Plan, Problem
from surrogate.evidence import DEMAND, ENERGY, MEASURES, PEAK_LOAD, Floats, Ints
from surrogate.model import Surrogate

SPARE_SEATS = 0.03
"""Kept free for each unit of change in log frequency, since a plan that overflows cannot be returned."""


def make_menu(problem: Problem, surrogate: Surrogate, levels: Ints, service: Ints, tolls: Floats) -> Menu:
    """The route's own response is exact at each of the `levels`. Interactions are those of `service`."""
    own = surrogate.own(np.moveaxis(levels, -1, 0))
    measures = np.moveaxis(own * surrogate.cross(service), 0, -2)
    load = measures[..., PEAK_LOAD if problem.planning.operational else DEMAND]
    safe = _spare_seats(surrogate, levels, service) * load <= problem.planning.bus_capacity * levels
    highest = levels == levels.max(axis=-1, keepdims=True)
    columns = {name: measures[..., k] for k, name in enumerate(MEASURES)}
    return Menu(frequency=np.where(safe | highest, levels, 0), side_cost=tolls, **columns)


def _spare_seats(surrogate: Surrogate, levels: Ints, service: Ints) -> Floats:
    """The factor on predicted loads. It is 1 at the anchor, where they are exact."""
    own = np.abs(np.moveaxis(surrogate.change(np.moveaxis(levels, -1, 0))[..., 0], 0, -1))
    others = np.abs(surrogate.change(service)[..., 0])[surrogate.anchor.running].mean()
    return 1 + SPARE_SEATS * (own + others)


def with_side_effects(problem: Problem, surrogate: Surrogate, menu: Menu, plan: Plan) -> Menu:
    """Charge each level for what it does to other routes and hours, to first order around `plan`."""
    planning, frequency = problem.planning, plan.frequency
    measures = surrogate.predict(frequency).measures
    per_boarding = planning.value_of_waiting * 30 / np.maximum(frequency, 1) - problem.value_per_boarding
    per_kwh = planning.tariff @ plan.charging.sum(axis=0) / max(plan.charging.sum(), 1)
    worth = np.stack([per_boarding * measures[..., DEMAND], per_kwh * measures[..., ENERGY] * frequency], -1)
    here = surrogate.change(frequency)
    slope = surrogate.interaction.gradient(here, worth)
    moves = surrogate.change(np.moveaxis(menu.frequency, -1, 0)) - here
    return replace(menu, side_cost=menu.side_cost + np.einsum("lrhd,rhd->rhl", moves, slope))
