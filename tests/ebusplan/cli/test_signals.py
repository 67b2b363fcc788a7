"""A real process, ended from outside while its simulator runs."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import ebusplan

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
MODEL = """
import json, os, subprocess, sys, time
apart = subprocess.Popen(["sleep", "60"], start_new_session=True)
with open("draft", "w") as file:
    json.dump({"pids": [os.getpid(), apart.pid], "folder": os.path.dirname(sys.argv[1])}, file)
os.rename("draft", "running.json")
time.sleep(60)
"""
SCRIPT = """
import sys, numpy, ebusplan
ebusplan.CommandSimulator(sys.argv[1])(ebusplan.Service(("a",), numpy.ones((1, 24))))
"""
SIMULATOR = shlex.join([sys.executable, "-S", "model.py"])
SOLVE = ["-m", "ebusplan", "solve", "city", "--out", "run", "--simulator", SIMULATOR]


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("words", "name", "whole_group"),
    [
        (["-c", SCRIPT, SIMULATOR], "SIGHUP", False),
        (SOLVE, "SIGTERM", False),
        ([*SOLVE, "--workers=1"], "SIGHUP", True),
    ],
    ids=["script", "command", "workers in a closed terminal"],
)
def test_nothing_outlives_a_signal(tiny, tmp_path, words, name, whole_group):
    number, record = getattr(signal, name), tmp_path / "running.json"
    ebusplan.save_city(tiny, tmp_path / "city")
    (tmp_path / "model.py").write_text(MODEL)
    with (tmp_path / "log").open("w") as log:
        process = psutil.Popen(
            [sys.executable, *words],
            cwd=tmp_path,
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
        )
    family = []
    try:
        wait_until(record.exists, 300)
        running, family = json.loads(record.read_text()), process.children(recursive=True)
        assert set(running["pids"]) <= {member.pid for member in family}
        (os.killpg if whole_group else os.kill)(process.pid, number)

        assert process.wait(40) == -number
        wait_until(lambda: not any(map(alive, family)), 15)
        assert not Path(running["folder"]).exists()
        assert "Traceback" not in (tmp_path / "log").read_text()
    finally:
        for member in filter(alive, [process, *family]):
            member.kill()
