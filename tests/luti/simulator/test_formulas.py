"""The kernels against slow and obvious versions, and the measures against sums done by hand."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from luti.fixed_point import Anderson
from luti.settings import EnergySettings, TravelSettings
from luti.transport.demand.periods import PERIOD_OF_HOUR
from luti.transport.demand.trips import make_trips
from luti.transport.road.graph import skim
from luti.transport.road.path_choice import PathChoice
from luti.transport.traffic import Traffic
from luti.transport.transit.energy import kwh_per_km


@pytest.fixture(scope="module")
def base(town, simulator_of):
    return simulator_of(town).calibrate()


def test_shortest_paths_are_scipys_and_avoid_centroids(base):
    roads = base.system.roads
    graph, size = roads.graph, len(roads.graph.passable)
    toll = 1000.0 * ~roads.is_road
    matrix = csr_array((roads.free_minutes + toll, (graph.tail, graph.head)), shape=(size, size))
    expected = dijkstra(matrix, indices=graph.terminals)[:, graph.terminals] - 2000
    np.testing.assert_allclose(skim(graph, roads.free_minutes, roads.km)[0], expected.clip(0), atol=1e-9)


def paths_between(trees, origin, end):
    count = trees.leaf.shape[1]
    for path in range(count):
        root, at, links = trees.start[origin * count + path], trees.leaf[origin, path, end], []
        while at:
            links.append(trees.link[root + at])
            at = trees.parent[root + at]
        yield links


@pytest.mark.parametrize(("origin", "end"), [(30, 12), (25, 38)])
def test_drivers_follow_equation_50(base, origin, end):
    roads, trees, minutes = base.system.roads, base.system.trees, base.link_minutes
    paths = list(paths_between(trees, origin, end))
    assert len(set(map(tuple, paths))) > 1
    users = Counter(link for path in paths for link in path)
    size = [np.average([1 / users[link] for link in path], weights=roads.km[path]) for path in paths]
    prior = np.array([roads.capacity[path].min() for path in paths]) * size
    weight = prior[:, None] / prior.sum() * np.exp(-0.2 * np.array([minutes[path].sum(0) for path in paths]))
    expected, cars = np.zeros_like(minutes), np.zeros((40, 40, 4))
    for path, share in zip(paths, weight / weight.sum(0), strict=True):
        expected[path] += 100 * share
    cars[origin, end] = 100
    choice = PathChoice(trees, 0.2)
    np.testing.assert_allclose(choice.drive(minutes)[origin, end], -np.log(weight.sum(0)) / 0.2)
    np.testing.assert_allclose(choice.load(cars), expected)


def test_modes_follow_equation_49(base):
    system, rng = base.system, np.random.default_rng(0)
    modes = replace(system.modes, no_car=rng.random(40))
    choice = Traffic(replace(system, modes=modes), base.frequency).choice
    choice.set_constants(constants := rng.normal(size=4))
    minutes, trips = rng.uniform(5, 30, (40, 40, 4)), rng.uniform(0, 50, (40, 40))
    legs = np.vstack([np.ones(24), rng.random((len(system.legs.is_transfer) - 1, 24))])
    cost, split = choice.cost(minutes, legs), choice.split(trips)

    ways, odds = modes.itineraries, np.exp(constants) / np.exp(constants).sum()
    pair = np.repeat(np.arange(1600), np.diff(ways.start))
    each, offered = ways.prior[:, None] * legs[ways.legs].prod(axis=1), np.zeros((1600, 24))
    np.add.at(offered, pair, each)
    bus = odds[0] * np.sqrt(offered).reshape(40, 40, 24)
    car = odds[1] * modes.car[..., None] * np.exp(-0.06 * minutes[..., PERIOD_OF_HOUR])
    slow = (odds[2] * modes.walk + odds[3] * modes.cycle)[..., None]
    by_bus, by_car, logsum = 0, 0, 0
    for share, drives in ((1 - modes.no_car, 1), (modes.no_car, 0.1)):
        made, (leave, come) = trips * share[:, None], system.day.profile
        hourly, total = made[..., None] * leave + made.T[..., None] * come, bus + drives * car + slow
        by_bus, by_car = by_bus + hourly * bus / total, by_car + hourly * drives * car / total
        logsum += share[:, None] * (np.log(total @ (2 * leave)) + np.log(total @ (2 * come)).T) / 2
    riders = np.zeros_like(legs)
    for leg in ways.legs.T:
        np.add.at(riders, leg, by_bus.reshape(1600, 24)[pair] * each / offered[pair])

    np.testing.assert_allclose(cost, -logsum / 0.06)
    np.testing.assert_allclose(split.bus, by_bus.sum(axis=2))
    np.testing.assert_allclose(split.car, by_car @ np.eye(4)[PERIOD_OF_HOUR])
    np.testing.assert_allclose(split.leg_riders[1:], riders[1:])


def test_a_bus_trip_costs_its_fare_walk_wait_and_ride(street, simulator_of):
    city = street(east=range(10))
    base = simulator_of(city).calibrate()
    riding, ways = Traffic(base.system, base.frequency).riding, base.system.modes.itineraries
    legs = riding.weigh(np.full((10, 4), 2.0), np.full((10, 24), 0.5))
    (way,) = range(*ways.start[27:29])  # from zone 2 to zone 7
    fare, walk = 0.3 / 0.035, 2 * 1.25 * np.sqrt(0.5 / np.pi) / 2 * 1.5 * 60 / 4.8
    wait, ride = 2 * 7.5 / 2**0.25, 5 * 2 * (1 + 0.4 * 0.25)
    weight = ways.prior[way] * legs[ways.legs[way], 12].prod()
    assert -np.log(weight) / 0.12 == pytest.approx(fare + walk + wait + ride)


def test_trips_fall_with_cost_by_equation_48():
    ties, cost, settings = np.ones((2, 2)), np.array([[10.0, 20.0], [20.0, 10.0]]), TravelSettings()
    trips, rates = make_trips(ties, ties, cost, settings, None)
    assert trips.sum() == pytest.approx(4 * 3.0)
    np.testing.assert_allclose(make_trips(ties, ties, 2 * cost, settings, rates)[0], trips * 2**-0.3)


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


def test_accessibility_follows_equation_54(street, simulator_of):
    city = street(east=range(10))
    minutes = 1.5 * np.arange(10.0)
    minutes[0] = 0.9 * np.sqrt(0.5 / np.pi) * 60 / 25
    found = simulator_of(city, roads={"delay_at_capacity": 0})(city.today).zones["accessibility"][0]
    assert found == pytest.approx((1500 * 0.01 * np.exp(-0.4 - 0.15 * minutes)).sum(), rel=1e-5)


def test_a_users_emission_rates_replace_the_default(street, simulator_of):
    city = street(east=range(10))
    rates = pd.DataFrame({"speed_kmh": [50.0, 30.0], "g_per_km": [200.0, 0.0]})
    city = replace(city, emission_rates=rates)
    response = simulator_of(city, roads={"delay_at_capacity": 0})(city.today)
    car_km = (response.links["vehicles_per_day"] - response.links["buses_per_day"]).sum()
    assert response.indicators["car_co2_tonnes"] == pytest.approx(car_km * 100 / 1e6)


def test_anderson_solves_what_plain_iteration_cannot():
    slopes = np.array([-3.0, -1.5, 0.5, 0.99])
    start = (np.zeros(4),)
    found = Anderson(start).solve(lambda x: ((1 + slopes * (x[0] - 1),), None), start, 1e-10, 40)
    assert found.converged
    np.testing.assert_allclose(found.point[0], 1)
