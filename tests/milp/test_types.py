"""Bus and charger types: against enumeration and problems of one type, and in examples worked by hand."""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from milp import (
    NO_SITE,
    BusType,
    ChargerType,
    InfeasibleError,
    PlanningError,
    Search,
    check,
    co2_kg_of,
    cost_of,
    formulate,
    optimise,
    solve,
)
from milp.model.accounting import objective_of
from milp.search import searcher
from milp.search.searcher import SolveParameters

STANDARD, DIESEL = BusType("standard", 79.5, 80, 324), BusType("diesel", 50, 80, 0, 1, np.inf, 0.5, 1000)
SHORT_DAY = {"last_hour": 9, "min_piles": 1}


def typed(problem, *types, km=20.0, **settings):
    buses, chargers = (
        tuple(each for each in types if isinstance(each, kind)) for kind in (BusType, ChargerType)
    )
    planning = problem.planning.model_copy(update=settings)
    return replace(
        problem, bus_types=buses, charger_types=chargers, trip_km=km * problem.running, planning=planning
    )


def searched(problem, **arguments):
    return solve(problem, solver="highs", prove=False, **arguments)


def enumerated(problem):
    """The least cost of two routes that run in hours 6 and 7 at fixed frequencies, by arithmetic of its own.

    A trip and its layover take under an hour, and no trip takes an hour to charge.
    """
    planning, pooled, buses = problem.planning, problem.lines is not None, problem.buses
    (terminal,), layover = problem.terminal_chargers, planning.layover_minutes / 60
    frequency, tariff = problem.frequency[:, 6:8], planning.tariff[[6, 7, 8]]
    busy = frequency * (problem.trip_minutes[:, 6:8] / 60 + layover)
    kg = [
        [bus.co2_g_per_km / 1000 * km for bus in buses] for km in (problem.trip_km * problem.frequency).sum(1)
    ]

    def service(route, bus, piles):
        """What the route costs wherever it charges, and the kWh that it leaves to its station."""
        kwh = problem.energy_kwh[route, 6:8] * frequency[route] * bus.energy_factor * bus.electric
        top_up = np.minimum(
            kwh, min(terminal.pile_kw, bus.max_charge_kw) * np.minimum(frequency[route] * layover, piles)
        )
        cost = (2.1 * problem.demand[route, 6:8] / frequency[route]).sum() + tariff[
            :2
        ] @ top_up / terminal.efficiency
        cost += 10 * np.maximum(problem.peak_load[route, 6:8] - bus.bus_capacity * frequency[route], 0).sum()
        cost += bus.fuel_cost_per_km * problem.trip_km[route] @ problem.frequency[route]
        return cost + piles * (terminal.pile_cost + planning.demand_charge * terminal.grid_kw), kwh - top_up

    @cache
    def fleets(members, bus, site, charger):
        """Each way to charge routes that share buses: its cost, its fleet, and its bus-hours in each slot."""
        in_service, kw = sum(busy[route] for route, _ in members), min(charger.pile_kw, bus.max_charge_kw)
        fixed, used = zip(
            *((cost, kwh / kw) for cost, kwh in (service(route, bus, n) for route, n in members)), strict=True
        )
        if not bus.electric:
            return [(sum(fixed) + bus.bus_cost * (fleet := math.ceil(in_service.max())), fleet, (0, 0, 0))]
        daily, so_far, ways = [math.ceil(each.sum() - 1e-6) for each in used], np.cumsum(sum(used)), []
        deadhead = 0.34 * sum(
            problem.km[route, site] * n for (route, _), n in zip(members, daily, strict=True)
        )
        for first, second in product(range(math.floor(so_far[1] + 1e-6) + 1), repeat=2):
            deficit, charging = so_far - (first, first + second), (first, second, sum(daily) - first - second)
            if deficit.min() > -1e-6:
                stored = max(deficit.max() / 0.8, charging[2]) * kw / bus.battery_kwh
                fleet = math.ceil(max((in_service + charging[:2]).max(), stored) - 1e-6)
                bill = kw / charger.efficiency * tariff @ charging
                ways.append((sum(fixed) + deadhead + bill + bus.bus_cost * fleet, fleet, charging))
        return ways

    def peak(charging):
        return max(*charging[:2], math.ceil(charging[2] / 22))

    setups = [
        (index, site, n) for index, bus in enumerate(buses) for site in (0, 1) for n in (0, 1) if bus.electric
    ]
    setups += [(index, None, 0) for index, bus in enumerate(buses) if not bus.electric]
    best, cap = math.inf, math.inf if planning.max_co2_kg is None else planning.max_co2_kg
    for chosen, chargers in product(product(setups, repeat=2), product(problem.station_chargers, repeat=2)):
        if sum(kg[route][each[0]] for route, each in enumerate(chosen)) > cap:
            continue
        groups = [[0, 1]] if pooled and chosen[0][:2] == chosen[1][:2] else [[0], [1]]
        where = [chosen[group[0]][:2] for group in groups]
        ways = (
            fleets(tuple((route, chosen[route][2]) for route in group), buses[bus], site, chargers[site or 0])
            for group, (bus, site) in zip(groups, where, strict=True)
        )
        for parts in product(*ways):
            cost, count = sum(part[0] for part in parts), [0] * len(buses)
            for (bus, _), part in zip(where, parts, strict=True):
                count[bus] += part[1]
            for site in {site for _, site in where} - {None}:
                loads = [part[2] for (_, at), part in zip(where, parts, strict=True) if at == site]
                piles = sum(map(peak, loads)) if pooled else peak([*map(sum, zip(*loads, strict=True))])
                cost += planning.station_cost + chargers[site].pile_cost * max(piles, planning.min_piles)
                cost += planning.demand_charge * chargers[site].grid_kw * piles
            if all(fleet <= bus.available for fleet, bus in zip(count, buses, strict=True)):
                best = min(best, cost)
    return best


