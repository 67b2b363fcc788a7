import zipfile
from dataclasses import replace

import pandas as pd
import pytest

import ebusplan
from ebusdata.errors import InputError
from milp.scheduling import check_gtfs, read_schedule, write_schedule


@pytest.fixture
def folder(schedule, evening, tmp_path):
    write_schedule(schedule, evening.city, tmp_path)
    return tmp_path


def test_a_schedule_is_read_back_as_it_was_written(schedule, evening, folder):
    read = read_schedule(folder)
    for name in ("blocks", "places", "stations"):
        pd.testing.assert_frame_equal(getattr(read, name), getattr(schedule, name), check_dtype=False)
    assert read.summary == schedule.summary
    assert evening.violations(read) == check_gtfs(folder, read, evening.city) == []


def test_the_same_plan_gives_the_same_bytes(evening, folder):
    write_schedule(evening.schedule(), evening.city, folder / "again")
    for path in (folder / "again").iterdir():
        assert path.read_bytes() == (folder / path.name).read_bytes()


@pytest.mark.parametrize("name", ["blocks.csv", "places.csv", "stations.csv", "summary.json"])
@pytest.mark.parametrize("content", [None, "", "[]", '{"buses": 3}'])
def test_a_damaged_file_is_named(folder, name, content):
    (folder / name).unlink() if content is None else (folder / name).write_text(content)
    with pytest.raises(InputError, match=name):
        read_schedule(folder)


def test_the_importer_reads_the_plans_departures(evening, folder):
    read = ebusplan.timetable(folder / "gtfs.zip").frequencies
    assert sorted(read.to_numpy().tolist()) == sorted(evening.service[read.columns].to_numpy().tolist())


def test_an_independent_library_finds_the_blocks_and_every_stop(schedule, evening, folder):
    gtfs_kit = pytest.importorskip("gtfs_kit")
    feed = gtfs_kit.read_feed(folder / "gtfs.zip", dist_units="km")
    theirs = feed.compute_trip_stats().merge(feed.get_trips("20300102")[["trip_id", "block_id"]])
    both = theirs.merge(schedule.blocks, on=["trip_id", "route_id"])
    assert len(both) == evening.service["frequency"].sum()
    assert (both["block_id"] == both["bus_id"]).all()
    assert both["start_time"].max() > "25:00:00"
    assert list(60 * both["duration"]) == pytest.approx(both["end_minute"] - both["start_minute"], abs=1 / 60)
    stops = evening.city.route_stops.groupby("route_id")["stop_id"].agg(list)
    calls = feed.stop_times.groupby("trip_id")["stop_id"].agg(list)
    assert list(calls[both["trip_id"]]) == list(stops[both["route_id"]])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("trips", lambda t: t[1:], "not those of blocks.csv"),
        ("trips", lambda t: t.assign(block_id="B1"), "another route or bus"),
        ("stop_times", lambda t: t[1:], "starts at another time"),
        (
            "stop_times",
            lambda t: t.assign(departure_time=t["departure_time"].mask(t.index == 2, "01:00:00")),
            "back in time",
        ),
        ("stops", lambda t: t[1:], "stops.txt lacks"),
        ("stops", lambda t: t.assign(stop_lat=0.0), "at another place"),
        ("calendar", lambda t: t.drop(columns="service_id"), "cannot be read"),
    ],
)
def test_a_feed_that_differs_from_the_blocks_is_rejected(schedule, evening, folder, name, change, message):
    with zipfile.ZipFile(folder / "gtfs.zip") as archive:
        tables = {file: pd.read_csv(archive.open(file), dtype="str") for file in archive.namelist()}
    tables[f"{name}.txt"] = change(tables[f"{name}.txt"])
    with zipfile.ZipFile(folder / "gtfs.zip", "w") as archive:
        for file, table in tables.items():
            archive.writestr(file, table.to_csv(index=False))
    assert message in "\n".join(check_gtfs(folder, schedule, evening.city))


def test_a_short_turn_calls_at_its_own_stops_and_stays_in_its_route(timetabled, hourly_plan, tmp_path):
    trips = timetabled.trips.copy()
    stops = timetabled.route_stops[timetabled.route_stops["route_id"] == trips["route_id"][0]]
    trips.loc[:3, ["to_stop_id", "to_x", "to_y"]] = stops[["stop_id", "x_coord", "y_coord"]].iloc[2].tolist()
    plan = hourly_plan(replace(timetabled, trips=trips), first_hour=20, last_hour=1)
    write_schedule(schedule := plan.schedule(), plan.city, tmp_path)
    assert plan.violations(schedule) == check_gtfs(tmp_path, schedule, plan.city) == []
    with zipfile.ZipFile(tmp_path / "gtfs.zip") as archive:
        calls = pd.read_csv(archive.open("stop_times.txt"), dtype="str")
    assert list(calls["stop_id"][calls["trip_id"] == trips["trip_id"][0]]) == list(stops["stop_id"][:3])
    assert set(ebusplan.timetable(tmp_path / "gtfs.zip").frequencies["route_id"]) == set(plan.city.route_ids)
