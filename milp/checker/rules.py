"""The rules that every plan keeps."""

from collections.abc import Callable, Iterator
from dataclasses import fields

import numpy as np

from ebusdata.arrays import HOURS
from milp.checker import own_fleets, pooled_fleets
from milp.checker.accounting import (
    boardings_of,
    bus_hours_of,
    cost_of,
    each_hour,
    load_of,
    measures_of,
    per_site,
    piles_in_use,
)
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE

SPARE_SEATS = 0.05
"""A plan that the limits force over its budget may keep this share of its load free: how many will ride is
known only once the plan has been simulated."""


def check(problem: Problem, plan: Plan, *, totals: bool = True) -> list[str]:
    """A sentence for each rule that the plan breaks. Without `totals`, the limits on totals are left out."""
    if violations := list(malformed(problem, plan)):
        return violations
    rules = [_frequencies, _capacity, _buses, _range, _stations] + [_totals, _budget] * totals
    return [violation for rule in rules for violation in rule(problem, plan)]


def malformed(problem: Problem, plan: Plan) -> Iterator[str]:
    """(3), (22), (23): one site a route, and whole numbers throughout."""
    routes, sites = problem.km.shape
    shapes = {"piles": (sites,), "site": (routes,), "fleet": (routes,)}
    for name in (field.name for field in fields(Plan)):
        values, shape = getattr(plan, name), shapes.get(name, (routes, HOURS))
        if values.shape != shape:
            yield f"{name} has shape {values.shape}, and the problem needs {shape}"
        elif not (np.isfinite(values) & (values >= 0) & (values == np.round(values))).all():
            yield f"{name} must hold whole numbers, none below zero"
        elif name == "site" and (values.dtype.kind not in "iu" or (values >= sites).any()):
            yield f"site must hold indices of the {sites} sites"


def _frequencies(problem: Problem, plan: Plan) -> Iterator[str]:
    """(8) and the highest frequency, or else the frequencies that the problem fixes; and the options."""
    planning, frequency, running = problem.planning, plan.frequency, problem.running
    for where, at in each_hour(problem, ~running & (frequency > 0)):
        yield f"{where}: {frequency[at]} departures in an hour in which the route does not run"
    if problem.frequency is not None:
        for where, at in each_hour(problem, frequency != problem.frequency):
            yield f"{where}: {frequency[at]} departures, and the problem fixes {problem.frequency[at]:g}"
    else:
        for where, at in each_hour(problem, running & (frequency < planning.min_frequency)):
            yield f"{where}: {frequency[at]} departures, and the wait limit needs {planning.min_frequency}"
        for where, at in each_hour(problem, frequency > planning.max_frequency):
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
    load, seats = load_of(problem, measures_of(problem, plan)), planning.bus_capacity
    excused = plan.frequency >= planning.max_frequency
    if options is not None:
        offered = (options.frequency >= planning.min_frequency) & (
            options.frequency <= planning.max_frequency
        )
        loads = options.peak_load if planning.operational else options.demand
        fits = (loads / seats <= options.frequency + TOLERANCE) | ~problem.running[..., None]
        carried = (offered & _across_line(problem, fits, np.all)).any(axis=2)
        excused = ~carried & (plan.frequency >= (options.frequency * offered).max(axis=2))
    for where, at in each_hour(problem, (load / seats > plan.frequency + TOLERANCE) & ~excused):
        yield f"{where}: {plan.frequency[at]} departures cannot carry {load[at]:.6g} passengers"


def _buses(problem: Problem, plan: Plan) -> Iterator[str]:
    if problem.lines is not None:
        return pooled_fleets.violations(problem, problem.lines, plan)
    return (violation for rule in own_fleets.RULES for violation in rule(problem, plan))


def _range(problem: Problem, plan: Plan) -> Iterator[str]:
    """Assumption A2."""
    planning, energy = problem.planning, measures_of(problem, plan).energy_kwh
    for where, at in each_hour(problem, energy > planning.usable_kwh):
        yield f"{where}: a trip takes {energy[at]:.6g} kWh, and a battery gives {planning.usable_kwh:.6g}"


