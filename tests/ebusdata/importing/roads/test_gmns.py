import pandas as pd
import pytest
import shapely
from pyproj import Transformer

from ebusdata.city import fingerprint
from ebusdata.errors import InputError
from ebusdata.importing.roads import gmns


def roads(city):
    return city.links[city.links["facility_type"] != "centroid_connector"].set_index("link_id")


@pytest.mark.parametrize(
    ("unit", "per_km", "kmh"),
    [("m", 1000, 40), ("km", 1, 40), ("mi", 0.621371, 40 * 1.609344), ("ft", 3280.84, 40 * 1.609344)],
)
def test_units_are_inferred_from_the_coordinates(town, said, unit, per_km, kmh):
    town.links["length"] = per_km
    city = town.roads()
    assert roads(city)["length"].to_numpy() == pytest.approx(1, abs=1e-5)
    assert set(roads(city)["free_speed"]) == {kmh}
    assert f"in {unit}," in said(city, "Link lengths")


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"length_unit": "mi"}, "Give --length-unit km"),
        ({"length": 1000}, {"length_unit": "km"}, "Give --length-unit m"),
        ({"length": 1000}, {"length_unit": "ft"}, "Give --length-unit m"),
        ({"length": 0.62}, {"length_unit": "km"}, "Give --length-unit mi"),
        ({"length": 40}, {}, "unit is implausible"),
        ({"free_speed": 100}, {"speed_unit": "mph"}, "unit is implausible"),
        ({"free_speed": 11}, {}, "unit is implausible"),
        ({}, {"length_unit": "furlong"}, "Give one of m, km, mi, ft"),
    ],
)
def test_implausible_units_are_refused(town, change, arguments, message):
    town.links = town.links.assign(**change)
    with pytest.raises(InputError, match=message):
        town.load(**arguments)


def test_units_and_projection_may_be_declared_beside_the_links(town):
    degrees = town.nodes[["x_coord", "y_coord"]].to_numpy()
    town.nodes["x_coord"], town.nodes["y_coord"] = Transformer.from_crs(
        4326, 32614, always_xy=True
    ).transform(*degrees.T)
    with pytest.raises(InputError, match=r"nodes.csv, row 2: .* is not in degrees"):
        town.load()
    (town.folder / "config.csv").write_text("long_length,speed,crs\nkilometer,mph,32614\n")
    city = town.load()
    assert city.nodes[["x_coord", "y_coord"]].to_numpy()[:25] == pytest.approx(degrees, abs=1e-6)
    assert set(roads(city)["free_speed"]) == {64.374}


def test_two_way_rows_get_their_way_back(town):
    town.links = town.links[town.links["from_node_id"] < town.links["to_node_id"]].assign(directed=0)
    town.links.loc[town.links["link_id"] == "11-12", "directed"] = 1
    links = roads(town.roads())
    assert len(links) == 79
    assert list(links.loc["00-01_back", ["from_node_id", "to_node_id"]]) == ["n01", "n00"]


def test_rows_that_are_one_way_in_fact_stay_so(town, said):
    town.links = town.links[town.links["link_id"] != "11-12"].assign(directed=0)
    city = town.roads()
    assert set(roads(city).index) == set(town.links["link_id"])
    assert said(city, "one-way")


def test_blank_and_zero_measures_are_filled_by_class(town, said):
    town.links.loc[0, ["facility_type", "free_speed", "lanes", "capacity"]] = "Freeway", None, 0, 0
    town.links.loc[1, ["free_speed", "length"]] = 0, 0.01
    town.links.loc[2:, "free_speed"] = 33
    city = town.roads()
    measures = city.links[["length", "free_speed", "lanes", "capacity"]]
    assert list(measures.loc[0]) == [1, 100, 2, 1900]
    assert list(measures.loc[1]) == pytest.approx([1, 33, 1, 800], abs=1e-3)
    assert "motorway 1900" in said(city, "capacity is missing")


@pytest.mark.parametrize(("capacity", "per_lane"), [(1800, 1800), (3600, 1200), (40_000, 650)])
def test_capacity_ends_up_per_lane_and_hour(town, capacity, per_lane):
    town.links = town.links.assign(lanes=3, capacity=capacity)
    assert set(roads(town.roads())["capacity"]) == {per_lane}


def test_allowed_uses_may_be_words_or_letters(town):
    uses = {"walk;bicycle": 0, "pb": 0, "truck,bus": 0, "cpbt": 1, "AUTO, bike": 1, "": 1, "all": 1}
    town.links["allowed_uses"] = [*uses, *["c"] * (80 - len(uses))]
    assert list(town.roads().links["cars"][: len(uses)]) == list(uses.values())


