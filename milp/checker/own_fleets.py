"""The rules on buses and charging where each route has buses of its own."""

from collections.abc import Iterator

import numpy as np

from ebusdata.arrays import HOURS
from milp.model.accounting import (
    charge_used,
    charging_kw_of,
    each,
    each_hour,
    measures_of,
    so_far,
    usable_kwh_of,
)
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE


def _fleet(problem: Problem, plan: Plan) -> Iterator[str]:
    """(12): buses in service and buses charging fit in the fleet."""
    if not problem.holds_fleet_size:
        return
    in_service = plan.frequency.astype(float)
    if problem.planning.operational:
        in_service *= (measures_of(problem, plan).trip_minutes + problem.planning.layover_minutes) / 60
    for where, at in each_hour(problem, in_service + plan.charging > plan.fleet[:, None] + TOLERANCE):
        yield (
            f"{where}: {in_service[at]:.6g} buses in service and {plan.charging[at]} charging, "
            f"with a fleet of {plan.fleet[at[0]]}"
        )


def _charging(problem: Problem, plan: Plan) -> Iterator[str]:
    """(10), (13)-(18): no charging ahead of use. (11), (19), (20): the day's charge. (21): the night's."""
    planning = problem.planning
    used = so_far(problem, charge_used(problem, plan))
    charged = so_far(problem, plan.charging)
    earned = np.minimum(np.floor(used + TOLERANCE), so_far(problem, plan.frequency))
    operating = np.isin(np.arange(HOURS), planning.operating_hours)
    closing = (planning.first_hour - 1) % HOURS
    for where, at in each_hour(problem, (charged > earned) & operating & (np.arange(HOURS) != closing)):
        yield f"{where}: {charged[at]} bus-hours charged so far, and its trips allow {earned[at]:.0f}"
    needed = np.ceil(used[:, closing] - TOLERANCE)
    at_night = plan.charging[:, ~operating].sum(axis=1)
    room = plan.fleet * each(problem.buses, "battery_kwh")[plan.bus_type] / charging_kw_of(problem, plan)
    for route, name in enumerate(problem.route_ids):
        if charged[route, closing] != needed[route]:
            yield f"route {name}: charges {charged[route, closing]} bus-hours and needs {needed[route]:.0f}"
        if at_night[route] > room[route] + TOLERANCE:
            yield (
                f"route {name}: charges {at_night[route]} bus-hours at night, "
                f"and its batteries hold {room[route]:.6g}"
            )


def _reserve(problem: Problem, plan: Plan) -> Iterator[str]:
    planning = problem.planning
    if planning.operational:
        kw, usable = charging_kw_of(problem, plan)[:, None], plan.fleet * usable_kwh_of(problem, plan)
        drawn = kw * so_far(problem, charge_used(problem, plan) - plan.charging)
        for where, at in each_hour(problem, drawn > usable[:, None] + TOLERANCE * kw):
            yield f"{where}: batteries are {drawn[at]:.6g} kWh down, and may give {usable[at[0]]:.6g}"


RULES = (_fleet, _charging, _reserve)
