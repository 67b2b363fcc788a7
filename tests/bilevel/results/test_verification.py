import json
import shutil

import pandas as pd
import pytest

import ebusplan


@pytest.fixture(scope="module")
def folders(tiny, tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    ebusplan.solve(tiny, method="fixed", out=root / "solve")
    ebusplan.site(ebusplan.simulate(tiny), out=root / "site")
    return root


EITHER_KIND = pytest.mark.parametrize("folder", ["solve", "site"], indirect=True)


@pytest.fixture
def folder(request, folders, tmp_path):
    """A copy without its digest, so that only the rules and sums can find a fault.

    By default it is that of `site`, which has no city or simulator to show a fault either.
    """
    copy = shutil.copytree(folders / getattr(request, "param", "site"), tmp_path / "run")
    edit_summary(copy, lambda summary: summary.pop("plan_digest"))
    return copy


def edit_summary(folder, change):
    summary = json.loads((folder / "summary.json").read_text())
    change(summary)
    (folder / "summary.json").write_text(json.dumps(summary))


def edit_cell(path, column, change, row=None):
    table = pd.read_csv(path, dtype={"route_id": str, "site_id": str})
    row = table[column].idxmax() if row is None else row
    table.loc[row, column] = change(table.loc[row, column])
    table.to_csv(path, index=False)


@EITHER_KIND
def test_an_untouched_run_passes(folder):
    result = ebusplan.verify(folder)
    assert result.faults == ()
    assert result.simulated == (folder / "city").exists()


@pytest.mark.parametrize(("folder", "step"), [("site", 1), ("site", -1), ("solve", 1)], indirect=["folder"])
@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("stations", "piles"),
        ("routes", "fleet"),
        ("routes", "deadhead_km"),
        *(
            ("service", name)
            for name in ("frequency", "charging", "demand", "energy_kwh", "peak_load", "trip_minutes")
        ),
    ],
)
def test_any_altered_number_fails(folder, file, column, step):
    edit_cell(folder / f"{file}.csv", column, lambda value: value + step)
    assert not ebusplan.verify(folder)


@pytest.mark.parametrize("file", ["stations", "routes"])
@EITHER_KIND
def test_another_site_fails(folder, tiny, file):
    edit_cell(folder / f"{file}.csv", "site_id", lambda site: min(set(tiny.sites["site_id"]) - {site}), row=0)
    assert not ebusplan.verify(folder)


@pytest.mark.parametrize("file", ["stations", "routes", "service"])
def test_a_missing_row_fails(folder, file):
    path = folder / f"{file}.csv"
    path.write_text("\n".join(path.read_text().splitlines()[:-1]))
    assert not ebusplan.verify(folder)


@pytest.mark.parametrize(
    "item",
    [
        "stations",
        "piles",
        "buses",
        "deadhead",
        "electricity",
        "demand_charge",
        "waiting",
        "overflow",
        "total",
    ],
)
def test_any_altered_cost_fails(folder, item):
    edit_summary(folder, lambda summary: summary["cost"].update({item: summary["cost"][item] + 0.01}))
    assert [fault.split()[0] for fault in ebusplan.verify(folder).faults] == [f"cost.{item}"]


@pytest.mark.parametrize("key", ["boardings", "cost_per_trip", "objective_value", "lower_bound"])
@EITHER_KIND
def test_any_altered_headline_fails(folder, key):
    edit_summary(folder, lambda summary: summary.update({key: summary[key] * 1.1}))
    assert [fault.split()[0] for fault in ebusplan.verify(folder).faults] == [key]


def test_energy_altered_in_every_copy_is_caught_by_the_simulator(folders, tmp_path):
    folder = shutil.copytree(folders / "solve", tmp_path / "run")
    for file in ("service.csv", "input/demand.csv"):
        edit_cell(folder / file, "energy_kwh", lambda value: value * 1.0001)
    (fault,) = ebusplan.verify(folder).faults
    assert "the simulator gives" in fault


def test_a_change_that_breaks_no_rule_and_costs_nothing_is_caught_by_the_digest(tiny, tmp_path):
    ebusplan.site(ebusplan.simulate(tiny), settings={"planning.bus_cost": 0}, out=tmp_path)
    edit_cell(tmp_path / "routes.csv", "fleet", lambda fleet: fleet + 1)
    edit_summary(tmp_path, lambda summary: summary.update(buses=summary["buses"] + 1))
    (fault,) = ebusplan.verify(tmp_path).faults
    assert "plan_digest" in fault


@EITHER_KIND
def test_rows_in_another_order_pass(folder):
    for name in ("stations", "routes", "service"):
        heading, *rows = (folder / f"{name}.csv").read_text().splitlines()
        (folder / f"{name}.csv").write_text("\n".join([heading, *reversed(rows)]))
    assert ebusplan.verify(folder)


def test_an_external_simulator_runs_again_only_when_named(tiny, elastic_city, tmp_path):
    ebusplan.solve(tiny, method="fixed", simulator=(model := elastic_city()), out=tmp_path)
    runs = len(model.asked)
    assert ebusplan.verify(tmp_path) == ebusplan.Verification((), simulated=False)
    assert len(model.asked) == runs
    assert ebusplan.verify(tmp_path, simulator=model).simulated
    assert not ebusplan.verify(tmp_path, simulator=elastic_city(riders=201))


def test_a_folder_that_is_no_run_is_bad_input(tmp_path):
    with pytest.raises(ebusplan.InputError, match="not a finished run"):
        ebusplan.verify(tmp_path)


@pytest.fixture
def solved(folders, tmp_path):
    return shutil.copytree(folders / "solve", tmp_path / "solved")


@pytest.mark.parametrize(
    "change",
    [
        lambda summary: summary["today"]["cost"].update(waiting=1.0),
        lambda summary: summary["today"].update(cost_per_trip=9.0),
        lambda summary: summary["today"].update(boardings=1.0),
        lambda summary: summary["today"].update(buses=1),
        lambda summary: summary.update(today=None),
        lambda summary: summary.update(simulator=None),
        lambda summary: summary.update(simulator_runs=1),
        lambda summary: summary.update(seed=5),
    ],
)
def test_a_summary_that_contradicts_its_run_fails(solved, change):
    edit_summary(solved, change)
    assert not ebusplan.verify(solved)


@pytest.mark.parametrize(
    ("file", "column"),
    [("zones.csv", "population"), ("links.csv", "vehicles_per_day"), ("today/service.csv", "demand")],
)
def test_altered_results_beside_the_plan_fail(solved, file, column):
    edit_cell(solved / file, column, lambda value: value * 1.01)
    assert not ebusplan.verify(solved)


def test_site_terms_must_be_those_of_the_city(solved):
    sites = pd.read_csv(solved / "city/sites.csv")
    sites.assign(station_cost=1).to_csv(solved / "city/sites.csv", index=False)
    (fault,) = ebusplan.verify(solved).faults
    assert "station_cost" in fault


@pytest.mark.parametrize(
    "style",
    [
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "float_format": "%.15g"},
    ],
)
def test_a_run_saved_by_a_spreadsheet_is_the_same_run(solved, style):
    history = ebusplan.load_run(solved).history
    for path in [*solved.glob("*.csv"), *solved.glob("today/*.csv")]:
        pd.read_csv(path).to_csv(path, index=False, **style)
    assert ebusplan.verify(solved).faults == ()
    pd.testing.assert_frame_equal(ebusplan.load_run(solved).history, history, check_dtype=False)