@pytest.mark.parametrize(("seed", "pooled"), list(product(range(2, 6), (False, True))))
def test_two_routes_cost_what_enumeration_finds(made, in_lines, seed, pooled):
    random = np.random.default_rng(seed)
    between, pick = random.uniform, random.choice
    settings = {
        "last_hour": 7,
        "min_piles": int(pick([1, 3])),
        "rules": "operational",
        "station_cost": between(5, 40),
    }
    problem = made(
        between(60, 400, (2, 2)),
        between(25, 39, (2, 2)),
        between(0, 9, (2, 2)),
        minutes=between(20, 50, 2),
        **settings,
    )
    problem = typed(
        in_lines(problem, [0, 1]) if pooled else problem,
        BusType("large", between(20, 26), 90, 200, available=pick([np.inf, 4])),
        BusType("small", between(12, 18), 50, 55, 0.9, 60),
        replace(DIESEL, bus_cost=between(10, 20), fuel_cost_per_km=between(0.05, 0.5)),
        ChargerType("slow", 40, 5, 0.95),
        ChargerType("fast", 90, between(5, 12), 0.9),
        ChargerType("top", 200, between(1, 15), 0.9, "terminal"),
        max_co2_kg=[None, 150][seed % 2],
        demand_charge=pick([0, 0.03]),
    )
    problem = replace(problem, frequency=random.integers(2, 5, (2, 24)) * problem.running)
    assert solve(problem, Search(gap=0), solver="highs").cost.total == pytest.approx(enumerated(problem))


@pytest.mark.parametrize("pooled", [False, True])
def test_routes_that_meet_nowhere_each_take_their_own_cheapest_type(made, in_lines, pooled):
    """Each is solved alone with one bus and one pile, which are given as settings and not as types."""
    buses = BusType("mini", 45, 30, 120, 0.6), STANDARD, BusType("long", 105, 150, 400, 1.25)
    chargers = ChargerType("slow", 54, 6.9), ChargerType("fast", 150, 30)

    def routes(demand, km, factor=1.0, **settings):
        problem = made(
            demand, 30 * factor, km, value_of_waiting=0.01, rules="operational", **SHORT_DAY, **settings
        )
        return in_lines(problem, list(range(len(km)))) if pooled else problem

    def alone(demand, bus, charger):
        own = {name: getattr(bus, name) for name in ("bus_cost", "bus_capacity", "battery_kwh")}
        own |= {"pile_kw": charger.pile_kw, "pile_cost": charger.pile_cost}
        return searched(routes([demand], [[2]], bus.energy_factor, **own)).cost.total

    costs = np.array(
        [[[alone(demand, bus, each) for each in chargers] for bus in buses] for demand in (60, 1700)]
    )
    together = searched(typed(routes([60, 1700], [[2, np.inf], [np.inf, 2]]), *buses, *chargers))
    assert together.plan.bus_type.tolist() == costs.min(axis=2).argmin(axis=1).tolist() == [0, 2]
    assert together.plan.charger_type.tolist() == costs.min(axis=1).argmin(axis=1).tolist()
    assert together.cost.total == pytest.approx(costs.min(axis=(1, 2)).sum())


