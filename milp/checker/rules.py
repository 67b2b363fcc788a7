"""The rules that every plan keeps."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats
from milp.checker import fleets, round_trips, supply
from milp.model.accounting import (
    added_blocks,
    bus_hours_of,
    co2_kg_of,
    cost_of,
    each,
    each_hour,
    fleets_of,
    load_of,
    measures_of,
    per_site,
    piles_in_use,
    piles_needed,
    usable_kwh_of,
)
from milp.model.plan import NO_SITE, Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.technology import BusType

SPARE_SEATS = 0.05
"""A plan that the limits force over its budget may keep this share of its load free: how many will ride is
known only once the plan has been simulated."""


def check(problem: Problem, plan: Plan, *, totals: bool = True) -> list[str]:
    """A sentence for each rule that the plan breaks. `totals` includes standards and limits on totals."""
    if violations := list(malformed(problem, plan)):
        return violations
    rules = [
        _frequencies,
        _capacity,
        _buses,
        _range,
        _types,
        round_trips.violations,
        _stations,
        supply.violations,
        _added,
    ]
    rules += [_totals, _budget, _standards] * totals
    return [violation for rule in rules for violation in rule(problem, plan)] or [*_hard_day(problem, plan)]


def service_violations(problem: Problem, plan: Plan) -> list[list[str]]:
    """For each rule on the service itself that the plan breaks, the sentences of `check`."""
    sentences = [each for rule in (_budget, _frequencies, _standards) for each in rule(problem, plan)]
    by_rule: dict[str, list[str]] = {}
    for sentence in sentences:
        by_rule.setdefault(re.sub(r"^.*: |[^a-z_]", "", sentence), []).append(sentence)
    return list(by_rule.values())


def _added(problem: Problem, plan: Plan) -> Iterator[str]:
    for rule in added_blocks(problem, plan).broken if problem.blocks else ():
        yield f"the plan breaks the rule {rule}"


def _hard_day(problem: Problem, plan: Plan) -> Iterator[str]:
    """The same stations, piles and buses keep every rule that energy and batteries enter."""
    if problem.hard_day is None or plan.hard_day_charging is None:
        if problem.hard_day is not None or plan.hard_day_charging is not None:
            yield "the plan must have charging for a hard day if, and only if, the problem has one"
        return
    problem, plan = problem.on_hard_day, plan.on_hard_day
    found = [violation for rule in (_buses, _range, _stations) for violation in rule(problem, plan)]
    if problem.power is not None:
        found += supply.sunless_violations(problem, problem.power, plan)
    yield from (f"on the hard day, {violation}" for violation in found)


def malformed(problem: Problem, plan: Plan) -> Iterator[str]:
    """(3), (22), (23): one site a route, and whole numbers throughout."""
    routes, sites = problem.km.shape
    indices = {
        "site": (sites, "sites"),
        "bus_type": (len(problem.buses), "bus types"),
        "charger_type": (len(problem.station_chargers), "charger types for stations"),
        "terminal_type": (max(len(problem.terminal_chargers), 1), "charger types for terminals"),
    }
    shapes = (
        dict.fromkeys(("piles", "charger_type"), (sites,))
        | dict.fromkeys(("site", "fleet", "bus_type", "terminal_piles", "terminal_type"), (routes,))
        | dict.fromkeys(("frequency", "charging"), (routes, HOURS))
        | ({} if plan.hard_day_charging is None else {"hard_day_charging": (routes, HOURS)})
    )
    yield from supply.malformed(problem, plan)
    fuel = not all(bus.electric for bus in problem.buses)
    for name, shape in shapes.items():
        values, least = getattr(plan, name), NO_SITE if name == "site" and fuel else 0
        if values.shape != shape:
            yield f"{name} has shape {values.shape}, and the problem needs {shape}"
        elif not (np.isfinite(values) & (values >= least) & (values == np.round(values))).all():
            yield f"{name} must hold whole numbers, none below zero"
        elif name in indices and (values.dtype.kind not in "iu" or (values >= indices[name][0]).any()):
            yield f"{name} must hold indices of the {indices[name][0]} {indices[name][1]}"
        elif name == "terminal_piles" and values.any() and not problem.terminal_chargers:
            yield "terminal_piles must be zero, as no charger type is for terminals"


def _frequencies(problem: Problem, plan: Plan) -> Iterator[str]:
    """(8) and the highest frequency, or else the frequencies that the problem fixes; and the options."""
    planning, frequency, running = problem.planning, plan.frequency, problem.running
    for where, at in each_hour(problem, ~running & (frequency > 0)):
        yield f"{where}: {frequency[at]} departures in an hour in which the route does not run"
    if problem.frequency is not None:
        for where, at in each_hour(problem, frequency != problem.frequency):
            yield f"{where}: {frequency[at]} departures, and the problem fixes {problem.frequency[at]:g}"
    else:
        free = running if problem.standards is None else running & ~problem.standards.kept
        for where, at in each_hour(problem, free & (frequency < planning.min_frequency)):
            yield f"{where}: {frequency[at]} departures, and the wait limit needs {planning.min_frequency}"
        for where, at in each_hour(problem, free & (frequency > planning.max_frequency)):
            yield f"{where}: {frequency[at]} departures, above max_frequency ({planning.max_frequency})"
    if problem.options is not None:
        offered = (problem.options.frequency == frequency[..., None]).any(axis=2)
        for where, at in each_hour(problem, running & ~offered):
            yield f"{where}: {frequency[at]} departures are not among the frequency options"


def _capacity(problem: Problem, plan: Plan) -> Iterator[str]:
    """(9). Passengers may be left only at the highest frequency on offer, and only if none carries them."""
    if problem.frequency is not None:
        return
    planning, options = problem.planning, problem.options
    load, seats = load_of(problem, measures_of(problem, plan)), problem.seats(plan.bus_type)
    excused = plan.frequency >= problem.frequency_limits[1]
    if options is not None:
        offered = _offered(problem, options.frequency)
        loads = options.peak_load if planning.operational else options.demand
        fits = (loads / seats[..., None] <= options.frequency + TOLERANCE) | ~problem.running[..., None]
        carried = (offered & problem.across_lines(np.logical_and, fits)).any(axis=2)
        excused = ~carried & (plan.frequency >= (options.frequency * offered).max(axis=2))
    for where, at in each_hour(problem, (load / seats > plan.frequency + TOLERANCE) & ~excused):
        yield f"{where}: {plan.frequency[at]} departures cannot carry {load[at]:.6g} passengers"


def _offered(problem: Problem, frequency: np.ndarray) -> Bools:
    low, high, most = (
        problem.across_lines(np.maximum, each) for each in (*problem.frequency_limits, frequency)
    )
    return (frequency > 0) & (most >= low[..., None]) & (most <= high[..., None])


def _buses(problem: Problem, plan: Plan) -> Iterator[str]:
    if problem.lines is not None:
        return fleets.pooled_violations(problem, problem.lines, plan)
    return fleets.own_violations(problem, plan)


def _range(problem: Problem, plan: Plan) -> Iterator[str]:
    """Assumption A2."""
    factor, usable = each(problem.buses, "energy_factor")[plan.bus_type], usable_kwh_of(problem, plan)
    energy = measures_of(problem, plan).energy_kwh * (factor * (usable > 0))[:, None]
    for where, at in each_hour(problem, energy > usable[:, None]):
        yield f"{where}: a trip takes {energy[at]:.6g} kWh, and a battery gives {usable[at[0]]:.6g}"


def _types(problem: Problem, plan: Plan) -> Iterator[str]:
    """Each route has a bus that it may have, and a station if and only if that has a battery."""
    sites = problem.sites
    for route, name in enumerate(problem.route_ids):
        bus, piles = problem.buses[plan.bus_type[route]], plan.terminal_piles[route]
        if problem.allowed_types is not None and not problem.allowed_types[route, plan.bus_type[route]]:
            yield f"route {name}: may not have bus type {bus.id}"
        if bus.electric and plan.site[route] == NO_SITE:
            yield f"route {name}: has a battery and no station"
        if not bus.electric and (plan.site[route] != NO_SITE or piles):
            yield f"route {name}: bus type {bus.id} burns fuel, and has no use for a station or a pile"
    for site in np.flatnonzero(plan.piles).tolist():
        allowed = sites.allowed_chargers
        kinds = [one for one in range(len(problem.station_chargers)) if allowed is None or allowed[site, one]]
        standing = sites.existing_piles is not None and sites.existing_piles[site] > 0
        if plan.charger_type[site] not in (kinds[:1] if standing else kinds):
            name = problem.station_chargers[plan.charger_type[site]].id
            yield f"site {sites.ids[site]}: may not have charger type {name}"


def _stations(problem: Problem, plan: Plan) -> Iterator[str]:
    """(2), (4)-(7), existing stations and grid limits."""
    planning, sites = problem.planning, problem.sites
    for route, site in enumerate(plan.site):
        if site == NO_SITE:
            continue
        if not np.isfinite(problem.km[route, site]):
            yield f"route {problem.route_ids[route]}: may not charge at site {sites.ids[site]}"
        if plan.piles[site] == 0:
            yield f"route {problem.route_ids[route]}: site {sites.ids[site]} has no station"
    existing = per_site(problem, sites.existing_piles, 0)
    most = np.maximum(per_site(problem, sites.max_piles, planning.max_piles), existing)
    grid_kw = per_site(problem, sites.grid_kw, np.inf)
    needed, draw = piles_needed(problem, plan), each(problem.station_chargers, "grid_kw")[plan.charger_type]
    for site, in_use in enumerate(piles_in_use(plan)):
        name, piles, peak, hour = sites.ids[site], plan.piles[site], in_use.max(), in_use.argmax()
        if piles < existing[site]:
            yield f"site {name}: {piles} piles, and {existing[site]:.0f} stand there already"
        if existing[site] == 0 and 0 < piles < planning.min_piles:
            yield f"site {name}: {piles} piles, below min_piles ({planning.min_piles})"
        if piles > most[site]:
            yield f"site {name}: {piles} piles, and it allows {most[site]:.0f}"
        if peak > piles:
            yield f"site {name}, hour {hour}: {peak:.0f} buses charge on {piles} piles"
        elif needed[site] > piles:
            yield f"site {name}: its bus types need {needed[site]:.0f} piles between them, and it has {piles}"
        if problem.power is None and needed[site] > grid_kw[site] / draw[site] + TOLERANCE:
            kw = needed[site] * draw[site]
            yield f"site {name}, hour {hour}: draws {kw:.6g} kW, and the grid gives {grid_kw[site]:.6g}"


def _totals(problem: Problem, plan: Plan) -> Iterator[str]:
    """The caps on buses, CO2 and investment."""
    for bus, fleet in zip(problem.buses, fleets_of(problem, plan), strict=True):
        if fleet > bus.available:
            yield f"{fleet:.0f} buses are of type {bus.id}, and {bus.available:.0f} are available"
    cap = problem.planning.max_co2_kg
    if cap is not None and (emitted := co2_kg_of(problem, plan)) > cap + TOLERANCE * max(cap, 1):
        yield f"the buses emit {emitted:,.1f} kg of CO2 a day, above max_co2_kg ({cap:,.1f})"
    cap = problem.planning.max_investment
    if cap is not None and (spent := cost_of(problem, plan).investment) > cap + TOLERANCE * max(cap, 1):
        yield f"investment is ${spent:,.2f} a day, above max_investment (${cap:,.2f})"


def _budget(problem: Problem, plan: Plan) -> Iterator[str]:
    if (cap := most_bus_hours(problem)) < np.inf and (hours := bus_hours_of(problem, plan)) > cap + TOLERANCE:
        yield f"the plan runs {hours:,.2f} bus-hours a day, and service_budget allows {cap:,.2f}"


def most_bus_hours(problem: Problem) -> float:
    """The budget or, where the limits on waiting and seats need more, what they need. It may be infinite."""
    share, today = problem.planning.service_budget, problem.today_bus_hours
    if share is None or today is None or problem.frequency is not None:
        return np.inf
    problem = problem.on_hard_day  # which may rule out a bus type
    affordable = _least_bus_hours(problem, 0.0) <= share * today
    return share * today if affordable else _least_bus_hours(problem, SPARE_SEATS)


def _least_bus_hours(problem: Problem, spare_seats: float) -> float:
    """Each line has the bus type with which it runs least, among those that it may and can have."""
    by_type = np.array([_least_by_route(problem, bus, spare_seats) for bus in problem.buses]).T
    if not problem.bus_types:
        return float(by_type.sum())
    if problem.allowed_types is not None:
        by_type[~problem.allowed_types] = np.inf
    by_type[:, each(problem.buses, "available") == 0] = np.inf
    by_type[round_trips.ruled_out(problem)] = np.inf
    by_line = by_type if problem.lines is None else problem.lines.reduce(np.add, by_type)
    return float(by_line.min(axis=1).sum())


def _least_by_route(problem: Problem, bus: BusType, spare_seats: float) -> Floats:
    planning, options, running = problem.planning, problem.options, problem.running

    def in_range(energy_kwh: Floats) -> Bools:
        reach = bus.usable_kwh(planning) if bus.electric and problem.bus_types else np.inf
        return ~(energy_kwh * bus.energy_factor > reach)

    if options is None:
        load = np.where(running, problem.peak_load if planning.operational else problem.demand, 0)
        needed = np.ceil((1 + spare_seats) * load / bus.bus_capacity - TOLERANCE)
        least = problem.nearest(needed)
        minutes = np.where(in_range(problem.energy_kwh), least * problem.trip_minutes, np.inf)
        return np.where(running, minutes, 0).sum(axis=1) / 60
    frequency, load = options.frequency, options.peak_load if planning.operational else options.demand
    offered = _offered(problem, frequency)
    fits = ((1 + spare_seats) * load / bus.bus_capacity <= frequency + TOLERANCE) | ~running[..., None]
    carries = offered & problem.across_lines(np.logical_and, fits)
    highest = offered & (frequency == (frequency * offered).max(axis=2, keepdims=True))
    allowed = np.where(carries.any(axis=2, keepdims=True), carries, highest)
    if problem.bus_types:
        allowed &= problem.across_lines(np.logical_and, in_range(options.energy_kwh) | ~running[..., None])
    minutes = np.where(allowed, frequency * options.trip_minutes, np.inf).min(axis=2)
    return np.where(running, minutes, 0).sum(axis=1) / 60


def _standards(problem: Problem, plan: Plan) -> Iterator[str]:
    """The service standards, from today's timetable and the settings alone."""
    if (standards := problem.standards) is None or problem.frequency is not None:
        return
    planning, today, frequency = problem.planning, standards.today, plan.frequency
    for where, at in each_hour(problem, standards.fixed[:, None] & (frequency != today)):
        yield f"{where}: {frequency[at]} departures, and fixed_routes keeps today's {today[at]}"
    if (factor := planning.max_change) is not None:
        far = _beyond(frequency, today, factor) | _beyond(today, frequency, factor)
        for where, at in each_hour(problem, far):
            yield f"{where}: {frequency[at]} departures, over max_change ({factor:g}) of today's {today[at]}"
    if (factor := planning.max_step) is None:
        return
    for routes in standards.stops:
        planned, usual = frequency[routes].sum(axis=0), today[routes].sum(axis=0)
        for early, late in pairwise(planning.operating_hours.tolist()):
            more, fewer = (early, late) if planned[early] > planned[late] else (late, early)
            if usual[fewer] and _beyond(
                planned[more], planned[fewer], max(factor, usual[more] / usual[fewer])
            ):
                names = " + ".join(problem.route_ids[route] for route in routes)
                yield (
                    f"route {names}: {planned[early]} departures in hour {early} and {planned[late]} in hour "
                    f"{late}, a step beyond max_step ({factor:g})"
                )


def _beyond(more: np.ndarray, fewer: np.ndarray, factor: float) -> np.ndarray:
    return (more > fewer + 1) & (more > factor * fewer + TOLERANCE)
