"""Blocks through the front door, and features that must work together."""

from dataclasses import replace

import highspy
import pandas as pd
import pytest
from pydantic import Field

import ebusplan
from bilevel.objective import operator_cost
from ebusplan.reports import page_of

SUN = [0.5 * (8 <= hour < 16) for hour in range(24)]
SOLAR = {"power.solar_cost": 0.05, "power.solar_yield": SUN, "power.storage_cost": 0.02}
CHARGERS = pd.DataFrame(
    {
        "charger_type": ["slow", "fast"],
        "pile_kw": [54, 150],
        "pile_cost": [6.9, 15],
        "efficiency": 1,
        "place": "station",
    }
)
BUSES = pd.DataFrame(
    {"bus_type": ["long", "short"], "bus_cost": [79.5, 60], "bus_capacity": 80, "battery_kwh": [324, 200]}
)


class WashBays(ebusplan.Block):
    section = "wash_bays"

    buses: int = Field(default=10, ge=1, description="buses that one bay keeps clean")
    cost: float = Field(ge=0, description="$ a day for each bay")

    def define(self, plan):
        bays = plan.add("bays", integer=True)
        plan.require("enough", plan.fleet.sum() <= self.buses * bays)
        plan.pay("wash_bays", self.cost * bays)
        plan.report("bays", bays)


def test_a_users_block_is_planned_with_paid_for_reported_and_verified(morning, tmp_path):
    settings = {"wash_bays.cost": 12, "station_rent.cost": 5, "planning.rules": "operational"}
    run = ebusplan.solve(morning, settings=settings, solver="highs", max_runs=3, out=tmp_path)
    summary, bays = run.summary, -(-run.summary["buses"] // 10)
    assert summary["blocks"] == {"bays": bays}
    assert (summary["cost"]["wash_bays"], summary["cost"]["rent"]) == (12 * bays, 5 * summary["stations"])
    assert sum(summary["cost"].values()) == pytest.approx(2 * summary["cost"]["total"])
    assert summary["today"]["cost"]["wash_bays"] > 0
    assert "Wash bays" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ebusplan.verify(tmp_path).faults == ()
    summary["parameters"]["wash_bays"]["buses"] = 1
    assert "cost.wash_bays" in ebusplan.verify(run).faults[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wash_bays.buses": 3}, "wash_bays.cost must be set too"),
        ({"station_rent.cost": -1}, "station_rent.cost = -1 cannot be used"),
        ({"station_rent.cots": 1}, "Did you mean station_rent.cost"),
    ],
)
def test_a_blocks_settings_are_checked_like_any_other(morning, settings, message):
    with pytest.raises(ebusplan.InputError, match=message):
        ebusplan.solve(morning, settings=settings)


def with_types(city):
    return replace(city, bus_types=BUSES, charger_types=CHARGERS)


def test_the_whole_milp_and_its_export_hold_every_technology(morning, tmp_path):
    settings = SOLAR | {
        "hard_day.battery_health": 0.9,
        "station_rent.cost": 5,
        "surrogate.embedding": "whole",
    }
    settings |= {"surrogate.whole_gap": 0.05, "surrogate.whole_radius": 0.01}
    run = ebusplan.solve(
        with_types(morning), settings=settings, solver="highs", max_runs=4, export=tmp_path / "model.lp"
    )
    assert run.summary["whole_milp"]["bound"] <= run.summary["whole_milp"]["objective"]
    assert ebusplan.verify(run).faults == ()
    (highs := highspy.Highs()).silent()
    highs.readModel(str(tmp_path / "model.lp"))
    names = " ".join(highs.getLp().col_names_)
    assert all(name in names for name in ("solar_kw", "hard_charging", ".fast"))


