"""The package as users get it: installed outside the checkout, from a wheel and from a git URL."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("bilevel", "ebusdata", "ebusplan", "experiments", "luti", "milp", "surrogate")
SHIPPED = """
import importlib, json, sys
from experiments.studies.config import read_config
from experiments.studies.shipped import shipped_configs

for name in shipped_configs():
    read_config(name, {}, None)
homes = [importlib.import_module(name).__file__ for name in sys.argv[1:]]
print(json.dumps({"homes": homes, "configs": [str(path) for path in shipped_configs().values()]}))
"""
MODEL = """
import csv, sys

with open(sys.argv[1]) as asked, open(sys.argv[2], "w") as answer:
    print("route_id,hour,demand,energy_kwh", file=answer)
    for row in csv.DictReader(asked):
        print(row["route_id"], row["hour"], 100, 18, sep=",", file=answer)
"""
"""The built-in simulator cannot run uncompiled, and each new install would take a minute to compile it."""


def run(*words, cwd, **variables):
    # Under a git hook, GIT_DIR and its kin would turn our commits on the real repository.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tracked():
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and the repository, to tell which files are tracked")
    return [name for name in run("git", "ls-files", "-z", cwd=ROOT).split("\0") if (ROOT / name).is_file()]


def from_wheel(source):
    run(sys.executable, "-m", "build", cwd=source)  # by way of the sdist, as a release is made
    (wheel,) = source.glob("dist/*.whl")
    return wheel


def from_git(source):
    run("git", "init", cwd=source)
    run("git", "add", "--force", ".", cwd=source)
    terms = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    run("git", *terms, "commit", "--no-verify", "--message=Tracked files", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.fixture(scope="module", params=[from_wheel, from_git])
def installed(request, tracked, tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    for name in tracked:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    flags = ("--no-deps", "--no-compile", "--target", target)
    run(sys.executable, "-m", "pip", "install", *flags, request.param(source), cwd=target)
    shutil.rmtree(source)
    return target


@pytest.fixture
def python(installed, tmp_path):
    """A bare interpreter. It borrows our libraries, but not the `.pth` file that points to the checkout."""
    venv.create(tmp_path / "bare", symlinks=True)
    libraries = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
    search_path = os.pathsep.join([str(installed), *libraries])
    # The planner's kernels run as plain Python: for two routes that is far quicker than compiling them.
    return lambda *words: run(
        tmp_path / "bare/bin/python", *words, cwd=tmp_path, PYTHONPATH=search_path, NUMBA_DISABLE_JIT="1"
    )


def test_every_tracked_file_of_the_packages_ships(installed, tracked):
    ours = {name for name in tracked if name.partition("/")[0] in PACKAGES}
    assert {f"{package}/py.typed" for package in PACKAGES} <= ours
    assert [name for name in ours if not (installed / name).is_file()] == []


def test_the_installed_copy_finds_its_own_modules_and_configs(installed, python):
    found = json.loads(python("-c", SHIPPED, *PACKAGES))
    assert {Path(path).name for path in found["configs"]} == {
        path.name for path in ROOT.glob("experiments/configs/*.toml")
    }
    assert all(Path(path).is_relative_to(installed) for path in found["homes"] + found["configs"])


def test_the_installed_command_starts(installed, python):
    assert "solve" in python(installed / "bin" / "ebusplan", "--help")


@pytest.mark.parametrize("installed", [from_wheel], indirect=True)
def test_the_installed_command_generates_and_solves_a_city(installed, python, tmp_path):
    command = installed / "bin" / "ebusplan"
    python(command, "example", "tiny", "city", "--routes=2", "--sites=2")
    frequencies = tmp_path / "city" / "frequencies.csv"
    pd.read_csv(frequencies).query("hour == 8").to_csv(frequencies, index=False)
    (tmp_path / "model.py").write_text(MODEL)
    simulator = shlex.join([sys.executable, "model.py"])
    quick = (
        "--method=fixed",
        "--set=planning.first_hour=8",
        "--set=planning.last_hour=8",
        "--set=solve.polish=1",
        "--set=search.gap=0.05",
        "--set=search.effort=0.1",
        f"--simulator={simulator}",
    )
    assert "Net welfare" in python(command, "solve", "city", "--out", "run", *quick)

    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    for name in ("page.css", "page.js"):
        assert (ROOT / "ebusplan/reports/drawing" / name).read_text(encoding="utf-8").strip() in page
