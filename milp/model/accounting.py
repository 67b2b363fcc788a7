"""What a plan brings and costs, worked out from its decisions alone, apart from formulation and search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats
from milp.errors import PlanningError
from milp.model import costs
from milp.model.block import Decisions
from milp.model.plan import NO_SITE, Cost, Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.technology import BusType, ChargerType
from milp.solvers import optimise
from milp.solvers.linear import Linear
from milp.solvers.model import Model


@dataclass(frozen=True, eq=False)
class Measures:
    """What the plan's frequencies bring, `(routes, 24)`, zero where no bus runs."""

    demand: Floats
    peak_load: Floats
    energy_kwh: Floats
    trip_minutes: Floats
    side_cost: Floats


def cost_of(problem: Problem, plan: Plan) -> Cost:
    """The terms of (1) and (24), with the demand charge, operating cost, overflow penalty and fuel."""
    planning, sites, outcome = problem.planning, problem.sites, measures_of(problem, plan)
    existing = per_site(problem, sites.existing_piles, 0)
    new = (plan.piles > 0) & (existing == 0)
    km = np.where(plan.site == NO_SITE, 0.0, problem.km[np.arange(len(plan.site)), plan.site])
    waiting_minutes = outcome.demand * 30 / np.maximum(plan.frequency, 1)
    if planning.waiting == "timed":
        waiting_minutes /= (
            1 + (30 / np.maximum(plan.frequency, 1) / problem.unplanned_wait_minutes) ** 2
        ) ** 0.25
    operating = planning.bus_hour_cost * bus_hours_of(problem, plan) if planning.bus_hour_cost else 0.0
    service_km = 0.0 if problem.trip_km is None else float((problem.trip_km * plan.frequency).sum())
    deadhead = float(planning.deadhead_cost * km @ plan.charging.sum(axis=1))
    left_behind = np.maximum(load_of(problem, outcome) - problem.seats(plan.bus_type) * plan.frequency, 0)
    drawn, peak_kw = station_draw_kw(problem, plan).sum(axis=0), station_peak_kw(problem, plan).sum()
    solar = storage = 0.0
    if (power := problem.power) is not None:
        grid = grid_draw_kw(problem, plan)
        drawn, peak_kw = grid.sum(axis=0), grid.max(axis=1).sum()
        if plan.supply is not None:
            solar = (power.solar_cost or 0.0) * float(plan.supply.solar_kw.sum())
            storage = (power.storage_cost or 0.0) * float(plan.supply.storage_kwh.sum())
    piles = _pile_prices(problem, plan) @ (plan.piles - existing)
    if plan.terminal_piles.any():
        drawn = drawn + terminal_draw_kw(problem, plan).sum(axis=0)
        piles += each(problem.terminal_chargers, "pile_cost")[plan.terminal_type] @ plan.terminal_piles
        peak_kw += each(problem.terminal_chargers, "grid_kw")[plan.terminal_type] @ plan.terminal_piles
    return Cost(
        stations=float(per_site(problem, sites.station_cost, planning.station_cost) @ new),
        piles=float(piles),
        buses=float(each(problem.buses, "bus_cost") @ fleets_of(problem, plan)),
        deadhead=deadhead,
        electricity=float(planning.tariff @ drawn),
        demand_charge=float(planning.demand_charge * peak_kw),
        operating=operating + planning.bus_km_cost * service_km,
        waiting=float(planning.value_of_waiting * waiting_minutes.sum()),
        overflow=float(planning.overflow_penalty * left_behind.sum()),
        fuel=_by_the_km(problem, plan, "fuel_cost_per_km"),
        solar=solar,
        storage=storage,
        correction=(problem.corrections.drives - 1) * deadhead
        + problem.corrections.km_price * service_km
        + problem.corrections.change_price * problem.changes(plan.frequency).sum(),
        added=added_blocks(problem, plan).costs if problem.blocks else {},
        co2_kg=co2_kg_of(problem, plan) + float(planning.co2_g_per_kwh @ drawn) / 1000,
    )


def co2_kg_of(problem: Problem, plan: Plan) -> float:
    """What the buses emit in a day, without the grid's."""
    return _by_the_km(problem, plan, "co2_g_per_km") / 1000