@pytest.mark.parametrize(
    ("pooled", "seed"), [*product([False], (0, 2, 13, 17, 20, 25)), *product([True], (1, 2, 11, 16, 17, 18))]
)
def test_search_bound_formulation_and_checker_agree(
    drawn, drawn_lines, with_types, monkeypatch, pooled, seed
):
    problem = with_types((drawn_lines if pooled else drawn)(seed), seed)
    formulation = formulate(problem)
    result = optimise(formulation.model, "highs")
    plan = formulation.decode(result.values)
    values = formulation.encode(plan)
    assert check(problem, plan) == []
    assert formulation.model.infeasibility(values) < 1e-5
    assert [objective_of(problem, plan), formulation.model.cost @ values] == pytest.approx(
        [result.objective] * 2
    )
    spent = sum(price[each >= 0] @ values[each[each >= 0]] for price, each in formulation.bought)
    assert spent == pytest.approx(cost_of(problem, plan).investment)
    monkeypatch.setattr(searcher, "SOLVE", SolveParameters(most_variables=0))
    found = solve(problem, Search(gap=1e-4), solver="highs")
    assert found.lower_bound <= result.objective + 1e-4
    assert found.objective == pytest.approx(result.objective, abs=0.004 * found.cost.total)


@pytest.mark.parametrize("pooled", [False, True])
def test_one_type_of_each_is_the_problem_without_types(drawn, drawn_lines, pooled):
    problem = drawn_lines(3) if pooled else drawn(3)
    bus, pile = replace(problem.buses[0], id="bus"), replace(problem.station_chargers[0], id="pile")
    assert searched(replace(problem, bus_types=(bus,), charger_types=(pile,))).cost == searched(problem).cost


def test_a_bus_takes_its_own_power_and_the_grid_pays_the_losses(made, best_plan):
    """12 trips of 1.5 x 30 kWh are 9 hours at the bus's 60 kW, all at night. The pile counts as 125 kW."""
    bus, pile = BusType("heavy", 90, 80, 400, 1.5, 60), ChargerType("fast", 100, 11, 0.8)
    problem = typed(made(100, 30, [[0]], **SHORT_DAY), bus, pile, demand_charge=0.1)
    cost = cost_of(problem, best_plan(problem))
    assert (cost.buses, cost.piles, cost.electricity, cost.demand_charge) == pytest.approx(
        (270, 11, 27, 12.5)
    )


def test_a_fuel_bus_needs_no_station_and_a_cap_on_co2_electrifies_the_longer_route(made, best_plan):
    """Twelve trips a day emit 120 kg on the route of 10 km, and 360 kg on that of 30."""
    problem = typed(
        made(100, 30, [[1], [1]], max_frequency=3, **SHORT_DAY),
        STANDARD,
        replace(DIESEL, fuel_cost_per_km=0.1),
        km=np.array([[10], [30]]),
    )
    plan = best_plan(problem)
    assert (plan.site.tolist(), plan.piles.tolist(), plan.charging.sum()) == ([NO_SITE] * 2, [0], 0)
    assert (cost_of(problem, plan).fuel, co2_kg_of(problem, plan)) == pytest.approx((48, 480))
    capped = replace(problem, planning=problem.planning.model_copy(update={"max_co2_kg": 400}))
    assert check(capped, plan) == ["the buses emit 480.0 kg of CO2 a day, above max_co2_kg (400.0)"]
    assert best_plan(capped).site.tolist() == [NO_SITE, 0]


