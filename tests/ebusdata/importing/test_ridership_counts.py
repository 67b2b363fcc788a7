from dataclasses import replace

import numpy as np
import pytest

from ebusdata.city import fingerprint
from ebusdata.city.folder import read_city, write_city
from ebusdata.city.ridership import Counts
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.day import read_day
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.selection import Selection
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.ridership import read_ridership, with_ridership

EAST = [(0, 0), (2, 0), (4, 0)]


@pytest.fixture(scope="module")
def town(new_town):
    """A runs both ways from 7:00 to 11:00, B and C one way at 7:00, and D never."""
    town = new_town()
    for hour in range(7, 11):
        town.trip("A", EAST, hour * 60, direction=0)
        town.trip("A", EAST[::-1], hour * 60 + 20, direction=1)
    town.trip("B", [(0, 2), (4, 2)])
    town.trip("C", [(0, 4), (4, 4)])
    town.feed["routes"] = "route_id,route_type,route_short_name\nA,3,01\nB,3,2\nC,3,2\nD,3,4\n"
    return town


def counts_file(town, rows, header="route_id,boardings,hour"):
    (town.folder / "counts.csv").write_text(f"{header}\n" + rows.replace(" ", "\n") + "\n")
    return town.folder / "counts.csv"


@pytest.fixture(scope="module")
def uncounted(town):
    return town.load()


@pytest.fixture(scope="module")
def load(town, uncounted):
    """Lays counts on a city that is imported once."""
    feed = Feed.open(town.gtfs(), [].append)
    day = read_day(feed, None, Selection(None, None))

    def load(rows, boardings=None, **layout):
        notes = []
        table = read_ridership(counts_file(town, rows, **layout), Renaming({}), notes.append)
        return replace(
            with_ridership(uncounted, table, feed, day, boardings, notes.append), assumptions=notes
        )

    return load


def by_id(city, name):
    counts = Counts.of(city)
    return dict(zip(counts.ids, getattr(counts, name), strict=True))


def test_counts_are_stored_and_tell_one_city_from_another(load, town, uncounted, tmp_path):
    city = town.load(ridership=counts_file(town, "A,100, B,30,7"))
    write_city(city, tmp_path / "city")
    again = read_city(tmp_path / "city")
    assert by_id(again, "day") == pytest.approx({"A": 100, "B": 30, "C": np.nan}, nan_ok=True)
    assert fingerprint(again) == fingerprint(city) != fingerprint(load("A,101, B,30,7"))
    assert fingerprint(replace(city, ridership=None)) == fingerprint(uncounted)


def test_short_names_and_single_directions_are_understood(load, said):
    city = load("01,100 2,30", header="Route,Riders")
    assert by_id(city, "day") == {"A": 100, "B": 15, "C": 15}
    assert "by their departures" in said(city, "The count of 2")
    one_way = Counts.of(load("A_1,40,"))
    assert one_way.totals[one_way.group].tolist() == [0, 40, 0, 0]


def test_riders_counted_when_no_bus_leaves_stay_on_their_route(load, said):
    city = load("A,10,7 A,10,8 A,10,9 A,10,10 A,10,11 A,5,20")
    np.testing.assert_allclose(by_id(city, "hourly")["A"][6:12], [0, 13.75, 13.75, 13.75, 13.75, 0])
    assert said(city, "moved").startswith("15 boardings")


def test_riders_counted_before_the_first_bus_and_after_the_last_make_no_peak(load):
    hourly = by_id(load("A,60,6 A,10,7 A,40,8 A,30,9 A,20,10 A,40,11"), "hourly")["A"]
    np.testing.assert_allclose(hourly[6:12], [0, 20, 80, 60, 40, 0])
    assert hourly.sum() == pytest.approx(200)


def test_a_route_counted_only_when_it_does_not_run_has_level_hours(load):
    np.testing.assert_allclose(by_id(load("A,40,6"), "hourly")["A"][6:12], [0, 10, 10, 10, 10, 0])


def test_a_count_of_the_peak_does_not_empty_the_other_hours(load, said):
    city = load("A,10,7 A,10,8")
    assert np.isnan(by_id(city, "hourly")["A"][9]) and "on A" in said(city, "part of the day")


@pytest.mark.parametrize(
    ("rows", "boardings", "message"),
    [
        ("A,5, 1,5, Z,5,", None, r"counts.csv, row 3: route '1' is not in .*did you mean '01'.*unknown: Z"),
        ("A,5, D,5,", None, r"row 3: route 'D' has riders, but does not run"),
        ("A,5,7 A,6,7", None, "row 3: route 'A' has a count for this time already"),
        ("A,5,7 A,6,", None, "row 3: route 'A' is counted both by hour and for the day"),
        ("A,5, A_0,6,", None, "row 3: route 'A_0' shares riders with 'A'"),
        ("A,0,", None, "every count is zero"),
        ("A,-5,", None, "row 2: boardings '-5' is negative"),
        ("A,500, 2,100,", 900, "--boardings is 900, but the counts cover every route and add up to 600"),
    ],
)
def test_counts_that_cannot_hold_are_refused(load, rows, boardings, message):
    with pytest.raises(InputError, match=message):
        load(rows, boardings=boardings)


def test_an_import_holds_its_boardings_against_the_counts(town):
    with pytest.raises(InputError, match="--boardings is 400, but the counts alone add up to 500"):
        town.load(ridership=counts_file(town, "A,500,"), boardings=400)


def test_a_folders_counts_are_checked_too(load, tmp_path):
    write_city(load("A,5,"), tmp_path / "city")
    (tmp_path / "city" / "ridership.csv").write_text("route_id,boardings\nA,5\nQ,5\n")
    with pytest.raises(InputError, match=r"ridership.csv, row 3: route_id 'Q' is not in"):
        read_city(tmp_path / "city")
