"""Timetables as agencies publish them, each with a result that can be worked out on paper."""

import pytest

from ebusdata.city.lines import route_km
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.day import timetable

ROW = [(x, 0) for x in range(5)]


def by_route(city, values):
    return dict(zip(city.route_ids, values, strict=True))


def stops_of(city, route):
    return list(city.route_stops["stop_id"][city.route_stops["route_id"] == route])


def test_short_turns_and_branches_keep_their_km_stops_and_times(town):
    for start in (420, 440, 460):
        town.trip("A", ROW[:3], start, step=2)
    for start in (430, 450):
        town.trip("A", ROW, start, step=3)
    town.trip("A", [*ROW[:3], (2, 1)], 480, step=4)
    city = town.load()
    assert by_route(city, route_km(city)) == {"A": 2, "A_2": 4, "A_3": 3}
    assert city.frequencies.to_numpy().tolist() == [["A", 7, 3, 4], ["A_2", 7, 2, 12], ["A_3", 8, 1, 12]]
    assert (city.trips["km"].sum(), city.route_stops["stop_id"].nunique()) == (17, 6)
    assert set(city.routes["feed_route_id"]) == {"A"}


def test_a_variant_with_one_more_stop_on_the_same_way_is_the_same_route(town):
    stops = [(x / 2, 0) for x in range(9)]
    for start in (420, 480):
        town.trip("A", stops[:4] + stops[5:], start)
    town.trip("A", stops, 540)
    city = town.load()
    assert (city.route_ids, len(city.route_stops), len(city.trips)) == (("A",), 9, 3)


def test_trip_times_are_kept_by_hour(town):
    for start, step in ((420, 10), (450, 12), (600, 5)):
        town.trip("A", ROW, start, step=step)
    city = town.load()
    assert list(city.frequencies["scheduled_minutes"]) == [44, 20]
    assert list(city.routes["scheduled_minutes"]) == [36]
    assert list(city.trips["end_minute"]) == [460, 498, 620]


def test_calls_that_nobody_may_use_are_driven_but_are_no_stops(town):
    town.trip("A", ROW)
    header, *rows = town.feed["stop_times"].splitlines()
    rules = ["1,1", "0,1", "1,1", ",", "1,0"]
    town.feed["stop_times"] = "\n".join(
        map(",".join, zip([header, *rows], ["pickup_type,drop_off_type", *rules], strict=True))
    )
    city = town.load()
    assert (stops_of(city, "A"), route_km(city)[0]) == (["s1/0", "s3/0", "s4/0"], 4)


def test_a_route_renumbered_for_an_overlapping_period_counts_once(town):
    town.feed["calendar"] += "spring,1,1,1,1,1,0,0,20240101,20241231\n"
    town.trip("old", ROW)
    town.trip("new", ROW, service="spring")
    town.feed["routes"] = "route_id,route_type,route_short_name\nold,3,7\nnew,3,7\n"
    assert timetable(town.gtfs()).frequencies["frequency"].sum() == 1


def test_the_buses_that_the_blocks_need_are_noted(town, said):
    for route, start, block in (("A", 420, "a"), ("B", 450, "a"), ("A", 460, "b"), ("B", 480, "c")):
        town.trip(route, ROW, start, block=block)
    town.trip("A", ROW, 461)
    assert "need 2 buses at once, with no charging, for 4 of 5 departures" in said(
        town.load(), "feed's blocks ("
    )


def test_ids_that_lead_nowhere_are_named(town):
    town.trip("A", ROW)
    town.feed["frequencies"] = "trip_id,start_time,end_time,headway_secs\nT1,06:00:00,09:00:00,600\n"
    town.feed["calendar"] += "idle,1,1,1,1,1,0,0,20240101,20241231\n"
    notes = timetable(town.gtfs()).notes
    assert (notes[0].endswith("no trip has: idle."), notes[1].endswith("left out: T1.")) == (True, True)
    town.feed["trips"] = town.feed["trips"].replace("week", "Week")
    with pytest.raises(InputError, match="has the service_id Week and the calendar has idle, week"):
        timetable(town.gtfs())


def test_one_route_id_for_several_lines_still_gives_each_its_own(town):
    for stops in (ROW, [(x, 3) for x in range(5)], [(2, y) for y in range(5)]):
        for start in (420, 480):
            town.trip("bus", stops, start, direction=0)
            town.trip("bus", stops[::-1], start + 30, direction=0)
    city = town.load()
    assert (list(route_km(city)), list(city.lines["line_id"].value_counts())) == ([4] * 6, [2] * 3)


def test_a_trip_that_two_blocks_run_is_two_buses(town):
    for block in "ab":
        town.trip("A", ROW, block=block)
    result = timetable(town.gtfs())
    assert result.frequencies["frequency"].sum() == 2
    assert "taken as further buses: 1 departure (t2)" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("stops", "shape"),
    [
        (ROW + ROW[-2::-1], ROW[::4]),
        ([(2, 0), (2, 2), (0, 2), (0, 0), (2, 0)], [(0, 0), (2, 0), (2, 2), (0, 2), (0, 0)]),
        ([(0, 0), (1, 0), (1, 1), (0, 1)] * 2 + [(0, 0)], [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]),
        (ROW + [(4, y) for y in range(1, 5)], ROW[2:]),
    ],
    ids=["out and back", "a loop entered elsewhere", "two laps", "drawn in part"],
)
def test_a_route_keeps_its_length_however_its_shape_is_drawn(town, stops, shape):
    town.trip("A", stops, shape=shape)
    city = town.load()
    assert (route_km(city)[0], len(city.route_stops)) == (pytest.approx(8), len(stops))


