"""The two commands from end to end, on the built-in simulator."""

import re
import subprocess
import sys

import pandas as pd
import pytest

import ebusplan
from ebusplan.cli import main


def exit_code(*arguments):
    with pytest.raises(SystemExit) as leaving:
        main([str(argument) for argument in arguments])
    return leaving.value.code


@pytest.fixture(scope="module")
def town(morning, tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    ebusplan.save_city(morning, folder)
    return folder


@pytest.fixture(autouse=True)
def no_run_reports(monkeypatch):
    monkeypatch.setattr("ebusplan.reports.write_run_report", lambda *_: None)


def test_compare_writes_tables_and_plots_for_all_five_methods(town, tmp_path, capsys):
    assert exit_code("compare", town, "--out", tmp_path, "--seeds", 1, "--max-runs", 3, "--budget", 4) == 0
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table["method"]) == ["fixed", "iterative", "damped", "surrogate", "black-box"]
    assert table[["cost", "cost_per_trip", "boardings", "car_co2_tonnes", "seconds"]].gt(0).all(axis=None)
    for name in (
        "table.md",
        "table.tex",
        "report.html",
        "figures/runs.png",
        "figures/time.png",
        "paired.tex",
        "times.md",
        "figures/paired.png",
    ):
        assert (tmp_path / name).stat().st_size
    assert list(table["net_welfare"]) == pytest.approx(list(-table["objective"]))
    printed = capsys.readouterr()
    assert "Net welfare ($ a day)" in printed.out and "Cost per trip" not in printed.out
    assert printed.err.count("with net welfare of") == 5
    assert "operator's cost today" in (tmp_path / "paired.tex").read_text()


def test_the_papers_experiment_sets_its_table_beside_ours(town, tmp_path, capsys):
    assert exit_code("study", "paper", "--city", town, "--out", tmp_path, "--trials", 2) == 0
    table = pd.read_csv(tmp_path / "table4.csv", index_col="indicator")
    runs = [ebusplan.load_run(tmp_path / "trials" / name) for name in ("0000", "0001")]
    assert {run.summary["objective"] for run in runs} == {"per-trip"}
    assert list(table.loc["boardings"]) == [272_021, 284_170, *(run.boardings for run in runs)]
    assert list(table.loc["mean_wait_minutes"])[:2] == [4.37, 4.30]
    for text in (
        capsys.readouterr().out,
        *((tmp_path / f"table4.{kind}").read_text() for kind in ("md", "tex")),
    ):
        assert "a generated city that holds no observed data" in text
        assert re.search(r"284,170( |\\\\)\(\+4\.47", text)


def test_a_mistyped_key_exits_with_2_and_writes_nothing(tmp_path, capsys):
    assert exit_code("study", "tuning", "--out", tmp_path / "out", "--set", "solve.max_run=3") == 2
    assert "Did you mean solve.max_runs?" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_help_lists_the_shipped_configs_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ebusplan", "study", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "sensitivity" in done.stdout and not imported & {"numpy", "pandas", "optuna", "distributed"}