def grid_co2_kg_of(problem: Problem, plan: Plan) -> float:
    """What the grid emits in a day for stations and terminals; zero unless `planning.grid_co2` is given."""
    kwh = grid_draw_kw(problem, plan).sum(axis=0) + terminal_draw_kw(problem, plan).sum(axis=0)
    return float(problem.planning.co2_g_per_kwh @ kwh) / 1000


def _by_the_km(problem: Problem, plan: Plan, rate: str) -> float:
    """A rate of the bus types, over the trips and the empty drives between them."""
    if problem.trip_km is None or not problem.bus_types:
        return 0.0
    km = (problem.trip_km * plan.frequency * _with_empty_drives(problem)).sum(axis=1)
    return float((each(problem.buses, rate) * problem.use_factor)[plan.bus_type] @ km)


def _with_empty_drives(problem: Problem) -> Floats | float:
    return 1.0 if problem.lines is None else 1 + problem.lines.empty_share


def _pile_prices(problem: Problem, plan: Plan) -> Floats:
    usual = problem.planning.pile_cost
    local = per_site(problem, problem.sites.pile_cost, usual)
    return np.maximum(local + (each(problem.station_chargers, "pile_cost")[plan.charger_type] - usual), 0)


def each(types: Sequence[BusType | ChargerType], name: str) -> Floats:
    return np.array([getattr(one, name) for one in types], dtype=float)


def fleets_of(problem: Problem, plan: Plan) -> Floats:
    """The buses of each type."""
    return np.bincount(plan.bus_type, plan.fleet, len(problem.buses)).astype(float)


def usable_kwh_of(problem: Problem, plan: Plan) -> Floats:
    """What each route's bus may draw from a full battery, `(routes,)`."""
    return np.array([bus.usable_kwh(problem.planning) for bus in problem.buses])[plan.bus_type]


def charging_kw_of(problem: Problem, plan: Plan) -> Floats:
    """What each route's bus takes from a pile of its station, `(routes,)`."""
    given = each(problem.station_chargers, "pile_kw")[plan.charger_type[plan.site]]
    return np.minimum(given, each(problem.buses, "max_charge_kw")[plan.bus_type])


def battery_use_kwh(problem: Problem, plan: Plan) -> Floats:
    """What the hour's trips and empty drives draw from batteries, `(routes, 24)`."""
    factor = each(problem.buses, "energy_factor") * each(problem.buses, "electric") * problem.use_factor
    energy = measures_of(problem, plan).energy_kwh * factor[plan.bus_type, None]
    return energy * plan.frequency * _with_empty_drives(problem)


def top_up_kwh(problem: Problem, plan: Plan) -> Floats:
    """What batteries get back at the end of each route, `(routes, 24)`.

    A bus charges throughout its layover, while a pile is free and until it has what its trip took.
    """
    if not plan.terminal_piles.any():
        return np.zeros(plan.frequency.shape)
    given = each(problem.terminal_chargers, "pile_kw")[plan.terminal_type]
    kw = np.minimum(given, each(problem.buses, "max_charge_kw")[plan.bus_type])
    hours = np.minimum(plan.frequency * problem.planning.layover_minutes / 60, plan.terminal_piles[:, None])
    return np.minimum(kw[:, None] * hours, battery_use_kwh(problem, plan))


def charge_used(problem: Problem, plan: Plan) -> Floats:
    """The bus-hours on a station's pile that make up for each hour, `(routes, 24)`."""
    owed = battery_use_kwh(problem, plan) - top_up_kwh(problem, plan)
    return owed / charging_kw_of(problem, plan)[:, None]


def terminal_draw_kw(problem: Problem, plan: Plan) -> Floats:
    """The hour's mean draw from the grid at the end of each route, losses included, `(routes, 24)`."""
    if not plan.terminal_piles.any():
        return np.zeros(plan.frequency.shape)
    return top_up_kwh(problem, plan) / each(problem.terminal_chargers, "efficiency")[plan.terminal_type, None]


