"""The corrections under which the hourly model gives a plan its schedule's fleet, energy and cost.

The plan keeps its service, stations and types. The factors on use are ratios. Those on the fleet are found by
the secant method within brackets, since the model's fleet rises with them in whole buses. The prices come
last, and make the two costs equal. Whether they also hold for another plan, only its schedule can show.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats
from milp import InfeasibleError, Plan, Problem, check, cost_of
from milp.model.accounting import battery_use_kwh, each, fleets_of
from milp.model.costs import km_driven
from milp.model.lines import Corrections
from milp.scheduling import Schedule
from milp.search.completion import Completion


@dataclass(frozen=True)
class FittingParams:
    steps: int = 6
    """The most trials of the factors on the fleet; 1 or more."""
    fleet_share: float = 0.005
    """They end when each type's fleet is within this share of the schedule's; 0 to 1."""
    drives: tuple[float, float] = (0.1, 2.0)
    """The range of that factor, which stations at the terminals leave undetermined; above 0."""


PARAMS = FittingParams()


def fitted(
    problem: Problem, plan: Plan, schedule: Schedule, solver: str, seed: int
) -> tuple[Corrections, Plan]:
    """With the plan as it then is. It keeps every rule of the corrected problem."""
    ids = [bus.id for bus in problem.buses]
    by_type = schedule.summary.get("buses_by_type", {"": schedule.summary["buses"]})
    wanted = np.array([by_type.get(name, 0) for name in ids], dtype=float)
    use, factor = _use_factors(problem, plan, schedule), problem.fleet_factor
    low, high = np.zeros(len(ids)), np.full(len(ids), np.inf)
    trials = [(abs(fleets_of(problem, plan) - wanted).sum() + 0.5, problem, plan)]
    for _ in range(PARAMS.steps):
        factors = {"fleet": _by_id(ids, factor), "use": _by_id(ids, use)}
        trial = problem.corrected(replace(problem.corrections, **factors))  # type: ignore[arg-type]
        if (refitted := _refitted(trial, plan, solver, seed)) is None:  # its piles cannot take so much
            use, factor = (use + problem.use_factor) / 2, (factor + problem.fleet_factor) / 2
            continue
        fleet = fleets_of(trial, refitted)
        trials.append((abs(fleet - wanted).sum(), trial, refitted))
        if (is_met := abs(fleet - wanted) <= PARAMS.fleet_share * wanted).all():
            break
        low, high = np.where(fleet < wanted, factor, low), np.where(fleet > wanted, factor, high)
        guess = factor * wanted / np.maximum(fleet, 1)
        factor = np.where(is_met, factor, np.where((low < guess) & (guess < high), guess, (low + high) / 2))
    _, problem, plan = min(trials, key=lambda each: each[0])
    return _with_prices(problem, plan, schedule), plan


def _by_id(ids: list[str], factors: Floats) -> dict[str, float]:
    return {name: round(float(factor), 6) for name, factor in zip(ids, factors, strict=True) if factor != 1}


def _refitted(problem: Problem, plan: Plan, solver: str, seed: int) -> Plan | None:
    try:
        found = Completion(problem, plan, solver, seed).cheapest()
    except InfeasibleError:
        return None
    return None if found is None or check(replace(problem, frequency=plan.frequency), found) else found


def _use_factors(problem: Problem, plan: Plan, schedule: Schedule) -> Floats:
    """By bus type, from the kWh of one with a battery and the km of one without."""
    legs, electric = schedule.blocks, each(problem.buses, "electric") > 0
    bus_type = legs.reindex(columns=["bus_type"], fill_value="")["bus_type"]
    used = legs.assign(kwh=-legs["kwh"].clip(upper=0)).groupby(bus_type)[["kwh", "km"]].sum()
    used = used.reindex([bus.id for bus in problem.buses], fill_value=0)
    km = km_driven(problem, plan.frequency).sum(axis=1) * problem.use_factor[plan.bus_type]
    by_route = np.where(electric[plan.bus_type], battery_use_kwh(problem, plan).sum(axis=1), km)
    modelled = np.bincount(plan.bus_type, by_route, len(electric))
    scheduled = np.where(electric, used["kwh"], used["km"])
    return problem.use_factor * np.divide(scheduled, modelled, out=np.ones(len(electric)), where=modelled > 0)


def _with_prices(problem: Problem, plan: Plan, schedule: Schedule) -> Corrections:
    assert problem.trip_km is not None
    cost, drives = cost_of(problem, plan), problem.corrections.drives
    empty = schedule.blocks[schedule.blocks["kind"] == "deadhead"]
    stations = schedule.places["place_id"][schedule.places["site_id"].isin(problem.sites.ids)]
    to_charge = empty["km"][empty["from_place"].isin(stations) | empty["to_place"].isin(stations)].sum()
    if cost.deadhead:
        drives = float(np.clip(problem.planning.deadhead_cost * to_charge / cost.deadhead, *PARAMS.drives))
    modelled = cost.operator - cost.correction - sum(cost.added.values()) + (drives - 1) * cost.deadhead
    km_price = (schedule.summary["cost"]["total"] - modelled) / (problem.trip_km * plan.frequency).sum()
    return replace(problem.corrections, drives=round(drives, 6), km_price=round(float(km_price), 9))
