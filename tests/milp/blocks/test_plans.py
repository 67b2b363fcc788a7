"""Whole plans with a hard day, solar and storage, against enumeration and answers worked by hand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from milp import (
    HardDay,
    InfeasibleError,
    Plan,
    Power,
    Search,
    check,
    cost_of,
    export,
    formulate,
    optimise,
    solve,
)
from milp.model.accounting import grid_co2_kg_of, objective_of
from milp.search.plain_problems import for_bound

EXACT = Search(gap=0)
SUN = tuple(0.5 * (8 <= hour < 16) for hour in range(24))
SHORT_DAY = {"first_hour": 6, "last_hour": 9, "min_piles": 1, "max_frequency": 3}


def every_day(energy, depth, fleet):
    """Each way to charge a route of one bus in service, in three hours: the hours, and what is left."""
    used = energy * np.arange(1, 4)
    for hourly in product(range(fleet), repeat=3):
        behind = used - np.cumsum(hourly)
        if (behind > -1e-9).all() and (behind <= depth * fleet + 1e-9).all():
            yield hourly, np.ceil(used[-1] - 1e-9) - sum(hourly)


@pytest.mark.parametrize(("factor", "health", "bus_cost"), [(1.9, 1, 80), (1, 0.6, 80), (1.5, 0.8, 2)])
@pytest.mark.parametrize("pooled", [False, True])
def test_the_hard_day_equals_enumeration(made, in_lines, factor, health, bus_cost, pooled):
    tariff = (0.3,) * 7 + (0.02, 0.1) + (0.3,) * 15
    settings = {"battery_kwh": 135, "battery_reserve": 0.0, "bus_cost": bus_cost, "pile_cost": 9}
    settings |= {"first_hour": 6, "last_hour": 8, "min_piles": 1, "max_wait_minutes": 30, "max_frequency": 1}
    problem = made([10], [40.5], [[2]], rules="operational", electricity_price=tariff, **settings)
    problem = replace(in_lines(problem, [0]) if pooled else problem, hard_day=HardDay(factor, health))
    costs = []
    for fleet, piles in product(range(1, 5), range(1, 4)):
        usual, hard = (
            [
                (hourly, left)
                for hourly, left in every_day(0.75 * k, 2.5 * h, fleet)
                if max(hourly) <= piles
                and left <= 2.5 * h * fleet
                # Without lines, a trip earns one bus-hour at most (15).
                and (pooled or (np.cumsum(hourly) <= [1, 2, 3]).all())
            ]
            for k, h in ((1, 1), (factor, health))
        )
        bills = [54 * (np.dot(hourly, tariff[6:9]) + 0.3 * left) for hourly, left in usual if hard]
        costs += [46.6 + 9 * piles + bus_cost * fleet + 3 * 2 * 0.34 + 3 * 10 * 30 * 0.07 + b for b in bills]
    found = solve(problem, EXACT, solver="highs")
    assert (found.status, found.cost.total) == ("optimal", pytest.approx(min(costs)))
    assert solve(problem, solver="highs", prove=False).cost.total == pytest.approx(min(costs))


@pytest.fixture
def sunny(made):
    """Three buses in service use 3 bus-hours, which a fourth can charge in the sun."""
    power = Power(solar_cost=0.02, solar_yield=SUN)
    problem = made([100], [13.5], [[0]], electricity_price=(0.2,) * 24, grid_co2=400, **SHORT_DAY)
    return replace(problem, power=power)


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_buses_charge_in_the_sun_and_the_grid_emits_nothing(sunny, solver):
    without, found = (solve(each, EXACT, solver=solver) for each in (replace(sunny, power=None), sunny))
    assert found.plan.supply.solar_kw == pytest.approx([108])
    assert without.cost.total - found.cost.total == pytest.approx(3 * 54 * 0.2 - 108 * 0.02)
    assert grid_co2_kg_of(sunny, without.plan) == pytest.approx(3 * 54 * 0.4)
    assert grid_co2_kg_of(sunny, found.plan) == pytest.approx(0, abs=1e-6)


def test_panels_count_against_the_cap_on_investment(sunny):
    cap = 46.6 + 6.9 + 3 * 79.5 + 50 * 0.02
    capped = replace(sunny, planning=sunny.planning.model_copy(update={"max_investment": cap}))
    assert solve(capped, solver="highs").plan.supply.solar_kw == pytest.approx([50])


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_storage_lets_a_pile_run_on_a_grid_that_is_too_weak_for_it(made, solver):
    problem = made([100], [13.5], [[0]], sites={"grid_kw": [30]}, electricity_price=(0.1,) * 24, **SHORT_DAY)
    with pytest.raises(InfeasibleError):
        solve(problem, solver=solver)
    problem = replace(problem, power=Power(storage_cost=0.1, storage_hours=1), hard_day=HardDay(2))
    assert solve(problem, solver=solver).plan.supply.storage_kwh == pytest.approx([54 - 30])
    with pytest.raises(InfeasibleError, match="no plan keeps every rule: grid, solar and storage cannot"):
        solve(replace(problem, hard_day=HardDay(5)), Search(gap=0), solver="highs")


def test_a_trip_too_long_for_the_hard_day_is_blamed_on_it(made):
    problem = replace(made([100], [150], [[0]], **SHORT_DAY), hard_day=HardDay(2, 0.8))
    cause = r"on the hard day \(energy at 200% and batteries at 80%\), route R1.*takes 300 kWh.*gives 259.2"
    with pytest.raises(InfeasibleError, match=cause):
        solve(problem, solver="highs")


def test_the_checker_refuses_what_breaks_the_hard_day_or_the_supply(sunny):
    problem = replace(sunny, hard_day=HardDay(2), power=sunny.power.model_copy(update={"storage_cost": 9}))
    plan = solve(problem, solver="highs").plan
    supply, one = plan.supply, np.eye(24)[[20]]
    moved = replace(supply, storage_kwh=np.array([100.0]), storage_kw=-10 * one)
    for change, fault in (
        ({"hard_day_charging": None}, "must have charging for a hard day"),
        ({"hard_day_charging": plan.charging}, "on the hard day, route R1: charges 3 bus-hours and needs 6"),
        ({"supply": replace(supply, solar_kw=supply.solar_kw / 2)}, "uses 54 kW of solar, of 27"),
        ({"supply": replace(supply, solar_used_kw=54 * np.array([SUN]) * 2)}, "into the grid"),
        ({"supply": moved}, "ends the day 8.5 kWh from where it began"),
        ({"supply": replace(moved, storage_kwh=np.array([8.0]))}, "runs at 10 kW, and is good for 2"),
        ({"supply": replace(supply, storage_kw=one[0])}, "storage_kw has shape"),
    ):
        assert fault in " ".join(check(problem, replace(plan, **change)))
    roofed = replace(problem, sites=replace(problem.sites, max_solar_kw=np.array([50.0])))
    assert check(roofed, plan) == ["site S1: 108 kW of solar, and it allows 50"]


def energetic(problem, seed):
    random = np.random.default_rng([seed, 2])
    power = Power(
        **{"solar_cost": 0.1, "solar_yield": SUN, "max_solar_kw": random.choice([None, 60])},
        **{"storage_cost": random.choice([0.02, 0.1]), "max_storage_kwh": random.choice([None, 150])},
    )
    hard = HardDay(random.choice([1, 1.3]), 0.9)
    return replace(problem, hard_day=hard if seed % 3 else None, power=power if seed % 3 != 1 else None)


@pytest.mark.parametrize("seed", [3, 6, 7, 10, 17, 18, 19])
def test_no_plan_costs_less_than_its_relaxation_at_any_prices(drawn, drawn_lines, seed):
    problem, random = energetic((drawn_lines if seed % 2 else drawn)(seed), seed), np.random.default_rng(seed)
    formulation = formulate(problem)
    found = optimise(formulation.model, "highs", gap=0.02)
    plan = formulation.decode(found.values)
    assert not check(problem, plan)
    assert found.bound - 1e-4 <= objective_of(problem, plan) <= found.objective + 1e-4
    for price in (None, problem.planning.tariff + random.uniform(0, 0.05, 24)):
        relaxed, image = for_bound(problem, price, plan), replace(plan.on_hard_day, supply=None)
        assert not check(relaxed.problem, image)
        assert objective_of(relaxed.problem, image) + relaxed.constant <= objective_of(problem, plan) + 1e-6


def test_an_exported_model_names_both_days_and_the_supply(sunny, tmp_path):
    export(replace(sunny, hard_day=HardDay(2)), tmp_path / "model.lp")
    text = (tmp_path / "model.lp").read_text()
    assert all(name in text for name in ("hard_charging(R1,h07)", "solar_kw(S1)", "supply(S1,h23)"))
    assert "hard_fleet(" not in text


def test_a_plan_without_supply_pays_the_grid_for_everything(sunny):
    plan = solve(sunny, solver="highs").plan
    bare = Plan(plan.piles, plan.site, plan.fleet, plan.frequency, plan.charging)
    assert cost_of(sunny, bare) == cost_of(replace(sunny, power=None), bare)
