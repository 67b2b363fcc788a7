"""The plan checker and the cost of a plan, written from the equations, apart from formulation and search."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats
from milp.model.plan import Cost, Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What the plan's frequencies bring, `(routes, 24)`, zero where no bus runs."""

    demand: Floats
    peak_load: Floats
    energy_kwh: Floats
    trip_minutes: Floats
    side_cost: Floats


def check(problem: Problem, plan: Plan, *, totals: bool = True) -> list[str]:
    """A sentence for each rule that the plan breaks. Without `totals`, the limits on totals are left out."""
    if violations := list(malformed(problem, plan)):
        return violations
    rules = [_frequencies, _capacity, _fleet, _charging, _batteries, _stations] + [_totals] * totals
    return [violation for rule in rules for violation in rule(problem, plan)]


def cost_of(problem: Problem, plan: Plan) -> Cost:
    """The terms of (1) and (24), with the demand charge and the overflow penalty."""
    planning, sites, outcome = problem.planning, problem.sites, _outcome(problem, plan)
    existing = _per_site(problem, sites.existing_piles, 0)
    new = (plan.piles > 0) & (existing == 0)
    km = problem.km[np.arange(len(plan.site)), plan.site]
    waiting_minutes = outcome.demand * 30 / np.maximum(plan.frequency, 1)
    left_behind = np.maximum(_load(problem, outcome) - planning.bus_capacity * plan.frequency, 0)
    return Cost(
        stations=float(_per_site(problem, sites.station_cost, planning.station_cost) @ new),
        piles=float(_per_site(problem, sites.pile_cost, planning.pile_cost) @ (plan.piles - existing)),
        buses=float(planning.bus_cost * plan.fleet.sum()),
        deadhead=float(planning.deadhead_cost * km @ plan.charging.sum(axis=1)),
        electricity=float(planning.pile_kw * planning.tariff @ plan.charging.sum(axis=0)),
        demand_charge=float(planning.demand_charge * planning.pile_kw * _piles_in_use(plan).max(1).sum()),
        waiting=float(planning.value_of_waiting * waiting_minutes.sum()),
        overflow=float(planning.overflow_penalty * left_behind.sum()),
    )


def boardings_of(problem: Problem, plan: Plan) -> float:
    return float(_outcome(problem, plan).demand.sum())


def objective_of(problem: Problem, plan: Plan) -> float:
    """Total cost, less the value of the boardings, plus the options' side costs."""
    side_cost = float(_outcome(problem, plan).side_cost.sum())
    value = problem.value_per_boarding * boardings_of(problem, plan)
    return cost_of(problem, plan).total - value + side_cost


def _outcome(problem: Problem, plan: Plan) -> _Outcome:
    names = [field.name for field in fields(_Outcome)]
    served = plan.frequency > 0
    if problem.options is None:
        measures = {name: getattr(problem, name) for name in names if name != "side_cost"}
        kept = {name: np.where(served & problem.running, value, 0.0) for name, value in measures.items()}
        return _Outcome(**kept, side_cost=np.zeros(served.shape))
    chosen = (problem.options.frequency == plan.frequency[..., None]) & (served & problem.running)[..., None]
    return _Outcome(*(np.where(chosen, getattr(problem.options, name), 0.0).sum(axis=2) for name in names))


def _load(problem: Problem, outcome: _Outcome) -> Floats:
    return outcome.peak_load if problem.planning.operational else outcome.demand


def _per_site(problem: Problem, values: Floats | None, default: float) -> Floats:
    if values is None:
        return np.full(len(problem.sites), float(default))
    return np.where(np.isnan(values), default, values)


def _piles_in_use(plan: Plan) -> Floats:
    in_use = np.zeros((len(plan.piles), HOURS))
    np.add.at(in_use, plan.site, plan.charging)
    return in_use


def _each(problem: Problem, broken: Bools) -> Iterator[tuple[str, tuple[int, int]]]:
    """The opening of a message, and the index, for each route-hour that breaks a rule."""
    for route, hour in np.argwhere(broken):
        yield f"route {problem.route_ids[route]}, hour {hour}", (route, hour)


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
    for where, at in _each(problem, ~running & (frequency > 0)):
        yield f"{where}: {frequency[at]} departures in an hour in which the route does not run"
    if problem.frequency is not None:
        for where, at in _each(problem, frequency != problem.frequency):
            yield f"{where}: {frequency[at]} departures, and the problem fixes {problem.frequency[at]:g}"
    else:
        for where, at in _each(problem, running & (frequency < planning.min_frequency)):
            yield f"{where}: {frequency[at]} departures, and the wait limit needs {planning.min_frequency}"
        for where, at in _each(problem, frequency > planning.max_frequency):
            yield f"{where}: {frequency[at]} departures, above max_frequency ({planning.max_frequency})"
    if problem.options is not None:
        offered = (problem.options.frequency == frequency[..., None]).any(axis=2)
        for where, at in _each(problem, running & ~offered):
            yield f"{where}: {frequency[at]} departures are not among the frequency options"


