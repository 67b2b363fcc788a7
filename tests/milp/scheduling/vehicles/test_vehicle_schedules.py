from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from milp import InfeasibleError, PlanningError
from milp.scheduling.vehicles import CHARGE, TRIP, SchedulingParameters, fleet_bound, schedule_vehicles


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_is_a_maximum_matching_of_the_whole_graph(timetables, seed):
    problem = timetables.random(seed, trips=10 + 10 * seed)
    trips = problem.trips
    follows = (
        problem.ready[:, None] + problem.drives.minutes[trips.destination][:, trips.origin] <= trips.start
    )
    assert (
        fleet_bound(trips, problem.drives, problem.planning.layover_minutes)
        == (maximum_bipartite_matching(csr_array(follows)) < 0).sum()
    )


@pytest.mark.parametrize("seed", range(5))
def test_small_timetables_reach_the_exact_optimum(timetables, seed):
    """The fleet is what the scheduler minimises first. Its other costs are not always the least."""
    limits = [{}, {"max_piles": 1}, {"demand_charge": 0.2}][seed // 2 % 3]
    problem = timetables.random(seed, trips=7 - seed % 2, **limits)
    (buses, cost), schedule = (
        timetables.exact(problem),
        schedule_vehicles(problem, 0, SchedulingParameters(session_cost=0)),
    )
    assert sorted(schedule.legs["trip"][schedule.legs["kind"] == TRIP]) == list(range(len(problem.trips)))
    assert schedule.buses == buses
    assert (
        cost - 1e-4 <= timetables.cost(problem, schedule) <= cost + 0.005 * problem.planning.bus_cost * buses
    )


def briefly(problem, **parameters):
    """Three idle rounds end the search, as they do for a city."""
    return schedule_vehicles(problem, 0, SchedulingParameters(idle_trips=1, **parameters))


def shuttles(count, first=360, minutes=60, every=60, kwh=30):
    return [(first + every * n, first + every * n + minutes, 0, 0, kwh) for n in range(count)]


def charging(schedule):
    return schedule.legs[schedule.legs["kind"] == CHARGE]


def test_the_last_few_kwh_are_worth_a_long_empty_drive(timetables):
    """Out and back, each of 20 buses lacks 2 kWh. Only a second cures that, with 90 km of empty drives."""
    trips = 20 * [(420, 480, 0, 1, 51), (490, 550, 1, 0, 51)]
    assert briefly(timetables.given(trips, km=((0, 45), (45, 0)))).buses == 40


def test_one_spare_relieves_several_buses(timetables):
    """Three buses drive without a pause, at a quarter of a pile's power."""
    schedule = briefly(timetables.given(3 * shuttles(14, kwh=15)))
    assert (schedule.lower_bound, schedule.buses) == (3, 4)


def test_only_what_the_day_needs_is_charged_at_the_days_price(timetables):
    charges = charging(briefly(timetables.given(shuttles(5, every=120))))
    by_day = (charges["start"] >= 360) & (charges["end"] <= 1320)
    assert (charges["kwh"][by_day].sum(), charges["kwh"].sum()) == (150 - 100, 150)


def test_the_peak_is_flattened_where_it_is_billed(timetables):
    """Four buses need an hour each, and one hour of the day is free."""
    price = tuple(0.0 if hour == 2 else 0.2 for hour in range(24))
    trips = 4 * shuttles(1, kwh=60)
    free, billed = (
        briefly(timetables.given(trips, electricity_price=price, demand_charge=charge)) for charge in (0, 0.2)
    )
    assert (list(free.peaks), list(billed.peaks)) == ([4], [1])
    assert {*charging(free)["start"]} == {1440 + 120}
    assert len(charging(billed)) == 4


def test_a_station_that_is_short_of_piles_costs_buses(timetables):
    """Both buses have the same 40 minutes in which to charge."""
    trips = 2 * shuttles(2, every=100, kwh=70)
    assert [briefly(timetables.given(trips, max_piles=most)).buses for most in (2, 1)] == [2, 3]


def test_a_bus_keeps_away_from_a_forbidden_station(timetables):
    problem = timetables.given(shuttles(6, every=90), km=[[0, 4], [4, 0]], stations=(0, 1))
    serves = np.tile([False, True], (6, 1))
    schedule = briefly(replace(problem, stations=replace(problem.stations, serves=serves)))
    assert {*charging(schedule)["origin"]} == {1}


APART = {"km": [[0, 10], [10, 0]], "stations": (1,)}


@pytest.mark.parametrize(
    ("trips", "terms", "cause", "cure"),
    [
        (
            shuttles(1, kwh=90),
            APART,
            r"Trip 0 takes 90 kWh, and 110 with .*battery_kwh to 110 ",
            {"battery_kwh": 110},
        ),
        (shuttles(1), {"sites": {"grid_kw": [50]}}, r"'S0' cannot run one pile of 60 kW", {"pile_kw": 50}),
        (
            40 * shuttles(1, kwh=60),
            {"max_piles": 1},
            r"2 piles round the clock, but only 1 .* 'S0'",
            {"max_piles": 2},
        ),
        (
            4 * shuttles(1, minutes=1300, kwh=60),
            {"max_piles": 1},
            r"limits of station 'S0'.* max_piles.* room for 1 more at each station, 4 buses",
            {"max_piles": 2},
        ),
        (
            shuttles(1, minutes=1400, kwh=60),
            {},
            r"Trip 0: .* full within 24 hours .*pile_kw",
            {"pile_kw": 90},
        ),
        (
            shuttles(1),
            {"km": [[0, np.inf], [np.inf, 0]], "stations": (1,)},
            "Trip 0 has no road",
            {"stations": (0,)},
        ),
    ],
)
def test_the_cause_of_a_failure_is_named_and_its_cure_works(timetables, trips, terms, cause, cure):
    with pytest.raises(InfeasibleError, match=cause):
        briefly(timetables.given(trips, **terms))
    assert briefly(timetables.given(trips, **terms | cure)).buses == len(trips)


def test_a_bus_may_charge_at_another_station_on_its_way_home(timetables):
    found = briefly(timetables.given([(360, 420, 0, 1, 95)], **APART | {"stations": (0, 1)}))
    assert found.buses == 1


def test_a_trip_that_takes_no_time_is_refused(timetables):
    with pytest.raises(PlanningError, match="Trip 0 takes no time"):
        timetables.given(shuttles(1, minutes=0))


def test_buses_stay_on_their_lines_where_that_costs_nothing(timetables):
    problem = timetables.given(3 * shuttles(8, kwh=5))
    line = np.random.default_rng(0).permuted(np.tile(np.arange(3)[:, None], 8), axis=0).ravel()
    legs = briefly(replace(problem, trips=replace(problem.trips, line=line))).legs
    trips = legs[legs["kind"] == TRIP]
    assert len({*zip(trips["bus"], line[trips["trip"]], strict=True)}) == 3


def test_a_pile_is_added_where_that_is_cheaper_than_moving_buses_at_night(timetables):
    """Three buses need 320 of the 480 cheap minutes each, which two piles can give if one bus is moved."""
    problem = timetables.given(3 * shuttles(1, minutes=900, kwh=320), battery_kwh=400)
    found = [briefly(problem, session_cost=cost) for cost in (2, 10)]
    assert [(each.peaks[0], len(charging(each))) for each in found] == [(2, 4), (3, 3)]
