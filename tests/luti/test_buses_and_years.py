from dataclasses import replace

import numpy as np
import pytest

from ebusdata.errors import InputError
from ebusdata.exchange import RouteBuses


def with_seats(service, seats):
    seats = np.broadcast_to(np.array(seats, dtype=float), len(service.route_ids))
    return replace(service, buses=RouteBuses(("any",) * len(seats), seats, np.full(len(seats), 1.4)))


@pytest.fixture(scope="module")
def simulator(tiny, simulator_of):
    return simulator_of(tiny, land={"growth_percent": 1.0, "supply_growth_percent": 1.0})


def test_the_standard_seats_change_nothing_and_energy_is_not_scaled(tiny, simulator):
    plain, typed = simulator(tiny.today), simulator(with_seats(tiny.today, 80))
    np.testing.assert_array_equal(typed.demand, plain.demand)
    np.testing.assert_array_equal(typed.energy_kwh, plain.energy_kwh)


def test_a_smaller_bus_loses_riders_on_its_route_and_the_sketch_agrees(tiny, simulator):
    seats = np.full(len(tiny.route_ids), 80.0)
    seats[0] = 25
    before, after = (
        simulator(each).demand.sum(axis=1) for each in (tiny.today, with_seats(tiny.today, seats))
    )
    assert after[0] < 0.97 * before[0]
    assert (after / before).argmin() == 0
    sketch, frequency = simulator.sketch(), tiny.today.frequency
    sketched = sketch(frequency, seats).demand[0].sum() / sketch(frequency).demand[0].sum()
    assert sketched - 1 == pytest.approx(after[0] / before[0] - 1, rel=0.25)


@pytest.mark.parametrize("year", [0, 7.5, 30])
def test_the_city_has_grown_by_the_year_asked_for(tiny, simulator, year):
    population = simulator(replace(tiny.today, year=year)).zones["population"].sum()
    assert population == pytest.approx(tiny.zones["population"].sum() * 1.01**year)


def test_the_last_year_is_the_horizon(tiny, simulator):
    np.testing.assert_array_equal(
        simulator(replace(tiny.today, year=20)).demand, simulator(tiny.today).demand
    )


def test_no_seats_or_a_year_before_the_base_is_refused(tiny, simulator):
    with pytest.raises(InputError, match="capacity above 0"):
        simulator(with_seats(tiny.today, 0))
    with pytest.raises(InputError, match="year -1"):
        simulator(replace(tiny.today, year=-1))
