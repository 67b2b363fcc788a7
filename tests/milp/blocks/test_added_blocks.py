"""The three shipped blocks against answers worked by hand, and any mix of blocks against the whole MILP."""

from dataclasses import replace

import numpy as np
import pytest

from milp import HardDay, InfeasibleError, PlanningError, Power, Search, check, formulate, optimise, solve
from milp.blocks.extensions.battery_swapping import BatterySwapping
from milp.blocks.extensions.peak_hours import PeakHours
from milp.blocks.extensions.station_rent import StationRent
from milp.model.accounting import added_blocks
from milp.model.standards import Standards
from milp.search import searcher
from milp.search.searcher import SolveParameters
from milp.solvers.linear import Linear

SHORT_DAY = {"first_hour": 6, "last_hour": 9, "min_piles": 1, "max_frequency": 3}


@pytest.fixture
def no_branching(monkeypatch):
    """As in a city too large for branch and bound."""
    monkeypatch.setattr(searcher, "SOLVE", SolveParameters(most_variables=0))


def test_expressions_follow_numpy():
    random = np.random.default_rng(0)
    values, weights = random.random(7), random.random((3, 1))

    def formula(x, y):
        return (2 - weights * x + y[:, ::-1] * 3 - x[[0, 0]].sum()).sum(axis=0)[1:] + x[None].sum(axis=1)[0]

    x, y = np.array([5, 2]), np.array([[0, 1], [6, -1], [3, 3]])
    due = formula(values[x], np.append(values, 0)[y])
    assert formula(Linear.of_variables(x), Linear.of_variables(y)).value(values) == pytest.approx(due)


@pytest.mark.parametrize(("rent", "stations"), [(10, 2), (30, 1)])
def test_a_rent_closes_a_station_once_it_outweighs_the_driving(made, no_branching, rent, stations):
    """A route charges 3 bus-hours. At the other's site those cost 3 x 65 km x $0.34 = $66.30."""
    plain = made([100, 100], [13.5, 13.5], [[0, 65], [65, 0]], pile_cost=0, **SHORT_DAY)
    found = solve(replace(plain, blocks=(StationRent(cost=rent),)), solver="highs")
    assert (found.plan.piles > 0).sum() == stations
    assert found.cost.added == {"rent": rent * stations}
    extra = min(2 * rent, rent - 46.6 + 66.3)
    assert found.cost.total == pytest.approx(solve(plain, solver="highs").cost.total + extra)
    assert found.gap < 0.003


@pytest.mark.parametrize(("cap", "bought"), [(200, 162), (110, 108), (0, 0)])
def test_a_cap_moves_charging_out_of_the_peak(made, no_branching, cap, bought):
    """The three bus-hours are cheapest at 22:00, and each that must wait costs 54 kWh x $0.10 more."""
    tariff = tuple(0.1 if hour == 22 else 0.2 for hour in range(24))
    plain = made([100], [13.5], [[0]], electricity_price=tariff, pile_cost=0.1, **SHORT_DAY)
    problem = replace(plain, blocks=(PeakHours(hours=(22, 22), max_kwh=cap),))
    found, free = solve(problem, solver="highs"), solve(plain, solver="highs")
    assert added_blocks(problem, found.plan).results == {"peak_kwh": pytest.approx(bought)}
    assert found.cost.electricity == pytest.approx(free.cost.electricity + 0.1 * (162 - bought))
    assert check(problem, free.plan) == ["the plan breaks the rule peak_hours.max_kwh"] * (cap < 162)


def test_a_rule_that_no_plan_keeps_is_named(made):
    problem = made([100], [13.5], [[0]], **SHORT_DAY)
    with pytest.raises(InfeasibleError, match=r"\[peak_hours\] cannot be kept"):
        solve(replace(problem, blocks=(PeakHours(hours=tuple(range(24)), max_kwh=100),)), solver="highs")


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(("price", "buses", "batteries"), [(20, 1, 1), (90, 2, 0)])
def test_a_spare_battery_replaces_the_bus_that_would_stand_on_a_pile(
    made, in_lines, no_branching, pooled, price, buses, batteries
):
    """One bus runs for six hours on 27 kWh each, and its battery holds 108. So it must charge by day."""
    settings = {"first_hour": 6, "last_hour": 11, "max_wait_minutes": 30, "max_frequency": 1, "min_piles": 1}
    plain = made([10], [27], [[0]], rules="operational", battery_kwh=108, battery_reserve=0, **settings)
    plain = in_lines(plain, [0]) if pooled else plain
    problem = replace(plain, blocks=(BatterySwapping(battery_cost=price),))
    found = solve(problem, solver="highs")
    assert found.plan.fleet.sum() == buses
    assert found.cost.added == {"spare_batteries": price * batteries}
    assert bool(check(plain, found.plan)) == bool(batteries)


GAP = 0.01
"""Solar panels and storage come in any size, so to prove less than this takes minutes."""


def mix(seed, drawn, drawn_lines, with_types):
    random = np.random.default_rng([seed, 24])

    def sometimes():
        return random.random() < 0.5

    problem = drawn_lines(seed) if sometimes() else drawn(seed)
    problem = with_types(problem, seed) if sometimes() else problem
    if problem.lines and problem.options is None and problem.frequency is None and sometimes():
        planning = problem.planning.model_copy(update={"max_step": None, "max_change": 1.3})
        fixed = np.zeros(len(problem.route_ids), dtype=bool)
        standards = Standards.of(5 * problem.running, fixed, (), problem.lines, planning)
        problem = replace(problem, planning=planning, standards=standards)
    power = Power(solar_cost=0.3, solar_yield=tuple(random.uniform(0, 0.6, 24)), storage_cost=0.05)
    peak = PeakHours(hours=tuple(random.permutation(24)[:12].tolist()), max_kwh=random.uniform(0, 300))
    offered = (
        StationRent(cost=random.uniform(0, 80)),
        peak,
        BatterySwapping(battery_cost=random.uniform(5, 40)),
    )
    return replace(
        problem,
        hard_day=HardDay(1.2, 0.9) if sometimes() else None,
        power=power if sometimes() else None,
        blocks=tuple(block for block in offered if sometimes()),
    )


SEEDS = [1, 2, 5, 6, 11, 12, 14, 15, 16, 17, 18, 21, 22, 23, 24, 25, 26, 27, 28, 29]
"""Of the first, those whose whole MILP is quick to solve."""


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_reaches_the_whole_milps_optimum(drawn, drawn_lines, with_types, seed):
    """The optimum lies between the whole MILP's bound and its best plan, which are at most `GAP` apart."""
    problem = mix(seed, drawn, drawn_lines, with_types)
    try:
        whole = formulate(problem)
        best = optimise(whole.model, "highs", gap=GAP)
    except PlanningError:
        best = None
    if best is None or best.values is None:
        with pytest.raises(PlanningError):
            solve(problem, Search(gap=0), solver="highs")
        return
    assert check(problem, whole.decode(best.values)) == []
    found = solve(problem, Search(gap=GAP), solver="highs")
    assert found.lower_bound is None or found.lower_bound <= best.objective + 0.01
    assert found.objective <= best.objective + 3 * GAP * found.cost.total
    if found.status == "feasible":  # with a time limit, a problem of any size ends in branch and bound
        found = solve(problem, Search(gap=GAP, time_limit=1e6), solver="highs", start=found.plan)
    assert best.bound - 0.01 <= found.objective <= best.objective + GAP * found.cost.total