@pytest.mark.parametrize("at_stations", [0, 1])
@pytest.mark.parametrize("fuel_cost", [0, 50])
def test_a_terminal_charger_that_is_not_chosen_leaves_the_report_whole(
    morning, tmp_path, at_stations, fuel_cost
):
    """Free fuel leaves no station at all."""
    top_up = CHARGERS[1:].assign(charger_type="top-up", pile_cost=900, place="terminal")
    diesel = BUSES[:1].assign(bus_type="diesel", battery_kwh=0, fuel_cost_per_km=fuel_cost, co2_g_per_km=1300)
    city = replace(
        morning,
        bus_types=pd.concat([BUSES[:1], diesel]),
        charger_types=pd.concat([CHARGERS[:at_stations], top_up]),
    )
    run = ebusplan.schedule(city, out=tmp_path)
    assert (run.summary["terminal_piles"], len(run.stations)) == (0, bool(fuel_cost))
    blocks = (block for section in page_of(run).sections for block in section.blocks)
    (table,) = (block for block in blocks if getattr(block, "title", "") == "Charger types")
    assert [row[-1] for row in table.rows] == [str(run.schedule.summary["piles"]), "0"]
    assert ebusplan.verify(tmp_path).faults == ()


def test_a_planners_service_with_swapped_batteries_is_set_against_todays_hourly_plan(morning, tmp_path):
    later = morning.frequencies.assign(hour=morning.frequencies["hour"] + 1)
    settings = {"battery_swapping.battery_cost": 9}
    run = ebusplan.schedule(morning, frequencies=later, settings=settings, out=tmp_path)
    assert run.schedule is None
    assert set(run.service.query("frequency > 0")["hour"]) == {8, 9, 10}
    assert run.welfare["operator"] == pytest.approx(
        operator_cost(run.summary["today"]["cost"]) - operator_cost(run.summary["cost"])
    )
    assert ebusplan.verify(tmp_path).faults == ()


def test_a_rollout_stages_solar_and_storage_within_its_budgets(morning):
    rollout = ebusplan.rollout(morning, 2, settings=SOLAR | {"station_rent.cost": 5}, solver="highs")
    built = [run.summary["cost"]["solar"] + run.summary["cost"]["storage"] for run in rollout.runs]
    assert built[0] == 0 <= built[1] <= built[2] > 0
    page = page_of(rollout)
    drawn = sum(bars.y.iloc[-1] for bars in page.charts["cost"].marks)
    assert page.tiles[3].value == f"{drawn:,.0f}"
    assert ebusplan.verify(rollout).faults == ()


def test_a_plan_with_solar_is_rolled_out(morning):
    plan = ebusplan.solve(morning, method="fixed", settings=SOLAR)
    rollout = ebusplan.rollout(morning, 1, plan=plan, settings=SOLAR)
    assert rollout.runs[-1].summary["solar_kw"] > 0
    assert ebusplan.verify(rollout).faults == ()


def test_a_blocks_cost_is_drawn_although_todays_service_breaks_a_cap(morning):
    settings = {"station_rent.cost": 9, "planning.max_investment": 300}
    run = ebusplan.schedule(morning, frequencies=morning.frequencies.assign(frequency=2), settings=settings)
    assert run.summary["today"]["cost"] is None
    (bars,) = page_of(run).charts["cost"].marks
    assert sum(bars.y) == pytest.approx(run.schedule.summary["cost"]["total"] + 9)


def test_the_last_stage_of_a_rollout_keeps_a_users_constraints(morning):
    def two_stations(model, variables):
        model.addConstr(variables["built"].sum() >= 2)
        model.addConstr(variables["piles"].sum() >= 17)

    free = ebusplan.rollout(morning, 2, settings={"planning.rules": "paper"})
    held = ebusplan.rollout(morning, 2, settings={"planning.rules": "paper"}, constraints=two_stations)
    assert free.stages["piles"].iloc[-1] < 17
    assert held.stages[["stations", "piles"]].iloc[-1].tolist() == [2, 17]
    assert ebusplan.verify(held).faults == ()