def test_geometry_is_turned_to_run_from_tail_to_head(town, said):
    bend = [town.place(0, 1), town.place(0.1, 0.5), town.place(0, 0)]
    town.links.loc[0, "WKT"] = shapely.MultiLineString([bend]).wkt
    town.links.loc[1, "WKT"] = "LINESTRING (500000 4000000, 501000 4000000)"
    city = town.load()
    assert shapely.from_wkt(city.links["geometry"][0]).equals_exact(shapely.LineString(bend[::-1]), 1e-5)
    assert "00-10" in said(city, "drawn straight")


def test_columns_may_have_any_name(town):
    clean = fingerprint(town.load())
    town.nodes = town.nodes.rename(columns={"x_coord": "Ost", "y_coord": "Nord"})
    town.zones = town.zones.rename(columns={"population": "EW"}).assign(pop=1)
    assert fingerprint(town.load(columns={"x_coord": "Ost", "y_coord": "Nord", "population": "ew"})) == clean


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "no column 'population' .* --column population=THEIRS"),
        ({"population": "E"}, "no column 'E' among"),
        ({"EW": "population"}, "Did you mean population"),
        ({"population": "EW", "jobs": "AP"}, "no table that could hold jobs has a column 'AP'"),
    ],
)
def test_wrong_column_names_are_explained(town, columns, message):
    town.zones = town.zones.rename(columns={"population": "EW"})
    with pytest.raises(InputError, match=message):
        town.load(columns=columns)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("nodes", "node_id", "n00", "node_id 'n00' is a duplicate of row 2"),
        ("nodes", "x_coord", 0, "longitude 0, .* is over 300 km"),
        ("links", "link_id", "00-01", "link_id '00-01' is a duplicate of row 2"),
        ("links", "link_id", "", "link_id is missing"),
        ("links", "to_node_id", "n99", "to_node_id 'n99' is not in"),
        ("links", "length", -1, "length '-1.0' is negative"),
        ("links", "length", 1000, "length 1000 is implausible"),
        ("links", "free_speed", float("inf"), "free_speed 'inf' is not a finite number"),
        ("links", "free_speed", 999, "free_speed 999 kmh is implausible"),
        ("links", "lanes", 99, "99 lanes are implausible"),
        ("zones", "zone_id", "007", "zone_id '007' is a duplicate of row 2"),
        ("zones", "zone_id", "Total", "this looks like a row of totals"),
        ("zones", "jobs", -5, "jobs '-5.0' is negative"),
        ("zones", "lon", None, "zone 'NA' has no place"),
    ],
)
def test_errors_name_file_row_and_cause(town, table, column, value, message):
    getattr(town, table).loc[1, column] = value
    with pytest.raises(InputError, match=f"{table}.csv, row 3: {message}"):
        town.load()


@pytest.mark.parametrize("where", [{"lon": -100, "lat": 45}, {"lon": 10, "lat": 50}])
@pytest.mark.parametrize("table", ["nodes", "zones", "stops"])
def test_swapped_coordinates_are_recognised(new_town, where, table):
    town = new_town(**where)
    if table == "stops":
        town.feed["stops"] = town.feed["stops"].replace("stop_lon,stop_lat", "stop_lat,stop_lon")
    else:
        *others, x, y = getattr(town, table).columns
        getattr(town, table).columns = [*others, y, x]
    with pytest.raises(InputError, match="look swapped"):
        town.load()


def test_too_many_links_are_refused(town, monkeypatch):
    monkeypatch.setattr(gmns, "MAX_LINKS", 50)
    with pytest.raises(InputError, match=r"links.csv, row 52: more rows than the limit of 50"):
        town.load()


def test_external_trips_are_kept_and_checked(town):
    trips = pd.DataFrame({"from": ["n00", "n44"], "to": ["n44", "n00"], "vehicles_per_day": [120, 80]})
    city = town.load(external_trips=town.csv("through", trips))
    assert city.external_trips.to_numpy().tolist() == trips.to_numpy().tolist()
    town.links = town.links[town.links["from_node_id"] != "n44"]
    with pytest.raises(InputError, match=r"through.csv, row 3: no car can drive from node 'n44'"):
        town.load(external_trips=town.csv("through", trips))


@pytest.mark.parametrize(
    ("text", "words"), [("speed\nknots\n", "unknown unit 'knots'"), ("", "cannot be read")]
)
def test_an_unusable_config_is_reported(town, said, text, words):
    (town.folder / "config.csv").write_text(text)
    assert "config.csv" in said(town.roads(), words)
