"""Schedules with bus and charger types pass the checker, which finds each fault that is put into them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.city import read_city, write_city
from ebusdata.city.type_checks import charging_curves
from ebusdata.errors import InputError
from milp.scheduling import check_gtfs, read_schedule, write_schedule

BUSES = pd.DataFrame(
    {
        "bus_type": ["small", "long", "diesel"],
        "bus_cost": [60.0, 95.0, 40.0],
        "bus_capacity": [60.0, 120.0, 80.0],
        "battery_kwh": [60.0, 130.0, np.nan],
        "energy_factor": [0.8, 1.4, 1.0],
        "max_charge_kw": [np.nan, 100.0, np.nan],
        "fuel_cost_per_km": [np.nan, np.nan, 0.5],
        "co2_g_per_km": [np.nan, np.nan, 1200.0],
        "charging_curve": ["60%=250 100%=15", "", ""],
    }
)
CHARGERS = pd.DataFrame(
    {
        "charger_type": ["slow", "fast", "pantograph"],
        "pile_kw": [50.0, 150.0, 300.0],
        "pile_cost": [6.0, 15.0, 30.0],
        "efficiency": [0.95, 0.9, 0.85],
        "place": ["station", "station", "terminal"],
    }
)


@pytest.fixture(scope="module")
def typed_plan(timetabled, hourly_plan):
    """The evening's trips, with a bus type and a number of terminal piles for each of the two lines."""

    def plan(buses, terminal_piles=(0, 0), chargers=("slow", "fast"), **planning):
        city = replace(timetabled, bus_types=BUSES, charger_types=CHARGERS)
        piles = np.repeat(terminal_piles, 2)
        by_route = {"terminal_piles": piles, "terminal_charger": np.where(piles, "pantograph", "")}
        return replace(
            hourly_plan(city, sites=len(chargers), first_hour=20, last_hour=1, **planning),
            by_route=by_route | {"bus_type": np.repeat(buses, 2)},
            by_station={"charger_type": chargers},
        )

    return plan


@pytest.mark.parametrize(
    ("buses", "terminal_piles", "planning"),
    [
        (("small", "long"), (0, 0), {}),
        (("small", "long"), (1, 1), {"max_piles": 1, "demand_charge": 0.3}),
        (("small", "small"), (0, 2), {"electricity_price": (0.2,) * 20 + (0.01,) * 4}),
    ],
)
def test_it_can_be_driven(typed_plan, buses, terminal_piles, planning):
    plan = typed_plan(buses, terminal_piles, **planning)
    assert plan.violations(plan.schedule()) == []


@pytest.fixture(scope="module")
def mixed(typed_plan):
    plan = typed_plan(("small", "diesel"), (1, 0), demand_charge=0.01)
    return plan, plan.schedule()


@pytest.fixture(scope="module")
def all_diesel(typed_plan):
    plan = typed_plan(("diesel", "diesel"), chargers=())
    return plan, plan.schedule()


@pytest.mark.parametrize("fixture", ["mixed", "all_diesel"])
def test_its_files_come_back_whole(request, fixture, tmp_path):
    plan, schedule = request.getfixturevalue(fixture)
    write_schedule(schedule, plan.city, tmp_path)
    again = read_schedule(tmp_path)
    assert plan.violations(schedule) == plan.violations(again) == check_gtfs(tmp_path, again, plan.city) == []
    diesel_km = again.blocks.query("bus_type == 'diesel'")["km"].sum()
    assert again.summary["cost"]["fuel"] == pytest.approx(0.5 * diesel_km)
    assert again.summary["co2_kg"] == pytest.approx(1.2 * diesel_km)


def changed(schedule, where, position=0, **columns):
    blocks = schedule.blocks.copy()
    row = blocks.query(where).index[position]
    for name, change in columns.items():
        blocks.loc[row, name] = change(blocks.loc[row])
    return replace(schedule, blocks=blocks)


