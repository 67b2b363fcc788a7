import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ebusplan

QUICK = {"solve.polish": 1, "search.effort": 0.1, "search.gap": 0.2, "solve.solver": "highs"}


@pytest.fixture(scope="session")
def city():
    return ebusplan.example("tiny", routes=2, sites=2, settings=QUICK)


@pytest.fixture(scope="session")
def riders():
    """A simulator that costs nothing. It is a closure so that workers need not import the tests."""

    def simulate(service):
        demand, on = 250 * np.sqrt(service.frequency / 6), service.running
        wait = {"mean_wait_minutes": float((30 / service.frequency[on]).mean())}
        return ebusplan.Response(demand, 18.0 * on, demand / 2, 40.0 * on, indicators=wait)

    return simulate


@pytest.fixture
def run_study(city, riders, tmp_path, no_reports):
    """Runs a study of `space` in a subfolder of tmp_path. `design` is its section `[study]`."""

    def run(space, out="study", *, design=None, cases=None, method="fixed", **arguments):
        settings = {"solve.method": method} if method else {}
        config = {"study": design or {}, "settings": settings, "space": space, "cases": cases or {}}
        return ebusplan.study(config, out=tmp_path / out, **{"city": city, "simulator": riders} | arguments)

    return run


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition, seconds=300):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)

    return wait


@contextmanager
def dask_process(folder, *arguments):
    """With a folder and a store of its own, and no limit on threads but the one that we must set."""
    folder.mkdir()
    inherited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *local],
            cwd=folder,
            env=inherited | {"EBUSPLAN_STORE": str(folder / "store")},
            stdout=log,
            stderr=log,
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, wait_until):
    """A real scheduler and two workers on loopback. Workers are slow to start, so a module shares them."""
    from distributed import Client

    root = tmp_path_factory.mktemp("cluster")
    contact = root / "scheduler.json"
    with ExitStack() as stack:
        stack.enter_context(
            dask_process(root / "scheduler", "scheduler", "--port", "0", "--scheduler-file", str(contact))
        )
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for name in ("first", "second"):
            options = ("--nthreads", "1", "--no-nanny", "--memory-limit", "0")
            stack.enter_context(dask_process(root / name, "worker", address, *options))
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=300)
        yield SimpleNamespace(address=address, client=client, root=root)


@pytest.fixture(scope="session")
def morning(city):
    """With three hours of service, for the tests that schedule buses or train a surrogate."""
    settings = city.settings | {"surrogate": {"epochs": 10}}
    return replace(city, frequencies=city.frequencies.query("7 <= hour <= 9"), settings=settings)
