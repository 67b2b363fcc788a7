"""Travellers' benefit and accessibility by bus, against answers that need none of their code."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from ebusdata.exchange import BENEFIT, Service
from luti.assumptions import ASSUMED
from luti.benefit import TodaysTravel, surplus_per_trip
from luti.horizon import run_to_horizon

EAST, WEST = range(10), range(9, -1, -1)
DOLLARS_PER_MINUTE = 0.07 / 2
MODE_SENSITIVITY = 0.06
NO_DELAY = {"delay_at_capacity": 0}


def scaled(city, factor, year=None):
    return Service(city.route_ids, city.today.frequency * np.reshape(factor, (-1, 1)), year=year)


def benefit(simulator, service):
    return simulator(service).indicators[BENEFIT]


@pytest.mark.parametrize(("elasticity", "minutes"), [(0, 16.0), (0.5, 20.0), (1, 25 * np.log(25 / 9))])
def test_a_trip_that_falls_from_25_minutes_to_9_gains_the_closed_form(elasticity, minutes):
    assert surplus_per_trip(np.array(25.0), np.array(9.0), elasticity) == pytest.approx(minutes)


@pytest.mark.parametrize("elasticity", [0, 0.3, 1])
@pytest.mark.parametrize(("before", "after"), [(30, 20), (20, 45), (4, -2), (0.5, 3), (0.8, -1), (7, 7)])
def test_surplus_is_the_area_beside_the_demand_curve(elasticity, before, after):
    def trips(cost):
        return max(cost, ASSUMED.min_trip_cost) ** -elasticity

    area, _ = quad(trips, after, before, points=[ASSUMED.min_trip_cost])
    found = surplus_per_trip(np.array(float(before)), np.array(float(after)), elasticity)
    assert found == pytest.approx(area / trips(before))


def test_what_workers_gain_between_jobs_counts_where_they_live():
    today = TodaysTravel(
        cost=np.full((3, 3), 20.0),
        trips=np.array([[0.0, 0, 0], [0, 0, 0], [0, 0, 100]]),
        between_jobs=np.array([0.0, 0, 1]),
        commuters=np.array([[0.0, 0, 30], [0, 0, 10], [0, 0, 0]]),
        elasticity=0,
        dollars_per_minute=0.5,
    )
    assert today.benefit_by_zone(today.cost - 2) == pytest.approx([75, 25, 0])


@pytest.mark.parametrize("elasticity", [0, 0.3, 1])
@pytest.mark.parametrize("factor", [0.7, 1.5])
def test_with_land_held_it_is_the_rule_of_a_half(tiny, simulator_of, elasticity, factor):
    simulator = simulator_of(tiny, land={"frozen": True}, travel={"cost_elasticity": elasticity})
    base = simulator.calibrate()
    before, after = (run_to_horizon(base, k * base.frequency, frozen=True, warm=True) for k in (1, factor))
    minutes = ((before.flows.trips + after.flows.trips) / 2 * (before.cost - after.cost)).sum()
    assert benefit(simulator, scaled(tiny, factor)) == pytest.approx(DOLLARS_PER_MINUTE * minutes, rel=1e-3)


@pytest.mark.parametrize("factor", [0.8, 1.25])
@pytest.mark.parametrize(("boardings", "most"), [(7200, 1.3), (1000, 1.1)])
def test_it_is_about_the_new_journeys_over_the_logits_scale(tiny, simulator_of, boardings, most, factor):
    """In a logit model the ratio is 1 / (1 - the bus's share), among those whom the change reaches."""
    simulator = simulator_of(
        tiny, land={"frozen": True}, roads=NO_DELAY, calibration={"boardings": boardings}
    )
    today, changed = simulator(tiny.today).indicators, simulator(scaled(tiny, factor)).indicators
    minutes = (changed["bus_trips"] - today["bus_trips"]) / MODE_SENSITIVITY
    assert 1 < changed[BENEFIT] / (DOLLARS_PER_MINUTE * minutes) < most


def test_parallel_routes_count_by_the_sum_of_their_buses(street, simulator_of):
    city = street(one=EAST, other=EAST)
    simulator = simulator_of(city)
    even, uneven = (benefit(simulator, scaled(city, np.divide(buses, 4))) for buses in ([6, 6], [11, 1]))
    assert even > 10
    assert uneven == pytest.approx(even, rel=1e-3)


def test_zones_add_up_and_one_without_residents_gets_nothing(street, simulator_of):
    city = street(east=EAST, west=WEST)
    city = replace(city, zones=city.zones.assign(population=[3000.0] * 4 + [0.0] + [3000.0] * 5))
    response = simulator_of(city, roads=NO_DELAY)(scaled(city, 1.5))
    by_zone = response.zones["benefit"]
    assert by_zone.sum() == pytest.approx(response.indicators[BENEFIT])
    assert by_zone[4] == pytest.approx(0, abs=1e-6)
    assert (by_zone.drop(4) > 1).all()


@pytest.mark.parametrize(
    ("land", "year"),
    [({"frozen": True}, None), ({}, None), ({"growth_percent": 1}, None), ({"growth_percent": 1}, 7.0)],
)
def test_todays_service_gains_nothing_whichever_is_simulated_first(tiny, simulator_of, land, year):
    today, more = scaled(tiny, 1, year), scaled(tiny, 1.3, year)
    one, other = simulator_of(tiny, land=land), simulator_of(tiny, land=land)
    other(scaled(tiny, 1, year=2.0))
    first = [one(service).zones["benefit"].tolist() for service in (today, more)]
    second = [other(service).zones["benefit"].tolist() for service in (more, today)]
    assert first == second[::-1]
    assert not any(first[0]) and sum(first[1]) > 0


def test_a_grown_city_gains_more_from_the_same_buses(tiny, simulator_of):
    simulator = simulator_of(tiny, land={"growth_percent": 1})
    assert benefit(simulator, scaled(tiny, 1.3, 20.0)) > 1.05 * benefit(simulator, scaled(tiny, 1.3, 5.0))


def test_those_who_relocate_add_little(town, town_simulator, simulator_of):
    held = simulator_of(town, land={"frozen": True})
    for factor in (0.7, 1.5):
        moving, staying = (simulator(scaled(town, factor)) for simulator in (town_simulator, held))
        assert not np.allclose(moving.zones["population"], staying.zones["population"], rtol=1e-4)
        assert moving.indicators[BENEFIT] == pytest.approx(staying.indicators[BENEFIT], rel=0.1)


def test_accessibility_by_bus_rises_with_service_and_is_zero_far_from_any_stop(street, simulator_of):
    city = street(out=range(4), back=range(3, -1, -1))
    simulator = simulator_of(city, land={"frozen": True})
    none, fewer, today, more = (
        simulator(scaled(city, factor)).zones["bus_accessibility"] for factor in (0, 0.5, 1, 2)
    )
    assert ((fewer > 0) & (fewer < today) & (today < more))[:4].all()
    assert more.max() < 4 * 1500  # the jobs on the line, were the journey free
    np.testing.assert_allclose([*more[5:], *none], 0, atol=1e-6)
