"""The rules on buses and charging, which each route has of its own or the lines of a station share by type.

Lines that burn the same fuel have no station, and share their buses throughout the city.
"""

from collections.abc import Iterator

import numpy as np

from ebusdata.arrays import HOURS, Floats
from milp.model.accounting import (
    charge_used,
    charging_kw_of,
    each,
    each_hour,
    measures_of,
    per_site,
    so_far,
    usable_kwh_of,
)
from milp.model.lines import Lines
from milp.model.plan import NO_SITE, Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.technology import BusType


def own_violations(problem: Problem, plan: Plan) -> Iterator[str]:
    for rule in (_fleet, _charging, _reserve):
        yield from rule(problem, plan)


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


def pooled_violations(problem: Problem, lines: Lines, plan: Plan) -> Iterator[str]:
    measures, used, kw = measures_of(problem, plan), charge_used(problem, plan), charging_kw_of(problem, plan)
    for line, name in enumerate(lines.ids):
        yield from (f"line {name}: {broken}" for broken in _line(problem, lines, plan, line, used))
    busy = _busy(problem, lines, plan, measures.trip_minutes)
    for site, bus_type in sorted(set(zip(plan.site.tolist(), plan.bus_type.tolist(), strict=True))):
        here, bus = (plan.site == site) & (plan.bus_type == bus_type), problem.buses[bus_type]
        sums = (values[here].sum(axis=0) for values in (busy, used, plan.charging))
        names = [f"site {problem.sites.ids[site]}"] if site != NO_SITE else []
        names += [f"bus type {bus.id}"] if bus.id else []
        for broken in _pool(problem, bus, kw[here][0], int(plan.fleet[here].sum()), *sums):
            yield ", ".join(names) + broken
    for site, most in enumerate(per_site(problem, problem.sites.max_buses, np.inf)):
        if (parked := plan.fleet[plan.site == site].sum()) > most:
            yield f"site {problem.sites.ids[site]}: {parked} buses park there, and max_buses is {most:g}"


def _line(problem: Problem, lines: Lines, plan: Plan, line: int, used: Floats) -> Iterator[str]:
    """One frequency unless they are today's, one station, and the day's charge (11), (19), (20)."""
    routes, first = np.flatnonzero(lines.of_route == line), lines.first_route[line]
    if problem.frequency is None:
        for hour, running in enumerate(problem.running[routes].T):
            frequency = plan.frequency[routes[running], hour]
            as_today = (
                problem.standards and (frequency == problem.standards.today[routes[running], hour]).all()
            )
            if len(set(frequency.tolist())) > 1 and not as_today:
                yield f"its routes have unequal departures in hour {hour}: {frequency.tolist()}"
    if len(set(plan.site[routes].tolist())) > 1:
        yield "its routes charge at different sites"
    if len(set(plan.bus_type[routes].tolist())) > 1:
        yield "its routes have different bus types"
    if len(set(zip(plan.terminal_piles[routes], plan.terminal_type[routes], strict=True))) > 1:
        yield "its routes have different terminal chargers"
    others = routes[routes != first]
    if plan.fleet[others].any() or plan.charging[others].any():
        yield f"its fleet and charging must stand on route {problem.route_ids[first]} alone"
    charged, needed = plan.charging[routes].sum(), np.ceil(used[routes].sum() - TOLERANCE)
    if charged != needed:
        yield f"charges {charged} bus-hours and needs {needed:.0f}"


def _busy(problem: Problem, lines: Lines, plan: Plan, trip_minutes: Floats) -> Floats:
    """The mean buses in service, `(routes, 24)`. A long trip holds its bus into later operating hours."""
    planning, busy = problem.planning, np.zeros(plan.frequency.shape)
    minutes = trip_minutes * (1 + lines.empty_share) + planning.layover_minutes
    minutes *= 1 + lines.losses.idle_share
    hours = planning.operating_hours
    for position, start in enumerate(hours):
        left = minutes[:, [start]] - 60 * np.arange(len(hours) - position)
        busy[:, hours[position:]] += plan.frequency[:, [start]] * np.clip(left, 0, 60) / 60
    besides = problem.change_buses[plan.bus_type, None] * problem.changes(plan.frequency)
    return busy * problem.fleet_factor[plan.bus_type, None] + besides


def _pool(
    problem: Problem, bus: BusType, kw: float, fleet: int, busy: Floats, used: Floats, charging: Floats
) -> Iterator[str]:
    """(10), (12), (16), (21) and the battery reserve, for the sums of a station. `used` is in bus-hours."""
    assert problem.lines is not None
    planning, losses = problem.planning, problem.lines.losses
    operating = np.isin(np.arange(HOURS), planning.operating_hours)
    away = charging * np.where(operating, 1 + losses.charging_overhead, 1)
    for hour in np.flatnonzero((busy + away > fleet + TOLERANCE) & problem.holds_fleet_size):
        yield (
            f", hour {hour}: {busy[hour]:.6g} buses in service and {away[hour]:.6g} away to charge, "
            f"with a fleet of {fleet}"
        )
    (deficit,), closing = so_far(problem, (used - charging)[None]), (planning.first_hour - 1) % HOURS
    for hour in np.flatnonzero((deficit < -TOLERANCE) & operating & (np.arange(HOURS) != closing)):
        yield f", hour {hour}: has charged {-deficit[hour]:.6g} bus-hours more than its trips have used"
    usable = fleet * bus.usable_kwh(planning) * (1 - losses.stranded_share)
    usable /= problem.corrections.fleet.get(bus.id, 1.0)
    for hour in np.flatnonzero(deficit > usable / kw + TOLERANCE):
        drawn = deficit[hour] * kw
        yield f", hour {hour}: batteries are {drawn:.6g} kWh down, and may give {usable:.6g}"
    at_night, room = charging[~operating].sum(), fleet * bus.battery_kwh / kw
    if at_night > room + TOLERANCE:
        yield f": charges {at_night} bus-hours at night, and its batteries hold {room:.6g}"