def with_table(plan, name, **columns):
    return replace(plan, city=replace(plan.city, **{name: getattr(plan.city, name).assign(**columns)}))


def with_routes(plan, **columns):
    return replace(plan, by_route=plan.by_route | columns)


def retyped(schedule, table, old, new):
    return replace(schedule, **{table: getattr(schedule, table).replace(old, new)})


TOP_UP = "kind == 'charge' and kwh > 2 * (end_minute - start_minute) and end_minute - start_minute < 15"
FAULTS = {
    "there is no bus type": lambda p, s: (p, retyped(s, "blocks", "diesel", "steam")),
    "more than one type": lambda p, s: (p, changed(s, "bus_type == 'small'", bus_type=lambda _: "long")),
    "and its route 1A has 'long'": lambda p, s: (with_routes(p, bus_type=["long"] * 2 + ["diesel"] * 2), s),
    "the plan's are 'slow'": lambda p, s: (p, retyped(s, "stations", "slow", "fast")),
    "no charger type 'fast' for a terminal": lambda p, s: (p, retyped(s, "stations", "pantograph", "fast")),
    "has no such charger": lambda p, s: (with_routes(p, terminal_charger=["", "", "pantograph", ""]), s),
    "wrong energy": lambda p, s: (with_table(p, "bus_types", energy_factor=1.0), s),
    "has no battery": lambda p, s: (p, changed(s, "bus_type == 'diesel'", kwh=lambda _: -1)),
    "below the reserve": lambda p, s: (with_table(p, "bus_types", battery_kwh=[30, 130, 0]), s),
    "cannot give in that time": lambda p, s: (with_table(p, "bus_types", max_charge_kw=40), s),
    "a pile cannot give": lambda p, s: (with_table(p, "bus_types", charging_curve="60%=250 100%=10"), s),
    "cost.electricity": lambda p, s: (with_table(p, "charger_types", efficiency=1.0), s),
    "cost.demand_charge": lambda p, s: (with_table(p, "charger_types", efficiency=[0.95, 0.9, 0.8]), s),
    "cost.piles": lambda p, s: (with_table(p, "charger_types", pile_cost=[6, 15, 31]), s),
    "cost.fuel": lambda p, s: (with_table(p, "bus_types", fuel_cost_per_km=0.4), s),
    "co2_kg": lambda p, s: (with_table(p, "bus_types", co2_g_per_km=0.0), s),
    "above its grid's": lambda p, s: (with_table(p, "sites", grid_kw=51.0), s),
    "but is busy until": lambda p, s: (p, changed(s, TOP_UP, start_minute=lambda leg: leg.start_minute - 30)),
    "before its layover is over": lambda p, s: (
        replace(p, planning=p.planning.model_copy(update={"layover_minutes": 25})),
        s,
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_the_checker_finds_the_fault(mixed, message):
    plan, schedule = FAULTS[message](*mixed)
    assert any(message in violation for violation in plan.violations(schedule))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("80%=150 100%=15", None),
        ("100 % : 15 kW; 80%=150,0", None),
        ("80%=150, 100%=15", None),
        ("0.8=150 1=15", "cannot be read"),
        ("80%=1,500 100%=15", "cannot be read"),
        ("80%=150 110%=15", "cannot be read"),
        ("0.8%=150 1%=15", "Give percentages"),
        ("80%=150 80%=50", "twice"),
        ("20%=100 80%=150", "rises"),
        ("80%=150 100%=0", "never fill"),
    ],
)
def test_a_curve_is_read_or_refused_with_its_cure(tiny, tmp_path, text, fault):
    write_city(tiny, tmp_path / "city")
    BUSES[:1].assign(charging_curve=text).to_csv(tmp_path / "city" / "bus_types.csv", index=False)
    if fault is None:
        assert charging_curves(read_city(tmp_path / "city").bus_types) == {"small": [(0.8, 150), (1, 15)]}
    else:
        with pytest.raises(InputError, match=f"row 2: the charging_curve of 'small' .*{fault}"):
            read_city(tmp_path / "city")
