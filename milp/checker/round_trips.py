"""With bus types, a line's bus must last a round trip, or come as near to that as any that it may have."""

from collections.abc import Iterator

import numpy as np

from ebusdata.arrays import Bools, Floats
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE


def violations(problem: Problem, plan: Plan) -> Iterator[str]:
    if problem.lines is None or not problem.bus_types:
        return
    for name, route in zip(problem.lines.ids, problem.lines.first_route.tolist(), strict=True):
        shares, bus_type = _battery_shares(problem, route), plan.bus_type[route]
        own = shares[bus_type, 1 + plan.terminal_type[route] if plan.terminal_piles[route] else 0]
        if np.inf > own > max(shares.min(), 1) + TOLERANCE:
            yield (
                f"line {name}: a round trip takes {own:.0%} of what bus type {problem.buses[bus_type].id} "
                f"gives, and another bus or terminal piles would need {shares.min():.0%}"
            )


def ruled_out(problem: Problem) -> Bools:
    """By route and bus type, whether the rule bars it even with terminal piles."""
    if problem.lines is None:
        return np.zeros((len(problem.route_ids), len(problem.buses)), dtype=bool)
    best = np.array([_battery_shares(problem, first).min(axis=1) for first in problem.lines.first_route])
    limit = np.maximum(best.min(axis=1, keepdims=True), 1) + TOLERANCE
    return ((best > limit) & (best < np.inf))[problem.lines.of_route]


def _battery_shares(problem: Problem, route: int) -> Floats:
    """Of the route's line, by bus type and then without or with each terminal charger.

    They are inf for a type that other rules bar.
    """
    problem = problem.on_hard_day
    planning, own = problem.planning, problem.line_of_route == problem.line_of_route[route]
    hours = [[0.0, *sorted(hour)][-2:] for hour in (problem.energy_kwh * problem.running)[own].T.tolist()]
    shares = np.full((len(problem.buses), 1 + len(problem.terminal_chargers)), np.inf)
    for index, bus in enumerate(problem.buses):
        if not bus.available or (
            problem.allowed_types is not None and not problem.allowed_types[own, index].all()
        ):
            continue
        factor, usable = bus.energy_factor, bus.usable_kwh(planning)
        if not bus.electric:
            shares[index] = 0
        elif all(factor * harder <= usable for _, harder in hours):
            for column, kw in enumerate([0, *(each.kw_to(bus) for each in problem.terminal_chargers)]):
                top_up = kw * planning.layover_minutes / 60
                needs = (factor * harder + max(factor * other - top_up, 0) for other, harder in hours)
                shares[index, column] = max(needs) / usable
    return shares
