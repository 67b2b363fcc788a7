from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.exchange import Service

EAST, WEST = range(10), range(9, -1, -1)


def counted(city, **boardings):
    ridership = pd.DataFrame({"route_id": list(boardings), "boardings": list(boardings.values())})
    return replace(city, ridership=ridership, settings={"buses": city.settings.get("buses", {})})


def scaled(city, factor, route=slice(None)):
    frequency = city.today.frequency
    frequency[route] *= factor
    return Service(city.route_ids, frequency)


def test_trip_times_and_energy_follow_the_timetable_hour_by_hour(street, simulator_of):
    city = street(east=EAST)
    minutes = np.where(city.frequencies["hour"].isin([7, 8, 16, 17]), 45.0, 20.0)
    routes = city.routes.assign(scheduled_minutes=minutes.mean(), off_map_km=2.0, off_map_minutes=4.0)
    city = replace(city, routes=routes, frequencies=city.frequencies.assign(scheduled_minutes=minutes))
    response = simulator_of(city, roads={"delay_at_capacity": 0})(city.today)
    np.testing.assert_allclose(response.trip_minutes[0, 6:22], minutes)
    assert response.energy_kwh[0, 7] > 1.1 * response.energy_kwh[0, 6]
    assert not response.warnings
    edited = replace(city, routes=routes.assign(scheduled_minutes=60))
    assert any("The hours hold" in warning for warning in simulator_of(edited)(city.today).warnings)


def test_the_base_year_returns_counts_by_hour_and_conserves_riders(town, town_simulator, simulator_of):
    own = town_simulator(town.today)
    rng = np.random.default_rng(0)
    wanted = (
        own.demand * rng.lognormal(0, 0.5, (len(own.demand), 1)) * rng.lognormal(0, 0.2, own.demand.shape)
    )
    counts = town.today.to_frame().assign(boardings=wanted[town.today.running])
    city = replace(town, ridership=counts, settings={})
    response = simulator_of(city)(city.today)
    np.testing.assert_allclose(response.demand, wanted, rtol=0.01)
    found = response.indicators
    assert sum(found[f"{mode}_trips"] for mode in ("bus", "car", "walk", "cycle")) == pytest.approx(
        found["trips"]
    )
    np.testing.assert_allclose(response.zones["population"], town.zones["population"], rtol=1e-4)
    assert found["bus_trips"] < response.boardings < 2 * found["bus_trips"]
    assert response.converged and not response.warnings


def test_a_count_of_a_feed_route_covers_its_directions_and_the_total_holds_the_rest(street, simulator_of):
    city = street(out=EAST, back=WEST, short=range(5))
    city = counted(replace(city, routes=city.routes.assign(feed_route_id=["7", "7", "8"])), **{"7": 1500.0})
    daily = simulator_of(city, calibration={"boardings": 2000})(city.today).demand.sum(axis=1)
    assert [daily[:2].sum(), daily[2]] == pytest.approx([1500, 500], rel=0.01)


def test_uncounted_routes_take_their_level_from_the_counted(street, simulator_of):
    city = counted(street(east=EAST, west=WEST), east=400.0)
    assert simulator_of(city)(city.today).demand.sum(axis=1) == pytest.approx([400, 400], rel=0.01)


def test_an_uncounted_route_errs_like_the_counted_one_on_its_ground(street, simulator_of):
    city = street(west=range(5), west_back=range(4, -1, -1), east=range(5, 10), east_back=range(9, 4, -1))
    daily = simulator_of(counted(city, west=900.0, east=300.0))(city.today).demand.sum(axis=1)
    assert 900 > daily[1] > 1.2 * daily[3] > 1.2 * 300


def test_counted_routes_still_compete_and_feed_each_other(street, simulator_of):
    city = street(trunk=range(3, 10), parallel=range(4, 10), feeder=range(4))
    city = counted(city, trunk=600.0, parallel=1500.0, feeder=300.0)
    simulator = simulator_of(city)
    today = simulator(city.today).demand.sum(axis=1)
    assert today == pytest.approx([600, 1500, 300], rel=0.005)
    trunk, parallel, feeder = simulator(scaled(city, 1.5, 0)).demand.sum(axis=1) / today
    assert trunk > 1.1 and parallel < 0.99 and feeder > 1.005


