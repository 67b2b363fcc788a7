import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.rollout.checker import violations
from ebusplan.reports import page_of

TYPES = pd.DataFrame(
    {
        "bus_type": ["big", "old"],
        "bus_cost": [90, 40],
        "bus_capacity": [120, 60],
        "battery_kwh": [400, None],
        "fuel_cost_per_km": [None, 0.6],
        "co2_g_per_km": [None, 1000],
    }
)
PAPER = {"planning.rules": "paper"}


def growing(service):
    """Riders grow by 2% a year, and with the seats."""
    seats = 80 if service.buses is None else service.buses.bus_capacity[:, None]
    demand = service.running * seats * (1 + 0.02 * (service.year or 0))
    return ebusplan.Response(demand, service.running * 15.0, demand / 2, service.running * 30.0)


@pytest.fixture(scope="module")
def stored(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rollout") / "out"
    terms = {"settings": {"planning.grid_co2": 500}, "simulator": growing, "solver": "highs"}
    return ebusplan.rollout(
        replace(tiny, bus_types=TYPES), 2, budget=[950, 1300], out=folder, **terms
    ), folder


def test_each_stage_is_scored_in_its_year_with_its_buses(stored, tiny):
    result, hours = stored[0], tiny.today.running.sum(axis=1)
    assert result.stages["year"].tolist() == [0, 5, 10]
    assert result.stages["electric_lines"].tolist() == [0, 1, 2]
    for run, row in zip(result.runs, result.stages.itertuples(), strict=True):
        electric = (run.routes["bus_type"] == "big").to_numpy()
        assert row.boardings == pytest.approx(np.where(electric, 120, 60) @ hours * (1 + 0.02 * row.year))
        assert row.bus_co2_kg == pytest.approx(run.cost["fuel"] / 0.6)
        assert (row.grid_co2_kg > 0) == electric.any()
        assert run.schedule is not None
    assert (result.stages["scheduled_investment"] <= [0, 950, 2250]).all()


def test_it_reopens_verifies_and_is_drawn(stored, command):
    result, folder = stored
    opened = ebusplan.load_rollout(folder)
    for name in ("stages", "lines", "stations"):
        pd.testing.assert_frame_equal(getattr(opened, name), getattr(result, name), check_dtype=False)
    assert ebusplan.verify(folder, simulator=growing) == ebusplan.Verification((), simulated=True)
    assert "No stage removes anything" in command("verify", folder).out
    assert "a generated city" in (folder / "report.html").read_text(encoding="utf-8")
    features = json.loads((folder / "plan.geojson").read_bytes())["features"]
    assert {each["properties"]["stage"] for each in features} == {1, 2}
    with pytest.raises(ebusplan.InputError, match="one of its stages"):
        ebusplan.load_run(folder)


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        ("summary.json", "950.0", "50.0", "by stage 1, .* is invested"),
        ("stages.csv", "\n1,5.0,", "\n1,6.0,", "stages.csv, stage 1: year is 6"),
        ("lines.csv", ",2,big", ",1,big", "stage is 1, and the stages give 2"),
        ("stages/1/routes.csv", ",old", ",older", "'older', which is not on offer"),
        ("stages/2/summary.json", '"year": 10.0', '"year": 1.0', "earlier year"),
    ],
)
def test_an_edit_fails_verification(stored, tmp_path, file, old, new, fault):
    path = shutil.copytree(stored[1], tmp_path / "copy") / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    assert pd.Series(ebusplan.verify(tmp_path / "copy").faults).str.contains(fault).any()


def test_a_stage_that_removes_something_is_found(stored):
    today, first, second = stored[0].runs
    first = replace(first, summary=first.summary | {"year": 20})
    found = list(violations([today, second, first], [1e4, 0]))
    assert all(any(what in each for each in found) for what in ("removes big buses", "removes route"))


def test_a_plan_is_rolled_out_with_its_frequencies_and_an_assumed_diesel(tiny):
    terms = {"simulator": growing, "solver": "highs"}
    plan = ebusplan.solve(tiny, method="fixed", settings=PAPER, **terms)
    result = ebusplan.rollout(tiny, 2, plan=plan, years=3, **terms)
    today, _, last = result.runs

    assert today.service["frequency"].sum() == tiny.today.frequency.sum() != last.service["frequency"].sum()
    assert last.service["frequency"].equals(plan.service["frequency"])
    assert last.routes["site_id"].equals(plan.routes["site_id"])
    assert "assumed to run diesel" in result.warnings[0]
    assert ebusplan.verify(result, simulator=growing)


def test_lines_that_no_battery_is_left_for_burn_fuel_to_the_end(tiny):
    city = replace(tiny, bus_types=TYPES.assign(available=[8, 1]))
    result = ebusplan.rollout(city, 1, settings=PAPER, simulator=growing, solver="highs")
    assert 0 < result.stages["electric_buses"].iloc[-1] <= 8
    assert result.lines["stage"].isna().any()
    assert "burn fuel to the end" in result.warnings[0]


@pytest.mark.parametrize(
    ("stages", "terms", "message"),
    [
        (2, {"budget": 10}, r"buy nothing: they add up to \$20.00 a day, and the cheapest start, line"),
        (0, {}, "cannot be 0 stages"),
        (2.5, {}, "cannot be 2.5 stages"),
        (3, {"budget": [1, 2]}, "2 budgets for 3 stages"),
        (1, {"budget": float("nan")}, "cannot be nan"),
        (1, {"years": -1}, "cannot be -1 years apart"),
    ],
)
def test_bad_terms_get_their_cause(tiny, stages, terms, message):
    with pytest.raises(ebusplan.InputError, match=message):
        ebusplan.rollout(tiny, stages, simulator=growing, settings=PAPER, solver="highs", **terms)


def test_the_page_gives_the_schedules_figures_unless_a_stage_has_none():
    result = ebusplan.load_rollout(Path(__file__).parents[1] / "formats/4/rollout")
    modelled, scheduled = result.stages.iloc[-1], result.runs[-1].schedule
    buses, cost = scheduled.summary["buses"], scheduled.summary["cost"]["total"]
    assert buses > modelled["electric_buses"]

    page = page_of(result)
    tiles = {tile.label: tile.value for tile in page.tiles}
    assert (tiles["Electric buses"], tiles["Piles"]) == (str(buses), str(scheduled.stations["piles"].sum()))
    assert tiles["Operator's cost, $ a day"] == f"{cost:,.0f}"
    assert f"invest ${modelled['scheduled_investment']:,.0f} a day" in page.lead[0]
    assert f"spends ${cost:,.0f} a day" in page.lead[0]
    for name, total in (("fleet", buses), ("cost", cost)):
        assert sum(bars.y.iloc[-1] for bars in page.charts[name].marks) == pytest.approx(total)

    page = page_of(replace(result, runs=(replace(result.runs[0], schedule=None), *result.runs[1:])))
    assert page.tiles[2].value == f"{modelled['electric_buses']:.0f}"
    assert page.charts["fleet"].caption == "By the hourly model."
