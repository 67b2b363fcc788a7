"""A study on a real PostgreSQL server, which these tests start on a socket in a folder of their own."""

import os
import shutil
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import optuna
import pytest

import ebusplan
from experiments.studies import storage

SPACE, GRID = {"planning.bus_cost": [60, 90]}, {"sampler": "grid"}


class Server:
    def __init__(self, programs, folder, user):
        self.programs, self.folder, self.user = programs, folder, user
        self.url = f"postgresql+psycopg://test@/postgres?host={folder}"

    def run(self, program, *words):
        command = [self.programs / program, "-D", self.folder / "data", *words]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        options = f"-k {self.folder} -c listen_addresses= -c fsync=off -c idle_session_timeout=200ms"
        self.run("pg_ctl", "start", "-w", "-l", self.folder / "log", "-o", options)

    def stop(self):
        self.run("pg_ctl", "stop", "-w", "-m", "fast")


@pytest.fixture(scope="module")
def server():
    pytest.importorskip("psycopg", reason="needs the PostgreSQL driver psycopg")
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if found is None or os.name != "posix":
        pytest.skip("needs PostgreSQL's server programs, as in Debian's package postgresql")
    with tempfile.TemporaryDirectory() as folder:  # short, for the socket's path
        if user := "nobody" if os.geteuid() == 0 else None:  # the server refuses to run as root
            shutil.chown(folder, user)
        server = Server(Path(found).resolve().parent, Path(folder), user)
        server.run("initdb", "-U", "test", "-A", "trust", "--no-sync", "--no-locale", "-E", "UTF8")
        server.start()
        yield server
        server.stop()


def stored_values(server, study):
    database = optuna.storages.RDBStorage(server.url, engine_kwargs={"pool_pre_ping": True})
    trials = optuna.load_study(study_name=study.summary["study_name"], storage=database).trials
    database.engine.dispose()
    return [trial.value for trial in trials]


def during_the_first_run(riders, action):
    pending = [action]

    def simulate(service):
        if pending:
            pending.pop()()
        return riders(service)

    return simulate


@pytest.mark.parametrize("trouble", ["idle", "restart"])
def test_a_study_outlasts_a_dropped_connection(run_study, riders, server, trouble):
    def restart():
        server.stop()
        threading.Timer(1, server.start).start()

    simulator = during_the_first_run(riders, restart if trouble == "restart" else lambda: time.sleep(0.5))
    study = run_study(SPACE, design=GRID, simulator=simulator, storage=server.url)

    assert study.trials["state"].tolist() == ["COMPLETE"] * 2
    assert stored_values(server, study) == study.trials["value"].tolist()
    cause = "fast shutdown" if trouble == "restart" else "idle-session timeout"
    assert cause in (server.folder / "log").read_text()


def test_a_study_goes_on_after_a_long_outage(run_study, riders, server, monkeypatch):
    monkeypatch.setattr(storage, "PAUSES", (0,))
    terms = {"design": GRID, "simulator": during_the_first_run(riders, server.stop), "storage": server.url}
    with pytest.raises(ebusplan.InputError, match="Repeat the command when it answers again"):
        run_study(SPACE, **terms)
    server.start()
    study = run_study(SPACE, **terms)
    assert stored_values(server, study) == study.trials["value"].tolist() and study.warnings == []
