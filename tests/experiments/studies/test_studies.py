import itertools
import json

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend

import ebusplan
from experiments.studies.storage import without_password

PRICE = {"planning.bus_cost": {"low": 40, "high": 120}}
GRID = {"sampler": "grid"}


def in_journal(folder):
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "journal.log")))
    return optuna.load_study(study_name=None, storage=storage)


def test_a_grid_visits_every_point_in_order_and_keeps_ordinary_runs(run_study, city, riders, tmp_path):
    space = {"planning.bus_cost": [60, 90], "planning.pile_cost": {"low": 0.1, "high": 0.3, "step": 0.2}}
    study = run_study(space, design=GRID, trials=50)
    written = pd.read_csv(tmp_path / "study" / "trials.csv")
    assert list(written.columns[:3]) == ["number", "state", "value"]
    assert list(written[list(space)].itertuples(index=False)) == list(itertools.product([60, 90], [0.1, 0.3]))
    assert list(study.best["number"]) == [0]

    last = tmp_path / "study" / written["folder"].iloc[-1]
    alone = ebusplan.solve(
        city, method="fixed", simulator=riders, settings=dict(zip(space, (90, 0.3), strict=True))
    )
    assert study.trials["value"].iloc[-1] == alone.summary["objective_value"]
    assert ebusplan.load_run(last).summary["plan_digest"] == alone.summary["plan_digest"]
    assert ebusplan.verify(last, simulator=riders)
    assert [trial.value for trial in in_journal(tmp_path / "study").trials] == list(study.trials["value"])


def test_a_study_reads_back_as_it_was_returned(run_study, tmp_path):
    study = run_study(PRICE, trials=2, seed=7)
    loaded = ebusplan.load_study(tmp_path / "study")
    pd.testing.assert_frame_equal(loaded.trials, study.trials)
    pd.testing.assert_frame_equal(loaded.history, study.history)
    assert loaded.summary == study.summary
    assert loaded.summary["format_version"] == 1 and "optuna" in loaded.summary["versions"]
    assert ebusplan.load_run(tmp_path / "study" / "trials" / "0001").summary["seed"] == 7


def test_a_study_continued_equals_one_run_straight_through(run_study):
    design, solved = {"startup_trials": 2, "parallel": 1}, []
    straight = run_study(PRICE, "straight", design=design, trials=4)
    for total in (3, 4, 4, 2):
        continued = run_study(
            PRICE, design=design, trials=total, progress=lambda row: solved.append(row["number"])
        )
    assert solved == [0, 1, 2, 3]
    pd.testing.assert_frame_equal(
        continued.trials.drop(columns="seconds"), straight.trials.drop(columns="seconds")
    )


def test_failing_trials_are_recorded_and_the_study_goes_on(run_study):
    cases = {
        "clash": {"planning.min_piles": 40},
        "infeasible": {"planning.max_investment": 1},
        "unreached": {"solve.min_boardings": 1e9, "solve.max_runs": 3},
        "sound": {},
    }
    study = run_study({}, cases={"case": cases}, design=GRID)
    assert list(study.trials["state"]) == ["FAIL", "FAIL", "FAIL", "COMPLETE"]
    errors = study.trials["error"]
    assert (
        "min_piles" in errors[0] and "invest" in errors[1] and "min_boardings" in errors[2] and not errors[3]
    )
    assert len(study.warnings) == 3 and list(study.best["case"]) == ["sound"]


def test_several_objectives_give_the_pareto_front(run_study):
    space = {"planning.value_of_waiting": [0.03, 0.3], "planning.station_cost": [40, 400]}
    trials = run_study(space, design=GRID | {"minimize": "cost", "maximize": "boardings"}).trials
    points = list(zip(trials["cost"], -trials["boardings"], strict=True))
    beaten = [any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points) for p in points]
    assert list(trials["best"]) == [not each for each in beaten] and trials["best"].sum() == 2
    assert list(trials["value"]) == list(trials["cost"])


