"""Feeds that contradict themselves."""

import pandas as pd
import pytest

import ebusplan
from tests.ebusplan.harbour import STOPS, shuttle, write_feed

ROUND = ("hub", "ferry", "park", "hub")


@pytest.mark.parametrize("wrong", ["01:00:00", "04:30:00", "19:00:00"])
def test_a_first_time_that_is_hours_out_gives_way_to_the_others(tmp_path, wrong):
    feed = write_feed(
        tmp_path, shuttle("a", 720, 4), stop_times=lambda calls: calls.replace("13:00:00", wrong)
    )
    found = ebusplan.timetable(feed)
    assert found.frequencies.groupby("hour")["frequency"].sum().to_dict() == (
        {12: 2, 13: 2} if wrong == "01:00:00" else {12: 3, 13: 1}  # 12:56, at the speed of its other leg
    )
    assert "First times" in " ".join(found.notes)


def test_a_long_first_leg_at_a_possible_speed_stays(tmp_path):
    feed = write_feed(
        tmp_path,
        [("a", "R", 0, 600, ("zoo", "ferry", "quay"))],
        stop_times=lambda calls: calls.replace("10:00:00", "08:55:00"),
    )
    assert ebusplan.timetable(feed).frequencies["hour"].tolist() == [8]


def circular(folder, trips):
    points = [(37 + STOPS[stop][0] / 111.3, STOPS[stop][1] / 110.6) for stop in ROUND]
    shape = pd.DataFrame(points, columns=["shape_pt_lon", "shape_pt_lat"])
    return write_feed(
        folder,
        trips,
        shapes=lambda _: shape.assign(shape_id="round", shape_pt_sequence=range(len(shape))),
        trips=lambda listed: listed.assign(shape_id="round"),
    )


def test_a_loop_whose_first_stop_is_not_repeated_is_driven_to_its_end(tmp_path, no_reports):
    run = ebusplan.schedule(circular(tmp_path, [("a", "O", 0, 360, ROUND[:-1])]), out=tmp_path / "run")
    trip, whole = run.city.trips.iloc[0], 12 + 72**0.5
    assert (trip["km"], trip["to_stop_id"]) == (pytest.approx(whole, rel=0.01), "hub")
    assert trip["end_minute"] - 360 == pytest.approx(24 * whole / (whole - 6), rel=0.01)
    assert ebusplan.verify(tmp_path / "run").faults == ()


def test_a_loop_that_another_trip_completes_is_left_open(tmp_path):
    feed = circular(tmp_path, [("a", "O", 0, 360, ROUND[:-1]), ("a", "O", 1, 390, ROUND[-2:])])
    assert ebusplan.schedule(feed).city.trips["km"].sum() == pytest.approx(12 + 72**0.5, rel=0.01)


@pytest.mark.parametrize(("name", "routes"), [("7", 2), ("", 8)])
def test_routes_of_one_name_and_the_same_stops_are_one(tmp_path, name, routes):
    trips = [(trip[0], f"R{number}", *trip[2:]) for number, trip in enumerate(shuttle("a", 360, 8))]
    feed = write_feed(tmp_path, trips, routes=lambda table: table.assign(route_short_name=name))
    assert ebusplan.timetable(feed).frequencies["route_id"].nunique() == routes