def station_draw_kw(problem: Problem, plan: Plan) -> Floats:
    """What the piles of each station draw, losses included, `(sites, 24)`."""
    efficiency = each(problem.station_chargers, "efficiency")[plan.charger_type, None]
    return _by_site(plan, plan.charging * charging_kw_of(problem, plan)[:, None]) / efficiency


def grid_draw_kw(problem: Problem, plan: Plan) -> Floats:
    """The part of that which the grid gives, with what it puts into storage, `(sites, 24)`."""
    draw, supply = station_draw_kw(problem, plan), plan.supply
    return draw if supply is None else draw - supply.solar_used_kw - supply.storage_kw


def station_peak_kw(problem: Problem, plan: Plan) -> Floats:
    """What grid limit and demand charge count: each pile that is needed, at its full draw, `(sites,)`."""
    return piles_needed(problem, plan) * each(problem.station_chargers, "grid_kw")[plan.charger_type]


def piles_needed(problem: Problem, plan: Plan) -> Floats:
    """The most buses that charge at once, `(sites,)`. With lines, each bus type has piles of its own."""
    if problem.lines is None:
        return piles_in_use(plan).max(axis=1)
    types = (plan.bus_type[:, None] == bus for bus in range(len(problem.buses)))
    return np.sum([_by_site(plan, plan.charging * own).max(axis=1) for own in types], axis=0)


def boardings_of(problem: Problem, plan: Plan) -> float:
    return float(measures_of(problem, plan).demand.sum())


def bus_hours_of(problem: Problem, plan: Plan) -> float:
    return float((plan.frequency * measures_of(problem, plan).trip_minutes).sum() / 60)


def objective_of(problem: Problem, plan: Plan) -> float:
    """Total cost, less the value of the boardings, plus the price of CO2 and the side costs of options and
    types."""
    side_cost = float(measures_of(problem, plan).side_cost.sum())
    if problem.type_cost is not None:
        side_cost += float(problem.type_cost[np.arange(len(plan.site)), plan.bus_type].sum())
    value, cost = problem.value_per_boarding * boardings_of(problem, plan), cost_of(problem, plan)
    return cost.total - value + side_cost + problem.planning.co2_cost(cost.co2_kg)


def measures_of(problem: Problem, plan: Plan) -> Measures:
    names = [field.name for field in fields(Measures)]
    served = plan.frequency > 0
    if problem.options is None:
        measures = {name: getattr(problem, name) for name in names if name != "side_cost"}
        kept = {name: np.where(served & problem.running, value, 0.0) for name, value in measures.items()}
        return Measures(**kept, side_cost=np.zeros(served.shape))
    chosen = (problem.options.frequency == plan.frequency[..., None]) & (served & problem.running)[..., None]
    # A route may have the same departures at two levels of its line. The one that most routes match counts.
    level = (chosen * problem.across_lines(np.add, chosen.astype(np.int64))).argmax(axis=2, keepdims=True)
    chosen &= level == np.arange(chosen.shape[2])
    return Measures(*(np.where(chosen, getattr(problem.options, name), 0.0).sum(axis=2) for name in names))


def load_of(problem: Problem, outcome: Measures) -> Floats:
    return outcome.peak_load if problem.planning.operational else outcome.demand


def per_site(problem: Problem, values: Floats | None, default: float) -> Floats:
    return problem.sites.filled(values, default)


def piles_in_use(plan: Plan) -> Floats:
    return _by_site(plan, plan.charging)


def _by_site(plan: Plan, hourly: np.ndarray) -> Floats:
    sums, sited = np.zeros((len(plan.piles), HOURS)), plan.site != NO_SITE
    np.add.at(sums, plan.site[sited], hourly[sited])
    return sums


def each_hour(problem: Problem, broken: Bools) -> Iterator[tuple[str, tuple[int, int]]]:
    """The opening of a message, and the index, for each route-hour that breaks a rule."""
    for route, hour in np.argwhere(broken):
        yield f"route {problem.route_ids[route]}, hour {hour}", (route, hour)


def so_far(problem: Problem, hourly: np.ndarray) -> Floats:
    """Running totals from the first operating hour, by clock hour."""
    first = problem.planning.first_hour
    return np.roll(np.roll(hourly, -first, axis=1).cumsum(axis=1), first, axis=1)