def test_stops_listed_twice_are_passed_once_as_the_shape_says(town, said):
    town.trip("A", ROW + ROW[2:], shape=ROW)
    city = town.load()
    assert (route_km(city)[0], len(city.route_stops)) == (4, 5)
    assert said(city, "lists twice").endswith("from row 4.")


def test_a_shape_on_streets_that_the_map_lacks_keeps_its_length(town, said):
    zigzag = [(x / 2, 0.2 * (x % 2)) for x in range(9)]
    town.trip("A", ROW, shape=zigzag)
    city = town.load()
    assert route_km(city)[0] == pytest.approx(8 * (0.5**2 + 0.2**2) ** 0.5, abs=0.01)
    assert said(city, "shorter than a route's shape").endswith("A (0.3 km).")


def test_a_coach_keeps_its_far_end_and_the_note_says_how_to_leave_it_out(town, said):
    for start in (420, 480, 540):
        town.trip("A", ROW, start)
    town.trip("coach", [(0, 1), (3, 1), (250, 1)], step=100, kind=200)
    city = town.load()
    assert (route_km(city)[1] > 250, city.routes["scheduled_minutes"][1]) == (True, 200)
    assert "--without route_id=coach" in said(city, "far longer")
    assert town.load(without=["route_type=200"]).route_ids == ("A",)


def test_a_stop_slightly_off_a_sound_shape_is_moved_unless_the_times_allow_for_it(new_town, said):
    stops = [*ROW[:2], (2, 0.6), *ROW[3:], (4, 1), (4, 2)]
    town = new_town()
    town.trip("A", stops, shape=[(0, 0), (4, 0), (4, 2)])
    city = town.load()
    assert (route_km(city)[0], said(city, "moved onto").endswith("s2/0.6 (row 4).")) == (6, True)

    town = new_town()
    town.trip("A", [*ROW[:3], (2, 2), *ROW[2:], (4, 1), (4, 2)], shape=[(0, 0), (4, 0), (4, 2)])
    town.feed["stop_times"] = town.feed["stop_times"].replace("07:", "08:").replace("08:00", "07:50")
    town.feed["stop_times"] = town.feed["stop_times"].replace("08:05", "07:55").replace("08:10", "08:00")
    assert route_km(town.load())[0] == pytest.approx(10)


def test_a_remote_stop_that_the_times_allow_is_kept_and_named(town, said):
    town.trip("A", [(0, 0), (0.5, 0), (1, 0), (1, 3), (1.5, 0), (2, 0), (2.5, 0)])
    assert said(town.load(), "far from their neighbours").endswith("s1/3 (row 5).")


def test_a_time_repeated_at_several_stops_misplaces_none(town):
    town.trip("A", [(0, 0), (3, 0), (3, 1), (3, 2), (3, 3)])
    town.feed["stop_times"] = town.feed["stop_times"].replace("07:05:00", "07:00:00")
    assert len(town.load().route_stops) == 5


@pytest.mark.parametrize(("km", "step"), [(80, 10), (4000, 0)])
def test_a_leap_that_nothing_explains_is_refused(town, km, step):
    town.trip("A", [(0, 0), (0, km)], step=step)
    with pytest.raises(InputError, match=rf"stops\.txt: .* 's0/{km}' \(row 3\) .* --without route_id=A"):
        town.load()


@pytest.fixture
def agencies(town):
    for route in "abc":
        town.trip(route, ROW)
    town.feed["routes"] = (
        "route_id,route_type,agency_id,route_short_name,route_long_name\n"
        "a,3,city,1,1-Harbour\nb,200,city,2,21st Street\nc,3,county,3,\n"
    )
    return town


def test_a_name_gives_the_short_name_once(agencies):
    assert list(agencies.load().routes["name"]) == ["1-Harbour", "2 21st Street", "3"]


@pytest.mark.parametrize(
    ("only", "without", "kept"),
    [
        (["agency_id=city"], None, "ab"),
        (["route_id=a", "route_id=c"], None, "ac"),
        ({"agency_id": "city", "route_type": 3}, None, "a"),
        (None, ["route_type=200", "agency_id=county"], "a"),
        ("agency_id=city", {"route_id": ["a"]}, "b"),
    ],
)
def test_routes_are_chosen_by_agency_id_and_type(agencies, only, without, kept):
    assert "".join(timetable(agencies.gtfs(), only=only, without=without).frequencies["route_id"]) == kept


@pytest.mark.parametrize(
    ("without", "message"),
    [
        (["colour=red"], "one of the keys agency_id, route_id, route_type"),
        (["agency_id=town"], "Give one of city, county"),
        (["route_id=2"], "the feed's own id: b"),
        (["route_id=a_0"], "the feed's own id: a"),
        (["route_type=3", "route_type=200"], "leaves no bus route"),
    ],
)
def test_a_filter_that_is_a_slip_is_refused(agencies, without, message):
    with pytest.raises(InputError, match=message):
        timetable(agencies.gtfs(), without=without)
