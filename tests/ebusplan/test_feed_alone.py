"""`schedule` for a feed without zones or roads, on timetables whose answers can be worked out by hand."""

from dataclasses import replace
from functools import partial

import gtfs_kit
import numpy as np
import pandas as pd
import pytest

import ebusplan
from benchmarks.cities import FILES
from tests.ebusplan.harbour import BACK, OUT, imported, shuttle, write_feed


@pytest.fixture
def feed(tmp_path):
    return partial(write_feed, tmp_path)


def scheduled(path, out=None, **planning):
    run = ebusplan.schedule(path, settings={"planning": planning}, out=out)
    assert ebusplan.verify(out or run).faults == ()
    return run.schedule.summary


def test_a_bus_leaves_from_another_stand_as_quickly_as_its_block_does(feed):
    assert scheduled(feed(shuttle("a", 360, 20, rest=0, back=("quay", "mill", "hub"))))["buses"] == 1


def test_a_bus_runs_through_although_the_others_rest(feed):
    resting = [trip for bus in range(4) for trip in shuttle(f"r{bus}", 360 + 17 * bus, 16, rest=10)]
    through = [
        ("x", route, 0, 365 + 48 * turn + 24 * leg, stops)
        for turn in range(8)
        for leg, (route, stops) in enumerate([("X", ("zoo", "park")), ("Y", ("park", "zoo"))])
    ]
    assert scheduled(path := feed(resting + through))["buses"] == 5
    assert scheduled(path, layover_minutes=10)["buses"] > 5


def test_a_night_that_overlaps_the_morning_stays_on_its_own_bus(feed):
    assert scheduled(feed(shuttle("day", 240, 26) + shuttle("night", 1020, 26)))["buses"] == 2


def test_a_bus_that_stands_at_its_station_charges_while_power_is_cheap(feed):
    tariff = [0.02 if 9 <= hour < 15 else 0.3 for hour in range(24)]
    found = scheduled(feed(shuttle("a", 360, 6) + shuttle("a", 960, 6)), electricity_price=tariff)
    assert found["cost"]["electricity"] == pytest.approx(found["energy_kwh"] * (0.02 + 0.3) / 2, rel=0.02)


@pytest.mark.parametrize("slots", [48, 96])
def test_a_tariff_by_parts_of_the_hour_is_paid_by_the_minute(feed, slots):
    hour = 24 * np.arange(slots) / slots
    tariff = np.where((hour >= 0.5) & (hour < 2.5), 0.05, 0.4).tolist()
    found = scheduled(feed(shuttle("a", 360, 12)), electricity_price=tariff)
    assert 54 < found["energy_kwh"] < 2 * 54
    assert found["cost"]["electricity"] == pytest.approx(0.05 * found["energy_kwh"])


def test_a_pile_is_turned_down_to_the_grid_and_the_meter_sees_that(feed, tmp_path):
    (sites := tmp_path / "sites.csv").write_text("site_id,x_coord,y_coord,grid_kw\ndepot,37,0,100\n")
    planning = {"pile_kw": 150, "min_piles": 1, "demand_charge": 0.5}
    run = ebusplan.schedule(feed(shuttle("a", 360, 20)), sites=sites, settings={"planning": planning})
    charges = run.schedule.blocks.query("kind == 'charge'")
    assert (60 * charges["kwh"] / (charges["end_minute"] - charges["start_minute"])).max() <= 100 + 1e-6
    assert run.schedule.summary["cost"]["demand_charge"] == pytest.approx(50)


