"""Plain problems, which the kernels can solve, in place of one with further blocks.

`for_search` only resembles it. `for_bound` is a relaxation: each plan of the true problem gives one of the
plain one that costs no more, once a constant is added. That rests on two inequalities.

1. At any hourly prices, a station's supply costs at least its draw at those prices, less the profit that it
   could make by selling at them. The profit comes off the station's cost.
2. At a flat price, the usual day's electricity costs at least its energy, less a rebate for each pile on the
   cheaper hours and one for each battery on the night. That energy is the hard day's over the energy factor,
   but for each line's rounding. The rebates come off the prices of piles and buses.
"""

from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import HOURS, Floats
from milp.blocks.supply import SupplyTerms, profit_at
from milp.model.accounting import HeldDecisions, each, fleets_of, per_site, station_draw_kw
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.solvers.highs import solve_linear
from milp.solvers.model import Model


@dataclass(frozen=True, eq=False)
class PlainProblem:
    problem: Problem
    constant: float = 0.0
    """What to add to its objective."""


def for_search(
    problem: Problem, price: Floats | None = None, guide: Plan | None = None, grid_factor: float = np.inf
) -> Problem:
    """The hard day at the usual day's running costs, roughly: those of a `guide`, if there is one.

    A `price` by hour stands for the supply. A station may draw what solar and storage could add to its grid,
    up to `grid_factor` times the grid's.
    """
    problem, _ = _without_blocks(problem)
    free = problem.planning.max_investment is None  # a cap would count profits and rebates
    if problem.power is not None:
        problem = _without_supply(problem, price, grid_factor, with_profit=free).problem
    if problem.hard_day is None:
        return problem
    factor, planning = problem.hard_day.energy_factor, problem.planning
    hard = replace(problem.on_hard_day, km=problem.km / factor)
    if guide is None or problem.terminal_chargers:
        return _with_prices(hard, planning.kwh_price / factor, planning.demand_charge / factor)
    flat, per_kw, per_kwh = _flat_price(problem, guide, with_rebates=free)
    hard = _with_prices(hard, np.full(HOURS, flat / factor), 0.0)
    return _cheaper(hard, per_kw, per_kwh * _night_kwh(problem))


def for_bound(problem: Problem, price: Floats | None, plan: Plan) -> PlainProblem | None:
    """Valid at any `price` and for any `plan`, whose piles and buses only guide the rebates.

    None if an added block may make a plan cheaper.
    """
    problem, is_relaxation = _without_blocks(problem)
    if not is_relaxation:
        return None
    relaxed = PlainProblem(problem)
    if problem.power is not None:
        price = problem.planning.kwh_price if price is None else price
        if problem.terminal_chargers:  # they pay the tariff
            hours, price = problem.planning.operating_hours, price.copy()
            price[hours] = np.minimum(price, problem.planning.kwh_price)[hours]
        relaxed = _without_supply(problem, price, np.inf, with_profit=True)
    if problem.hard_day is None:
        return relaxed
    flat = _at_a_flat_price(relaxed.problem, plan)
    return PlainProblem(flat.problem, relaxed.constant + flat.constant)


def worth_of(problem: Problem, price: Floats, plan: Plan) -> float:
    """What the first inequality makes of this plan's supply."""
    relaxed = _without_supply(problem, price, np.inf, with_profit=True)
    before, after = (_station_costs(one)[plan.piles > 0].sum() for one in (problem, relaxed.problem))
    return float(price @ station_draw_kw(problem, plan).sum(axis=0) + after - before + relaxed.constant)


def _without_blocks(problem: Problem) -> tuple[Problem, bool]:
    """With what the blocks charge for each station and pile in its price, and whether that relaxes them."""
    if not problem.blocks:
        return problem, True
    planning = problem.planning
    sites = problem.sites
    by_hour = np.zeros(problem.running.shape, dtype=np.int64)
    nothing = Plan(np.zeros(len(sites), dtype=np.int64), by_hour[:, 0], by_hour[:, 0], by_hour, by_hour)
    decisions = HeldDecisions(problem, nothing)
    built, piles, model = decisions.built, decisions.piles, decisions.model
    if planning.max_investment is None:  # which would count those charges
        per_station, per_pile = (each.value(np.maximum(model.cost, 0)) for each in (built, piles))
        sites = replace(
            sites,
            station_cost=per_site(problem, sites.station_cost, planning.station_cost) + per_station,
            pile_cost=per_site(problem, sites.pile_cost, planning.pile_cost) + per_pile,
        )
    only_adds = problem.holds_fleet_size and model.offset >= 0 and bool((model.cost >= 0).all())
    return replace(problem, blocks=(), sites=sites), only_adds


