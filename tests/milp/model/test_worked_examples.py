"""Answers that can be worked out on paper.

A route runs from 6:00 to 10:00, three times an hour, and each trip takes one bus-hour of charge. So it has 3
buses and needs 12 bus-hours, which cost $2.16 each in the 20 hours of the night and $4.86 by day.
"""

from dataclasses import replace

import numpy as np
import pytest

from milp import check, cost_of, solve

MORNING = {"first_hour": 6, "last_hour": 9, "max_frequency": 3, "min_piles": 1}


@pytest.fixture
def morning(made):
    def build(km=((0,),), demand=60, energy_kwh=54, **settings):
        return made(demand, energy_kwh, km, **MORNING | settings)

    return build


@pytest.fixture
def answer(best_plan):
    def find(problem):
        plan = best_plan(problem)
        assert check(problem, plan) == []
        return plan, cost_of(problem, plan)

    return find


def tariff(usual, hours):
    return tuple(hours.get(hour, usual) for hour in range(24))


def test_one_pile_serves_the_night(morning, answer):
    _, cost = answer(morning(km=[[2]]))
    assert (cost.stations, cost.piles, cost.buses) == pytest.approx((46.6, 6.9, 3 * 79.5))
    assert (cost.electricity, cost.deadhead) == pytest.approx((12 * 2.16, 12 * 2 * 0.34))
    assert cost.waiting == pytest.approx(4 * 60 * 10 * 0.07)


def test_a_bus_is_added_while_it_saves_more_waiting_than_it_costs(morning, answer):
    # A bus and its charge cost 88.14. The fifth saves 1,932 / 20 = 96.6, and the sixth would save 64.4.
    plan, _ = answer(morning(demand=230, max_frequency=8))
    assert plan.frequency[0, 6:10].tolist() == [5] * 4


def test_cheap_hours_draw_piles(morning, answer):
    plan, cost = answer(morning(electricity_price=tariff(0.1, dict.fromkeys([1, 2, 3, 4], 0.01))))
    assert plan.charging[0, 1:5].tolist() == [3] * 4
    assert cost.electricity == pytest.approx(12 * 0.54)


def test_a_demand_charge_flattens_the_peak(morning, answer):
    # A second pile would save 4 x 4.86 = 19.44, and cost 6.9 + 0.3 x 54.
    prices = tariff(0.1, dict.fromkeys([1, 2, 3, 4], 0.01))
    plan, cost = answer(morning(electricity_price=prices, demand_charge=0.3, min_piles=1))
    assert plan.charging.max() == 1
    assert (cost.demand_charge, cost.electricity) == pytest.approx((16.2, 4 * 0.54 + 8 * 5.4))


def test_a_grid_limit_idles_piles(morning, answer):
    prices = tariff(0.1, dict.fromkeys([1, 2, 3, 4], 0.01))
    plan, cost = answer(morning(electricity_price=prices, min_piles=5, sites={"grid_kw": [120]}))
    assert (plan.piles[0], plan.charging.max()) == (5, 2)
    assert cost.electricity == pytest.approx(8 * 0.54 + 4 * 5.4)


@pytest.mark.parametrize(
    ("terms", "site"),
    [
        ({"station_cost": [50, np.nan]}, 0),
        ({"station_cost": [51, np.nan]}, 1),
        ({"pile_cost": [11.1, np.nan]}, 1),
        ({"max_piles": [0, np.nan]}, 1),
    ],
)
def test_a_sites_own_terms_are_weighed_against_deadhead(morning, answer, terms, site):
    # The second site's deadhead costs 12 x 0.34 = 4.08.
    assert answer(morning(km=[[0, 1]], sites=terms))[0].site[0] == site


def test_a_pile_limit_parts_two_routes(morning, answer):
    km = [[0, 1], [0, 2]]
    assert answer(morning(km))[0].piles.tolist() == [2, 0]
    assert answer(morning(km, sites={"max_piles": [1, 1]}))[0].site.tolist() == [1, 0]


