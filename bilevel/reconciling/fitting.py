"""The corrections under which the hourly model gives a plan its schedule's fleet, energy and cost.

The plan keeps its service, stations and types. Today's service fits the factors of the types that it uses.
A plan that changes it fits what a change costs, so that the model stays right for today. Use is a ratio. The
fleet is met by the secant method within brackets, since it rises in whole buses. The prices come last, and
make the two costs equal. Whether they also hold for another plan, only its schedule can show.
"""

from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.upper_level import UpperLevel
from ebusdata.arrays import Floats
from milp import Plan, Problem, cost_of
from milp.model.accounting import battery_use_kwh, each, fleets_of
from milp.model.costs import km_driven
from milp.model.lines import Corrections
from milp.scheduling import Schedule


@dataclass(frozen=True)
class FittingParams:
    steps: int = 6
    """The most trials of the factors on the fleet; 1 or more."""
    fleet_share: float = 0.005
    """They end when each type's fleet is within this share of the schedule's; 0 to 1."""
    least_empty: float = 0.01
    """Of `Corrections.empty`; above 0."""
    most_change_buses: float = 1.0
    """For one route in one hour. What that leaves unexplained goes into the price of a change; above 0."""


PARAMS = FittingParams()


def fitted(
    problem: Problem, plan: Plan, schedule: Schedule, upper_level: UpperLevel
) -> tuple[Corrections, Plan]:
    """With the plan as it then is. It keeps every rule of the corrected problem."""
    ids = [bus.id for bus in problem.buses]
    by_type = schedule.summary.get("buses_by_type", {"": schedule.summary["buses"]})
    wanted = np.array([by_type.get(name, 0) for name in ids], dtype=float)
    by_route = np.eye(len(ids))[plan.bus_type].T
    changes = (by_route @ problem.changes(plan.frequency)).max(axis=1)
    fits_change = (changes > 0) & np.isin(ids, list(problem.corrections.use))
    first = np.where(fits_change, problem.change_buses, problem.fleet_factor)
    empty = problem.corrections.empty if fits_change.any() else _empty_factor(problem, plan, schedule)
    use = _use_factors(problem.corrected(replace(problem.corrections, empty=empty)), plan, schedule)
    use = np.where(fits_change, problem.use_factor, use)
    value, low, high = first, np.zeros(len(ids)), np.where(fits_change, PARAMS.most_change_buses, np.inf)
    trials = [(abs(fleets_of(problem, plan) - wanted).sum() + 0.5, problem, plan)]
    for _ in range(PARAMS.steps):
        corrections = replace(
            problem.corrections,
            empty=empty,
            fleet=_by_id(ids, np.where(fits_change, problem.fleet_factor, value), 1),
            use={**problem.corrections.use, **_by_id(ids, np.where(wanted > 0, use, 0), 0)},
            change_buses=_by_id(ids, np.where(fits_change, value, problem.change_buses), 0),
        )
        if (refitted := upper_level.refitted(trial := problem.corrected(corrections), plan)) is None:
            use, value = (use + problem.use_factor) / 2, (value + first) / 2  # a limit cannot take so much
            continue
        fleet = fleets_of(trial, refitted)
        trials.append((abs(fleet - wanted).sum(), trial, refitted))
        if (is_met := abs(fleet - wanted) <= PARAMS.fleet_share * wanted).all():
            break
        low, high = np.where(fleet < wanted, value, low), np.where(fleet > wanted, value, high)
        guess = value + (wanted - fleet) / np.where(
            fits_change, changes, np.maximum(fleet, 1) / value.clip(1e-6)
        )
        value = np.where(is_met, value, np.where((low < guess) & (guess < high), guess, (low + high) / 2))
    _, problem, plan = min(trials, key=lambda each: each[0])
    return _with_prices(problem, plan, schedule, bool(fits_change.any())), plan


def _by_id(ids: list[str], values: Floats, usual: float) -> dict[str, float]:
    return {name: round(float(value), 6) for name, value in zip(ids, values, strict=True) if value != usual}


def _empty_factor(problem: Problem, plan: Plan, schedule: Schedule) -> float:
    """From the schedule's drives between two trips. It only lowers the model's, which may be none."""
    assert problem.trip_km is not None
    kind = schedule.blocks["kind"]
    between = schedule.blocks["km"][
        (kind == "deadhead") & (kind.shift() == "trip") & (kind.shift(-1) == "trip")
    ]
    modelled = (
        km_driven(problem, plan.frequency) - problem.trip_km * plan.frequency
    ).sum() / problem.corrections.empty
    return round(float(np.clip(between.sum() / max(modelled, 1e-9), PARAMS.least_empty, 1)), 6)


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


def _with_prices(problem: Problem, plan: Plan, schedule: Schedule, is_a_change: bool) -> Corrections:
    """The model pays one drive for each bus-hour of charging, and a schedule two for each stay at a
    station."""
    assert problem.trip_km is not None
    corrections, legs = problem.corrections, schedule.blocks
    if not is_a_change and plan.charging.any():
        stations = schedule.places["place_id"][schedule.places["site_id"].isin(problem.sites.ids)]
        charges = (legs["kind"] == "charge") & legs["from_place"].isin(stations)
        stays = (charges & ~charges.shift(fill_value=False)).sum()
        corrections = replace(corrections, drives=round(float(2 * stays / plan.charging.sum()), 6) or 1.0)
    cost = cost_of(problem.corrected(corrections), plan)
    rest = schedule.summary["cost"]["total"] - (cost.operator - sum(cost.added.values()))
    if is_a_change:
        changes = problem.changes(plan.frequency).sum()
        change_price = max(corrections.change_price + rest / changes, 0.0)
        rest -= (change_price - corrections.change_price) * changes
        corrections = replace(corrections, change_price=float(change_price))
    return replace(
        corrections, km_price=corrections.km_price + float(rest / (problem.trip_km * plan.frequency).sum())
    )
