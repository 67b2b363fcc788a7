"""What a release stored opens whole in every later one.

`formats/N` holds what the commands wrote for the generated city `tiny` at format version N, less pages and
pictures. Never edit or remake those folders: a new version gets a new one.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import ebusplan
from bilevel.results.summary import FORMAT_VERSION

FORMATS = Path(__file__).parent / "formats"
RUNS = ("run", "siting", "comparison/runs/fixed-0", "study/trials/0000")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(FORMATS / str(request.param), tmp_path / "stored")


@pytest.fixture(params=range(3, FORMAT_VERSION + 1))
def since_3(request, tmp_path):
    """Format 3 brought samples, training, technology, roll-outs and comparisons of several cities."""
    return shutil.copytree(FORMATS / str(request.param), tmp_path / "stored")


@pytest.fixture
def upgraded(monkeypatch):
    monkeypatch.setattr("bilevel.evaluation.simulators._simulator_source", lambda: ["another release"])


def assert_holds(table, path):
    """`table` has every value of the file, as pandas alone reads it."""
    written = pd.read_csv(path, dtype=str).dropna(axis="columns", how="all")
    for name, cells in written.items():
        if pd.api.types.is_bool_dtype(table[name]):
            assert table[name].tolist() == cells.str.lower().isin(["true", "1"]).tolist()
        elif pd.api.types.is_numeric_dtype(table[name]):
            assert table[name].tolist() == pytest.approx(cells.astype(float).tolist(), nan_ok=True)
        else:
            assert table[name].fillna("").tolist() == cells.fillna("").tolist()


def test_a_city_opens_and_simulates(stored):
    city = ebusplan.load_city(stored / "city")
    for name in ("zones", "routes", "frequencies", "sites", "distances"):
        assert_holds(getattr(city, name), stored / "city" / f"{name}.csv")
    assert_holds(city.links.assign(directed=1), stored / "city" / "link.csv")
    boardings = pd.read_csv(stored / "simulation" / "demand.csv")["demand"].sum()
    assert ebusplan.simulate(city).boardings == pytest.approx(boardings, rel=1e-3)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_and_verifies(stored, name):
    run = ebusplan.load_run(stored / name)
    for table in ("stations", "routes", "service", "history"):
        assert_holds(getattr(run, table), stored / name / f"{table}.csv")
    assert json.loads((stored / name / "summary.json").read_text()).items() <= run.summary.items()
    assert ebusplan.verify(run).faults == ()


def test_a_simulation_is_still_input_to_the_upper_level(stored):
    cost = json.loads((stored / "siting" / "summary.json").read_text())["cost"]["total"]
    run = ebusplan.site(stored / "simulation", solver="highs")
    assert run.summary["lower_bound"] - 1e-6 <= cost <= run.summary["cost"]["total"] + 1e-6 < 1.003 * cost


def test_a_surrogate_predicts_what_it_did(stored):
    today = ebusplan.load_city(stored / "city").frequencies
    assert_holds(ebusplan.load_surrogate(stored / "run").predict(today), stored / "prediction.csv")


def test_experiments_open(stored):
    comparison, study = ebusplan.load_comparison(stored / "comparison"), ebusplan.load_study(stored / "study")
    assert_holds(comparison.runs, stored / "comparison" / "runs.csv")
    assert_holds(comparison.history, stored / "comparison" / "history.csv")
    assert_holds(study.trials, stored / "study" / "trials.csv")
    assert_holds(study.history, stored / "study" / "history.csv")


def test_a_surrogate_starts_a_solve_after_an_upgrade(stored, upgraded):
    run = ebusplan.solve(stored / "city", start=stored / "run", max_runs=2, solver="highs")
    earlier = ebusplan.load_run(stored / "run")
    # The model has changed since, so the stored plan draws other riders. The search still begins near it.
    assert (run.service["frequency"] - earlier.service["frequency"]).abs().max() <= 1
    assert run.cost_per_trip == pytest.approx(earlier.cost_per_trip, rel=0.05)


def test_experiments_go_on_after_an_upgrade_and_warn_of_it(stored, upgraded):
    config = {"study": {"sampler": "grid"}, "space": {"planning.bus_cost": [60, 90]}}
    before = ebusplan.load_study(stored / "study")
    terms = {"city": stored / "city", "solver": "highs"}
    study = ebusplan.study(config, out=stored / "study", settings={"solve.method": "fixed"}, **terms)
    comparison = ebusplan.compare(out=stored / "comparison", methods="fixed", seeds=2, **terms)

    assert study.trials["state"].tolist() == ["COMPLETE"] * 2
    assert study.trials["seconds"][0] == before.trials["seconds"][0]
    assert comparison.runs["seed"].tolist() == [0, 1]
    assert before.warnings == []
    for result in (study, comparison, ebusplan.load_study(stored / "study")):
        assert "may not compare" in result.warnings[0]


@pytest.mark.parametrize("name", ["run", "comparison", "study"])
def test_reports_are_drawn_again(stored, name):
    assert "a generated city" in ebusplan.report(stored / name).read_text(encoding="utf-8")


def test_samples_open_and_their_surrogate_predicts_what_it_did(since_3):
    samples, trained = (
        ebusplan.load_samples(since_3 / "samples"),
        ebusplan.load_surrogate(since_3 / "trained.npz"),
    )
    for table in ("service", "runs"):
        assert_holds(getattr(samples, table), since_3 / "samples" / f"{table}.csv")
    today = ebusplan.load_city(since_3 / "city").frequencies
    assert_holds(trained.predict(today), since_3 / "trained-prediction.csv")
    assert trained.errors.loc["network", "demand"] < trained.errors.loc["unchanged", "demand"]


def test_a_run_with_every_technology_opens_and_verifies(since_3):
    run = ebusplan.load_run(folder := since_3 / "technology")
    for table in ("stations", "routes", "service", "power", "margins"):
        assert_holds(getattr(run, table), folder / f"{table}.csv")
    assert_holds(run.schedule.power, folder / "schedule" / "power.csv")
    assert_holds(run.schedule.hard_day.blocks, folder / "schedule" / "hard_day" / "blocks.csv")
    assert_holds(run.city.bus_types, folder / "city" / "bus_types.csv")
    assert ebusplan.verify(run).faults == ()


def test_a_rollout_and_a_comparison_of_cities_open(since_3):
    rollout, cities = ebusplan.load_rollout(since_3 / "rollout"), ebusplan.load_comparison(since_3 / "cities")
    for table in ("stages", "lines", "stations"):
        assert_holds(getattr(rollout, table), since_3 / "rollout" / f"{table}.csv")
    assert ebusplan.verify(rollout).faults == ()
    assert_holds(cities.runs, since_3 / "cities" / "runs.csv")