def test_more_buses_on_a_route_that_few_want_lose_no_riders(street, simulator_of):
    city = counted(street(liked=EAST, shunned=EAST), liked=2000.0, shunned=20.0)
    simulator, factors = simulator_of(city, roads={"delay_at_capacity": 0}), np.linspace(0.5, 1.5, 5)
    boardings = np.array([simulator(scaled(city, factor, 1)).boardings for factor in factors])
    assert (np.diff(boardings) > 0).all()
    np.testing.assert_allclose(np.diff(boardings), np.diff(boardings).mean(), rtol=0.05)


def test_a_count_out_of_reach_is_named_and_not_put_on_other_routes(street, simulator_of):
    city = street(east=EAST, far=WEST)
    stops = city.route_stops.assign(y_coord=np.where(city.route_stops["route_id"] == "far", 1.0, 0.0))
    city = counted(replace(city, route_stops=stops), east=1000.0, far=500.0)
    response = simulator_of(city)(city.today)
    assert response.boardings == pytest.approx(1000, rel=0.005)
    assert ["far (0 for 500)" in warning for warning in response.warnings] == [True]


def test_an_hour_that_cannot_hold_its_count_gives_riders_to_the_others(street, simulator_of):
    city = street(east=EAST)
    frequencies = city.frequencies.assign(frequency=np.where(city.frequencies["hour"] == 21, 0.01, 4))
    city = replace(city, frequencies=frequencies, ridership=frequencies.assign(boardings=60.0))
    response = simulator_of(city, calibration={"boardings": None})(city.today)
    assert response.demand[0, 21] < 30
    assert response.boardings == pytest.approx(16 * 60, rel=1e-3)


def test_counts_hold_against_a_total_that_clashes(street, simulator_of):
    city = counted(street(east=EAST), east=1000.0)
    response = simulator_of(city, calibration={"boardings": 3000})(city.today)
    assert response.boardings == pytest.approx(1000, rel=1e-4)
    assert "The counts hold" in response.warnings[0]


def test_the_timetable_weighs_as_it_is_told(street, simulator_of):
    city = street(long=EAST, short=[3, 2, 1, 0])
    own, half, full = (
        simulator_of(city, calibration={"timetable_weight": weight})(city.today) for weight in (0, 0.5, 1)
    )
    bus_hours = city.today.frequency * full.trip_minutes
    np.testing.assert_allclose(full.demand, 3000 * bus_hours / bus_hours.sum(), rtol=0.05)
    mean = np.sqrt(full.demand * (own.demand + 0.05 * full.demand))
    np.testing.assert_allclose(half.demand, 3000 * mean / mean.sum(), rtol=0.04)
    assert own.demand[0, 7] > 3 * own.demand[0, 21]


def test_the_timetable_leaves_the_peaks_direction_to_the_model(street, simulator_of):
    city = street(inbound=EAST, outbound=WEST)
    lines = pd.DataFrame({"line_id": "1", "route_id": ["inbound", "outbound"]})
    city = replace(city, zones=city.zones.assign(jobs=[100.0] * 9 + [15_000.0]), lines=lines)
    inbound, outbound = simulator_of(city)(city.today).demand
    assert inbound[7] > 2 * outbound[7] and outbound[17] > 1.5 * inbound[17]


@pytest.mark.parametrize("wanted", [0.2, 0.9])
def test_a_given_elasticity_is_met_and_leaves_today_as_it_is(town, town_simulator, simulator_of, wanted):
    simulator = simulator_of(town, calibration={"frequency_elasticity": wanted})
    today, more = simulator(town.today), simulator(scaled(town, 1.1))
    assert np.log(more.boardings / today.boardings) / np.log(1.1) == pytest.approx(wanted, abs=0.003)
    assert today.indicators["frequency_elasticity"] == pytest.approx(wanted, abs=0.003)
    np.testing.assert_array_equal(today.demand, town_simulator(town.today).demand)


def test_the_models_own_elasticity_is_reported_even_in_a_growing_city(tiny, simulator_of):
    simulator = simulator_of(tiny, land={"growth_percent": 1})
    today, more = simulator(tiny.today), simulator(scaled(tiny, 1.1))
    found = np.log(more.boardings / today.boardings) / np.log(1.1)
    assert today.indicators["frequency_elasticity"] == pytest.approx(found)


def test_an_elasticity_out_of_reach_is_reported(street, simulator_of):
    city = street(east=EAST)
    simulator = simulator_of(city, bus_capacity=5, calibration={"frequency_elasticity": 0.05})
    assert any("frequency_elasticity" in warning for warning in simulator(city.today).warnings)