def test_a_terminal_charger_lets_a_small_battery_last_the_day(made, in_lines, best_plan):
    """Three buses drive 48 trips of 25 kWh. Five minutes at 300 kW put each trip back, at $0.09 a kWh."""
    problem = in_lines(made(100, 25, [[1]], min_piles=1, max_frequency=3), [0])
    buses = replace(STANDARD, battery_kwh=500), BusType("light", 40, 80, 50)
    assert best_plan(without := typed(problem, *buses)).bus_type.tolist() == [0]
    plan = best_plan(problem := typed(problem, *buses, ChargerType("top", 300, 20, 1, "terminal")))
    assert (plan.bus_type[0], plan.fleet[0], plan.terminal_piles[0], plan.charging.sum()) == (1, 3, 1, 0)
    assert (cost_of(problem, plan).electricity, cost_of(problem, plan).piles) == pytest.approx((108, 26.9))
    assert any(
        "batteries are" in each for each in check(without, replace(plan, terminal_piles=0 * plan.site))
    )


def test_types_can_be_fixed_and_existing_piles_keep_theirs(made):
    problem = made(100, 30, [[1, 9], [1, 9]], sites={"existing_piles": [2, 0]}, **SHORT_DAY)
    problem = typed(problem, STANDARD, DIESEL, ChargerType("old", 30, 50), ChargerType("new", 60, 1))
    plan = searched(problem.with_bus_types(np.array([1, 0])), start=searched(problem).plan).plan
    assert (plan.bus_type.tolist(), plan.site.tolist(), plan.charger_type.tolist()) == (
        [1, 0],
        [NO_SITE, 0],
        [0, 0],
    )
    assert "route R1: may not have bus type diesel" in check(problem.with_bus_types(np.array([0, 0])), plan)
    assert "site S1: may not have charger type new" in check(
        problem, replace(plan, charger_type=np.array([1, 0]))
    )


def test_with_lines_each_bus_type_has_its_own_buses_and_piles(made, in_lines):
    """Each line keeps 1.5 buses busy, so one type needs 3 buses and two need 4."""
    problem = in_lines(made(100, 30, [[1], [1]], minutes=25, max_frequency=3, **SHORT_DAY), [0, 1])
    problem = typed(problem, STANDARD, replace(STANDARD, id="twin"))
    same, mixed = (searched(problem.with_bus_types(np.array(each))).plan for each in ([0, 0], [0, 1]))
    assert [(plan.fleet.sum(), plan.piles[0]) for plan in (same, mixed)] == [(3, 1), (4, 2)]
    broken = check(problem, replace(same, bus_type=mixed.bus_type))
    assert "site S1: its bus types need 2 piles between them, and it has 1" in broken
    assert any("1.5 buses in service and 0 away to charge, with a fleet of 1" in each for each in broken)


TINY = BusType("tiny", 30, 40, 20)


@pytest.mark.parametrize(
    ("types", "settings", "error", "message"),
    [
        (
            (STANDARD, TINY),
            {},
            PlanningError,
            "bus type tiny can run no route: its battery gives 20 kWh, and even route R1",
        ),
        (
            (TINY, replace(TINY, id="mid", battery_kwh=35)),
            {},
            InfeasibleError,
            "route R2, .* bus type mid, which goes farthest",
        ),
        (
            (STANDARD, DIESEL),
            {"max_investment": 10},
            InfeasibleError,
            r"needs 6 buses, which cost at least \$300.00",
        ),
        (
            (DIESEL,),
            {"max_co2_kg": 100},
            InfeasibleError,
            "emits 480.0 kg of CO2 a day, .* raise planning.max_co2_kg",
        ),
        ((STANDARD,), {"max_co2_kg": 100}, PlanningError, "no bus type has a co2_g_per_km"),
        (
            (replace(STANDARD, available=5),),
            {},
            InfeasibleError,
            "needs 6 buses of type standard, and 5 are available",
        ),
        ((replace(STANDARD, available=0),), {}, InfeasibleError, "route R1 can have no bus"),
        (
            (replace(STANDARD, available=4), replace(DIESEL, available=2)),
            {},
            InfeasibleError,
            "no plan keeps every rule: the leanest",
        ),
    ],
)
def test_what_cannot_work_gets_its_cause(made, types, settings, error, message):
    with pytest.raises(error, match=message):
        searched(typed(made(100, [30, 40], [[1], [1]], **SHORT_DAY), *types, **settings))
