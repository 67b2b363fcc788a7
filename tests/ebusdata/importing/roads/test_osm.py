import math

import osmium
import pytest

from ebusdata.errors import InputError
from ebusdata.importing.roads.osm_tags import directions


def write_extract(town, name="town.osm.pbf", extra=()):
    """The town's streets as ten ways, with a node every half km. Way 3 is the row y = 2."""
    steps = [half / 2 for half in range(9)]
    ways = [
        ([(x, y) for x in steps], {"highway": "primary", "maxspeed": "30 mph", "lanes": "4"})
        for y in range(5)
    ]
    ways += [([(x, y) for y in steps], {"highway": "residential"}) for x in range(5)]
    ways[2][1]["oneway"] = "yes"
    ways += extra
    ids = {point: number for number, point in enumerate(sorted({p for points, _ in ways for p in points}), 1)}
    with osmium.SimpleWriter(town.folder / name) as writer:
        for point, number in ids.items():
            if point != (-2, 0):
                writer.add_node(osmium.osm.mutable.Node(id=number, location=town.place(*point)))
        for number, (points, tags) in enumerate(ways, 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=[ids[p] for p in points], tags=tags))
    return town.folder / name


@pytest.mark.parametrize("name", ["town.osm.pbf", "town.pbf", "town.osm"])
def test_ways_are_cut_at_junctions_and_get_defaults(town, said, name):
    city = town.load(osm=write_extract(town, name))
    links = city.links[city.links["facility_type"] != "centroid_connector"].set_index("link_id")
    assert (len(links), len(city.nodes)) == (76, 25 + 3)
    assert links["length"].to_numpy() == pytest.approx(1, abs=2e-3)
    measures = links[["free_speed", "lanes", "capacity"]]
    assert list(measures.loc["1_1_back"]) == [48.28, 2, 900]
    assert list(measures.loc["3_1"]) == [48.28, 4, 900]
    assert list(measures.loc["6_1"]) == [30, 1, 500]
    assert list(city.route_links["link_id"]) == ["1_1", "1_2", "1_3", "1_4"]
    assert "ODbL" in said(city, "OpenStreetMap")


def test_paths_far_roads_and_missing_nodes_are_left_out(town):
    extra = [
        ([(0.5, 0), (0.5, 1)], {"highway": "footway"}),
        ([(50, 0), (51, 0)], {"highway": "primary"}),
        ([(-2, 0), (-1, 0), (0, 0)], {"highway": "motorway"}),
    ]
    links = town.load(osm=write_extract(town, extra=extra)).links
    assert [name for name in links["link_id"] if name[:3] in ("11_", "12_", "13_")] == ["13_1"]


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({}, [(False, 1), (True, 1)]),
        ({"oneway": "-1"}, [(True, 1)]),
        ({"junction": "roundabout"}, [(False, 1)]),
        ({"highway": "motorway", "oneway": "no"}, [(False, 1), (True, 1)]),
        ({"oneway": "yes", "oneway:bus": "no"}, [(False, 1), (True, 0)]),
        ({"access": "private"}, []),
        ({"access": "no", "motorcar": "yes", "oneway": "yes"}, [(False, 1)]),
        ({"motor_vehicle": "no", "psv": "yes"}, [(False, 0), (True, 0)]),
        ({"highway": "service"}, []),
        ({"highway": "busway", "oneway": "yes"}, [(False, 0)]),
    ],
)
def test_tags_decide_direction_and_access(tags, expected):
    assert [(side.backward, side.cars) for side in directions({"highway": "primary"} | tags)] == expected


def test_unreadable_tags_count_as_missing():
    forward, back = directions(
        {"highway": "primary", "maxspeed": "DE:urban", "lanes": "2;3", "lanes:backward": "3"}
    )
    assert math.isnan(forward.free_speed)
    assert math.isnan(forward.lanes)
    assert back.lanes == 3


def test_wrong_extracts_are_explained(town):
    path = write_extract(town)
    with pytest.raises(InputError, match="Give either"):
        town.load(osm=path, nodes=path)
    town.zones["lat"] += 1
    with pytest.raises(InputError, match="no roads near the zones"):
        town.load(osm=path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="cannot be read as OpenStreetMap"):
        town.load(osm=path)


def test_a_motorway_cut_by_the_edge_of_the_map_brings_traffic(town, said):
    town.zones["population"] *= 100
    motorway = {"highway": "motorway", "lanes": "2"}
    extra = [
        ([(30, 2.1), (7, 2.1), (4, 2)], motorway),
        ([(4, 2), (7, 1.9), (30, 1.9)], motorway),
        ([(0, 1), (-3, 1), (-30, 1)], {"highway": "primary", "lanes": "2"}),
    ]
    city = town.load(osm=write_extract(town, extra=extra))
    trips, nodes = city.external_trips, city.nodes.set_index("node_id")
    for end, carriageway in (("from_node_id", 2.1), ("to_node_id", 1.9)):
        stations = trips[~trips[end].isin(city.zones["node_id"])].groupby(end)["vehicles_per_day"].sum()
        found = {tuple(nodes.loc[node]): vehicles for node, vehicles in stations.items()}
        assert found == pytest.approx({town.place(7, carriageway): 20_000, town.place(-3, 1): 3_000})
    assert said(city, "2 main roads")
