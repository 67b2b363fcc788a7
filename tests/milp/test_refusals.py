from dataclasses import replace

import numpy as np
import pytest

from milp import InfeasibleError, Planning, PlanningError, Search, solve
from milp.model.lines import PoolingLosses

MORNING = {"last_hour": 9, "max_frequency": 3, "min_piles": 1}


def refused(problem, message, search=None):
    with pytest.raises(InfeasibleError, match=message):
        solve(problem, search, solver="highs")


def test_a_route_too_large_for_any_site_is_named(made):
    # 16 hours of 30 trips take 480 bus-hours, or 20 in each of the 24 hours.
    refused(
        made([60, 2400], 54, [[0], [0]], max_piles=19),
        "route R2 needs 20 piles, and no site allows more than 19",
    )


def test_a_trip_longer_than_a_battery_is_named(made):
    problem = made(60, [20, 300], [[0], [0]], rules="operational")
    refused(problem, r"route R2, hour 6 \(and 15 more\): a trip takes 300 kWh, and one battery gives 259.2")
    refused(problem, "leave it out with `ebusplan import --without route_id=R2`")


def test_a_line_too_large_for_any_site_is_named(made, in_lines):
    problem = in_lines(made([60, 2400, 2400], 54, np.zeros((3, 1)), max_piles=19), [0, 1, 1])
    refused(problem, "line L2 needs at least 20 piles, and no site allows more than 19")


def test_a_line_whose_routes_share_no_site_is_named(made, in_lines):
    problem = in_lines(made(60, 20, [[0, np.inf], [np.inf, 0]]), [0, 0])
    refused(problem, "line L1 may charge at no site: give all its routes a distance to one site")


def test_lines_that_overfill_their_sites_are_named(made, in_lines):
    problem = in_lines(made(60, 27, np.zeros((4, 1)), min_piles=1, max_piles=3), [0, 0, 1, 1])
    refused(problem, "lines L1, L2 need at least 4 piles between them, and can reach only 3, at site S1")
    packed = in_lines(made(60, 72, np.zeros((3, 2)), max_piles=1, **MORNING), [0, 1, 2])
    refused(packed, r"no plan keeps every rule: at best, lines L\d, L\d would charge at site S\d")


def test_a_cap_too_low_for_pooled_buses_counts_them_once(made, in_lines):
    # Two lines of three 25-minute trips an hour, with layovers, keep three buses busy between them.
    problem = in_lines(made(60, 10, [[0], [0]], minutes=25, max_investment=200, **MORNING), [0, 1])
    refused(problem, r"needs 3 buses and a station, which cost \$292.00")


@pytest.mark.parametrize("pooled", [False, True])
def test_megawatts_are_refused_with_the_unit(made, in_lines, pooled):
    problem = made(60, 54, [[0]], pile_kw=0.054)
    message = "needs at least 2,000 piles.*pile_kw is in kW, not MW"
    refused(in_lines(problem, [0]) if pooled else problem, message)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"losses": PoolingLosses(stranded_share=1)}, "stranded_share must be finite, from 0 up and below 1"),
        ({"losses": PoolingLosses(idle_share=-0.1)}, "idle_share must be finite, from 0 up"),
    ],
)
def test_impossible_losses_get_one_message(made, in_lines, change, message):
    problem = in_lines(made(60, 20, np.zeros((3, 1))), [0, 0, 1])
    with pytest.raises(PlanningError, match=message):
        solve(replace(problem, lines=replace(problem.lines, **change)), solver="highs")


def test_lines_need_the_operational_rules_and_one_set_of_options(made, in_lines, with_options):
    problem = with_options(in_lines(made(60, 20, np.zeros((2, 1))), [0, 0]), [3, 6])
    with pytest.raises(PlanningError, match="under the paper's rules each route is a line of its own"):
        solve(replace(problem, planning=Planning()), solver="highs")
    problem.options.frequency[1, 7, 0] = 4
    with pytest.raises(PlanningError, match=r"route R1, hour 7.*must have the same frequency options"):
        solve(problem, solver="highs")


def test_a_route_without_a_site_is_named(made):
    refused(made(60, 20, [[0], [np.inf]]), "route R2 may charge at no site")
    refused(
        made(60, 20, [[0]], sites={"max_piles": [4]}), "route R1 reaches only sites that allow fewer piles"
    )


def test_routes_that_overfill_their_sites_are_named(made):
    km = [[0, np.inf], [0, np.inf], [1, 0]]
    problem = made(60, 54, km, min_piles=1, max_piles=3)
    refused(problem, "routes R1, R2 need at least 4 piles between them, and can reach only 3, at site S1")


def test_routes_that_cannot_be_packed_name_the_full_station(made):
    # Each of three routes needs 16 bus-hours, and each of two sites gives 24.
    problem = made(60, 72, np.zeros((3, 2)), max_piles=1, **MORNING)
    refused(problem, r"no plan keeps every rule: at best, routes R\d, R\d would charge at site S\d")
    refused(problem, "the search found no plan.*set search.gap = 0", Search(effort=0.001))


def test_a_cap_too_low_says_what_is_needed(made):
    refused(made(60, 54, [[0]], max_investment=200, **MORNING), r"3 buses and a station, which cost \$292.00")
    apart = made(60, 54, [[0, np.inf], [np.inf, 0]], max_investment=550, **MORNING)
    refused(apart, r"the leanest plan found invests \$584.00 a day; raise planning.max_investment")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"demand": -p.demand}, "route R1, hour 6 .*demand must be a finite number"),
        (lambda p: {"energy_kwh": p.energy_kwh * np.nan}, "energy_kwh must be a finite number"),
        (
            lambda p: {"planning": Planning(first_hour=7)},
            "hour 6: the route runs outside the operating hours",
        ),
        (lambda p: {"frequency": 2.5 * p.running}, "a fixed frequency must be a whole number"),
        (lambda p: {"frequency": 0 * p.running}, "above zero in the hours in which the route runs"),
    ],
)
def test_a_malformed_problem_gets_one_message(made, change, message):
    problem = made(60, 20, [[0]])
    with pytest.raises(PlanningError, match=message):
        solve(replace(problem, **change(problem)), solver="highs")


def test_options_beyond_the_limits_get_one_message(made, with_options):
    with pytest.raises(PlanningError, match="no frequency within the limits"):
        solve(with_options(made(60, 20, [[0]]), [1, 2]), solver="highs")


@pytest.mark.parametrize(
    "settings", [{"min_piles": 31}, {"max_wait_minutes": 0.5}, {"electricity_price": (1,)}]
)
def test_settings_that_leave_no_choice_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Planning(**settings)
