import pandas as pd
import pytest
import shapely

from ebusdata.errors import InputError
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.roads.gmns import read_gmns


def read(town):
    notes = []
    files = town.csv("node", town.nodes), town.csv("link", town.links)
    network = read_gmns(*files, Renaming({}), None, None, notes.append)
    who = [
        "c" * car + "b" * int(bus) for car, bus in zip(network.links["cars"], network.for_buses, strict=True)
    ]
    return network.links.assign(who=who), " ".join(notes)


def assert_uses(town, uses, others):
    town.links["allowed_uses"] = [*uses, *[others] * (len(town.links) - len(uses))]
    links, notes = read(town)
    assert dict(zip(uses, links["who"], strict=False)) == uses
    return notes


def test_allowed_uses_are_all_who_may_use_a_link(town):
    closed = ["walk", "WALK, BIKE", "pb", "none", "non-motorized", "motorcycle", "light_rail", "truck"]
    for_buses = ["bus", "Bus Only", "transit_vehicles", "t", "['walk', 'bus']", "no cars"]
    for_cars = ["auto", "SOV;HOV2", "c", "all except bus"]
    for_both = ["", "NaN", "ALL", "motor_vehicle", "auto|transit", "cpbt", "car bus"]
    kinds = {"": closed, "b": for_buses, "c": for_cars, "cb": for_both}
    assert_uses(town, {use: who for who, uses in kinds.items() for use in uses}, "auto,bus")


def test_a_file_that_seldom_names_buses_lets_them_go_with_cars(town):
    notes = assert_uses(town, {"auto": "cb", "auto,bus": "cb", "walk": "", "xyz": "b"}, "auto")
    assert "wherever cars may" in notes
    assert "unknown, and taken to bar cars: xyz" in notes


def test_uses_may_be_groups_of_groups(town):
    groups = {
        "GP": "light, bus",
        "light": "sov,hov2",
        "soft": "walk,bike",
        "loop": "loop,bus",
        "all": "walk,sov",
    }
    town.csv("use_group", pd.DataFrame(groups.items(), columns=["use_group", "uses"]))
    assert_uses(town, {"gp": "cb", "light": "c", "soft": "", "soft,loop": "b", "all": "c"}, "GP")


def test_a_bus_goes_round_a_crosswalk_however_many_there_are(town):
    walks = town.links.assign(link_id="w" + town.links["link_id"], allowed_uses="walk", free_speed=5, lanes=0)
    streets = town.links[town.links["link_id"] != "20-30"]
    town.links = pd.concat([streets, walks])
    town.trip("A", [(0, 0), (2, 0), (3, 0)], step=15)
    driven = town.load().route_links["link_id"]
    assert len(driven) == 5
    assert set(driven) <= set(streets["link_id"])


def test_nan_is_a_blank_in_every_column(town):
    town.nodes = town.nodes.assign(zone_id="NaN", is_centroid="NaN")
    town.links = town.links.assign(geometry="NaN", geometry_id="NaN", allowed_uses="NaN").astype(str)
    town.links.loc[0, ["length", "free_speed", "lanes", "capacity", "facility_type"]] = "NaN"
    first = read(town)[0].iloc[0]
    assert list(first[["free_speed", "lanes", "capacity", "facility_type", "who"]]) == [40, 1, 700, "", "cb"]


def test_geometry_may_stand_in_its_own_table_in_any_format(town):
    bend = shapely.LineString([town.place(0, 0), town.place(0.3, 0.5), town.place(0, 1)])
    town.links["geometry_id"] = town.links["link_id"].map({"00-01": 1, "01-00": 1, "00-10": 2})
    assert "no geometry.csv" in read(town)[1]
    for text in (bend.wkt, shapely.to_geojson(bend), bend.wkb_hex):
        town.csv("geometry", pd.DataFrame({"geometry_id": [1], "geometry": text}))
        links, notes = read(town)
        drawn = links.set_index("link_id")["geometry"]
        assert (drawn["00-01"], drawn["01-00"], drawn["00-10"]) == (bend, bend.reverse(), None)
        assert "not there are drawn straight: 00-10" in notes
    town.csv("geometry", pd.DataFrame({"geometry_id": [1], "geometry": "LINESTRING (1"}))
    with pytest.raises(InputError, match=r"geometry.csv, row 2: .* not valid WKT"):
        read(town)


def test_the_table_of_lanes_takes_bus_lanes_from_cars(town):
    town.links.loc[:3, "lanes"] = [3, float("nan"), 1, 2]
    lanes = [(0, "bus"), (1, "all"), (1, "auto"), (1, "parking"), (2, "bus"), (3, "bike")]
    rows = [(town.links["link_id"][row], uses) for row, uses in lanes]
    town.csv("lane", pd.DataFrame(rows, columns=["link_id", "allowed_uses"]))
    town.csv("movement", pd.DataFrame({"mvmt_id": [1]}))
    links, notes = read(town)
    assert links[["lanes", "who"]][:4].to_numpy().tolist() == [[2, "cb"], [2, "cb"], [1, "b"], [2, "cb"]]
    assert "movement.csv not read" in notes
