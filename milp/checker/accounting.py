"""What a plan brings and costs, worked out from its decisions alone."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats
from milp.model.plan import Cost, Plan
from milp.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Measures:
    """What the plan's frequencies bring, `(routes, 24)`, zero where no bus runs."""

    demand: Floats
    peak_load: Floats
    energy_kwh: Floats
    trip_minutes: Floats
    side_cost: Floats


def cost_of(problem: Problem, plan: Plan) -> Cost:
    """The terms of (1) and (24), with the demand charge, the operating cost and the overflow penalty."""
    planning, sites, outcome = problem.planning, problem.sites, measures_of(problem, plan)
    existing = per_site(problem, sites.existing_piles, 0)
    new = (plan.piles > 0) & (existing == 0)
    km = problem.km[np.arange(len(plan.site)), plan.site]
    waiting_minutes = outcome.demand * 30 / np.maximum(plan.frequency, 1)
    if planning.waiting == "timed":
        waiting_minutes /= (
            1 + (30 / np.maximum(plan.frequency, 1) / problem.unplanned_wait_minutes) ** 2
        ) ** 0.25
    operating = planning.bus_hour_cost * bus_hours_of(problem, plan) if planning.bus_hour_cost else 0.0
    if problem.trip_km is not None:
        operating += planning.bus_km_cost * float((problem.trip_km * plan.frequency).sum())
    left_behind = np.maximum(load_of(problem, outcome) - planning.bus_capacity * plan.frequency, 0)
    return Cost(
        stations=float(per_site(problem, sites.station_cost, planning.station_cost) @ new),
        piles=float(per_site(problem, sites.pile_cost, planning.pile_cost) @ (plan.piles - existing)),
        buses=float(planning.bus_cost * plan.fleet.sum()),
        deadhead=float(planning.deadhead_cost * km @ plan.charging.sum(axis=1)),
        electricity=float(planning.pile_kw * planning.tariff @ plan.charging.sum(axis=0)),
        demand_charge=float(planning.demand_charge * planning.pile_kw * piles_in_use(plan).max(1).sum()),
        operating=operating,
        waiting=float(planning.value_of_waiting * waiting_minutes.sum()),
        overflow=float(planning.overflow_penalty * left_behind.sum()),
    )


def boardings_of(problem: Problem, plan: Plan) -> float:
    return float(measures_of(problem, plan).demand.sum())


def bus_hours_of(problem: Problem, plan: Plan) -> float:
    return float((plan.frequency * measures_of(problem, plan).trip_minutes).sum() / 60)


def objective_of(problem: Problem, plan: Plan) -> float:
    """Total cost, less the value of the boardings, plus the options' side costs."""
    side_cost = float(measures_of(problem, plan).side_cost.sum())
    value = problem.value_per_boarding * boardings_of(problem, plan)
    return cost_of(problem, plan).total - value + side_cost


def measures_of(problem: Problem, plan: Plan) -> Measures:
    names = [field.name for field in fields(Measures)]
    served = plan.frequency > 0
    if problem.options is None:
        measures = {name: getattr(problem, name) for name in names if name != "side_cost"}
        kept = {name: np.where(served & problem.running, value, 0.0) for name, value in measures.items()}
        return Measures(**kept, side_cost=np.zeros(served.shape))
    chosen = (problem.options.frequency == plan.frequency[..., None]) & (served & problem.running)[..., None]
    return Measures(*(np.where(chosen, getattr(problem.options, name), 0.0).sum(axis=2) for name in names))


def load_of(problem: Problem, outcome: Measures) -> Floats:
    return outcome.peak_load if problem.planning.operational else outcome.demand


def per_site(problem: Problem, values: Floats | None, default: float) -> Floats:
    if values is None:
        return np.full(len(problem.sites), float(default))
    return np.where(np.isnan(values), default, values)


def piles_in_use(plan: Plan) -> Floats:
    in_use = np.zeros((len(plan.piles), HOURS))
    np.add.at(in_use, plan.site, plan.charging)
    return in_use


def each_hour(problem: Problem, broken: Bools) -> Iterator[tuple[str, tuple[int, int]]]:
    """The opening of a message, and the index, for each route-hour that breaks a rule."""
    for route, hour in np.argwhere(broken):
        yield f"route {problem.route_ids[route]}, hour {hour}", (route, hour)


def so_far(problem: Problem, hourly: np.ndarray) -> Floats:
    """Running totals from the first operating hour, by clock hour."""
    first = problem.planning.first_hour
    return np.roll(np.roll(hourly, -first, axis=1).cumsum(axis=1), first, axis=1)
