"""What a user gives is used, or a message says why it is not."""

import os
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

import ebusplan

BUSES = pd.DataFrame(
    {
        "bus_type": ["electric", "diesel", "hybrid"],
        "bus_cost": [79.5, 48, 55],
        "bus_capacity": 80,
        "battery_kwh": [324, None, None],
        "fuel_cost_per_km": [None, 0.1, 0.08],
        "co2_g_per_km": [None, 1340, None],
    }
)


@pytest.fixture
def folder(tiny, tmp_path):
    ebusplan.save_city(tiny, tmp_path / "city")
    return tmp_path / "city"


@pytest.mark.parametrize("name", ["bus types.csv", "Bus-Type.CSV", "bus_types.csv.txt", "bus_types (1).xls"])
def test_a_misnamed_table_is_named_with_the_name_that_it_needs(folder, name):
    BUSES.to_csv(folder / name, index=False)
    with pytest.warns(UserWarning, match=r"is not read\. To use it, save it as bus_types\.csv"):
        ebusplan.load_city(folder)


def test_unread_columns_of_numbers_are_listed(folder):
    BUSES[:1].assign(range_km=250, maker="Acme").to_csv(folder / "bus_types.csv", index=False)
    with pytest.warns(UserWarning, match=r"bus_types\.csv are not read: 'range_km'\.$"):
        ebusplan.load_city(folder)


def test_a_setting_that_the_rules_do_not_read_is_named(morning, elastic_city):
    run = ebusplan.solve(
        morning, method="fixed", simulator=elastic_city(), settings={"planning.battery_reserve": 0.5}
    )
    assert "planning.battery_reserve has no effect" in " ".join(run.warnings)


def test_a_bus_that_burns_fuel_is_not_taken_for_clean(tiny):
    city = replace(tiny, bus_types=BUSES)
    with pytest.raises(ebusplan.InputError, match=r"'hybrid' burns fuel .* planning\.max_co2_kg"):
        ebusplan.schedule(city, settings={"planning.max_co2_kg": 0})
    with pytest.raises(ebusplan.InputError, match=r"'hybrid' burns fuel .* a roll-out"):
        ebusplan.rollout(city, 2)


def test_a_surrogates_page_replaces_only_one_of_ours(morning, elastic_city, tmp_path):
    samples, out = ebusplan.sample(morning, runs=3, simulator=elastic_city()), tmp_path / "model.npz"
    ebusplan.train(samples, out=out, settings=(brief := {"surrogate.epochs": 2}))
    ebusplan.report(out).write_text("notes")
    for again in (lambda: ebusplan.report(out), lambda: ebusplan.train(samples, out=out, settings=brief)):
        with pytest.raises(ebusplan.InputError, match="in the way"):
            again()
    assert out.with_suffix(".html").read_text() == "notes"


def test_a_method_changes_only_its_own_copy_of_the_city(tiny, elastic_city):
    def edits(problem):
        problem.city.distances["km"] *= 0.5

    run = ebusplan.solve(tiny, method=edits, simulator=elastic_city())
    assert run.city.distances["km"].tolist() == ebusplan.example("tiny").distances["km"].tolist()


@pytest.mark.parametrize("ending", ["raise SystemExit", "raise ValueError('a slip')"])
def test_a_method_that_exits_or_raises_fails_with_status_3(command, folder, tmp_path, ending):
    (tmp_path / (file := f"ends_{len(ending)}.py")).write_text(f"def mine(problem):\n    {ending}\n")
    finished = command("solve", folder, "--out", "run", "--method", f"{file}:mine")
    assert finished.code == 3
    assert f"{file}, line 2" in finished.err


def test_a_study_of_a_figure_that_no_trial_has_is_refused_at_once(tiny, tmp_path):
    config = {"study": {"minimize": "bus_co2_kg"}, "space": {"planning.bus_cost": [60, 90]}}
    with pytest.raises(ebusplan.InputError, match=r"bus_co2_kg, which needs bus_types\.csv"):
        ebusplan.study(config, city=tiny, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


def python(code, **environment):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    return done.stdout + done.stderr


def test_kernels_compile_where_nothing_can_be_cached():
    code = """
from numba.core.caching import CacheImpl
CacheImpl._locator_classes = []
from ebusdata.jit import kernel
print(kernel(lambda number: 2 * number)(21))
"""
    assert all(words in python(code) for words in ("42", "NUMBA_CACHE_DIR"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_process_may_fork_after_an_assignment():
    code = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from luti.transport.road.equilibrium import equilibrate
from tests.luti.transport.road.test_equilibrium import random_case
def assigned(seed):
    return float(equilibrate(*random_case(seed), gap=1e-6).flows.sum())
here = assigned(1)
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    print("same" if pool.submit(assigned, 1).result() == here else "another")
"""
    assert python(code, NUMBA_NUM_THREADS="2").startswith("same")


def test_a_broken_gurobi_licence_is_quoted(tmp_path):
    (licence := tmp_path / "gurobi.lic").write_text("# nothing\n")
    code = (
        "import ebusplan; print(ebusplan.solve(ebusplan.example('tiny', routes=1), method='fixed').warnings)"
    )
    assert "HiGHS made this plan, since Gurobi has no valid licence (" in python(
        code, GRB_LICENSE_FILE=str(licence)
    )
