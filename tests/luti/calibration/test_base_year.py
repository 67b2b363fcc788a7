from dataclasses import replace

import numpy as np
import pytest

from benchmarks import roanoke_counts
from ebusdata.city.city import SECTORS
from ebusdata.exchange import Service
from luti.indicators import INDICATORS
from luti.transport.demand.modes import MODES


@pytest.mark.parametrize("base_year", [True, False])
def test_todays_service_returns_the_observed_city(town, simulator_of, base_year):
    response = simulator_of(town, base_year=base_year)(town.today)
    for column in ("population", "jobs", *(f"jobs_{sector}" for sector in SECTORS)):
        np.testing.assert_allclose(response.zones[column], town.zones[column], rtol=1e-4)
    assert response.boardings == pytest.approx(town.settings["calibration"]["boardings"], rel=1e-5)
    assert response.converged and not response.warnings
    assert list(response.indicators) == list(INDICATORS)


def test_the_observed_city_is_an_equilibrium_that_a_cold_start_finds(town, town_simulator):
    response = town_simulator(town.today, warm=False)
    np.testing.assert_allclose(response.zones["population"], town.zones["population"], rtol=1e-3)


@pytest.mark.parametrize("shares_of", ["trips", "km"])
def test_given_mode_shares_are_met(town, simulator_of, shares_of):
    shares = dict(zip(MODES, (0.1, 0.5, 0.25, 0.15), strict=True))
    given = {f"{mode}_share": share for mode, share in shares.items()}
    city = replace(town, settings={"calibration": {**given, "shares_of": shares_of}})
    found = simulator_of(city)(city.today).indicators
    for mode, share in shares.items():
        modelled = (
            found[f"{mode}_km_percent"] / 100
            if shares_of == "km"
            else found[f"{mode}_trips"] / found["trips"]
        )
        assert modelled == pytest.approx(share, rel=1e-4)


def test_without_a_target_boardings_follow_the_km_driven(street, simulator_of):
    city = replace(street(east=range(10)), settings={"calibration": {"boardings_per_bus_km": 2}})
    assert simulator_of(city)(city.today).boardings == pytest.approx(2 * 9 * 4 * 16, rel=1e-4)


def test_boardings_out_of_reach_are_reported(street, simulator_of):
    city = street(short=[0, 1, 2])
    response = simulator_of(city, calibration={"boardings": 1e6})(city.today)
    assert any("of the bus travel asked for" in warning for warning in response.warnings)


def test_trip_times_follow_the_timetable_where_there_is_one(street, simulator_of):
    city = street(timed=range(10), free=range(9, -1, -1))
    routes = city.routes.assign(scheduled_minutes=[50, np.nan], off_map_km=[6, 0], off_map_minutes=[10, 0])
    city = replace(city, routes=routes)
    minutes = simulator_of(city, roads={"delay_at_capacity": 0})(city.today).trip_minutes[:, 12]
    np.testing.assert_allclose(minutes, [50, 9 * 1.5 * 1.25 + 9 * 25 / 60])


def test_an_impossible_timetable_is_reported(street, simulator_of):
    city = street(east=range(10))
    city = replace(city, routes=city.routes.assign(scheduled_minutes=0.5))
    assert any("'east'" in warning for warning in simulator_of(city)(city.today).warnings)


def test_the_base_year_keeps_homes_in_place_whatever_the_service(town, simulator_of):
    doubled = simulator_of(town, base_year=True)(Service(town.route_ids, 2 * town.today.frequency))
    np.testing.assert_allclose(doubled.zones["population"], town.zones["population"], rtol=1e-4)
    assert doubled.boardings > 1.1 * town.settings["calibration"]["boardings"]


def test_roanoke_as_imported_matches_its_counts(data, roanoke):
    fit = roanoke_counts.fit(
        roanoke_counts.modelled_volumes(roanoke), roanoke_counts.read_counts(data / "roanoke")
    )
    assert fit.counts == 504
    assert fit.r2 >= 0.70
