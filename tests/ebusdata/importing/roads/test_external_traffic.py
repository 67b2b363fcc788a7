"""The traffic that the import assumes at the edge of a map."""

import math

import numpy as np
import pandas as pd
import pytest

from ebusdata.city import read_city, write_city
from ebusdata.importing.roads.external_traffic import EXTERNAL, assume_external_trips


@pytest.fixture
def town(town):
    """With people enough that they do not limit the traffic."""
    town.zones["population"] *= 100
    return town


def add_road(town, node, place, junction, kind, lanes=2, ways="in out", capacity=1900):
    """From a junction to a new node, or to an earlier one if there is no `place`."""
    if place:
        town.nodes.loc[len(town.nodes)] = [node, *town.place(*place)]
    for way in ways.split():
        ends = (node, junction) if way == "in" else (junction, node)
        town.links.loc[len(town.links)] = ["-".join(ends), *ends, 1, 1.0, 60.0, lanes, capacity, kind]


def assumed(town):
    city = town.map()
    city.external_trips = assume_external_trips(city.network, city.zones, city.assumptions.append)
    return city


def at_stations(city, end):
    trips = city.external_trips
    return trips[~trips[end].isin(city.zones["node_id"])].groupby(end)["vehicles_per_day"].sum().to_dict()


def expect(city, entering, leaving=None):
    assert at_stations(city, "from_node_id") == pytest.approx(entering, rel=1e-4)
    assert at_stations(city, "to_node_id") == pytest.approx(leaving or entering, rel=1e-4)


def between(city):
    return city.external_trips.set_index(["from_node_id", "to_node_id"])["vehicles_per_day"]


def test_main_roads_that_end_at_the_edge_carry_traffic_by_class_and_lanes(town, said):
    add_road(town, "west", (-1, 2), "n02", "freeway")
    add_road(town, "east", (5, 2), "n42", "freeway", lanes=3)
    add_road(town, "north", (2, 5), "n24", "primary")
    city = town.load()
    expect(city, {"west": 20_000, "east": 30_000, "north": 6_000})
    assert between(city)["west", "east"] == between(city)["east", "west"] == 10_000
    assert ("north", "west") not in between(city)
    first, second = between(city)["north"][city.zones["node_id"][:2]]
    farther_km = math.dist((2, 5), (0.9, 1.2)) - math.dist((2, 5), (3.1, 0.8))
    assert first / second == pytest.approx(100_200 / 250_350 * math.exp(-farther_km / 15), rel=1e-3)
    sentence = said(city, "No external trips were given")
    assert all(words in sentence for words in ("56,000", "3 main roads", "20,000 of them", "delete"))


def test_nobody_passes_through_to_leave_on_the_same_side(town):
    add_road(town, "a", (-1, 1), "n01", "freeway")
    add_road(town, "b", (-1, 3), "n03", "freeway")
    city = assumed(town)
    expect(city, {"a": 20_000, "b": 20_000})
    assert ("a", "b") not in between(city)


def test_the_carriageways_of_a_divided_road_make_one_station(town, said):
    add_road(town, "in", (-1, 2.1), "n02", "motorway", ways="in")
    add_road(town, "out", (-1.4, 1.9), "n02", "motorway", ways="out")
    add_road(town, "lone", (5, 2), "n42", "motorway", ways="in")
    add_road(town, "tip", (2.5, 6), "n24", "trunk", ways="in")
    add_road(town, "tip", None, "n34", "trunk", ways="out")
    city = assumed(town)
    expect(city, {"in": 20_000, "tip": 6_000}, {"out": 20_000, "tip": 6_000})
    assert said(city, "2 main roads")


def test_inner_dead_ends_small_roads_bends_and_islands_are_not_stations(town, said):
    add_road(town, "inside", (2.5, 2.5), "n22", "primary")
    add_road(town, "lane", (-1, 2), "n02", "residential")
    add_road(town, "bend", (5, 2.5), "n42", "primary")
    add_road(town, "bend", None, "n43", "primary")
    add_road(town, "island", (2, 6), "n24", "footway", ways="")
    add_road(town, "far", (2, 7), "island", "motorway")
    city = assumed(town)
    assert city.external_trips is None
    assert "--external-trips" in said(city, "No external station")


def test_a_road_that_stops_short_on_a_wide_map_is_at_a_coast(town):
    add_road(town, "harbour", (-1, 2), "n02", "primary")
    add_road(town, "east", (9, 2), "n42", "primary")
    expect(assumed(town), {"harbour": 6_000, "east": 6_000})
    add_road(town, "north", (2, 9), "n24", "primary")
    add_road(town, "south", (2, -5), "n20", "primary")
    expect(assumed(town), {"east": 6_000, "north": 6_000, "south": 6_000})


@pytest.mark.parametrize("listed_as_zone", [False, True])
def test_marked_stations_are_the_only_ones_and_copy_their_road(town, said, listed_as_zone):
    add_road(town, "station", (-1, 2), "n02", "external_station_connector", lanes=9)
    add_road(town, "east", (5, 2), "n42", "freeway")
    if listed_as_zone:
        town.zones.loc[3] = ["outside", 0, 0, *town.place(-1, 2)]
        town.zones["node_id"] = ["", "", "", "station"]
    city = assumed(town)
    assert between(city)["station"].sum() == pytest.approx(3_000)
    assert "east" not in set(city.external_trips["from_node_id"])
    assert said(city, "1 external station ")


def test_traffic_is_limited_by_capacity_and_by_population(town, said):
    add_road(town, "west", (-1, 2), "n02", "freeway", capacity=500)
    add_road(town, "north", (2, 5), "n24", "primary")
    expect(assumed(town), {"west": 8 * 2 * 500, "north": 6_000})
    town.zones["population"] = [1_000, 1_000, 800]
    city = assumed(town)
    expect(city, {"west": 800, "north": 600})
    assert said(city, "lowered")


def test_the_table_stays_small_with_many_stations_and_zones(town, said):
    for number in range(50):
        angle = math.pi * number / 25
        place = 2 + 3.5 * math.cos(angle), 2 + 3.5 * math.sin(angle)
        add_road(town, f"g{number}", place, "n22", "primary", lanes=1 + (number >= 18))
    town.links.loc[town.links["facility_type"] == "primary", "length"] = 3.5
    places = np.random.default_rng(0).uniform(0, 4, (1500, 2))
    rows = [(f"z{number}", 400, 100, *town.place(*place)) for number, place in enumerate(places)]
    town.zones = pd.DataFrame(rows, columns=town.zones.columns)
    city = assumed(town)
    expect(city, {f"g{number}": 6_000 for number in range(18, 50)})
    assert len(city.external_trips) <= 2 * EXTERNAL.max_stations * EXTERNAL.max_zones_per_station
    assert city.zones["node_id"].isin(city.external_trips["to_node_id"]).mean() > 0.95
    assert said(city, "the largest of 50")


def test_the_assumption_can_be_replaced_or_switched_off(town, tmp_path):
    add_road(town, "west", (-1, 2), "n02", "freeway")
    own = pd.DataFrame({"from_node_id": ["west"], "to_node_id": ["n44"], "vehicles_per_day": [70.0]})
    assert between(town.load(external_trips=town.csv("own", own))).to_dict() == {("west", "n44"): 70}
    assert town.load(external_trips=town.csv("none", own[:0])).external_trips is None
    write_city(town.load(), tmp_path / "city")
    expect(read_city(tmp_path / "city"), {"west": 20_000})
    (tmp_path / "city" / "external_trips.csv").unlink()
    assert read_city(tmp_path / "city").external_trips is None
