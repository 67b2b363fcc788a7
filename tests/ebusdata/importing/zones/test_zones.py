import zipfile
from itertools import product

import geopandas
import pandas as pd
import pytest
import shapely

from ebusdata.errors import InputError
from ebusdata.geography.earth import XY
from ebusdata.importing.zones import zones as zone_reader


def squares(town, size=2.0):
    """Zones that tile the town, with 100, 200, ... residents."""
    corners = list(product([size * step for step in range(round(4 / size))], repeat=2))
    shapes = [
        shapely.Polygon([town.place(x + u * size, y + v * size) for u, v in ((0, 0), (1, 0), (1, 1), (0, 1))])
        for x, y in corners
    ]
    numbers = range(1, len(shapes) + 1)
    table = {
        "zone_id": [f"{n:03}" for n in numbers],
        "population": [100 * n for n in numbers],
        "jobs": 50.125,
    }
    return geopandas.GeoDataFrame(table, geometry=shapes, crs=4326)


def assert_are_the_squares(town, city):
    assert list(city.zones["zone_id"]) == ["001", "002", "003", "004"]
    assert list(city.zones["population"]) == [100, 200, 300, 400]
    assert set(city.zones["jobs"]) == {50.125}
    assert city.zones["area_km2"].to_numpy() == pytest.approx(4, rel=1e-3)
    centroid = city.nodes.set_index("node_id").loc[city.zones["node_id"][1], XY]
    assert tuple(centroid) == pytest.approx(town.place(1, 3), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("z.geojson", 4326),
        ("z.geojson", 3857),
        ("z.gpkg", 32614),
        ("z.shp", 4269),
        ("z.shp", 2266),
        ("z.shp.zip", 32614),
    ],
)
def test_gis_files_may_be_in_any_declared_projection(town, name, crs):
    squares(town).assign(lon=5e5, lat=4e6).to_crs(crs).to_file(town.folder / name)
    assert_are_the_squares(town, town.map(zones=town.folder / name))


def test_a_zipped_shapefile_may_lie_in_a_folder(town):
    squares(town).to_file(town.folder / "z.shp")
    with zipfile.ZipFile(town.folder / "taz.zip", "w") as archive:
        for part in town.folder.glob("z.*"):
            archive.write(part, f"export/{part.name}")
    assert_are_the_squares(town, town.map(zones=town.folder / "taz.zip"))


@pytest.mark.parametrize(("prefix", "crs"), [("", 4326), ("SRID=32614;", 32614)])
def test_a_csv_may_hold_polygons(town, prefix, crs):
    town.zones = squares(town).to_crs(crs).to_wkt(rounding_precision=8).rename(columns={"geometry": "WKT"})
    town.zones["WKT"] = prefix + town.zones["WKT"]
    assert_are_the_squares(town, town.load())


def test_whole_ids_stored_as_reals_lose_their_point(town):
    squares(town).assign(zone_id=[1.0, 2.0, 3.0, 40.0]).to_file(town.folder / "z.shp")
    assert list(town.map(zones=town.folder / "z.shp").zones["zone_id"]) == ["1", "2", "3", "40"]


def test_a_polygon_that_crosses_itself_is_repaired(town):
    zones = squares(town)
    zones.loc[0, "geometry"] = shapely.Polygon([town.place(*p) for p in ((0, 0), (2, 2), (2, 0), (0, 2))])
    town.zones = zones.to_wkt()
    assert town.map().zones["area_km2"][0] == pytest.approx(2, rel=1e-3)


def test_unusable_gis_files_are_explained(town):
    squares(town).to_crs(32614).to_file(town.folder / "z.shp")
    (town.folder / "z.prj").unlink()
    with pytest.raises(InputError, match="declares no projection"):
        town.load(zones=town.folder / "z.shp")
    (town.folder / "z.dbf").unlink()
    with pytest.raises(InputError, match=r"its \.dbf file is missing"):
        town.load(zones=town.folder / "z.shp")
    for text in ('{"type": "FeatureCol', "zone_id,population\n"):
        (town.folder / "z.geojson").write_text(text)
        with pytest.raises(InputError, match="Export it again"):
            town.load(zones=town.folder / "z.geojson")
    for layer in ("a", "b"):
        squares(town).to_file(town.folder / "z.gpkg", layer=layer)
    with pytest.raises(InputError, match=r"several layers \(a, b\)"):
        town.load(zones=town.folder / "z.gpkg")


def test_an_error_in_a_gis_file_names_its_feature(town):
    squares(town).assign(jobs=[1, 2, -3, 4]).to_file(town.folder / "z.gpkg")
    with pytest.raises(InputError, match=r"z.gpkg, row 3: jobs '-3' is negative"):
        town.load(zones=town.folder / "z.gpkg")


