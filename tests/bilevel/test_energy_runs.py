"""The hard day, solar and storage, from the settings to a run's files, its schedule and its report."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.settings import Settings
from milp import HardDay

SUN = [0.5 * (8 <= hour < 16) for hour in range(24)]
POWER = {"solar_cost": 0.05, "solar_yield": SUN, "storage_cost": 0.2}
ONE_ROUTE = (
    pd.DataFrame({"route_id": "R", "hour": range(6, 10), "demand": 100, "energy_kwh": 13.5}),
    pd.DataFrame({"route_id": ["R"], "site_id": "S", "km": 0}),
)
SHORT_DAY = {"last_hour": 9, "min_piles": 1, "max_frequency": 3, "electricity_price": [0.2] * 24}


@pytest.mark.parametrize(
    ("changes", "day"),
    [
        ({}, None),
        ({"hard_day.temperature_c": -5}, HardDay(1.95, 1)),
        ({"hard_day.temperature_c": 32, "hard_day.energy_factor": 1.5}, HardDay(1.8, 1)),
        ({"hard_day.temperature_c": -5, "energy.temperature_c": 37}, HardDay(1.5, 1)),
        ({"hard_day.battery_health": 0.8}, HardDay(1, 0.8)),
    ],
)
def test_a_temperature_counts_against_the_usual_days(changes, day):
    settings = Settings().changed(changes)
    found = settings.hard_day.day(settings.energy)
    assert found is day or vars(found) == pytest.approx(vars(day))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hard_day.temperature_c": 10, "energy.temperature_c": 0}, "Give a colder or a hotter day"),
        ({"hard_day.battery_health": 80}, "less than or equal to 1"),
        ({"power.solar_cost": 0.2}, "solar needs both solar_cost and solar_yield"),
        ({"power.solar_cost": 0.2, "power.solar_yield": [500] * 24}, "kWh from one kW of panels"),
        ({"power.max_storage_kwh": 500}, "nothing can be built without storage_cost"),
        ({"planning.grid_co2": [400] * 23}, "none missing"),
    ],
)
def test_settings_that_make_no_sense_are_refused(changes, message):
    with pytest.raises(ebusplan.InputError, match=message):
        Settings().changed(changes)


def test_site_reports_margins_sun_and_co2(tmp_path):
    sites = pd.DataFrame({"site_id": ["S"], "max_solar_kw": 54})
    planning = SHORT_DAY | {"grid_co2": 500}
    settings = {"planning": planning, "power": POWER, "hard_day": {"energy_factor": 2, "battery_health": 0.5}}
    run = ebusplan.site(*ONE_ROUTE, sites, settings=settings, out=tmp_path)
    assert run.stations.iloc[0].tolist() == ["S", 1, pytest.approx(54), 0]
    assert run.summary["grid_co2_kg"] == pytest.approx(3 * 27 * 0.5)  # the sun gives half of three hours
    # Three buses use 324 kWh of their 3 x 162, with no time to charge.
    assert run.margins.iloc[0].tolist() == [
        "R",
        162,
        324,
        27,
        162,
        pytest.approx(5 / 6, abs=1e-4),
        0.3333,
        54,
    ]
    assert ebusplan.verify(tmp_path)
    pd.testing.assert_frame_equal(ebusplan.load_run(tmp_path).power, run.power)


def test_a_run_without_them_has_none_of_their_files_or_keys(tmp_path):
    run = ebusplan.site(*ONE_ROUTE, settings={"planning": SHORT_DAY}, out=tmp_path)
    assert run.power is run.margins is None and not (tmp_path / "power.csv").exists()
    assert not {"solar", "storage", "solar_kw", "grid_co2_kg"} & {*run.cost.index, *run.summary}


@pytest.fixture(scope="module")
def folder(tiny, tmp_path_factory):
    """Today's timetable, on grids that are too weak for its piles."""
    folder = tmp_path_factory.mktemp("energy")
    city = replace(tiny, sites=tiny.sites.assign(grid_kw=[250, 0, 0, 0], max_solar_kw=80))
    planning = {"rules": "operational", "grid_co2": 400, "demand_charge": 0.3}
    settings = {"planning": planning, "power": POWER, "hard_day": {"temperature_c": 5, "battery_health": 0.8}}
    ebusplan.schedule(city, settings=settings, out=folder)
    return folder


