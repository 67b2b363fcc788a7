"""One set of numbers: the schedule's, for the plan and for today."""

import tomllib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import bilevel
import ebusplan
from bilevel.finance import BusinessCase, Finance
from bilevel.prices import read_prices
from bilevel.reconciling import loop
from bilevel.settings import Settings
from ebusplan.cli import main

OPERATIONAL = {"planning.rules": "operational"}
TYPES = pd.DataFrame(
    {"bus_type": ["large", "small"], "bus_cost": [79.5, 62], "bus_capacity": 80, "battery_kwh": [324, 60]}
)


def cost_of(run):
    return run.schedule.summary["cost"]["total"]


@pytest.fixture(scope="module")
def today(morning):
    return ebusplan.schedule(morning)


@pytest.fixture(scope="module")
def plan(morning):
    return ebusplan.solve(morning, method="fixed", settings=OPERATIONAL)


def test_the_operators_gain_is_schedule_against_schedule(plan, today):
    assert cost_of(plan.today) == pytest.approx(cost_of(today), rel=0.01)
    assert plan.welfare["operator"] == pytest.approx(cost_of(plan.today) - cost_of(plan))
    assert plan.welfare["net"] > 0


def test_a_plan_that_is_worse_than_today_is_not_the_answer(morning):
    def lavish(problem):
        problem.evaluate(problem.nearest(2 * problem.today.frequency))

    run = ebusplan.solve(morning, method=lavish, settings=OPERATIONAL | {"planning.bus_hour_cost": 200})
    assert run.welfare["net"] == 0
    assert cost_of(run) == cost_of(run.today)


@pytest.mark.parametrize("change", [{"planning.layover_minutes": 25}, {"planning.battery_kwh": 70}])
def test_the_model_comes_within_3_percent_of_the_schedule(morning, change):
    run = ebusplan.schedule(morning, settings=change)
    modelled = run.cost["total"] - run.cost["waiting"] - run.cost["overflow"]
    assert modelled == pytest.approx(cost_of(run), rel=0.03)
    assert ebusplan.verify(run).faults == ()


def test_a_plan_that_was_fitted_to_its_schedule_is_not_fitted_again(morning, monkeypatch):
    fits, fitted = [], loop.fitted

    def once(problem, plan, schedule, upper_level):
        is_todays = (plan.frequency == morning.today.frequency).all()  # that meets later corrections again
        assert is_todays or not any(plan is earlier for _, earlier in fits)
        fits.append(fitted(problem, plan, schedule, upper_level))
        return fits[-1]

    monkeypatch.setattr(loop, "fitted", once)
    ebusplan.solve(morning, method="fixed", settings=OPERATIONAL | {"planning.value_of_waiting": 0.5})
    assert len(fits) > 1


def test_a_further_bus_type_never_makes_the_schedule_dearer(morning):
    both, one = (ebusplan.schedule(replace(morning, bus_types=TYPES[:count])) for count in (2, 1))
    assert cost_of(both) <= cost_of(one) + 1e-6


def test_no_station_parks_more_buses_than_it_has_room_for(morning, today):
    room = today.schedule.summary["buses"] - 4
    found = ebusplan.schedule(replace(morning, sites=morning.sites.assign(max_buses=room))).schedule
    assert found.blocks.drop_duplicates("bus_id")["from_place"].value_counts().max() <= room


def test_a_limit_that_only_the_schedule_breaks_fails_the_command_and_verify(morning, today, tmp_path, capsys):
    modelled = today.summary["reconciliation"][0]["modelled_buses"]
    assert modelled < today.schedule.summary["buses"]
    ebusplan.save_city(replace(morning, bus_types=TYPES[:1].assign(available=modelled)), tmp_path / "city")
    for command in (["schedule", tmp_path / "city", "--out"], ["verify"]):
        with pytest.raises(SystemExit, match=r"[12]"):
            main([*map(str, command), str(tmp_path / "run")])
        assert f"{modelled} are available" in "".join(capsys.readouterr())


def test_a_planners_service_is_run_as_given_even_without_a_line(morning, today, tmp_path):
    gone = morning.lines["route_id"][morning.lines["line_id"] == morning.lines["line_id"].iloc[0]]
    service = morning.frequencies[~morning.frequencies["route_id"].isin(gone)].assign(frequency=12)
    run = ebusplan.schedule(
        morning, frequencies=service, settings={"planning.service_budget": 0.5}, out=tmp_path
    )
    assert run.schedule.summary["trips"] == 12 * len(service)
    assert run.welfare["operator"] == pytest.approx(cost_of(today) - cost_of(run))
    assert not run.faults
    assert all(name in " ".join(run.warnings) for name in ("service_budget", "max_frequency"))
    assert ebusplan.verify(tmp_path).faults == ()


def test_a_purchase_is_paid_off_as_an_annuity():
    """$899,000 over 12 years at 3% is $90,315 a year, by the tables."""
    settings = Settings().changed(read_prices("us"))
    assert 300 * settings.planning.bus_cost == pytest.approx(90_315, abs=3)
    case = BusinessCase.of(2, {"buses": 2 * settings.planning.bus_cost, "electricity": 10}, settings.finance)
    assert (case.capital, case.running) == pytest.approx((2 * 899_000, 3_000), rel=1e-4)


def test_the_business_case_buys_the_scheduled_fleet_and_pays_its_days(morning):
    run = ebusplan.schedule(morning, prices="us")
    found, plan = run.schedule.summary, ebusplan.business_case(run)["Plan"]
    buses, stations = found["buses"] + found["spare_buses"], len(run.schedule.stations)
    prices = tomllib.loads((Path(bilevel.__file__).parent / "price_sets/us.toml").read_text("utf-8"))[
        "purchase"
    ]
    due = buses * prices["bus"] + found["piles"] * prices["pile"] + stations * prices["station"]
    assert (plan["buses"], plan["capital"]) == pytest.approx((buses, due), rel=1e-4)
    assert plan["yearly"] == pytest.approx(300 * cost_of(run))
    with pytest.raises(ebusplan.InputError, match="needs a run with a schedule"):
        ebusplan.business_case(ebusplan.solve(morning, method="fixed"))


def test_the_default_finance_gives_back_the_papers_purchase_prices():
    planning, days = Settings().planning, Finance().purchase_days
    found = planning.station_cost * days("stations"), planning.pile_cost * days("piles")
    assert found == pytest.approx((204_000, 25_250), rel=0.005)


@pytest.mark.parametrize("name", ["us", "berlin"])
def test_real_prices_value_riders_as_well_as_drivers(name):
    named = {"bus_hour_cost", "bus_km_cost", "demand_charge", "spare_ratio", "value_of_waiting"}
    assert all(read_prices(name)[key] > 0 for key in ["buses.fare", *(f"planning.{each}" for each in named)])


def test_unknown_prices_are_refused_with_those_that_there_are(morning):
    with pytest.raises(ebusplan.InputError, match="berlin, paper, us"):
        ebusplan.schedule(morning, prices="mars")
