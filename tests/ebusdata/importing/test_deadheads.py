from dataclasses import replace

import pandas as pd
import pytest

from ebusdata.city.folder import checked
from ebusdata.errors import InputError


def load(town, bridges=(), **places):
    """A river runs between x = 2 and x = 3."""
    crosses = town.links["link_id"].str.fullmatch(r"2.-3.|3.-2.")
    town.links = town.links[~crosses | town.links["link_id"].isin(bridges)]
    town.trip("west", [(0, 0), (2, 0)])
    sites = pd.DataFrame(
        [(name, *town.place(*p)) for name, p in places.items()], columns=["id", "lon", "lat"]
    )
    return town.load(sites=town.csv("sites", sites))


def deadheads(city):
    return {(row.route_id, row.site_id): round(row.km, 1) for row in city.distances.itertuples()}


@pytest.mark.parametrize("bridges", [[], ["20-30"]])
def test_no_drive_crosses_where_no_road_leads_there_and_back(town, said, bridges):
    town.trip("east", [(3, 0), (3, 2)])
    city = load(town, bridges, w=(2, 1), e=(4, 1))
    assert deadheads(city) == {("west", "w"): 3, ("east", "e"): 2}
    assert said(city, "No road joins 2 pairs")
    assert "straight line: NA." in said(city, "streets of these zones")


def test_a_site_on_roads_without_buses_is_out_of_reach(town, said):
    city = load(town, w=(2, 1), e=(3, 0))
    assert deadheads(city) == {("west", "w"): 3}
    assert "cut off from the rest: e" in said(city, "pairs of a route")


def test_a_route_that_reaches_no_site_is_refused(town):
    town.trip("east", [(3, 0), (3, 2)])
    with pytest.raises(InputError, match=r"sites.csv: no road .* these routes: east"):
        load(town, w=(2, 1))


def test_a_route_that_crosses_where_the_map_has_no_road_shows_the_way(town, said):
    town.trip("across", [(1, 4), (2, 4), (3, 4), (4, 4)])
    city = load(town, w=(2, 1), e=(3, 2))
    assert deadheads(city) == {("west", "w"): 3, ("across", "w"): 4, ("across", "e"): 4}
    assert "across" in said(city, "run between parts")


def test_a_site_that_was_moved_without_its_deadheads_is_reported(town, recwarn):
    city = town.load()
    assert not recwarn
    with pytest.warns(UserWarning, match=r"distances.csv, row 2: .* is 0 km, but the site is 11.1 km from"):
        checked(replace(city, sites=city.sites.assign(y_coord=city.sites["y_coord"] + 0.1)))
