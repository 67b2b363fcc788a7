import sys
from dataclasses import replace

import numpy as np
import pytest

from ebusdata.exchange import RouteBuses
from luti.external import CommandSimulator, checked
from luti.external.command import NO_BUSES, NO_YEAR

UNAWARE = """
import sys
_, frequencies, demand = sys.argv
with open(demand, "w") as file:
    print("route_id,hour,demand,energy_kwh", file=file)
    for line in open(frequencies).readlines()[1:]:
        route, hour, frequency = line.split(",")
        print(route, hour, 80, 20, sep=",", file=file)
"""
AWARE = """
import csv, sys
_, buses, year, frequencies, demand = sys.argv
seats = {row["route_id"]: row["bus_capacity"] for row in csv.DictReader(open(buses))}
with open(demand, "w") as file:
    print("route_id,hour,demand,energy_kwh", file=file)
    for row in csv.DictReader(open(frequencies)):
        print(row["route_id"], row["hour"], seats.get(row["route_id"], 80), len(year), sep=",", file=file)
"""


@pytest.fixture
def typed(service):
    buses = RouteBuses(("long", "diesel"), np.array([120.0, 70.0]), np.array([1.5, 0.0]))
    return replace(service, buses=buses, year=2.5)


def test_a_program_that_knows_no_types_gets_the_files_it_expects_and_a_warning(service, typed):
    simulator = CommandSimulator([sys.executable, "-S", "-c", UNAWARE])
    response = simulator(typed)
    np.testing.assert_array_equal(response.energy_kwh, 20 * service.running)
    assert set(response.warnings) - set(simulator(service).warnings) == {NO_BUSES, NO_YEAR}


def test_a_program_that_asks_gets_the_buses_and_the_year(service, typed):
    simulator = CommandSimulator([sys.executable, "-S", "-c", AWARE, "{buses}", "{year}"])
    for asked, seats, year in ((typed, [120, 70], "2.5"), (service, [80, 80], "horizon")):
        response = simulator(asked)
        assert response.demand[:, 7].tolist() == seats
        assert response.energy_kwh.max() == len(year)
        assert not {NO_BUSES, NO_YEAR} & set(response.warnings)


def test_the_energy_of_the_routes_own_bus_is_not_scaled_again(typed):
    def model(service):
        return service.to_frame().assign(
            demand=service.buses.bus_capacity[0], energy_kwh=20, bus_energy_kwh=33
        )

    response = checked(model)(typed)
    assert response.demand.max() == 120
    assert response.energy_kwh[0, 7] * 1.5 == pytest.approx(33)
    assert response.energy_kwh[1, 7] == 20
