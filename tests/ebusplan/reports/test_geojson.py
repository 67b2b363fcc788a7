import json
from dataclasses import replace

import geopandas
import numpy as np
import pytest
from pyproj import Geod

import ebusplan
from ebusplan.reports.plan.base_map import Places


@pytest.fixture(scope="module")
def layer(run_folder):
    return geopandas.read_file(run_folder / "plan.geojson")


def test_a_gis_reads_the_stations_where_their_sites_are(layer, run):
    assert layer.crs.to_epsg() == 4326
    stations = layer[layer["kind"] == "station"].set_index("site_id").loc[run.stations["site_id"]]
    sites = run.sites.set_index("site_id").loc[stations.index]
    assert stations["piles"].tolist() == run.stations["piles"].tolist()
    assert stations["buses"].sum() == run.summary["buses"]
    np.testing.assert_allclose(stations.get_coordinates(), sites[["x_coord", "y_coord"]], atol=1e-6)


def test_each_route_runs_from_its_terminal_for_the_length_of_its_links(layer, run):
    km = run.city.route_links.merge(run.city.links).groupby("route_id")["length"].sum()
    stations = layer[layer["kind"] == "station"].set_index("site_id").geometry
    for route, site in zip(run.routes["route_id"], run.routes["site_id"], strict=True):
        shapes = layer[layer["route_id"] == route].set_index("kind").geometry
        assert Geod(ellps="WGS84").geometry_length(shapes["route"]) / 1000 == pytest.approx(
            km[route], rel=0.02
        )
        assert shapes["route"].coords[0] == pytest.approx(shapes["terminal"].coords[0], abs=1e-5)
        assert list(shapes["deadhead"].coords) == [shapes["terminal"].coords[0], stations[site].coords[0]]


def test_links_drawn_backwards_still_make_one_line(run):
    straight = Places(run)
    links = run.city.links.assign(geometry=[line.reverse().wkt for line in straight.links])
    backwards = Places(replace(run, city=replace(run.city, links=links)))
    assert all(a.equals_exact(b, 1e-9) for a, b in zip(straight.routes, backwards.routes, strict=True))


def test_a_route_that_leaves_the_map_is_not_joined_across_the_gap(run):
    driven = run.city.route_links
    cut = Places(replace(run, city=replace(run.city, route_links=driven.drop(driven.index[2]))))
    assert [route.geom_type for route in cut.routes] == ["MultiLineString", *["LineString"] * 3]


def test_a_plan_without_coordinates_keeps_its_properties(sited, tmp_path):
    path = ebusplan.report(sited, tmp_path).with_name("plan.geojson")
    features = json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)["features"]
    assert [feature["geometry"] for feature in features] == [None] * 3
    layer = geopandas.read_file(path)
    assert layer["route_id"].dropna().tolist() == ["007", "NA"]
    assert layer["piles"].dropna().tolist() == sited.stations["piles"].tolist()