def _without_supply(
    problem: Problem, price: Floats | None, grid_factor: float, with_profit: bool
) -> PlainProblem:
    assert problem.power is not None
    planning, sites = problem.planning, problem.sites
    terms = SupplyTerms.at(sites, planning, problem.power)
    # A bus that takes less than a pile gives draws less than the ordinary rule on the grid counts.
    most_kw = np.full(len(sites), np.inf) if problem.bus_types else terms.most_draw_kw
    if np.isfinite(grid_factor):
        most_kw = np.minimum(most_kw, grid_factor * terms.grid_kw)
    ordinary = replace(problem, power=None, sites=replace(sites, grid_kw=most_kw))
    if price is None:
        return PlainProblem(ordinary)
    ordinary = _with_prices(ordinary, price, 0.0)
    if not with_profit:
        return PlainProblem(ordinary)
    existing = per_site(problem, sites.existing_piles, 0)
    piles = np.maximum(per_site(problem, sites.max_piles, planning.max_piles), existing)
    most_sold_kw = piles * each(problem.station_chargers, "grid_kw").max()
    net = _station_costs(problem) - profit_at(terms, price, most_sold_kw)
    # No station may cost less than nothing. Only one that serves a line makes a profit.
    beyond = np.sort(np.minimum(net, 0))[: problem.line_of_route.max() + 1].sum()
    return PlainProblem(
        replace(ordinary, sites=replace(ordinary.sites, station_cost=np.maximum(net, 0))), beyond
    )


def _station_costs(problem: Problem) -> Floats:
    new = per_site(problem, problem.sites.existing_piles, 0) == 0
    return new * per_site(problem, problem.sites.station_cost, problem.planning.station_cost)


def _at_a_flat_price(problem: Problem, plan: Plan) -> PlainProblem:
    assert problem.hard_day is not None
    planning, factor, chargers = problem.planning, problem.hard_day.energy_factor, problem.station_chargers
    pile_kw, night_kwh = each(chargers, "grid_kw"), _night_kwh(problem)
    price, per_kw, per_kwh = _flat_price(problem, plan, with_rebates=True)
    km = problem.km
    if problem.terminal_chargers:  # the stations' share of the energy, and so its losses, differ by day
        efficiency = each([*chargers, *problem.terminal_chargers], "efficiency")
        price, km = price * efficiency.min() / efficiency.max(), np.where(np.isfinite(km), 0.0, km)
    least = np.maximum(_least_charge(problem), 1)
    hard = _with_prices(problem.on_hard_day, np.full(HOURS, price / factor), 0.0)
    hard = _cheaper(
        replace(hard, km=km * (least / (factor * least + 1))[:, None]), per_kw, per_kwh * night_kwh
    )
    # Each line rounds its charge up: by one bus-hour at most on the hard day, and as much on the usual night.
    rounding = (problem.line_of_route.max() + 1) * (price / factor + per_kwh * planning.operational)
    existing = per_site(problem, problem.sites.existing_piles, 0).sum()
    return PlainProblem(hard, -float((rounding + per_kw * existing) * pile_kw.max()))


def _night_kwh(problem: Problem) -> Floats:
    """The most that a bus of each type draws on a usual night, by (21) or the battery reserve."""
    stranded = 0.0 if problem.lines is None else problem.lines.losses.stranded_share
    usable = np.array([bus.usable_kwh(problem.planning) for bus in problem.buses]) * (1 - stranded)
    return usable / problem.fleet_factor / each(problem.station_chargers, "efficiency").min()


