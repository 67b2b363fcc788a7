import pandas as pd
import pytest


def test_sites_are_terminals_and_then_the_farthest_stops(town):
    town.trip("A", [(x, 0) for x in range(5)], direction=0)
    town.trip("A", [(x, 0.02) for x in (4, 3, 1, 0)], direction=1)
    town.trip("B", [(0, 0), (1, 0)])
    sites = list(town.load().sites["site_id"])
    assert sites[0] == "s0/0"
    assert sorted(site[:2] for site in sites) == ["s0", "s1", "s2", "s3", "s4"]
    assert {site[:2] for site in sites[:3]} == {"s0", "s1", "s4"}


def test_deadheads_are_shortest_drives_from_the_first_stop(town):
    town.links = town.links[town.links["link_id"] != "00-01"]
    places = {"=here": (0, 0), "round": (0, 1), "far": (3, 4), "yard": (4.3, 0)}
    sites = pd.DataFrame(
        [(name, *town.place(*p)) for name, p in places.items()], columns=["id", "lon", "lat"]
    )
    city = town.load(sites=town.csv("depots", sites.assign(max_piles=[4, None, 6, 7])))
    assert list(city.distances["site_id"]) == list(places)
    assert list(city.distances["km"]) == pytest.approx([0, 3, 7, 4.3], abs=2e-3)
    assert city.sites["max_piles"].sum() == 17