def test_a_hopeless_trial_is_pruned_and_still_keeps_its_plan(run_study, riders, tmp_path):
    design = GRID | {"pruner": "median", "startup_trials": 1, "warmup_runs": 2, "parallel": 1}
    quick = {"surrogate.epochs": 5, "solve.max_runs": 4}
    pruned = run_study(
        {"planning.bus_cost": [79, 160]}, design=design, method="surrogate", settings=quick
    ).trials
    assert list(pruned["state"]) == ["COMPLETE", "PRUNED"] and pruned["status"][1] == "pruned"
    assert pruned["simulator_runs"][1] == 2 < pruned["simulator_runs"][0]
    assert ebusplan.verify(tmp_path / "study" / pruned["folder"][1], simulator=riders)
    assert 2 in in_journal(tmp_path / "study").trials[1].intermediate_values


def test_a_generated_city_varies_in_size_and_seed(riders, city, tmp_path, no_reports):
    config = {
        "study": GRID,
        "city": {"example": "tiny", "sites": 2},
        "settings": {name: city.settings[name] for name in ("solve", "search")} | {"solve.method": "fixed"},
        "space": {"city.routes": [1, 3], "city.seed": [5]},
    }
    trials = ebusplan.study(config, out=tmp_path, simulator=riders).trials
    assert list(trials["routes"]) == [1, 3]
    solved = ebusplan.load_run(tmp_path / trials["folder"][1]).city
    assert (
        solved.today.frequency.tolist()
        == ebusplan.example("tiny", seed=5, routes=3, sites=2).today.frequency.tolist()
    )


def test_a_database_holds_studies_of_the_same_name_apart(run_study, tmp_path):
    url = f"sqlite:///{tmp_path / 'trials.db'}"
    run_study(PRICE, "first", storage=url, trials=1)
    second = run_study(PRICE, "second", storage=url, trials=1)
    first = run_study(PRICE, "first", storage=url, trials=2)
    for study, count in ((first, 2), (second, 1)):
        assert len(optuna.load_study(study_name=study.summary["study_name"], storage=url).trials) == count
    assert not (tmp_path / "first" / "journal.log").exists()


def test_an_unusable_database_is_refused_and_nothing_is_lost(run_study, tmp_path):
    run_study(PRICE, trials=1)
    for url in ("nonsense", "nodriver://ann:s3cret@/db", f"sqlite:///{tmp_path}/no/such/folder/study.db"):
        with pytest.raises(ebusplan.InputError, match="cannot be used") as refusal:
            run_study(PRICE, storage=url, overwrite=True)
        assert "s3cret" not in str(refusal.value)
    assert list(run_study(PRICE, trials=1, progress=pytest.fail).trials["state"]) == ["COMPLETE"]


def test_passwords_are_left_out_of_what_is_written():
    assert without_password("postgresql://ann:p@ss@host:5432/db") == "postgresql://ann:***@host:5432/db"
    assert without_password("mysql://host/db?user=ann&password=x") == "mysql://host/db?user=ann&password=***"
    assert without_password("sqlite:///study.db") == "sqlite:///study.db"


def test_another_study_replaces_this_one_only_when_asked_and_spares_other_files(run_study, tmp_path):
    run_study(PRICE, trials=3)
    notes = tmp_path / "study" / "trials" / "0001" / "notes.txt"
    notes.write_text("mine")
    with pytest.raises(ebusplan.InputError, match=r"differs in planning\.pile_cost.*--overwrite"):
        run_study(PRICE, settings={"planning.pile_cost": 1})
    assert len(run_study(PRICE, trials=1, settings={"planning.pile_cost": 1}, overwrite=True).trials) == 1
    assert list(notes.parent.iterdir()) == [notes] and not (notes.parents[1] / "0002").exists()


def test_a_folder_of_other_files_is_refused(run_study, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "trials.csv").write_text("mine")
    with pytest.raises(ebusplan.InputError, match="did not write"):
        run_study(PRICE)


def test_a_lost_journal_is_not_taken_for_an_empty_study(run_study, tmp_path):
    run_study(PRICE, trials=1)
    (tmp_path / "study" / "journal.log").unlink()
    with pytest.raises(ebusplan.InputError, match="no longer holds"):
        run_study(PRICE, trials=2)


def test_a_newer_format_is_refused(run_study, tmp_path):
    manifest = run_study(PRICE, trials=1).summary
    (tmp_path / "study" / "study.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(ebusplan.InputError, match="Upgrade"):
        ebusplan.load_study(tmp_path / "study")