@pytest.mark.parametrize(
    "names", [("Longitude", "Latitude"), ("X", "Y"), ("lng", "lat"), ("centroid_x", "centroid_y")]
)
def test_coordinates_go_by_their_usual_names(town, names):
    town.zones.columns = [*town.zones.columns[:3], *names]
    city = town.map()
    assert list(city.zones["zone_id"]) == ["007", "NA", "Süd"]
    assert tuple(city.nodes.set_index("node_id").loc["zone_NA", XY]) == town.place(3.1, 0.8)


def test_connectors_run_both_ways_to_streets_but_not_motorways(town):
    town.links.loc[town.links["from_node_id"] == "n11", "facility_type"] = "motorway"
    links = town.map().links
    outward, inward = links[links["from_node_id"] == "zone_007"], links[links["to_node_id"] == "zone_007"]
    assert list(outward["to_node_id"]) == list(inward["from_node_id"])
    assert outward["to_node_id"].iloc[0] == "n12"
    assert outward["length"].iloc[0] == pytest.approx((0.1**2 + 0.8**2) ** 0.5, abs=1e-3)
    assert "n11" not in set(outward["to_node_id"])


def test_centroids_of_the_network_are_used_and_repaired(town, said):
    town.zones = town.zones.drop(columns=["lon", "lat"])
    places = {"007": (0.9, 1.2), "NA": (3.1, 0.8), "Süd": (2.2, 3.1)}
    centroids = [(f"c{zone}", *town.place(*place), zone) for zone, place in places.items()]
    town.nodes = pd.concat([town.nodes, pd.DataFrame(centroids, columns=[*town.nodes, "zone_id"])])
    ends = [("a", "c007", "n11"), ("b", "n11", "c007"), ("c", "cNA", "n31")]
    connectors = pd.DataFrame(ends, columns=town.links.columns[:3]).assign(
        directed=1, facility_type="Centroid Connector"
    )
    town.links = pd.concat([town.links, connectors])
    city = town.load()
    assert list(city.zones["node_id"]) == ["c007", "cNA", "cSüd"]
    assert said(city, "could not both reach and leave").endswith("NA, Süd.")
    assert list(city.links["link_id"][city.links["to_node_id"] == "c007"]) == ["b"]


def test_blank_counts_are_zero_and_reported(town, said):
    town.zones.loc[1, ["population", "jobs"]] = None
    city = town.map()
    assert list(city.zones["population"]) == [1000, 0, 500]
    assert list(city.zones["jobs"]) == [200, 0, 1500]
    assert "1 zone (NA)" in said(city, "population is blank")


def test_jobs_are_assumed_where_there_are_none(town, said):
    town.zones = town.zones.drop(columns="jobs")
    city = town.map()
    assert list(city.zones["jobs"]) == pytest.approx([450, 1125.225, 225], abs=0.01)
    assert said(city, "no jobs")
    town.zones = town.zones.assign(jobs_retail=[1, 2, 3], jobs_health=[10, None, 30])
    assert list(town.map().zones["jobs"]) == [11, 2, 33]


def test_areas_may_be_in_acres(town):
    town.zones["ACRES"] = 640
    assert town.map().zones["area_km2"].to_numpy() == pytest.approx(2.59, abs=1e-3)


def test_zones_far_from_the_roads_are_left_out(town, said):
    town.zones.loc[3] = "far", 70, 7, *town.place(40, 0)
    city = town.map()
    assert len(city.zones) == 3
    assert said(city, "from any road").endswith("70 residents: far.")


def test_merging_keeps_totals_and_covers_the_same_area(town):
    fine = squares(town, 0.25).assign(no_car_share=[0.1, 0.5] * 128, jobs_retail=10.0)
    town.zones = fine.to_wkt(rounding_precision=8)
    zones = town.load(max_zones=10).zones
    assert len(zones) == 10
    for name in ("population", "jobs", "jobs_retail"):
        assert zones[name].sum() == pytest.approx(fine[name].sum())
    assert zones["no_car_share"] @ zones["population"] == pytest.approx(
        fine["no_car_share"] @ fine["population"]
    )
    assert zones["area_km2"].sum() == pytest.approx(16, rel=1e-3)
    assert zones["area_km2"].max() < 4
    assert shapely.area(shapely.from_wkt(zones["geometry"])).sum() == pytest.approx(
        fine.union_all().area, rel=1e-3
    )
    assert len(town.load(max_zones=300).zones) == 256


def test_too_many_zones_point_to_merging(town, monkeypatch):
    monkeypatch.setattr(zone_reader, "MAX_ZONES", 2)
    with pytest.raises(InputError, match=r"row 4: more rows than the limit of 2.* --max-zones can merge"):
        town.load()
    assert len(town.load(max_zones=2).zones) == 2
