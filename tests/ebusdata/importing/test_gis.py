import json
import zipfile

import geopandas
import pytest
import shapely

from ebusdata.errors import InputError
from ebusdata.importing.place_tables import read_places
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.sites import SITE_COLUMNS
from ebusdata.importing.zones.zones import ZONE_COLUMNS

SQUARE = [[10, 50], [10.2, 50], [10.2, 50.2], [10, 50.2], [10, 50]]
POLYGON = {"type": "Polygon", "coordinates": [SQUARE]}


def feature(geometry=POLYGON, properties=(), **members):
    return {
        "type": "Feature",
        "geometry": geometry,
        "properties": {"population": 5, **dict(properties)},
    } | members


def collection(*features):
    return {"type": "FeatureCollection", "features": features}


def read(path, columns=ZONE_COLUMNS, **theirs):
    notes = []
    return read_places(path, columns, Renaming(theirs), 100, notes.append), " ".join(notes)


def read_json(folder, content, **theirs):
    (folder / "z.geojson").write_text(content if isinstance(content, str) else json.dumps(content))
    return read(folder / "z.geojson", **theirs)[0]


def layer(**attributes):
    size = len(next(iter(attributes.values())))
    return geopandas.GeoDataFrame(attributes, geometry=[shapely.Polygon(SQUARE)] * size, crs=4326)


@pytest.mark.parametrize(
    "content",
    [
        collection(feature(id="a")),
        feature(id="a"),
        f"\x1e{json.dumps(feature(id='a'))}\n",
        {"bbox": [10, 50, 11, 51], "title": {"type": "x"}, **collection(feature(id="a", extra=[1]))},
        collection(
            feature(id=7, properties={"zone_id": "a", "Geometry": "square", "tags": {"b": [1, None]}})
        ),
        collection(feature({"type": "Polygon", "coordinates": [[[*p, 3, 4] for p in SQUARE[::-1]]]}, id="a")),
        collection(feature({"type": "MultiPolygon", "coordinates": [[SQUARE]]}, id="a")),
        collection(feature({"type": "GeometryCollection", "geometries": [POLYGON]}, id="a")),
        collection(feature({"type": "MultiPoint", "coordinates": SQUARE[:4]}, id="a")),
        collection(feature(None, {"lon": 10.1, "lat": 50.1}, id="a")),
        collection(feature({"type": "Point", "coordinates": []}, {"lon": 10.1, "lat": 50.1}, id="a")),
    ],
)
def test_every_form_of_geojson_gives_the_same_zone(tmp_path, content):
    (zone,) = read_json(tmp_path, content).itertuples()
    assert (zone.zone_id, zone.population) == ("a", 5)
    assert (zone.x_coord, zone.y_coord) == pytest.approx((10.1, 50.1))


def test_geojson_ids_keep_every_character(tmp_path):
    ids = ["007", "12345678901234567890", "2020-01-02"]
    zones = read_json(tmp_path, collection(*(feature(id=name) for name in ids)))
    assert list(zones["zone_id"]) == ids
    numbered = read_json(tmp_path, collection(feature(id=517700023001000), feature(id=0)))
    assert list(numbered["zone_id"]) == ["517700023001000", "0"]
    both = collection(feature(id="own", properties={"taz": "attribute"}))
    assert list(read_json(tmp_path, both)["zone_id"]) == ["attribute"]
    assert list(read_json(tmp_path, both, zone_id="id")["zone_id"]) == ["own"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (collection(), "has no features"),
        (POLYGON, "no column 'zone_id'"),
        (collection(feature(), feature()), "no column 'zone_id'"),
        (collection(feature(id="a"), feature()), "row 2: id is missing"),
        pytest.param('{"a":' * 100_000, "not a whole GeoJSON", id="deep"),
    ],
)
def test_geojson_that_gives_no_zones_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_json(tmp_path, content)


@pytest.mark.parametrize(
    "shape",
    [shapely.box(179.9, 0, 180, 0.1) | shapely.box(-180, 0, -179.7, 0.1), shapely.box(179.9, 0, -179.7, 0.1)],
)
def test_a_zone_may_straddle_the_date_line(tmp_path, shape):
    (zone,) = read_json(tmp_path, feature(shape.__geo_interface__, id=1)).itertuples()
    assert (zone.x_coord, zone.y_coord, zone.geometry.area) == pytest.approx((-179.9, 0.05, 0.04))


def test_a_geopackage_keeps_ids_in_its_key_and_tables_in_layers(tmp_path):
    path = tmp_path / "town.gpkg"
    layer(zone_id=[101, 205], population=[1, 2]).to_file(path, layer="zones", FID="zone_id")
    layer(fid=[7], grid_kw=[300]).to_file(path, layer="Sites")
    assert list(read(path)[0]["zone_id"]) == ["101", "205"]
    assert read(path, SITE_COLUMNS)[0][["site_id", "grid_kw"]].to_numpy().tolist() == [["7", 300]]
    with pytest.raises(InputError, match="no column 'population'"):
        read(f"{path}#sites")


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized")
def test_the_cut_names_of_a_shapefile_are_recognised(tmp_path):
    layer(site_id=["a"], station_cost=[1250.5], existing_piles=[2], owner=["x"]).to_file(
        tmp_path / "sites.shp"
    )
    layer(zone_id=["a"], total_population=[9]).to_file(tmp_path / "zones.shp")
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for part in tmp_path.glob("*s.*"):
            archive.write(part, part.name)
    sites, notes = read(tmp_path / "both.zip", SITE_COLUMNS)
    assert sites[["station_cost", "existing_piles"]].to_numpy().tolist() == [[1250.5, 2]]
    assert "not read: 'owner'" in notes
    assert list(read(tmp_path / "both.zip")[0]["population"]) == [9]


@pytest.mark.parametrize("declared", [None, "UTF-8", "nonsense"])
@pytest.mark.parametrize(("name", "page"), [("区0", "GBK"), ("Süd", "CP1252"), ("Центр…", "UTF-8")])
def test_a_shapefile_may_lack_its_code_page_or_declare_a_wrong_one(tmp_path, name, page, declared):
    layer(zone_id=[name], population=[1]).to_file(tmp_path / "z.shp", encoding=page)
    (tmp_path / "z.cpg").unlink()
    if declared:
        (tmp_path / "z.cpg").write_text(declared)
    if declared == "UTF-8" != page:
        with pytest.raises(InputError, match=r"not as declared.*\.cpg file"):
            read(tmp_path / "z.shp")
        return
    zones, notes = read(tmp_path / "z.shp")
    assert list(zones["zone_id"]) == [name]
    assert (".cpg file" in notes) == (page != "UTF-8")


def test_a_code_page_that_cannot_be_told_must_be_declared(tmp_path):
    layer(zone_id=["Центр"], population=[1]).to_file(tmp_path / "z.shp", encoding="CP1251")
    assert list(read(tmp_path / "z.shp")[0]["zone_id"]) == ["Центр"]
    (tmp_path / "z.cpg").unlink()
    with pytest.raises(InputError, match=r"row 1: .*ambiguous.*\.cpg file"):
        read(tmp_path / "z.shp")
