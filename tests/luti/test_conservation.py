"""Every trip that is made arrives on links or routes, or is reported."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.exchange import Service
from luti.horizon import run_to_horizon
from luti.transport.demand.modes import MODES


def trips_accounted_for(response):
    return sum(response.indicators[f"{kind}_trips"] for kind in (*MODES, "unreachable"))


def test_modes_add_up_to_the_trips_per_resident(town, simulator_of):
    response = simulator_of(town, travel={"commute_trips": 1, "service_trips": 1.5})(town.today)
    assert response.indicators["trips"] == pytest.approx(2.5 * town.zones["population"].sum(), rel=1e-5)
    assert trips_accounted_for(response) == pytest.approx(response.indicators["trips"], rel=1e-12)
    assert response.zones["trips"].sum() == pytest.approx(response.indicators["trips"], rel=1e-12)


@pytest.mark.parametrize("assignment", ["logit", "equilibrium"])
@pytest.mark.usefixtures("one_thread")
def test_cars_are_conserved_at_every_node(town, simulator_of, assignment):
    base = simulator_of(town, base_year=True, roads={"assignment": assignment}).calibrate()
    flows = run_to_horizon(base, 1.3 * town.today.frequency, frozen=True, warm=True).flows
    roads, shares = base.system.roads, base.system.day.period_shares
    demand = flows.split.car / 1.4 + roads.external[..., None] * shares
    demand[np.diag_indices(len(demand))] = 0
    for period, cars in enumerate(flows.cars.T):
        leaving, entering = (np.bincount(ends, cars) for ends in (roads.graph.tail, roads.graph.head))
        np.testing.assert_allclose(leaving[roads.graph.terminals], demand[..., period].sum(1), rtol=1e-9)
        np.testing.assert_allclose(entering[roads.graph.terminals], demand[..., period].sum(0), rtol=1e-9)
        np.testing.assert_allclose(leaving[roads.graph.passable], entering[roads.graph.passable], atol=1e-6)


def test_each_bus_trip_boards_once_and_once_more_for_each_transfer(town, town_simulator, simulator_of):
    direct, any_way = simulator_of(town, buses={"max_transfers": 0})(town.today), town_simulator(town.today)
    assert direct.boardings == pytest.approx(direct.indicators["bus_trips"], rel=1e-12)
    assert 1.01 < any_way.boardings / any_way.indicators["bus_trips"] < 3
    assert (any_way.peak_load <= any_way.demand).all()


def test_on_a_route_with_one_hop_everyone_is_aboard_at_once(street, simulator_of):
    city = street(express=range(10), local=range(10))
    stops = city.route_stops
    city = replace(city, route_stops=stops[(stops["route_id"] == "local") | stops["km"].isin([2, 7])])
    response = simulator_of(city)(city.today)
    assert response.demand[0].sum() > 1
    np.testing.assert_allclose(response.peak_load[0], response.demand[0])
    assert response.peak_load[1].sum() < 0.8 * response.demand[1].sum()


def test_trips_to_an_island_are_reported(street, simulator_of):
    city = street(east=range(8))
    city = replace(city, links=city.links[~city.links["link_id"].isin(["8>9", "9>8"])])
    response = simulator_of(city)(city.today)
    assert response.indicators["unreachable_trips"] > 100
    assert trips_accounted_for(response) == pytest.approx(response.indicators["trips"], rel=1e-12)
    assert "zone '9'" in response.warnings[0] and "no way to their destination" in response.warnings[1]


def test_where_cars_are_barred_people_go_by_other_modes(street, simulator_of):
    city = street(east=range(10))
    city = replace(city, links=city.links.assign(cars=(city.links["link_id"] != "8>9").astype(int)))
    response = simulator_of(city)(Service(city.route_ids, 2 * city.today.frequency))
    barred = response.links.set_index("link_id").loc["8>9"]
    assert barred["vehicles_per_day"] == barred["buses_per_day"] == 8 * 16
    assert response.indicators["unreachable_trips"] == 0
    assert "9 pairs of zones" in response.warnings[0]


@pytest.mark.parametrize("assignment", ["logit", "equilibrium"])
@pytest.mark.usefixtures("one_thread")
def test_external_trips_load_the_roads_or_are_reported(street, simulator_of, assignment):
    city = street(east=range(8))
    city = replace(city, zones=city.zones[1:8], links=city.links[city.links["link_id"] != "9>8"])
    external = pd.DataFrame(
        {"from_node_id": ["0", "9"], "to_node_id": ["9", "3"], "vehicles_per_day": [700, 50]}
    )
    city = replace(city, external_trips=external)
    response = simulator_of(city, roads={"assignment": assignment})(city.today)
    assert response.links.set_index("link_id").loc["8>9", "vehicles_per_day"] == pytest.approx(700)
    assert response.indicators["unreachable_trips"] == 50
