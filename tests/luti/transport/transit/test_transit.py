from dataclasses import replace

import numpy as np
import pytest

from luti.settings import EnergySettings
from luti.transport.model import TransportModel
from luti.transport.transit.energy import kwh_per_km


def test_a_bus_trip_costs_its_fare_walk_wait_and_ride(street, simulator_of):
    city = street(east=range(10))
    base = simulator_of(city).calibrate()
    transit, itineraries = TransportModel(base.system, base.frequency).transit, base.system.modes.itineraries
    legs = transit.leg_weights(np.full((10, 24), 2.0), np.full((10, 24), 0.5))
    (way,) = range(*itineraries.start[27:29])  # from zone 2 to zone 7
    fare, walk = 0.3 / 0.035, 2 * 1.25 * np.sqrt(0.5 / np.pi) / 2 * 2 * 60 / 4.8
    wait, ride = 2 * 7.5 / 2**0.25, 5 * 2 * (1 + 0.4 * 0.25 + 1.5 * 125 / (125 + 216))
    weight = itineraries.prior[way] * legs[itineraries.legs[way], 12].prod()
    assert -np.log(weight) / 0.12 == pytest.approx(fare + walk + wait + ride)


def test_energy_is_near_published_figures_for_a_12_m_bus():
    np.testing.assert_allclose(kwh_per_km(np.array([12, 37]), EnergySettings()), [1.3, 1.0], rtol=0.01)
    cold, mild, hot = (kwh_per_km(np.array(20), EnergySettings(temperature_c=c)) for c in (-5, 20, 35))
    assert 1.5 < cold / mild < 2.4 and 1.1 < hot / mild < 1.5


def test_energy_adds_up_link_by_link_and_beyond_the_map(street, simulator_of):
    city = street(east=[0, 1, 2])
    links = city.links.assign(free_speed=np.where(city.links["link_id"] == "0>1", 10.0, 60.0))
    city = replace(city, links=links, routes=city.routes.assign(off_map_km=15.0, off_map_minutes=30.0))
    simulator = simulator_of(city, roads={"delay_at_capacity": 0}, buses={"slowness": 1, "dwell_seconds": 60})
    km, kmh = np.array([1, 1, 15]), np.array([60 / 7, 30, 30])
    assert simulator(city.today).energy_kwh[0, 9] == pytest.approx(km @ (0.9 + 0.78 * np.exp(-0.0555 * kmh)))