def _stations(problem: Problem, plan: Plan) -> Iterator[str]:
    """(2), (4)-(7), existing stations and grid limits."""
    planning, sites = problem.planning, problem.sites
    for route, site in enumerate(plan.site):
        if not np.isfinite(problem.km[route, site]):
            yield f"route {problem.route_ids[route]}: may not charge at site {sites.ids[site]}"
        if plan.piles[site] == 0:
            yield f"route {problem.route_ids[route]}: site {sites.ids[site]} has no station"
    existing = per_site(problem, sites.existing_piles, 0)
    most = np.maximum(per_site(problem, sites.max_piles, planning.max_piles), existing)
    grid_kw = per_site(problem, sites.grid_kw, np.inf)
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
        if peak > grid_kw[site] / planning.pile_kw + TOLERANCE:
            kw = peak * planning.pile_kw
            yield f"site {name}, hour {hour}: draws {kw:.6g} kW, and the grid gives {grid_kw[site]:.6g}"


def _totals(problem: Problem, plan: Plan) -> Iterator[str]:
    """The cap on investment and the floor on boardings."""
    cap = problem.planning.max_investment
    if cap is not None and (spent := cost_of(problem, plan).investment) > cap + TOLERANCE * max(cap, 1):
        yield f"investment is ${spent:,.2f} a day, above max_investment (${cap:,.2f})"
    if problem.options is not None and problem.frequency is None:
        boardings, floor = boardings_of(problem, plan), problem.min_boardings
        if boardings < floor * (1 - TOLERANCE):
            yield f"boardings are {boardings:,.1f}, below the floor of {floor:,.1f}"


def _budget(problem: Problem, plan: Plan) -> Iterator[str]:
    if (cap := most_bus_hours(problem)) < np.inf and (hours := bus_hours_of(problem, plan)) > cap + TOLERANCE:
        yield f"the plan runs {hours:,.2f} bus-hours a day, and service_budget allows {cap:,.2f}"


def most_bus_hours(problem: Problem) -> float:
    """The budget or, where the limits on waiting and seats need more, what they need. It may be infinite."""
    share, today = problem.planning.service_budget, problem.today_bus_hours
    if share is None or today is None or problem.frequency is not None:
        return np.inf
    affordable = _least_bus_hours(problem, 0.0) <= share * today
    return share * today if affordable else _least_bus_hours(problem, SPARE_SEATS)


def _least_bus_hours(problem: Problem, spare_seats: float) -> float:
    planning, options, running = problem.planning, problem.options, problem.running
    if options is None:
        load = np.where(running, problem.peak_load if planning.operational else problem.demand, 0)
        needed = np.ceil((1 + spare_seats) * load / planning.bus_capacity - TOLERANCE)
        least = np.clip(_across_line(problem, needed, np.max), planning.min_frequency, planning.max_frequency)
        return float((least * problem.trip_minutes)[running].sum() / 60)
    frequency, load = options.frequency, options.peak_load if planning.operational else options.demand
    offered = (frequency >= planning.min_frequency) & (frequency <= planning.max_frequency)
    fits = ((1 + spare_seats) * load / planning.bus_capacity <= frequency + TOLERANCE) | ~running[..., None]
    carries = offered & _across_line(problem, fits, np.all)
    highest = offered & (frequency == (frequency * offered).max(axis=2, keepdims=True))
    allowed = np.where(carries.any(axis=2, keepdims=True), carries, highest)
    return float(np.where(allowed, frequency * options.trip_minutes, np.inf).min(axis=2)[running].sum() / 60)


def _across_line(problem: Problem, values: np.ndarray, combine: Callable[..., np.ndarray]) -> np.ndarray:
    if problem.lines is None:
        return values
    line = problem.lines.of_route
    return np.stack([combine(values[line == each], axis=0) for each in range(len(problem.lines))])[line]
