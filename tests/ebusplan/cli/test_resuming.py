"""A real process, killed or interrupted in the middle of a solve."""

import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

MODEL = """
import csv, hashlib, os, pathlib, sys, time

log, orders = pathlib.Path("runs.log"), pathlib.Path("signal")
if orders.exists() and len(log.read_text().split()) == 2:
    number = int(orders.read_text())
    orders.unlink()
    os.kill(os.getppid(), number)  # the solve that this test started
    time.sleep(1)
    sys.exit(1)
with open(sys.argv[1]) as asked, open(sys.argv[2], "w") as answer:
    print("route_id,hour,demand,energy_kwh", file=answer)
    for row in csv.DictReader(asked):
        demand = 150 * (float(row["frequency"]) / 6) ** 0.5
        print(row["route_id"], row["hour"], demand, 18, sep=",", file=answer)
with log.open("a") as file:
    print(hashlib.sha256(pathlib.Path(sys.argv[1]).read_bytes()).hexdigest(), file=file)
"""


@pytest.mark.parametrize(
    ("number", "status", "method"),
    [(signal.SIGKILL, -signal.SIGKILL, "surrogate"), (signal.SIGINT, 130, "iterative")],
)
def test_the_same_command_resumes_and_repeats_one_run_to_check_the_simulator(
    command, saved_city, no_reports, number, status, method
):
    Path("model.py").write_text(MODEL)
    log = Path("runs.log")
    simulator = shlex.join([sys.executable, "-S", "model.py"])
    solve = [
        "solve",
        "city",
        f"--method={method}",
        "--max-runs=4",
        "--set=surrogate.model=elasticity",
        "--simulator",
        simulator,
        "--out",
    ]
    command(*solve, "whole")
    needed = log.read_text().split()
    log.write_text("")
    Path("signal").write_text(str(int(number)))

    stopped = subprocess.run(
        [sys.executable, "-m", "ebusplan", *solve, "run"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    )
    assert stopped.returncode == status
    assert "Traceback" not in stopped.stderr
    assert not Path("run/summary.json").exists()

    assert command(*solve, "run").code == command(*solve, "run").code == 0
    assert log.read_text().split() == needed[:2] + needed[1:]
    for name in ("stations.csv", "routes.csv", "service.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(f"run/{name}"), pd.read_csv(f"whole/{name}"))


def test_a_repeat_says_that_it_reopens_and_mends_the_page_and_overwrite_starts_afresh(command, saved_city):
    Path("model.py").write_text(MODEL)
    simulator = shlex.join([sys.executable, "-S", "model.py"])
    solve = ["solve", "city", "--out=run", "--store=store", "--method=fixed", "--simulator", simulator]
    assert "reopened" not in command(*solve).err
    runs, page = Path("runs.log").read_text(), Path("run/report.html").read_bytes()

    Path("run/report.html").write_bytes(page[: len(page) // 2])
    said = command(*solve).err
    assert "only reopened" in said and "--overwrite" in said and "report.html is missing or damaged" in said
    assert Path("run/report.html").read_bytes().rstrip().endswith(b"</html>")
    assert "damaged" not in command(*solve).err
    assert Path("runs.log").read_text() == runs

    command(*solve, "--overwrite")
    assert Path("runs.log").read_text() == runs * 2