@pytest.mark.parametrize(("km", "piles"), [(13, [0, 2]), (14, [1, 2])])
def test_an_existing_station_is_free_and_worth_a_detour(morning, answer, km, piles):
    # A new station costs 53.5, which is the deadhead of 13.1 km.
    plan, cost = answer(morning(km=[[0, km]], sites={"existing_piles": [0, 2]}))
    assert plan.piles.tolist() == piles
    assert cost.stations + cost.piles == pytest.approx(53.5 * piles[0])


def test_a_cap_on_investment_holds_back_buses(morning, answer):
    plan, cost = answer(morning(demand=230, max_frequency=8, max_investment=400))
    assert plan.fleet[0] == 4
    assert cost.investment == pytest.approx(4 * 79.5 + 53.5)


def test_a_value_on_boardings_buys_a_bus(morning, with_options, answer):
    # The bus and 5 more bus-hours (fuller buses use a little more) cost 90.3, and bring 80 boardings.
    problem = with_options(morning(max_frequency=4), [3, 4], elasticity=1)
    assert answer(replace(problem, value_per_boarding=1.12))[0].fleet[0] == 3
    assert answer(replace(problem, value_per_boarding=1.13))[0].fleet[0] == 4


def test_the_operational_fleet_follows_trip_time(morning, answer):
    assert answer(morning(rules="operational", minutes=95))[0].fleet[0] == 5  # 3 x 100 / 60


def test_operational_capacity_counts_the_busiest_segment(morning, answer):
    settings = {"demand": 480, "max_frequency": 8, "value_of_waiting": 0}
    assert answer(morning(**settings))[0].frequency.max() == 6
    assert answer(morning(rules="operational", **settings))[0].frequency.max() == 3


def test_the_battery_reserve_calls_for_another_bus(morning, answer):
    # Three batteries hold the day's 648 kWh, but not above their reserve.
    assert answer(morning(battery_kwh=220))[0].fleet[0] == 3
    assert answer(morning(battery_kwh=220, rules="operational"))[0].fleet[0] == 4


def test_long_trips_earn_one_hour_of_charging_each(made, answer):
    # Three trips at 6:00 use 6 bus-hours. The cheap day may give only 3 of them.
    prices = tariff(0.2, dict.fromkeys(range(6, 10), 0.01))
    _, cost = answer(made(60, 108, [[0]], hours=[6], **MORNING, electricity_price=prices))
    assert cost.electricity == pytest.approx(3 * 0.54 + 3 * 10.8)


def test_service_runs_past_midnight(morning, answer):
    plan, cost = answer(morning(first_hour=22, last_hour=1))
    assert np.flatnonzero(plan.frequency[0]).tolist() == [0, 1, 22, 23]
    assert cost.total == pytest.approx(answer(morning())[1].total)


def test_a_day_without_a_night_charges_between_trips(morning, answer):
    # 72 trips of 18 kWh take one pile all day, and so a fourth bus.
    plan, _ = answer(morning(energy_kwh=18, last_hour=5))
    assert (plan.fleet[0], plan.charging.tolist()) == (4, [[1] * 24])


def test_a_route_that_never_runs_has_no_buses(morning, answer):
    problem = morning(km=[[0], [3]])
    plan, _ = answer(replace(problem, running=problem.running & np.array([[True], [False]])))
    assert plan.fleet.tolist() == [3, 0]


def test_demand_beyond_the_highest_frequency_overflows(morning, answer):
    assert answer(morning(demand=250))[1].overflow == pytest.approx(4 * 10 * 10)


def test_fixed_frequencies_hold_even_outside_the_limits(morning, answer):
    problem = morning(demand=100)
    frequency = np.zeros((1, 24), dtype=int)
    frequency[0, 6:10] = 1, 2, 5, 3
    plan, cost = answer(replace(problem, frequency=frequency))
    assert (plan.frequency == frequency).all()
    assert cost.overflow == pytest.approx(20 * 10)


def test_everything_may_be_free(morning):
    prices = dict.fromkeys(["station_cost", "pile_cost", "bus_cost", "deadhead_cost", "value_of_waiting"], 0)
    solution = solve(morning([[0, 1], [1, 0]], electricity_price=(0,) * 24, **prices), solver="highs")
    assert (solution.cost.total, solution.status) == (0, "optimal")
