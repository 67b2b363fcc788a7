from itertools import pairwise

import numpy as np
import pytest

from ebusdata.city import fingerprint, read_city, write_city
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.day import timetable
from ebusdata.importing.routes.map_matching import MATCHING


def path(city, route="A"):
    return " ".join(city.route_links["link_id"][city.route_links["route_id"] == route])


def test_a_route_follows_its_shape_and_not_the_shortest_way(town):
    town.trip("A", [(0, 0), (2, 0)], shape=[(0, 0), (0, 1), (2, 1), (2, 0), (4, 0)])
    city = town.load()
    assert path(city) == "00-01 01-11 11-21 21-20"
    assert list(city.route_stops["km"]) == pytest.approx([0, 4], abs=1e-3)
    assert city.routes.loc[0, ["off_map_km", "scheduled_minutes"]].tolist() == [0, 5]


STEPS = {"E": (1, 0), "W": (-1, 0), "N": (0, 1), "S": (0, -1)}


@pytest.mark.parametrize("with_shape", [False, True])
@pytest.mark.parametrize("steps", ["EENWSSWWNE", "NNSSEWWEEENSSS"], ids=["loops", "spurs"])
def test_a_walk_is_recovered_with_its_loops_and_spurs(town, steps, with_shape):
    walk = [(2, 2)]
    for step in steps:
        x, y = np.add(walk[-1], STEPS[step]).tolist()
        walk += [(x, y)] if 0 <= min(x, y) <= max(x, y) <= 4 else []
    noisy = (walk + np.random.default_rng(0).uniform(-0.02, 0.02, (len(walk), 2))).round(3).tolist()
    town.trip("A", walk, shape=noisy if with_shape else ())
    city = town.load()
    assert path(city) == " ".join(f"{x}{y}-{u}{v}" for (x, y), (u, v) in pairwise(walk))
    assert list(city.route_stops["km"]) == pytest.approx(range(len(walk)), abs=1e-3)


def test_one_way_streets_and_footpaths_are_respected(town):
    town.links = town.links[town.links["link_id"] != "10-20"]
    town.links.loc[town.links["link_id"] == "11-21", "facility_type"] = "footway"
    town.trip("A", [(0, 1), (1, 1), (2, 1), (3, 1)])
    assert path(town.load()) == "01-11 11-12 12-22 22-21 21-31"


def test_a_long_detour_between_stops_is_pointed_out(town, said):
    town.links = town.links[town.links["link_id"] != "11-21"]
    town.trip("A", [(0, 1), (1, 1), (2, 1)])
    town.trip("B", [(0, 3), (1, 3), (2, 3)])
    city = town.load()
    assert [len(path(city, route).split()) for route in "AB"] == [4, 2]
    assert said(city, "long detours").endswith(": A.")


@pytest.mark.parametrize("shape", [[(2, 0), (0, 0)], [(0, 4), (2, 4)]], ids=["reversed", "another route's"])
def test_a_wrong_shape_does_not_mislead(town, shape):
    town.trip("A", [(0, 0), (1, 0), (2, 0)], shape=shape)
    assert path(town.load()) == "00-10 10-20"


def test_the_commonest_stops_keep_the_id_and_a_longer_trip_keeps_its_way(town, said):
    town.trip("A", [(0, 0), (2, 0), (4, 0)], direction=0)
    for step in (4, 8, 0):
        town.trip("A", [(0, 0), (2, 0)], direction=0, step=step)
    city = town.load()
    assert [path(city), path(city, "A_2")] == ["00-10 10-20", "00-10 10-20 20-30 30-40"]
    assert list(city.routes["scheduled_minutes"]) == pytest.approx([6, 10])
    assert said(city, "routes of their own").endswith(": A_2.")


def test_a_feed_wider_than_the_map_is_clipped_and_the_cuts_listed(town, said):
    town.trip("A", [(0, 0), (4, 0), (14, 0)], shape=[(0, 0), (14, 0)], step=10)
    town.trip("gone", [(20, 0), (30, 0)])
    town.trip("express", [(-10, 1), (2, 1)], shape=[(-10, 1), (2, 1)])
    detour = [(2, 2), (4, 2), (9, 2), (9, 4), (4, 4), (2, 4)]
    town.trip("returns", detour, shape=detour)
    city = town.load()
    off_map = city.routes.set_index("route_id")[["off_map_km", "off_map_minutes"]]
    assert path(city) == "00-10 10-20 20-30 30-40"
    assert list(off_map.loc["A"]) == pytest.approx([10, 10], abs=0.3)
    assert path(city, "express") == "01-11 11-21"
    assert list(city.route_stops["stop_id"][city.route_stops["route_id"] == "express"]) == [
        "map edge",
        "s2/1",
    ]
    assert path(city, "returns") == "22-32 32-42 44-34 34-24"
    # Each crossing of the edge is found to within one leg of the shape, and there are two.
    assert list(off_map.loc["returns"]) == pytest.approx([12, 15], abs=2 * MATCHING.leg_km)
    assert "time, 1 stop cut" in said(city, "are clipped")
    assert said(city, "lie off the map").endswith(": gone.")
    assert set(city.frequencies["route_id"]) == {"A", "express", "returns"}
    assert "map edge" not in set(city.sites["site_id"])


def test_feeds_that_cannot_be_matched_are_explained(town, monkeypatch):
    town.trip("A", [(100, 0), (102, 0)])
    with pytest.raises(InputError, match="around 98 km from the middle of the map"):
        town.load()
    town.trip("B", [(0, 0), (2, 0)])
    monkeypatch.setattr("ebusdata.importing.routes.alignment.MAX_ROUTES", 0)
    with pytest.raises(InputError, match="above the limit"):
        town.load()
    town.feed["stop_times"] += "t2,08:00:00,08:00:00,nowhere,7\n"
    with pytest.raises(InputError, match=r"stop_times.txt, row 6: stop_id 'nowhere' is not in stops.txt"):
        town.load()


@pytest.mark.parametrize(
    "where", [{"lon": 179.98, "lat": -17}, {"lon": -0.02, "lat": -0.02}, {"lon": 19, "lat": 69.6}]
)
def test_a_city_may_lie_anywhere_and_survives_its_folder(new_town, where):
    town = new_town(**where)
    city = town.load(name="Anywhere")
    assert path(city) == "00-10 10-20 20-30 30-40"
    assert city.today.to_frame().to_numpy().tolist() == timetable(town.gtfs()).frequencies.to_numpy().tolist()
    write_city(city, town.folder / "city")
    again = read_city(town.folder / "city")
    assert (fingerprint(again), again.assumptions, again.settings) == (
        fingerprint(city),
        city.assumptions,
        city.settings,
    )


def test_without_a_shape_a_route_still_drives_to_the_edge_of_the_map(town):
    town.trip("A", [(0, 1), (24, 1)], step=30)
    city = town.load()
    assert path(city) == "01-11 11-21 21-31 31-41"
    assert list(city.routes.loc[0, ["off_map_km", "off_map_minutes"]]) == pytest.approx([25, 25], abs=0.4)


def test_a_route_with_one_stop_is_left_out(town, said):
    town.trip("stub", [(1, 1)])
    with pytest.raises(InputError, match="no bus route runs on the roads"):
        town.load()
    town.trip("A", [(0, 0), (2, 0)])
    assert said(town.load(), "single stop").endswith(": stub.")
