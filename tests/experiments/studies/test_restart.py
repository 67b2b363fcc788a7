import importlib
import pickle
import signal
import subprocess
import sys

import pandas as pd
import pytest

import ebusplan
from experiments.studies.storage import TrialStore

PRICE = {"planning.bus_cost": {"low": 40, "high": 120}}
DESIGN = {"startup_trials": 1, "parallel": 1, "trials": 4}
MODEL = """
def simulate(service):
    return service.to_frame().eval("demand = 100 * sqrt(frequency)").assign(energy_kwh=18.0)
"""
SCRIPT = """
import os, pickle, signal, sys
import ebusplan.reports

config, city, simulator, out = pickle.load(sys.stdin.buffer)
written = []

def die_in_the_third(run, folder):
    written.append(run)
    if len(written) == 3:
        os.kill(os.getpid(), signal.SIGKILL)

ebusplan.reports.write_run_report = die_in_the_third
ebusplan.study(config, city=city, simulator=simulator, out=out)
"""


def test_after_kill_9_finished_trials_stay_and_the_interrupted_one_is_redone(
    city, tmp_path, monkeypatch, no_reports
):
    (tmp_path / "square_root_riders.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    simulator = importlib.import_module("square_root_riders").simulate
    config = {"study": DESIGN, "settings": {"solve.method": "fixed"}, "space": PRICE}
    out, solved = tmp_path / "killed", []
    sent = pickle.dumps((config, city, simulator, out))
    assert (
        subprocess.run([sys.executable, "-c", SCRIPT], input=sent, cwd=tmp_path, timeout=600).returncode
        == -signal.SIGKILL
    )
    assert list(ebusplan.load_study(out).trials["state"]) == ["COMPLETE", "COMPLETE", "RUNNING"]
    finished = (out / "trials" / "0001" / "summary.json").stat().st_mtime_ns
    # What a kill in the middle of a write to the journal would leave besides.
    (out / "journal.log.lock").touch()
    with (out / "journal.log").open("a") as journal:
        journal.write('{"op_code":8,"wor')

    arguments = {"city": city, "simulator": simulator}
    resumed = ebusplan.study(config, out=out, progress=lambda row: solved.append(row["number"]), **arguments)
    straight = ebusplan.study(config, out=tmp_path / "straight", **arguments)
    assert solved == [2, 3] and (out / "trials" / "0001" / "summary.json").stat().st_mtime_ns == finished
    pd.testing.assert_frame_equal(
        resumed.trials.drop(columns="seconds"), straight.trials.drop(columns="seconds")
    )


def test_a_trial_whose_folder_was_written_is_not_solved_again(run_study, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TrialStore, "end", interrupt)
        run_study(PRICE, trials=1)
    monkeypatch.setattr("experiments.studies.running.perform", pytest.fail)
    assert list(run_study(PRICE, trials=1).trials["state"]) == ["COMPLETE"]


def test_a_full_disk_stops_the_study_and_fails_no_trial(run_study, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("bilevel.evaluation.store.write_archive", full)
        run_study(PRICE, trials=1)
    assert list(run_study(PRICE, trials=1).trials["state"]) == ["COMPLETE"]
