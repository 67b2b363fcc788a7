"""Against the facts that come with each data set, and against the feeds' own distances."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from benchmarks.cities import real_city
from benchmarks.feeds import both_totals, feed_totals, read
from ebusdata.city.ridership import Counts
from ebusdata.errors import InputError
from ebusdata.geography.earth import degrees_of, ground_km


@pytest.fixture(scope="module")
def roanoke(data):
    return real_city("roanoke", data)


def route_km(city):
    lengths = city.route_links["link_id"].map(city.links.set_index("link_id")["length"])
    return (
        lengths.groupby(city.route_links["route_id"]).sum() + city.routes.set_index("route_id")["off_map_km"]
    )


def feed_table(path, name):
    with zipfile.ZipFile(path) as archive:
        member = next(member for member in archive.namelist() if member.split("/")[-1] == f"{name}.txt")
        return pd.read_csv(archive.open(member), encoding_errors="replace")


def test_roanoke_keeps_its_people_links_and_departures(roanoke, data, said):
    assert (len(roanoke.zones), *roanoke.zones[["population", "jobs"]].sum()) == (205, 257_089, 131_629)
    assert (len(roanoke.routes), roanoke.frequencies["frequency"].sum()) == (40, 535)
    assert list(roanoke.links["link_id"]) == list(
        pd.read_csv(data / "roanoke/link.csv", dtype=str)["link_id"]
    )
    assert len(roanoke.nodes) == 4611
    assert roanoke.zones["node_id"].equals(roanoke.zones["zone_id"])
    assert said(roanoke, "one-way")
    assert said(roanoke, "by 16 external stations")
    assert "8,863 links" in said(roanoke, "capacity is missing")


def test_roanokes_routes_are_as_long_as_the_feed_says(roanoke, data):
    feed = data / "roanoke/gtfs.zip"
    calls = feed_table(feed, "stop_times").groupby("trip_id")["shape_dist_traveled"]
    trips = feed_table(feed, "trips").join((calls.max() - calls.min()) / 1000, on="trip_id")
    for route, km in route_km(roanoke).items():
        stated = trips["shape_dist_traveled"][trips["route_id"] == int(route[:4])]
        assert np.abs(km / stated - 1).min() < 0.15
    ours, own = both_totals(roanoke, feed)
    assert ours == pytest.approx(own, rel=0.02)
    departures = roanoke.frequencies.groupby("route_id")["frequency"].sum()
    assert route_km(roanoke) @ departures == pytest.approx(8790, rel=0.01)
    leaving = roanoke.routes["route_id"][roanoke.routes["off_map_km"] > 10]
    assert roanoke.lines["line_id"].nunique() == 15 + 2 + 2
    assert list(leaving) == ["3913_0", "3913_1", "3913_1_2", "4037_0", "4037_1"]


def test_roanokes_deadheads_are_no_shorter_than_straight_lines(roanoke):
    first = degrees_of(roanoke.route_stops.drop_duplicates("route_id"))
    straight = ground_km(first[:, None], degrees_of(roanoke.sites)).ravel()
    assert (roanoke.distances["km"] >= 0.995 * straight - 0.001).all()
    assert 1.1 < roanoke.distances["km"].sum() / straight.sum() < 1.5
    assert len(roanoke.sites) == round(40 * 7 / 3)


def test_coquimbo_imports_as_it_is(data, said):
    city = real_city("coquimbo", data)
    assert (len(city.zones), len(city.routes), city.frequencies["frequency"].sum()) == (133, 56, 7003)
    assert city.zones["population"].sum() == pytest.approx(451_899, abs=1)
    assert route_km(city) @ city.frequencies.groupby("route_id")["frequency"].sum() == pytest.approx(
        120_000, rel=0.01
    )
    assert not city.routes["off_map_km"].any()
    assert said(city, "could not both reach and leave").endswith(": 64.")
    assert said(city, "by 5 main roads")


def test_chattanoogas_route_33_has_no_peak_that_was_not_counted(data, tmp_path):
    """Its counts run from 6:00 to 23:00, and its buses from 8:00 to 20:00."""
    rows = pd.read_csv(data / "chattanooga/ridership.csv", dtype={"route_id": str}).query("route_id == '33'")
    rows.to_csv(tmp_path / "counts.csv", index=False)
    counted = rows.set_index("hour")["boardings"]
    city = real_city(
        "chattanooga", data, only="route_id=33", ridership=tmp_path / "counts.csv", boardings=None
    )
    counts = Counts.of(city)
    hourly = counts.hourly[counts.ids.index("33")]
    assert hourly.sum() == pytest.approx(counted.sum())
    with_buses = counted.loc[8:20]
    np.testing.assert_allclose(hourly[8:21], with_buses * counted.sum() / with_buses.sum())


@pytest.mark.parametrize(
    "name", ["cairns-2014", "caltrain-2017", "official-sample-feed", "sao-paulo-frequencies"]
)
def test_real_feeds_are_clipped_to_a_made_up_map(data, new_town, said, name):
    feed = data / "gtfs" / f"{name}.zip"
    routes, trips, calls, stops = (
        feed_table(feed, table) for table in ("routes", "trips", "stop_times", "stops")
    )
    buses = trips["trip_id"][trips["route_id"].isin(routes["route_id"][routes["route_type"] == 3])]
    hub = stops.set_index("stop_id").loc[calls["stop_id"][calls["trip_id"].isin(buses)].mode()[0]]
    town = new_town(lon=hub["stop_lon"] - 0.02, lat=hub["stop_lat"] - 0.018)
    city = town.load(gtfs=feed)
    assert ground_km(degrees_of(city.route_stops), np.array(town.place(2, 2))).max() < 4
    assert city.routes["off_map_km"].max() > 1
    assert (city.routes["off_map_minutes"] < city.routes["scheduled_minutes"].fillna(np.inf)).all()
    date = re.findall(r"\d{4}-\d\d-\d\d", said(city, "Today's service"))[0].replace("-", "")
    _, hours = feed_totals(
        feed, date, {row["route_id"] for row in read(feed, "routes") if row["route_type"] == "3"}
    )
    noted = re.findall(r"([\d,.]+) bus-hours|departures? and ([\d,.]+) hours", said(city, "bus-km"))
    assert sum(float("".join(found).replace(",", "")) for found in noted) == pytest.approx(hours, rel=0.02)


def test_a_feed_whose_stops_have_no_place_says_so(data, town):
    with pytest.raises(InputError, match=r"stop_times.txt, row 2: stop_id 'S1' is not in stops.txt"):
        town.load(gtfs=data / "gtfs/spec-example-nested.zip")
