import gzip

import numpy as np
import pytest

from ebusdata.errors import InputError
from ebusdata.importing.roads.osm import read_osm
from ebusdata.importing.roads.osm_tags import directions, passes


def tags(text):
    return dict(tag.split("=") for tag in text.split())


def sides(text):
    return directions({"highway": "primary"} | tags(text))


@pytest.mark.parametrize(
    ("text", "forward", "backward"),
    [
        ("bus=no", "c", "c"),
        ("psv=no bus=yes", "cb", "cb"),
        ("psv=yes bus=no vehicle=no", "", ""),
        ("motorcar=no", "b", "b"),
        ("access=no motorcar=yes", "c", "c"),
        ("access=no bus=permissive", "b", "b"),
        ("access=no motor_vehicle=destination", "cb", "cb"),
        ("access=emergency", "", ""),
        ("access=taxi;bus", "b", "b"),
        ("motor_vehicle=agricultural;forestry", "", ""),
        ("motor_vehicle=delivery;destination", "cb", "cb"),
        ("access=private vehicle=unknown", "", ""),
        ("vehicle:backward=no bus:backward=designated", "cb", "b"),
        ("motor_vehicle:forward=no", "", "cb"),
        ("oneway=yes busway:left=opposite_lane", "cb", "b"),
        ("oneway=-1 busway=opposite_lane", "b", "cb"),
        ("oneway=yes busway:right=lane", "cb", ""),
        ("oneway=yes busway:left=lane busway:left:oneway=-1", "cb", "b"),
        ("oneway=yes lanes:psv:backward=1", "cb", "b"),
        ("oneway=yes psv:backward=yes", "cb", "b"),
        ("oneway=yes bus=yes", "cb", ""),
        ("oneway=yes oneway:psv=no oneway:bus=yes", "cb", ""),
        ("oneway=yes oneway:bus=-1", "c", "b"),
        ("oneway:bus=yes", "cb", "c"),
        ("oneway:motor_vehicle=yes", "cb", ""),
        ("oneway=yes lanes=1 lanes:bus=1", "b", ""),
        ("lanes=2 lanes:bus:backward=1", "cb", "b"),
        ("highway=busway access=no", "b", "b"),
        ("highway=service access=yes", "", ""),
        ("highway=pedestrian psv=permissive", "b", "b"),
        ("highway=service oneway=yes busway=opposite_lane", "", "b"),
    ],
)
def test_the_most_specific_tag_decides_for_cars_and_for_buses(text, forward, backward):
    who = {side.backward: "c" * side.cars + "b" * side.buses for side in sides(text)}
    assert (who.get(False, ""), who.get(True, "")) == (forward, backward)


@pytest.mark.parametrize(
    ("text", "lanes"),
    [
        ("lanes=4 lanes:psv=2", [1, 1]),
        ("lanes=3 lanes:bus=1", [1, 1]),
        ("lanes=3 lanes:forward=2", [2, 1]),
        ("lanes=5 lanes:both_ways=1", [2, 2]),
        ("lanes=4 lanes:bus:forward=1", [1, 2]),
        ("lanes=3 lanes:bus:backward=1", [1, 1]),
        ("lanes=5 lanes:backward=2 bus:lanes:forward=||designated", [2, 2]),
        ("lanes=3 lanes:forward=2 busway:right=lane", [1, 1]),
        ("lanes=6 busway=lane", [2, 2]),
        ("oneway=yes lanes=3 lanes:bus=1", [2]),
        ("oneway=yes lanes=3 lanes:bus=1 psv:lanes=yes|yes|designated busway:right=lane", [2]),
        ("oneway=yes lanes=3 motor_vehicle:lanes=yes|yes|no", [2]),
        ("oneway=yes lanes=2 vehicle:lanes=yes|no|yes bicycle:lanes=no|designated|no", [2]),
        ("oneway=yes lanes=1 busway=lane", [1]),
        ("oneway=yes lanes=2 oneway:bus=no lanes:bus:backward=1", [1]),
        ("oneway=yes lanes=4 oneway:bus=no lanes:bus=2", [2]),
        ("oneway=yes lanes=1 oneway:bus=no", [1]),
        ("oneway=-1 lanes=3 busway=opposite_lane", [2]),
    ],
)
def test_cars_get_the_lanes_that_buses_and_the_other_direction_leave(text, lanes):
    assert [side.lanes for side in sides(text) if side.cars] == lanes


@pytest.mark.parametrize(
    ("text", "cars", "buses"),
    [
        ("barrier=bollard", False, False),
        ("barrier=bollard psv=yes", False, True),
        ("barrier=bollard motor_vehicle=yes", True, True),
        ("barrier=bus_trap access=no", False, True),
        ("barrier=lift_gate", True, True),
        ("barrier=gate locked=yes", False, False),
        ("barrier=gate access=private bus=yes", False, True),
        ("barrier=toll_booth", True, True),
    ],
)
def test_barriers_stop_whom_their_kind_and_tags_say(text, cars, buses):
    assert passes(tags(text)) == (cars, buses)


def node(number, text="", extra=""):
    keys = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags(text).items())
    return f'<node id="{number}" lon="{10 + abs(number) / 100}" lat="50" {extra}>{keys}</node>'


def way(number, nodes, extra="", text="highway=primary oneway=yes"):
    keys = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags(text).items())
    refs = "".join(f'<nd ref="{ref}"/>' for ref in nodes)
    return f'<way id="{number}" {extra}>{refs}{keys}</way>'


def links(path, *objects):
    content = "\n".join(['<?xml version="1.0"?><osm version="0.6">', *objects, "</osm>"]).encode()
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    network = read_osm(path, np.array([[10.0, 50.0], [10.1, 50.0]]), lambda _: None)
    return network.links.assign(for_buses=network.for_buses).set_index("link_id")


def test_a_barrier_closes_the_links_that_it_touches(tmp_path):
    nodes = [node(1), node(2), node(3, "barrier=bus_trap"), node(4), node(5, "barrier=block"), node(6)]
    found = links(
        tmp_path / "m.osm", *nodes, way(1, [1, 2]), way(2, [2, 3, 4]), way(3, [4, 5]), way(4, [5, 6])
    )
    assert list(found["cars"]) == [1, 0, 0, 0]
    assert list(found["for_buses"]) == [True, True, False, False]


@pytest.mark.parametrize("name", ["m.osm", "m.osm.gz"])
def test_an_edited_file_is_read_as_its_editor_shows_it(tmp_path, name):
    found = links(
        tmp_path / name,
        way(-7, [1, -2, 3], "action='modify'"),
        *(node(4), node(3, "barrier=block", "action='delete'"), node(1), node(-2)),
        way(1, [1, 3], "action='delete'"),
        way(2, [1, 4], 'visible="false"'),
        way(3, [3, 4], 'version="2"'),
        way(3, [4, 3], 'version="1"'),
    )
    assert found[["from_node_id", "to_node_id", "cars"]].T.to_dict("list") == {
        "-7_1": ["1", "3", 1],
        "3_1": ["3", "4", 1],
    }


def test_ways_may_carry_their_own_places(tmp_path):
    placed = way(1, ['1" lon="10" lat="50', '2" lon="10.01" lat="50'])
    assert list(links(tmp_path / "m.osm", placed)["length"]) == pytest.approx([0.715], abs=1e-3)


def test_a_history_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="history or changes"):
        links(tmp_path / "m.osh", node(1), node(2), way(1, [1, 2]))