def _flat_price(problem: Problem, plan: Plan, with_rebates: bool) -> tuple[float, float, float]:
    """The price of a kWh, and the rebates on a pile's kW and a battery's kWh, that suit this plan best."""
    planning, chargers, model = problem.planning, problem.station_chargers, Model()
    pile_kw, night = each(chargers, "grid_kw"), ~np.isin(np.arange(HOURS), planning.operating_hours)
    local = per_site(problem, problem.sites.pile_cost, planning.pile_cost).min() - planning.pile_cost
    cheapest_pile = with_rebates * np.maximum(each(chargers, "pile_cost") + min(local, 0), 0)
    night_kwh = _night_kwh(problem)
    bus_cost, stores = with_rebates * each(problem.buses, "bus_cost"), night_kwh > 0
    dearest = planning.kwh_price[~night].min() if problem.terminal_chargers else np.inf
    kwh = station_draw_kw(problem, plan).sum()
    price = model.add_variables((), upper=dearest, cost=-kwh)
    per_kw = model.add_variables(
        (), upper=(cheapest_pile / pile_kw).min(), cost=plan.piles @ pile_kw[plan.charger_type]
    )
    per_kwh = model.add_variables(
        (),
        upper=(bus_cost[stores] / night_kwh[stores]).min() if stores.any() else 0.0,
        cost=fleets_of(problem, plan) @ night_kwh,
    )
    saved = model.add_variables(HOURS)
    model.add_rows(HOURS, (1, price), (-1.0 * night, per_kwh), (-1, saved), upper=planning.kwh_price)
    model.add_rows((), (1, saved), (-1, per_kw), upper=planning.demand_charge)
    found = solve_linear(model)
    assert found is not None  # zero is feasible
    values = np.clip(found.values, 0, model.upper)
    return float(values[price]), float(values[per_kw]), float(values[per_kwh])


def _least_charge(problem: Problem) -> Floats:
    """Whole bus-hours below which no plan charges each route's line on the usual day, `(routes,)`."""
    energy_kwh, frequency, options = problem.energy_kwh, problem.frequency, problem.options
    if options is not None:
        energy_kwh = np.where(options.frequency > 0, options.energy_kwh, np.inf).min(axis=2)
    departures = problem.frequency_limits[0] if frequency is None else frequency
    kwh = (np.where(problem.running, energy_kwh, 0) * departures).sum(axis=1)
    kwh = (
        problem.across_lines(np.add, kwh) * (each(problem.buses, "energy_factor") * problem.use_factor).min()
    )
    return np.floor(kwh / each(problem.station_chargers, "pile_kw").max())


def _cheaper(problem: Problem, per_kw: float, per_bus: Floats) -> Problem:
    """The problem with a rebate on each kW of the stations' piles, and on each type of bus."""
    planning, sites = problem.planning, problem.sites
    if problem.bus_types:
        pairs = zip(problem.bus_types, per_bus.tolist(), strict=True)
        buses = tuple(replace(bus, bus_cost=max(bus.bus_cost - rebate, 0)) for bus, rebate in pairs)
        problem = replace(problem, bus_types=buses)
    else:
        planning = planning.model_copy(update={"bus_cost": max(planning.bus_cost - float(per_bus[0]), 0)})
    if any(one.place == "station" for one in problem.charger_types):
        chargers = tuple(
            replace(one, pile_cost=max(one.pile_cost - per_kw * one.grid_kw * (one.place == "station"), 0))
            for one in problem.charger_types
        )
        return replace(problem, planning=planning, charger_types=chargers)
    pile_cost = per_site(problem, sites.pile_cost, planning.pile_cost) - per_kw * planning.pile_kw
    return replace(problem, planning=planning, sites=replace(sites, pile_cost=np.maximum(pile_cost, 0)))


def _with_prices(problem: Problem, tariff: Floats, demand_charge: float) -> Problem:
    """A terminal's piles keep their demand charge as part of their price, unless a cap would count it."""
    planning = problem.planning
    kept = (planning.demand_charge - demand_charge) * (planning.max_investment is None)
    chargers = tuple(
        replace(one, pile_cost=one.pile_cost + kept * one.grid_kw * (one.place == "terminal"))
        for one in problem.charger_types
    )
    return replace(problem, planning=planning.at_prices(tariff, demand_charge), charger_types=chargers)
