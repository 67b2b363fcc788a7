from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import roanoke_counts
from ebusdata.exchange import Service
from luti.transport.road.path_sets import along_paths, onto_links


def with_counts(city, counts):
    return replace(city, traffic_counts=pd.DataFrame(counts.items(), columns=["link_id", "vehicles_per_day"]))


def volumes(response):
    return response.links.set_index("link_id")["vehicles_per_day"]


@pytest.fixture(scope="module")
def plain(tiny, simulator_of):
    return simulator_of(tiny, base_year=True)


@pytest.fixture(scope="module")
def busy(tiny, plain):
    """Today's volumes on the roads that have traffic."""
    found = volumes(plain(tiny.today))[(tiny.links["facility_type"] != "centroid_connector").to_numpy()]
    return found[found > 500]


def test_sums_over_paths_are_those_of_the_incidence_matrix(plain):
    system, rng = plain.calibrate().system, np.random.default_rng(0)
    trees, links = system.trees, len(system.roads.km)
    incidence = np.zeros((*trees.leaf.shape, links))
    for (origin, path, end), at in np.ndenumerate(trees.leaf):
        first = trees.start[origin * trees.leaf.shape[1] + path]
        while at:
            incidence[origin, path, end, trees.link[first + at]] += 1
            at = trees.parent[first + at]
    of_links, of_paths = rng.random(links), rng.random(trees.leaf.shape)
    np.testing.assert_allclose(along_paths(trees, of_links), incidence @ of_links)
    np.testing.assert_allclose(onto_links(trees, of_paths, links), np.tensordot(of_paths, incidence, 3))


@pytest.mark.parametrize(
    ("level", "assignment"), [(1.0, "logit"), (1.5, "logit"), (0.6, "logit"), (1.5, "equilibrium")]
)
@pytest.mark.usefixtures("one_thread")
def test_counts_on_some_links_give_the_traffic_on_the_others(tiny, simulator_of, level, assignment):
    settings = {"base_year": True, "roads": {"assignment": assignment}}
    before = simulator_of(tiny, **settings)(tiny.today)
    truth = level * volumes(before)[volumes(before) > 500]
    after = simulator_of(with_counts(tiny, truth[::3]), **settings)(tiny.today)
    others = truth.drop(truth.index[::3])
    error = (volumes(after)[others.index] - others).abs().sum() / others.sum()
    assert error < (0.005 if level == 1 else 0.1)
    assert after.converged
    assert after.boardings == pytest.approx(before.boardings, rel=1e-4)
    assert after.indicators["car_trips"] == pytest.approx(before.indicators["car_trips"], rel=0.02)


def test_counted_traffic_is_conserved_delays_cars_and_answers_service_smoothly(
    tiny, plain, busy, simulator_of
):
    counts = busy * np.random.default_rng(0).uniform(1.2, 1.8, len(busy))
    simulator = simulator_of(with_counts(tiny, counts), base_year=True)
    steps = [simulator(Service(tiny.route_ids, tiny.today.frequency * (1 + n / 100))) for n in range(3)]
    cars = (steps[0].links["vehicles_per_day"] - steps[0].links["buses_per_day"]).to_numpy()
    leaving, arriving = (
        pd.Series(cars).groupby(tiny.links[end]).sum() for end in ("from_node_id", "to_node_id")
    )
    ends = [*tiny.zones["node_id"], *tiny.external_trips["from_node_id"], *tiny.external_trips["to_node_id"]]
    np.testing.assert_allclose((leaving - arriving).drop(ends), 0, atol=1e-6)
    assert steps[0].indicators["delay_ratio"] > 1.5 * plain(tiny.today).indicators["delay_ratio"]
    first, second = np.diff([step.boardings for step in steps])
    assert second == pytest.approx(first, rel=0.03)
    shuffled = simulator_of(with_counts(tiny, counts[::-1]), base_year=True)
    np.testing.assert_array_equal(shuffled(tiny.today).demand, steps[0].demand)


def test_a_traveller_who_takes_the_bus_frees_no_more_road_for_the_counts(street, simulator_of):
    city = street(east=range(10), west=range(9, -1, -1))
    more = Service(city.route_ids, 2 * city.today.frequency)

    def today_and_cars_freed(city):
        simulator = simulator_of(city, base_year=True, roads={"delay_at_capacity": 0})
        before, after = simulator(city.today), simulator(more)
        cars = [
            (each.links["vehicles_per_day"] - each.links["buses_per_day"]).sum() for each in (before, after)
        ]
        return volumes(before), cars[0] - cars[1]

    today, freed = today_and_cars_freed(city)
    counted, freed_with_counts = today_and_cars_freed(with_counts(city, 1.8 * today))
    assert counted.sum() == pytest.approx(1.8 * today.sum(), rel=0.01)
    assert freed_with_counts == pytest.approx(freed, rel=1e-3)


def test_a_wild_count_is_reported_and_does_not_move_the_city(tiny, busy, simulator_of):
    counts = busy.copy()
    counts[busy.idxmin()] = 50_000
    response = simulator_of(with_counts(tiny, counts), base_year=True)(tiny.today)
    assert any(f"The worst is {busy.idxmin()!r}" in warning for warning in response.warnings)
    assert volumes(response)[busy.index].sum() == pytest.approx(busy.sum(), rel=0.05)


def test_hourly_counts_are_doubted(tiny, busy, simulator_of):
    response = simulator_of(with_counts(tiny, busy / 10), base_year=True)(tiny.today)
    assert any("for a whole day and one direction" in warning for warning in response.warnings)


def test_half_of_roanokes_stations_predict_the_others_better_than_the_agencys_model(data, roanoke):
    fitted, held_out = roanoke_counts.halves(roanoke_counts.read_counts(data / "roanoke"))
    assert not set(fitted["count_station"]) & set(held_out["count_station"])
    city = roanoke_counts.with_counts(roanoke, fitted)
    ours = roanoke_counts.fit(roanoke_counts.modelled_volumes(city), held_out)
    assert ours.rmse_percent < roanoke_counts.fit(held_out["mpo_vol_total"], held_out).rmse_percent
