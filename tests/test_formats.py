"""What a release stored opens whole in every later one.

`formats/N` holds what the commands wrote for the generated city `tiny` at format version N, less pages and
pictures. Never edit or remake those folders: a new version gets a new one.
"""

import json
import math
import re
import shutil
import tomllib
import warnings
from pathlib import Path

import pandas as pd
import pytest

import ebusplan
from bilevel.migrations import NO_STANDARDS, settings_of_run
from bilevel.results.summary import FORMAT_VERSION
from bilevel.settings import Settings
from experiments.training.sources import known_runs
from surrogate.settings import DENSE_WIDTH

FORMATS = Path(__file__).parent / "formats"
RUNS = ("run", "siting", "comparison/runs/fixed-0", "study/trials/0000")
QUICK = {"search.effort": 0.2, "search.gap": 0.02, "solve.polish": 1, "surrogate.epochs": 30}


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
    run = ebusplan.site(stored / "simulation", solver="highs", gap=0.02)  # a closer proof needs branching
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


@pytest.mark.parametrize("stored", [1, 3], indirect=True)
def test_a_surrogate_starts_a_solve_after_an_upgrade(stored, upgraded):
    earlier = ebusplan.load_run(stored / "run")
    terms = {"solve.objective": earlier.summary["objective"], **NO_STANDARDS, **QUICK}
    run = ebusplan.solve(stored / "city", start=stored / "run", max_runs=2, solver="highs", settings=terms)
    # The model has changed since, so the stored plan draws other riders. The search still begins near it.
    assert (run.service["frequency"] - earlier.service["frequency"]).abs().max() <= 1
    assert run.boardings == pytest.approx(earlier.boardings, rel=0.05)
    # Its cost is now corrected by a schedule, so only today's service compares with it.
    assert run.cost_per_trip < 0.95 * run.summary["today"]["cost_per_trip"]


@pytest.mark.parametrize("stored", [2, *range(4, FORMAT_VERSION + 1)], indirect=True)
def test_a_surrogate_starts_a_solve_under_todays_defaults(stored, upgraded):
    run = ebusplan.solve(stored / "city", start=stored / "run", max_runs=3, solver="highs", settings=QUICK)
    assert run.summary["objective"] == "welfare"
    assert ebusplan.verify(run).faults == ()


def go_on(stored, name):
    terms = {"city": stored / "city", "solver": "highs", "out": stored / name}
    if name == "comparison":
        return ebusplan.compare(methods="fixed", seeds=2, **terms)
    config = {"study": {"sampler": "grid"}, "space": {"planning.bus_cost": [60, 90]}}
    return ebusplan.study(config, settings={"solve.method": "fixed"}, **terms)


@pytest.mark.parametrize("name", ["study", "comparison"])
@pytest.mark.parametrize("stored", [2, 3], indirect=True)
def test_experiments_on_the_uncorrected_model_say_so_and_stay_whole(stored, name):
    before = {path: path.read_bytes() for path in (stored / name).rglob("*") if path.is_file()}
    with pytest.raises(ebusplan.InputError, match="corrected by the schedule"):
        go_on(stored, name)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("stored", [1, 4], indirect=True)
def test_experiments_go_on_after_an_upgrade_and_warn_of_it(stored, upgraded, no_reports):
    before = ebusplan.load_study(stored / "study")
    study, comparison = go_on(stored, "study"), go_on(stored, "comparison")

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


@pytest.fixture(params=(1, 2, 3))
def before_welfare(request, tmp_path):
    return shutil.copytree(FORMATS / str(request.param), tmp_path / "stored")


@pytest.fixture
def old_city(tmp_path):
    return shutil.copytree(FORMATS / "3" / "city", tmp_path / "city")


def edit_settings(city, **values):
    text = (city / "city.toml").read_text(encoding="utf-8")
    for key, value in values.items():
        text, count = re.subn(rf"(?m)^{key} = \S+", f"{key} = {json.dumps(value)}", text)
        assert count == 1
    (city / "city.toml").write_text(text, encoding="utf-8")


def in_force(city):
    return Settings().changed(ebusplan.load_city(city).settings)


@pytest.mark.filterwarnings("error")
def test_an_earlier_city_takes_todays_defaults_where_it_chose_nothing(before_welfare):
    written = (before_welfare / "city" / "city.toml").read_bytes()
    settings, defaults = in_force(before_welfare / "city"), Settings()
    assert settings.solve.model_dump() == defaults.solve.model_dump()
    assert settings.surrogate.model_dump() == defaults.surrogate.model_dump()
    assert settings.planning.max_change == defaults.planning.max_change
    assert (settings.planning.max_frequency, settings.calibration.boardings) == (10, 7200)
    assert (before_welfare / "city" / "city.toml").read_bytes() == written


def test_neither_an_earlier_city_nor_a_new_one_chose_the_defaults(before_welfare, tmp_path):
    ebusplan.save_city(ebusplan.example("tiny"), tmp_path / "new")
    new = tomllib.loads((tmp_path / "new" / "city.toml").read_text(encoding="utf-8"))
    assert new["planning"] == {"max_frequency": 10} and new["solve"] == {}
    chosen = ebusplan.load_city(before_welfare / "city").settings
    of_the_maker = {"rules", "waiting", "max_wait_minutes", "service_budget", "bus_hour_cost"}
    assert chosen["planning"].keys() - of_the_maker == {"max_frequency"} and "solve" not in chosen