class AddedOutcome(NamedTuple):
    """What `Problem.blocks` make of a plan, with their own decisions at the least cost."""

    costs: dict[str, float]
    results: dict[str, float]
    broken: list[str]
    """The rules that cannot be kept. Costs and results are then empty."""


@lru_cache(maxsize=8)
def added_blocks(problem: Problem, plan: Plan) -> AddedOutcome:
    decisions = HeldDecisions(problem, plan)
    for name in decisions.costs.keys() & {"total", *(each.name for each in fields(Cost))}:
        raise PlanningError(f"a block's cost cannot be called {name!r}, as one of ours is: rename it")
    if (values := optimise(decisions.model, "highs").values) is None:
        return AddedOutcome({}, {}, decisions.broken_rules())
    values = np.where(decisions.model.integer, np.rint(values), values)
    costs, results = (
        {name: float(each.value(values)) for name, each in named.items()}
        for named in (decisions.costs, decisions.results)
    )
    return AddedOutcome(costs, results, [])


class HeldDecisions(Decisions):
    """The problem's blocks in a `model` of their own, where a plan's decisions are fixed variables."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.model, self._problem, self._plan = Model(), problem, plan
        super().__init__(self.model, problem.sites.ids, problem.route_ids)
        owner = np.arange(len(plan.site)) if problem.lines is None else plan.site
        fleet = np.unique(owner * len(problem.buses) + plan.bus_type, return_inverse=True)[1]
        self._member = 1.0 * (fleet == np.arange(fleet.max() + 1)[:, None])
        for block in problem.blocks:
            self.include(block)
        size = abs(self.model.matrix()) @ abs(self.model.lower)
        self.model.row_upper += TOLERANCE * np.maximum(size, 1)  # a solver's plan has its rounding

    def broken_rules(self) -> list[str]:
        """Those that cannot be kept even alone, or else all."""
        broken = []
        for name in self.rules:
            alone = self.model.copy()
            alone.row_upper[np.setdiff1d(np.arange(alone.rows), alone.rows_named(name))] = np.inf
            alone.cost[:] = 0
            broken += [name] * (optimise(alone, "highs").values is None)
        return broken or self.rules

    @cached_property
    def built(self) -> Linear:
        return self._held(self._plan.piles > 0)

    @cached_property
    def piles(self) -> Linear:
        return self._held(self._plan.piles)

    @cached_property
    def assigned(self) -> Linear:
        return self._held(self._plan.pairs)

    @cached_property
    def frequency(self) -> Linear:
        return self._held(self._plan.frequency)

    @cached_property
    def boardings(self) -> Linear:
        return self._held(measures_of(self._problem, self._plan).demand)

    @cached_property
    def fleet(self) -> Linear:
        return self._held(self._member @ self._plan.fleet)

    @cached_property
    def charging(self) -> Linear:
        return self._held(self._member @ self._plan.charging)

    @cached_property
    def idle_buses(self) -> Linear:
        problem, plan, hours = self._problem, self._plan, self._problem.planning.operating_hours
        minutes, taken = measures_of(problem, plan).trip_minutes, plan.charging.astype(float)
        if problem.lines is None:
            taken += costs.buses_in_service(problem.planning, plan.frequency.astype(float), minutes)
        else:
            taken[:, hours] *= 1 + problem.lines.losses.charging_overhead
            busy = costs.in_service(costs.pooled_buses(problem, plan.frequency, minutes)[:, hours])
            taken[:, hours] += problem.fleet_factor[plan.bus_type, None] * busy
            taken += problem.change_buses[plan.bus_type, None] * problem.changes(plan.frequency)
        return self._held(self._member @ (plan.fleet[:, None] - taken))

    @cached_property
    def station_kwh(self) -> Linear:
        return self._held(grid_draw_kw(self._problem, self._plan))

    @cached_property
    def terminal_kwh(self) -> Linear:
        return self._held(terminal_draw_kw(self._problem, self._plan).sum(axis=0))

    def _held(self, values: np.ndarray) -> Linear:
        return Linear.of_variables(self.model.add_variables(values.shape, lower=values, upper=values))
