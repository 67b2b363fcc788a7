from dataclasses import fields

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from ebusdata.city.city import LAND_TYPES, SECTORS
from ebusdata.errors import InputError
from ebusdata.generating import generate_city

EARTH = pyproj.Geod(ellps="WGS84")
REQUESTS = [
    ("tiny", 0, 12, 4, 4),
    ("tiny", 1, 2, 1, 1),
    ("tiny", 2, 3, 41, 2),
    ("tiny", 3, 150, 3, 200),
    ("jiangyin-like", 0, 265, 30, 70),
    ("metro", 5, 60, 90, 20),
]


@pytest.fixture(scope="module", params=REQUESTS, ids=str)
def asked(request):
    return request.param


@pytest.fixture(scope="module")
def city(asked):
    return generate_city(*asked)


def road_graph(city, links):
    nodes = pd.Index(city.nodes["node_id"])
    ends = nodes.get_indexer(links["from_node_id"]), nodes.get_indexer(links["to_node_id"])
    return csr_array((links["length"].to_numpy(), ends), shape=(len(nodes),) * 2)


def points(table):
    return table[["x_coord", "y_coord"]].to_numpy()


def test_a_city_has_the_size_asked_for(city, asked):
    counts = [city.zones["zone_id"], city.routes["route_id"], city.sites["site_id"]]
    assert tuple(ids.nunique() for ids in counts) == tuple(map(len, counts)) == asked[2:]
    assert city.generated


def test_every_node_can_be_reached_from_every_other(city):
    assert connected_components(road_graph(city, city.links), connection="strong")[0] == 1


def test_roads_are_as_long_as_their_coordinates_say(city):
    roads = city.links[city.links["facility_type"] != "centroid_connector"]
    nodes = city.nodes.set_index("node_id")
    metres = EARTH.inv(
        *points(nodes.loc[roads["from_node_id"]]).T, *points(nodes.loc[roads["to_node_id"]]).T
    )[2]
    np.testing.assert_allclose(roads["length"], metres / 1000, atol=1e-3)


def test_zones_tile_the_city_and_hold_their_own_centroids(city):
    shapes = shapely.from_wkt(city.zones["geometry"])
    centroids = points(city.nodes.set_index("node_id").loc[city.zones["node_id"]])
    assert shapely.intersects_xy(shapely.buffer(shapes, 1e-5), *centroids.T).all()
    assert shapely.union_all(shapes).area == pytest.approx(shapely.area(shapes).sum(), rel=1e-4)
    km2 = [abs(EARTH.geometry_area_perimeter(shape)[0]) / 1e6 for shape in shapes]
    np.testing.assert_allclose(city.zones["area_km2"], km2, rtol=0.01)


def test_jobs_add_up_and_land_fits_in_its_zone(city):
    jobs = city.zones[[f"jobs_{sector}" for sector in SECTORS]]
    land = city.zones[[f"land_{land_type}_ha" for land_type in LAND_TYPES]]
    assert (jobs.sum(axis=1) == city.zones["jobs"]).all()
    assert (jobs.sum() > 0).all() and (land.sum() > 0).all()
    assert (land.sum(axis=1) < 100 * city.zones["area_km2"]).all()
    assert (city.zones[[f"rent_{land_type}" for land_type in LAND_TYPES]] > 0).all(axis=None)


def test_routes_are_unbroken_with_stops_from_end_to_end(city):
    for route_id, links in city.route_links.merge(city.links, how="left").groupby("route_id"):
        assert list(links["from_node_id"][1:]) == list(links["to_node_id"][:-1])
        assert links["from_node_id"].is_unique
        assert set(links["facility_type"]) <= {"arterial", "collector"}
        km = city.route_stops.loc[city.route_stops["route_id"] == route_id, "km"].to_numpy()
        assert (km[0], km[-1]) == pytest.approx((0, links["length"].sum()), abs=1e-3)
        assert 0.4 <= np.diff(km).min() <= np.diff(km).max() <= 0.6


def test_deadheads_are_the_shortest_drives(city):
    roads = city.links[city.links["facility_type"] != "centroid_connector"]
    nodes = KDTree(points(city.nodes))
    starts = nodes.query(points(city.route_stops.drop_duplicates("route_id")))[1]
    km = dijkstra(road_graph(city, roads), indices=starts)[:, nodes.query(points(city.sites))[1]]
    given = city.distances.pivot(index="route_id", columns="site_id", values="km")
    np.testing.assert_allclose(given.loc[list(city.route_ids), city.sites["site_id"]], km, atol=1e-3)


def test_todays_service_runs_all_day_and_peaks_in_the_morning(city):
    frequency = city.today.frequency
    assert (city.today.running == np.isin(np.arange(24), range(6, 22))).all()
    assert 3 <= frequency[:, 6:22].min() <= frequency.max() <= 12
    assert (frequency[:, 8] > frequency[:, 21]).all()


def test_jiangyin_like_has_the_dimensions_of_the_paper():
    city = generate_city("jiangyin-like", 1)
    assert (len(city.zones), len(city.routes), len(city.sites)) == (265, 30, 70)
    assert (city.links["facility_type"] != "centroid_connector").sum() >= 3_000
    assert city.links["facility_type"].nunique() == 4
    assert city.settings["calibration"]["boardings"] == 272_000
    assert city.route_stops.groupby("route_id")["km"].max().between(9.5, 25).all()
    assert set(city.sites["name"].str.split().str[0]) == {"Terminal", "Stop", "Yard"}


def test_people_and_boardings_follow_the_number_of_routes():
    small, large = generate_city("tiny", routes=4), generate_city("tiny", routes=12)
    assert large.zones["population"].sum() == 3 * small.zones["population"].sum()
    assert large.settings["calibration"]["boardings"] == 3 * small.settings["calibration"]["boardings"]


def test_the_seed_fixes_the_city():
    first, again, other = (generate_city("tiny", seed) for seed in (7, 7, 8))
    for field in fields(first):
        if isinstance(table := getattr(first, field.name), pd.DataFrame):
            pd.testing.assert_frame_equal(table, getattr(again, field.name), check_exact=True)
    assert not first.zones.equals(other.zones)


@pytest.mark.parametrize(
    "bad",
    [{"zones": 1}, {"routes": 0}, {"sites": -3}, {"routes": 2.5}, {"zones": 10**9}, {"seed": -1}],
    ids=str,
)
def test_a_bad_size_is_refused_by_name(bad):
    with pytest.raises(InputError, match=f"{next(iter(bad))} = .*whole number"):
        generate_city("tiny", **bad)


def test_an_unknown_kind_lists_the_known_ones():
    with pytest.raises(InputError, match="tiny, jiangyin-like, metro"):
        generate_city("paris")