def test_the_same_buses_drive_both_days_within_the_grid(folder):
    run = ebusplan.load_run(folder)
    usual, hard = run.schedule, run.schedule.hard_day
    assert ebusplan.verify(folder)
    driven = [day.blocks.query("kind == 'trip'")["kwh"].sum() for day in (usual, hard)]
    assert driven[1] == pytest.approx(1.475 * driven[0])
    assert 0.2 <= hard.summary["lowest_charge"] < usual.summary["lowest_charge"]
    assert 54 * hard.stations["peak_charging"].max() > 250 >= usual.power["grid_kw"].max() - 1e-6
    kwh = usual.power["grid_kw"] @ (usual.power["end_minute"] - usual.power["start_minute"]) / 60
    assert usual.summary["grid_co2_kg"] == pytest.approx(0.4 * kwh)
    assert (run.margins["margin_kwh"] >= 0).all()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Margin by line" in page and "Where the power comes from" in page


@pytest.mark.parametrize(
    ("file", "column", "factor", "fault"),
    [
        ("service.csv", "hard_day_charging", 0, "on the hard day, line"),
        ("stations.csv", "solar_kw", 0.5, "kW of solar, of"),
        ("power.csv", "grid_kw", 0.5, "grid_kw is"),
        ("margins.csv", "usable_kwh", 2, "usable_kwh is"),
        ("schedule/stations.csv", "storage_kwh", 0.5, "storage"),
        ("schedule/power.csv", "solar_used_kw", 2, "do not add up"),
        ("schedule/hard_day/blocks.csv", "kwh", 0.9, "on the hard day, trip"),
    ],
)
def test_verify_finds_an_altered_table(folder, tmp_path, file, column, factor, fault):
    copy = shutil.copytree(folder, tmp_path / "run")
    table = pd.read_csv(copy / file, dtype=str, keep_default_na=False)
    table.assign(**{column: factor * table[column].astype(float)}).to_csv(copy / file, index=False)
    assert fault in " ".join(ebusplan.verify(copy).faults)


@pytest.mark.parametrize("file", ["power.csv", "margins.csv", "schedule/hard_day/summary.json"])
def test_verify_misses_no_file(folder, tmp_path, file):
    copy = shutil.copytree(folder, tmp_path / "run")
    (copy / file).unlink()
    assert not ebusplan.verify(copy)


def test_the_checker_holds_the_hard_day_to_the_usual_days_buses_and_storage(folder):
    run = ebusplan.load_run(folder)
    usual, hard = run.schedule, run.schedule.hard_day
    first, second = np.unique(hard.blocks["bus_id"])[:2]
    swapped = replace(hard, blocks=hard.blocks.replace({"bus_id": {first: second, second: first}}))
    faults = ebusplan.verify(replace(run, schedule=replace(usual, hard_day=swapped))).faults
    assert "as on the usual day" in faults[0]


def test_a_round_trip_too_long_for_the_hard_day_shows_as_a_negative_margin(tmp_path):
    demand, distances = (pd.concat([table, table.assign(route_id="B")]) for table in ONE_ROUTE)
    lines = pd.DataFrame({"line_id": "L", "route_id": ["R", "B"]})
    demand = demand.assign(energy_kwh=70, trip_minutes=100, peak_load=50)
    for name, table in {"demand": demand, "distances": distances, "lines": lines}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    settings = {"planning": SHORT_DAY | {"rules": "operational"}, "hard_day": {"energy_factor": 2}}
    run = ebusplan.site(tmp_path, settings=settings, gap=0.05)
    assert run.margins["margin_kwh"].tolist() == [pytest.approx(0.8 * 324 - 4 * 70)]
    assert "a round trip of line L takes 280 kWh, and a battery gives 259" in run.warnings[0]
