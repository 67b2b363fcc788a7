import numpy as np
import pandas as pd
import pytest

from ebusdata.city import fingerprint, read_city, write_city
from ebusdata.errors import InputError


def eastwards(town):
    return town.nodes["node_id"].str[1].astype(float)


@pytest.mark.parametrize(
    ("length", "declared", "metres"), [(1, None, 100), (0.621371, None, 30.48), (0.621371, "meter", 100)]
)
def test_heights_are_read_in_metres(town, said, length, declared, metres):
    town.nodes["z_coord"] = (100 * eastwards(town)).mask(town.nodes["node_id"] == "n44", -9999)
    town.links["length"] = length
    if declared:
        town.csv("config", pd.DataFrame({"short_length": [declared]}))
    roads = town.roads()
    heights = roads.network.nodes.set_index("node_id")["z_coord"]
    assert heights["n10"] == metres and np.isnan(heights["n44"])
    assert "n44" in said(roads, "Heights that no road has")


def test_the_way_back_has_the_opposite_grade(town):
    town.links = town.links[town.links["from_node_id"] < town.links["to_node_id"]].assign(directed=0, grade=3)
    grades = town.load().links.set_index("link_id")["grade"]
    assert (grades["00-10"], grades["00-10_back"]) == (3, -3)


def test_only_heights_that_differ_reach_the_folder_and_the_fingerprint(town, tmp_path):
    flat = fingerprint(town.load())
    town.nodes["z_coord"], town.links["grade"] = 0, 0
    assert fingerprint(town.load()) == flat
    town.nodes["z_coord"] = eastwards(town).mask(town.nodes["node_id"] == "n44")
    city = town.load()
    write_city(city, tmp_path / "city")
    again = read_city(tmp_path / "city")
    heights = again.nodes.set_index("node_id")["z_coord"]
    assert heights["n10"] == 1 and np.isnan(heights["n44"])
    assert fingerprint(again) == fingerprint(city) != flat


def test_a_cliff_on_a_bus_route_is_refused(town):
    town.nodes["z_coord"] = 1000 * eastwards(town)
    with pytest.raises(InputError, match="from node 'n00' at 0 m to node 'n10' at 1000 m in 1000 m"):
        town.load()
    town.nodes["z_coord"], town.links["grade"] = 0, 60
    with pytest.raises(InputError, match="grade of 60%"):
        town.load()
