"""How the city answers a change of service."""

from dataclasses import replace

import numpy as np
import pytest

from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Service
from ebusdata.generating import generate_city


def scaled(city, factor, route=slice(None), hour=slice(None)):
    frequency = city.today.frequency
    frequency[route, hour] *= factor
    return Service(city.route_ids, frequency)


def test_jiangyin_like_is_as_elastic_as_real_cities_and_travels_like_jiangyin(simulator_of):
    city = generate_city("jiangyin-like")
    simulator = simulator_of(city)
    today, better = simulator(city.today).indicators, simulator(scaled(city, 1.1)).indicators
    assert 0.3 < np.log(better["boardings"] / today["boardings"]) / np.log(1.1) < 0.8
    assert today["boardings"] == pytest.approx(272_000, rel=1e-5)
    for mode, percent in {"bus": 19.9, "walk": 25.4, "car": 30.9, "cycle": 23.7}.items():
        assert today[f"{mode}_km_percent"] == pytest.approx(percent, abs=3)
    for name in ("bus_km_percent", "population_per_km2", "jobs_per_km2"):
        assert better[name] > today[name]
    for name in ("mean_wait_minutes", "car_km_percent", "cycle_km_percent", "car_co2_tonnes"):
        assert better[name] < today[name]


def test_frozen_land_use_responds_less(town, town_simulator, simulator_of):
    free, frozen = (
        each(scaled(town, 1.5)) for each in (town_simulator, simulator_of(town, land={"frozen": True}))
    )
    assert town.settings["calibration"]["boardings"] < frozen.boardings < 0.995 * free.boardings


def test_more_service_takes_riders_from_a_parallel_route_and_brings_them_to_a_feeder(street, simulator_of):
    city = street(trunk=range(3, 10), parallel=range(4, 10), feeder=range(4))
    simulator = simulator_of(city)
    trunk, parallel, feeder = simulator(scaled(city, 1.5, 0)).demand.sum(1) / simulator(
        city.today
    ).demand.sum(1)
    assert trunk > 1.1 and parallel < 0.97 and feeder > 1.01


def test_frequencies_add_on_a_shared_corridor(street, simulator_of):
    city = street(one=range(10), other=range(10))
    simulator = simulator_of(city, buses={"crowding": 0, "standing": 0})
    runs = city.today.running
    even, uneven = (simulator(Service(city.route_ids, runs * np.c_[pair])) for pair in ([4, 4], [6, 2]))
    np.testing.assert_allclose(uneven.demand.sum(0), even.demand.sum(0), rtol=1e-4)
    np.testing.assert_allclose(uneven.demand[0], 3 * uneven.demand[1])


def test_an_hours_frequency_acts_mostly_on_that_hour(tiny, tiny_simulator):
    simulator = tiny_simulator
    gain = simulator(scaled(tiny, 1.5, 0, 10)).demand[0, 6:22] / simulator(tiny.today).demand[0, 6:22] - 1
    assert gain[4] > 0.08 > 10 * np.abs(np.delete(gain, 4)).max()


def test_crowding_deters_riders(street, simulator_of):
    city = street(east=range(10))
    roomy, cramped = (simulator_of(city, bus_capacity=size)(scaled(city, 0.5)) for size in (1000, 12))
    assert cramped.boardings < 0.95 * roomy.boardings


def test_buses_and_cars_slow_each_other(street, simulator_of):
    city = street(east=range(10))
    city = replace(city, links=city.links.assign(capacity=200.0))
    simulator = simulator_of(city)
    today, flooded = simulator(city.today), simulator(scaled(city, 30))
    assert today.trip_minutes[0, 8] > 1.05 * today.trip_minutes[0, 21]
    assert today.energy_kwh[0, 8] > today.energy_kwh[0, 21]
    assert flooded.indicators["delay_ratio"] > 1.5 * today.indicators["delay_ratio"]


def test_boardings_are_smooth_in_frequency(town, town_simulator):
    simulator, factors = town_simulator, np.linspace(0.98, 1.02, 9)
    boardings = np.array([simulator(scaled(town, factor, 0)).boardings for factor in factors])
    assert (np.diff(boardings) > 0).all()
    np.testing.assert_allclose(np.polyval(np.polyfit(factors, boardings, 2), factors), boardings, rtol=1e-5)


def test_what_does_not_run_has_no_measures_and_is_the_limit_of_running_rarely(town, town_simulator):
    simulator = town_simulator
    stopped, rare = (simulator(scaled(town, factor, slice(0, 2))) for factor in (0, 1e-6))
    for name in MEASURES:
        assert not getattr(stopped, name)[:2].any()
        assert (getattr(stopped, name)[2:, 6:22] > 0).all()
    np.testing.assert_allclose(stopped.demand, rare.demand, rtol=1e-3, atol=0.05)


def test_a_city_without_buses_still_travels(tiny, tiny_simulator):
    found = tiny_simulator(scaled(tiny, 0)).indicators
    assert found["boardings"] == found["mean_wait_minutes"] == 0
    assert found["car_trips"] + found["walk_trips"] + found["cycle_trips"] == pytest.approx(found["trips"])


def test_an_hour_that_has_no_buses_today_can_be_served(tiny, tiny_simulator):
    frequency = tiny.today.frequency
    frequency[:, 22] = 4
    assert (tiny_simulator(Service(tiny.route_ids, frequency)).demand[:, 22] > 1).all()


def test_a_night_route_finds_riders_where_day_routes_are_better(street, simulator_of):
    city = street(day=range(10), night=range(10))
    frequencies = city.frequencies[(city.frequencies["route_id"] == "day") | (city.frequencies["hour"] == 6)]
    frequencies = frequencies.assign(hour=frequencies["hour"].where(frequencies["route_id"] == "day", 23))
    city = replace(city, frequencies=frequencies, routes=city.routes.assign(scheduled_minutes=[15, 45]))
    assert simulator_of(city)(city.today).demand[1, 23] > 1


@pytest.mark.parametrize("growth", [-1.5, 2.5])
def test_the_city_grows_with_its_basic_jobs_and_rents_follow(town, simulator_of, growth):
    response = simulator_of(town, land={"growth_percent": growth})(town.today)
    for column in ("population", "jobs", "jobs_industry", "jobs_retail"):
        assert response.zones[column].sum() == pytest.approx(
            town.zones[column].sum() * (1 + growth / 100) ** 20
        )
    assert response.converged
    assert (np.sign(response.zones["rent_index"] - 1) == np.sign(growth)).all()


def test_growth_that_no_rent_can_house_is_refused(tiny, simulator_of):
    with pytest.raises(InputError, match=r"land\.growth_percent"):
        simulator_of(tiny, land={"growth_percent": 6})


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_a_bad_frequency_is_refused_by_route_and_hour(tiny, tiny_simulator, bad):
    with pytest.raises(InputError, match=f"{tiny.route_ids[1]}.*hour 9"):
        tiny_simulator(scaled(tiny, bad, 1, 9))


def test_the_service_of_another_city_is_refused(tiny, town, tiny_simulator):
    with pytest.raises(InputError, match="4 routes"):
        tiny_simulator(town.today)