def test_the_feed_that_comes_out_is_the_one_that_went_in_but_for_its_blocks(feed, tmp_path):
    express = [("b", "R", 0, 400 + 120 * turn, ("hub", "ferry")) for turn in range(3)]
    scheduled(path := feed(shuttle("a", 360, 20) + express), out=tmp_path / "run")
    given, written = (gtfs_kit.read_feed(each, "km") for each in (path, tmp_path / "run/schedule/gtfs.zip"))
    for name in ("agency", "calendar", "routes", "trips", "stop_times"):
        before = getattr(given, name).drop(columns=["block_id", "stop_sequence"], errors="ignore")
        after = getattr(written, name)[before.columns]
        assert sorted(map(tuple, after.to_numpy())) == sorted(map(tuple, before.to_numpy()))
    assert set(written.stops["stop_name"]) == {"The hub", "The mill", "The ferry"}
    assert "riders are not modelled" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_a_new_trip_calls_at_the_usual_stops_after_the_usual_shares_of_its_time(feed, tmp_path, no_reports):
    city = imported(feed(shuttle("a", 360, 12)), boardings=100)
    ebusplan.schedule(city, frequencies=city.frequencies.assign(frequency=2), out=tmp_path / "run")
    written = gtfs_kit.read_feed(tmp_path / "run/schedule/gtfs.zip", "km")
    calls = written.stop_times.assign(
        at=pd.to_timedelta(written.stop_times["arrival_time"]).dt.total_seconds()
    )
    times = calls.groupby("trip_id")["at"].agg(list)
    assert len(times) == 24
    assert set(calls.groupby("trip_id")["stop_id"].agg(tuple)) == {OUT, BACK}
    assert [(b - a) / (c - a) for a, b, c in times] == pytest.approx([10 / 24] * 24, abs=0.01)
    assert ebusplan.verify(tmp_path / "run").faults == ()


def test_an_empty_climb_takes_what_lifting_the_bus_does(feed):
    """Lifting 12 t by 480 m takes 15.7 kWh."""
    city = imported(feed([("a", "R", 0, 360 + 60 * hour, OUT) for hour in range(6)]), boardings=100)
    hill = city.nodes.assign(z_coord=np.interp(city.nodes["x_coord"], [37, 37.05391], [480, 0]))
    climbs = ebusplan.schedule(replace(city, nodes=hill)).schedule.blocks.query(
        "kind == 'deadhead' and km > 5"
    )
    assert len(climbs) >= 5
    assert (climbs["kwh"] < -15.7).all()


def test_the_meter_sees_what_slow_buses_take_from_a_fast_pile(feed):
    slow = {"bus_type": ["slow"], "bus_cost": 80, "bus_capacity": 80, "battery_kwh": 324, "max_charge_kw": 50}
    city = replace(imported(feed(shuttle("a", 360, 20)), boardings=100), bus_types=pd.DataFrame(slow))
    run = ebusplan.schedule(
        city, settings={"planning": {"pile_kw": 150, "min_piles": 1, "demand_charge": 0.5}}
    )
    assert run.schedule.summary["cost"]["demand_charge"] == pytest.approx(0.5 * 50)


def test_a_trip_that_grows_by_a_second_still_makes_its_connection(feed):
    city = imported(feed(shuttle("a", 360, 20, rest=0) + shuttle("b", 384, 19, rest=0)), boardings=100)

    def slower(service):
        return service.to_frame().assign(demand=10, energy_kwh=6, peak_load=5, trip_minutes=24.01)

    run = ebusplan.schedule(city, frequencies=city.frequencies.assign(frequency=5), simulator=slower)
    trips = run.schedule.blocks.query("kind == 'trip'")
    assert (trips["end_minute"] - trips["start_minute"]).tolist() == pytest.approx([24] * len(trips))
    assert run.schedule.summary["fleet_lower_bound"] == 2 * 24 / 12


def test_a_plan_may_keep_a_headway_that_does_not_divide_the_hour(feed):
    city = imported(feed(shuttle("a", 360, 30, rest=0) + shuttle("b", 372, 16, rest=21)), boardings=100)
    today = city.today.frequency

    def keeps(problem):
        assert (today[0] != today[1]).any()
        assert (problem.nearest(today) == today).all()

    assert ebusplan.solve(city, method=keeps).welfare["net"] == 0


def test_roanokes_feed_needs_no_more_buses_than_its_30_blocks(data):
    run = ebusplan.schedule(data / "roanoke" / FILES["roanoke"]["gtfs"], date="2024-09-18")
    assert run.schedule.summary["trips"] == 535
    assert 25 <= run.schedule.summary["buses"] <= 29
