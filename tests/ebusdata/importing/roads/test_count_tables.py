import pandas as pd
import pytest

from ebusdata.city import fingerprint, read_city, write_city
from ebusdata.errors import InputError


def load(town, **columns):
    return town.load(traffic_counts=town.csv("counts", pd.DataFrame(columns)))


def counts(city):
    return dict(city.traffic_counts.to_numpy())


def test_counts_are_kept_in_the_city_and_blanks_and_zeros_are_none(town, said):
    city = load(town, link_id=["00-01", "01-00", "00-10", "10-00"], AADT=[1200, 900, None, 0])
    assert counts(city) == {"00-01": 1200, "01-00": 900}
    assert "10-00" in said(city, "count of 0")
    write_city(city, town.folder / "city")
    assert fingerprint(read_city(town.folder / "city")) == fingerprint(city) != fingerprint(town.load())


def test_two_way_counts_are_halved(town):
    city = load(town, link_id=["00-01", "00-10"], count=[1200, 900], two_way=["yes", "no"])
    assert counts(city) == {"00-01": 600, "01-00": 600, "00-10": 900}


def test_the_count_of_a_two_way_row_is_for_both_directions(town, said):
    town.links = town.links[town.links["from_node_id"] < town.links["to_node_id"]].assign(directed=0)
    city = load(town, link_id=["00-01", "00-10", "00-10_back"], count=[1200, 900, 700])
    assert counts(city) == {"00-01": 600, "00-01_back": 600, "00-10": 900, "00-10_back": 700}
    assert "1 of them taken to be two-way" in said(city, "split evenly")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"link_id": ["nowhere"], "count": 5}, "row 2: link_id 'nowhere' is not in the links"),
        ({"link_id": ["00-01"], "count": 400_000}, "row 2: 400,000 vehicles a day cannot pass"),
        ({"link_id": ["44-43"], "count": 5}, "row 2: .* closed to cars"),
        ({"link_id": ["43-44"], "count": 5, "two_way": 1}, "row 2: .* no one link runs back"),
        (
            {"link_id": ["00-01", "01-00"], "count": [8, 6], "two_way": [1, 0]},
            "row 3: .* two different counts",
        ),
        ({"link_id": ["00-01"], "count": None}, "no link has a count"),
    ],
)
def test_impossible_counts_are_refused(town, columns, message):
    town.links["cars"] = town.links["link_id"] != "44-43"
    with pytest.raises(InputError, match=f"counts.csv.* {message}"):
        load(town, **columns)
