"""The plan in which a roll-out ends."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel.results.run import Run
from bilevel.results.tables import plan_of
from bilevel.rollout.stages import Stages
from ebusdata.errors import InputError
from milp import NO_SITE, InfeasibleError, Plan, Problem


@dataclass(frozen=True)
class FinalPlanParams:
    fuel_price: float = 0.2
    """Above 0. Where some lines must burn fuel, each km of that counts as this share of the dearest bus."""


PARAMS = FinalPlanParams()


def final_plan(stages: Stages, last: Problem) -> tuple[Plan, list[str]]:
    """The cheapest with every line electric. If there is none, one with little fuel, and a warning."""
    problem = replace(last, planning=stages.job.settings.planning)
    battery = np.array([bus.electric for bus in problem.buses])
    try:
        return stages.solve(replace(problem, allowed_types=np.tile(battery, (len(problem.route_ids), 1)))), []
    except InfeasibleError as error:
        assert problem.trip_km is not None
        assert problem.frequency is not None
        km = (problem.trip_km * problem.frequency).sum(axis=1)
        price = PARAMS.fuel_price * max(1, *(bus.bus_cost for bus in problem.buses))
        plan = stages.solve(replace(problem, type_cost=price * km[:, None] * ~battery))
        if (plan.site == NO_SITE).all():
            raise
        return plan, [f"Some lines burn fuel to the end. With all of them electric: {error}"]


def plan_of_run(run: Run, last: Problem) -> Plan:
    """A run without bus types has the standard bus, which a roll-out lists under a name of its own."""
    routes = run.routes
    if "buses_by_type" not in run.summary:
        electric = [bus.id for bus in last.buses if bus.electric]
        if len(electric) > 1:
            raise InputError("The plan was made without bus_types.csv, which the city now has. Solve again.")
        routes = routes.assign(bus_type=electric[0])
    plan = plan_of(last, run.stations, routes, run.service)
    if (plan.site == NO_SITE).all():
        raise InputError("The plan has no electric line, so there is nothing to roll out.")
    return plan