def _capacity(problem: Problem, plan: Plan) -> Iterator[str]:
    """(9). Passengers may be left only at the highest frequency on offer, and only if none carries them."""
    if problem.frequency is not None:
        return
    planning, options = problem.planning, problem.options
    load, seats = _load(problem, _outcome(problem, plan)), planning.bus_capacity
    excused = plan.frequency >= planning.max_frequency
    if options is not None:
        offered = (options.frequency >= planning.min_frequency) & (
            options.frequency <= planning.max_frequency
        )
        loads = options.peak_load if planning.operational else options.demand
        carried = (offered & (loads / seats <= options.frequency + TOLERANCE)).any(axis=2)
        excused = ~carried & (plan.frequency >= (options.frequency * offered).max(axis=2))
    for where, at in _each(problem, (load / seats > plan.frequency + TOLERANCE) & ~excused):
        yield f"{where}: {plan.frequency[at]} departures cannot carry {load[at]:.6g} passengers"


def _fleet(problem: Problem, plan: Plan) -> Iterator[str]:
    """(12): buses in service and buses charging fit in the fleet."""
    in_service = plan.frequency.astype(float)
    if problem.planning.operational:
        in_service *= (_outcome(problem, plan).trip_minutes + problem.planning.layover_minutes) / 60
    for where, at in _each(problem, in_service + plan.charging > plan.fleet[:, None] + TOLERANCE):
        yield (
            f"{where}: {in_service[at]:.6g} buses in service and {plan.charging[at]} charging, "
            f"with a fleet of {plan.fleet[at[0]]}"
        )


def _so_far(problem: Problem, hourly: np.ndarray) -> Floats:
    """Running totals from the first operating hour, by clock hour."""
    first = problem.planning.first_hour
    return np.roll(np.roll(hourly, -first, axis=1).cumsum(axis=1), first, axis=1)


def _charging(problem: Problem, plan: Plan) -> Iterator[str]:
    """(10), (13)-(18): no charging ahead of use. (11), (19), (20): the day's charge. (21): the night's."""
    planning = problem.planning
    used = _so_far(problem, _outcome(problem, plan).energy_kwh * plan.frequency / planning.pile_kw)
    charged = _so_far(problem, plan.charging)
    earned = np.minimum(np.floor(used + TOLERANCE), _so_far(problem, plan.frequency))
    operating = np.isin(np.arange(HOURS), planning.operating_hours)
    closing = (planning.first_hour - 1) % HOURS
    for where, at in _each(problem, (charged > earned) & operating & (np.arange(HOURS) != closing)):
        yield f"{where}: {charged[at]} bus-hours charged so far, and its trips allow {earned[at]:.0f}"
    needed = np.ceil(used[:, closing] - TOLERANCE)
    at_night = plan.charging[:, ~operating].sum(axis=1)
    room = plan.fleet * planning.battery_kwh / planning.pile_kw
    for route, name in enumerate(problem.route_ids):
        if charged[route, closing] != needed[route]:
            yield f"route {name}: charges {charged[route, closing]} bus-hours and needs {needed[route]:.0f}"
        if at_night[route] > room[route] + TOLERANCE:
            yield (
                f"route {name}: charges {at_night[route]} bus-hours at night, "
                f"and its batteries hold {room[route]:.6g}"
            )


def _batteries(problem: Problem, plan: Plan) -> Iterator[str]:
    """Assumption A2 and, under the operational rules, the reserve."""
    planning, energy = problem.planning, _outcome(problem, plan).energy_kwh
    for where, at in _each(problem, energy > planning.usable_kwh):
        yield f"{where}: a trip takes {energy[at]:.6g} kWh, and a battery gives {planning.usable_kwh:.6g}"
    if planning.operational:
        drawn = _so_far(problem, energy * plan.frequency - planning.pile_kw * plan.charging)
        usable = plan.fleet * planning.usable_kwh
        for where, at in _each(problem, drawn > usable[:, None] + TOLERANCE * planning.pile_kw):
            yield f"{where}: batteries are {drawn[at]:.6g} kWh down, and may give {usable[at[0]]:.6g}"


def _stations(problem: Problem, plan: Plan) -> Iterator[str]:
    """(2), (4)-(7), existing stations and grid limits."""
    planning, sites = problem.planning, problem.sites
    for route, site in enumerate(plan.site):
        if not np.isfinite(problem.km[route, site]):
            yield f"route {problem.route_ids[route]}: may not charge at site {sites.ids[site]}"
        if plan.piles[site] == 0:
            yield f"route {problem.route_ids[route]}: site {sites.ids[site]} has no station"
    existing = _per_site(problem, sites.existing_piles, 0)
    most = np.maximum(_per_site(problem, sites.max_piles, planning.max_piles), existing)
    grid_kw = _per_site(problem, sites.grid_kw, np.inf)
    for site, in_use in enumerate(_piles_in_use(plan)):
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
