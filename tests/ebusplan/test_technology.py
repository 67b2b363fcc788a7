"""Bus and charger types, from a user's tables to a run."""

import io
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import ebusplan
from ebusdata.city import fingerprint, timetable_fingerprint

BUSES = """\
bus_type,bus_cost,bus_capacity,battery_kwh,energy_factor,max_charge_kw,fuel_cost_per_km,co2_g_per_km
12,80,80,400,1,,,
diesel,50,80,,,,0.5,1300
"""
CHARGERS = "charger_type,pile_kw,pile_cost,efficiency,place\nslow,50,7,0.8,station\n"
DEMAND = pd.DataFrame(
    [("all day", hour, 100, 20, 18) for hour in range(6, 22)] + [("school", 7, 100, 20, 18)],
    columns=["route_id", "hour", "demand", "energy_kwh", "trip_km"],
)
DISTANCES = pd.DataFrame({"route_id": ["all day", "school"], "site_id": "depot", "km": 1})


def table(text):
    return pd.read_csv(io.StringIO(text))


def site(demand=DEMAND, buses=BUSES, chargers=CHARGERS, settings=(), **terms):
    """Waiting is free, so every hour has the three departures that the limit on it needs."""
    terms["settings"] = {"planning.value_of_waiting": 0, **dict(settings)}
    types = {"bus_types": table(buses), "charger_types": table(chargers)}
    return ebusplan.site(demand, DISTANCES, **types, gap=0, solver="highs", **terms)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed") / "run"
    return site(out=folder), folder


def test_a_route_that_runs_once_burns_fuel(mixed):
    run, folder = mixed
    assert run.routes[["bus_type", "site_id"]].to_numpy().tolist() == [["12", "depot"], ["diesel", ""]]
    assert run.stations["charger_type"].tolist() == ["slow"]
    assert run.summary["buses_by_type"] == {"12": 3, "diesel": 3}
    assert (run.cost["fuel"], run.summary["bus_co2_kg"]) == pytest.approx((3 * 18 * 0.5, 3 * 18 * 1.3))
    assert run.cost["electricity"] == pytest.approx(20 * 50 / 0.8 * 0.04)  # 960 kWh, in whole hours at night
    assert run.warnings == []
    assert ebusplan.verify(folder)
    assert "3 electric buses and 3 that burn fuel" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        ("routes.csv", "diesel", "12", "has a battery and no station"),
        ("stations.csv", "slow", "fast", "'fast', which is not on offer"),
        ("input/bus_types.csv", "1300", "1000", "bus_co2_kg is"),
        ("summary.json", '"diesel": 3', '"diesel": 2', "buses_by_type is"),
    ],
)
def test_an_edited_type_fails_verification(mixed, tmp_path, file, old, new, fault):
    path = shutil.copytree(mixed[1], tmp_path / "copy") / file
    path.write_text(path.read_text().replace(old, new))
    assert fault in " ".join(ebusplan.verify(tmp_path / "copy").faults)


def test_a_plan_without_a_station_is_stored_and_drawn(tmp_path):
    run = site(DEMAND.drop(columns="trip_km"), settings={"planning.bus_types": "diesel"}, out=tmp_path)
    assert run.stations.empty
    assert run.cost["fuel"] == pytest.approx(17 * 3 * 20 / 1.1 * 0.5)
    assert "gives no trip_km" in run.warnings[0]
    assert ebusplan.verify(tmp_path)
    assert "Build no station" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_input_without_effect_or_in_the_wrong_unit_is_pointed_out():
    chargers = CHARGERS + "top-up,300,90000,0.9,Terminal\n"
    run = site(chargers=chargers, settings={"planning.battery_kwh": 200, "planning.layover_minutes": 0})
    for said, warning in zip(
        ("battery_kwh has no effect", "layover_minutes is 0", "price to buy"), run.warnings, strict=True
    ):
        assert said in warning


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"settings": {"planning.bus_types": "12,deisel"}}, "'deisel', which is not in .* mean 'diesel'"),
        ({"buses": BUSES.replace("diesel", "12")}, "row 3"),
        ({"buses": BUSES.replace("battery_kwh", "size")}, "battery_kwh"),
        ({"buses": BUSES.replace("400,1,", ",1,150")}, "max_charge_kw but no battery_kwh"),
        ({"chargers": CHARGERS.replace("0.8", "80")}, "efficiency .* at most 1"),
        ({"chargers": CHARGERS.replace("station", "street")}, "Write station or terminal"),
    ],
)
def test_a_bad_table_or_name_gets_its_cause(terms, message):
    with pytest.raises(ebusplan.InputError, match=message):
        site(**terms)


def test_types_make_another_job_of_the_same_simulated_city(tiny, tmp_path):
    ebusplan.save_city(replace(tiny, bus_types=table(BUSES), charger_types=table(CHARGERS)), tmp_path)
    city = ebusplan.load_city(tmp_path)
    assert city.bus_types["bus_type"].tolist() == ["12", "diesel"]
    assert fingerprint(city) == fingerprint(tiny)
    assert timetable_fingerprint(city) != timetable_fingerprint(tiny)


def test_a_row_of_totals_is_no_bus():
    with pytest.warns(UserWarning, match="this row of totals is left out"):
        run = site(buses=BUSES + "Total,130,160,400,1,,0.5,1300\n")
    assert set(run.summary["buses_by_type"]) == {"12", "diesel"}


def test_the_shipped_study_gives_each_case_its_own_types(elastic_city, tmp_path, no_reports):
    quick = {"city.example": "tiny", "solve.method": "fixed", "solve.polish": 1, "search.effort": 0.1}
    quick["search.gap"] = 0.05
    study = ebusplan.study(
        "technology", out=tmp_path, settings=quick, simulator=elastic_city(), solver="highs"
    )
    depot, terminal, mixed = (ebusplan.load_run(tmp_path / folder) for folder in study.trials["folder"])
    assert set(depot.routes["bus_type"]) == {"large-battery"}
    assert terminal.summary["terminal_piles"] > 0
    assert len(mixed.summary["buses_by_type"]) == 3
    assert mixed.cost_per_trip <= depot.cost_per_trip * 1.003
    assert study.trials["scheduled_buses"].tolist() == [
        run.schedule.summary["buses"] for run in (depot, terminal, mixed)
    ]


def test_a_pile_cost_that_the_charger_types_replace_is_pointed_out():
    run = site(chargers=CHARGERS, settings={"planning.pile_cost": 500})
    assert "planning.pile_cost has no effect" in " ".join(run.warnings)