def test_an_earlier_city_keeps_what_it_chose(old_city):
    edit_settings(old_city, objective="total", radius=0.7, epochs=33)
    settings = in_force(old_city)
    assert settings.solve.objective == "total"
    assert (settings.surrogate.radius, settings.surrogate.epochs) == (0.7, 33)


def test_a_short_city_toml_chose_all_that_it_names(old_city):
    text = 'format_version = 1\n[solve]\nobjective = "per-trip"\n[surrogate]\nradius = 2.0\n'
    (old_city / "city.toml").write_text(text)
    settings = in_force(old_city)
    assert (settings.solve.objective, settings.surrogate.radius) == ("per-trip", 2.0)


def test_a_city_saved_today_keeps_the_former_defaults_if_it_chooses_them(tmp_path):
    chosen = {"solve.objective": "per-trip", "surrogate.hidden": 6, "planning.max_change": "none"}
    ebusplan.save_city(ebusplan.example("tiny", settings=chosen), tmp_path)
    settings = in_force(tmp_path)
    assert (settings.solve.objective, settings.surrogate.hidden) == ("per-trip", 6)
    assert settings.planning.max_change is None


def test_chosen_settings_of_the_former_method_go_with_one_note_until_the_city_is_saved(old_city):
    edit_settings(old_city, nodes=0, thorough=True, hidden=512, layers=4)
    with pytest.warns(UserWarning, match="former surrogate method") as notes:
        city = ebusplan.load_city(old_city)
    assert len(notes) == 1
    assert re.findall(r"surrogate\.(\w+)", str(notes[0].message)) == ["hidden", "layers", "thorough", "nodes"]
    ebusplan.save_city(city, old_city, overwrite=True)
    with warnings.catch_warnings(action="error"):
        assert in_force(old_city).surrogate.model_dump() == Settings().surrogate.model_dump()


@pytest.mark.parametrize(("hidden", "width"), [(1, 24), (6, 24), (24, 96), (510, 2040)])
def test_an_earlier_dense_model_keeps_its_size(old_city, hidden, width):
    edit_settings(old_city, model="dense", hidden=hidden, layers=2)
    surrogate = in_force(old_city).surrogate
    assert (DENSE_WIDTH * surrogate.hidden, surrogate.layers) == (width, 2)


def test_a_wrong_value_in_an_earlier_city_is_still_refused(old_city):
    edit_settings(old_city, model="dense", hidden="wide", radius=[2.0])
    with pytest.raises(ebusplan.InputError, match=r"city.toml: surrogate.hidden = 'wide' cannot be used"):
        ebusplan.load_city(old_city)


@pytest.mark.parametrize("name", RUNS)
def test_an_earlier_run_keeps_its_objective_and_has_no_standards(before_welfare, name):
    run = ebusplan.load_run(before_welfare / name)
    of_city = [] if run.city is None else [Settings().changed(run.city.settings)]
    for settings in (settings_of_run(run.summary), *of_city):
        planning, solve = settings.planning, settings.solve
        assert solve.objective == "per-trip"
        assert {planning.max_change, planning.max_step, planning.fixed_routes, solve.min_benefit} == {None}


@pytest.mark.filterwarnings("error")
def test_the_city_of_an_earlier_run_opens_without_a_note_and_can_be_saved(before_welfare, tmp_path):
    edit_settings(before_welfare / "run" / "city", nodes=0)
    ebusplan.save_city(ebusplan.load_run(before_welfare / "run").city, tmp_path / "saved")
    settings = in_force(tmp_path / "saved")
    assert (settings.solve.objective, settings.planning.max_change) == ("per-trip", None)


def test_earlier_samples_have_journeys_and_no_benefit_and_still_train():
    samples = ebusplan.load_samples(FORMATS / "3" / "samples")
    runs = known_runs(samples, "samples").runs
    assert [run.journeys for run in runs] == samples.runs["bus_trips"].tolist()
    assert all(math.isnan(run.benefit) for run in runs)
    errors = ebusplan.train(samples, settings={"surrogate.epochs": 20}).errors["demand"]
    assert errors["network"] < errors["unchanged"]


def test_a_removed_setting_is_refused_as_gone(old_city, tmp_path):
    with pytest.raises(ebusplan.InputError, match=r"surrogate\.nodes is gone"):
        ebusplan.solve(old_city, settings={"surrogate.nodes": 0})
    with pytest.raises(ebusplan.InputError, match=r"surrogate\.free_routes is gone"):
        ebusplan.study({"space": {"surrogate.free_routes": [2, 4]}}, city=old_city, out=tmp_path / "study")


def test_an_earlier_plan_is_rolled_out():
    rollout = ebusplan.rollout(
        FORMATS / "3" / "city", 1, plan=FORMATS / "3" / "run", solver="highs", settings=QUICK
    )
    assert ebusplan.verify(rollout).faults == ()
