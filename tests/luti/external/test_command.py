"""Every simulator here is a real subprocess."""

import os
import pickle
import re
import shlex
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ebusdata.errors import InputError, SimulatorError
from luti.external import CommandSimulator

MODEL = """
import csv, os, signal, subprocess, sys, time
frequencies, demand = (argument.split("=")[-1] for argument in sys.argv[-2:])
rows = [[r["route_id"], r["hour"], 50 * float(r["frequency"]), 20] for r in csv.DictReader(open(frequencies))]
{mischief}
with open(demand, "w", newline="") as file:
    csv.writer(file).writerows([["route_id", "hour", "demand", "energy_kwh"], *rows])
"""
# The child ignores SIGTERM and holds a named pipe open, so reading the pipe ends only once it is dead.
STUBBORN_CHILD = """
signal.signal(signal.SIGTERM, signal.SIG_IGN)
pipe = open("alive", "w")
subprocess.Popen(["sh", "-c", "echo started; sleep 20; echo survived"], stdout=pipe)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
time.sleep(0.2)
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def model(mischief="", arguments="", **options):
        Path("my model.py").write_text(MODEL.format(mischief=mischief))
        return CommandSimulator(f"{shlex.quote(sys.executable)} -S 'my model.py' {arguments}", **options)

    return model


@pytest.mark.parametrize("arguments", ["", "--in={frequencies} --out={demand}", "{frequencies}"])
def test_it_answers_however_the_paths_are_passed(model, service, arguments):
    np.testing.assert_array_equal(model(arguments=arguments)(service).demand, 50 * service.frequency)


def test_a_pickled_copy_runs_where_the_original_was_made(model, service, monkeypatch, tmp_path_factory):
    pickled = pickle.dumps(model("rows.reverse()"))
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    np.testing.assert_array_equal(pickle.loads(pickled)(service).demand, 50 * service.frequency)


def test_ids_that_look_like_formulas_reach_the_command_unchanged(model, service):
    service = replace(service, route_ids=("=A", "+B"))
    response = model("open('seen', 'w').write(rows[0][0] + rows[-1][0])")(service)
    assert Path("seen").read_text() == "=A+B" and response.boardings == 1300


def test_no_shell_reads_the_arguments(model, service):
    model("open('seen', 'w').write(' '.join(sys.argv[1:-2]))", "$HOME * > out")(service)
    assert Path("seen").read_text() == "$HOME * > out"


def test_each_run_has_its_own_scratch_and_leaves_none(model, service):
    simulator = model("print(os.path.dirname(demand), file=open('seen', 'a'))")
    simulator(service), simulator(service)
    folders = set(Path("seen").read_text().splitlines())
    assert len(folders) == 2 and not any(Path(folder).exists() for folder in folders)


def test_a_talkative_command_neither_blocks_nor_prints(model, service, capfd):
    assert model("print('x' * 10**6); print('y' * 10**6, file=sys.stderr)")(service).boardings == 1300
    assert capfd.readouterr() == ("", "")


def test_a_failure_shows_the_end_of_standard_error(model, service):
    mischief = "print(*range(5000), sep='\\n', file=sys.stderr); sys.exit('no licence')"
    with pytest.raises(SimulatorError, match=r"(?s)exit status 1.*4999\n  no licence$") as caught:
        model(mischief)(service)
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize(
    ("mischief", "message"),
    [
        ("sys.exit(0)", "without writing demand.csv"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "signal 9"),
        ("rows.pop(0)", "no row for route '007' in hour 6"),
        ("rows.clear()", "no rows"),
        ("rows.append(rows[0])", "row 7: .*duplicate"),
        ("rows.append(['007', 3, 1, 1])", "row 7: route '007' does not run in hour 3"),
        ("rows[0][0] = 7", "row 2: route '7' is not in the service"),
        ("rows[1][2] = -1", "row 3: demand .*negative"),
        ("rows[1][2] = float('nan')", "row 3: demand"),
        ("rows[1][3] = float('inf')", "row 3: energy_kwh"),
        ("open(demand, 'wb').write(bytes(range(256))); sys.exit(0)", "cannot be used"),
    ],
)
def test_nonsense_is_refused(model, service, mischief, message):
    with pytest.raises(SimulatorError, match=message):
        model(mischief)(service)


@pytest.mark.parametrize(
    ("ending", "timeout_seconds", "raised", "message"),
    [
        ("time.sleep(60)", 3, SimulatorError, "no answer in 3 s"),
        ("os.kill(os.getppid(), signal.SIGINT); time.sleep(60)", None, KeyboardInterrupt, None),
        ("sys.exit(3)", None, SimulatorError, "exit status 3"),
    ],
    ids=["hang", "ctrl-c", "failure"],
)
def test_no_child_outlives_a_run_gone_wrong(
    model, service, request, ending, timeout_seconds, raised, message
):
    # A test run started in the background inherits an ignored SIGINT.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    os.mkfifo("alive")
    with os.fdopen(os.open("alive", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        with pytest.raises(raised, match=message):
            model(STUBBORN_CHILD + ending, timeout_seconds=timeout_seconds)(service)
        os.set_blocking(pipe.fileno(), True)
        assert pipe.read() == "started\n"


def test_a_missing_program_is_named(service):
    with pytest.raises(SimulatorError, match=r"no-such-model.*could not be started"):
        CommandSimulator(["./no-such-model"])(service)


@pytest.mark.parametrize("arguments", [("",), ([],), ("run 'open",), ("run", 0), ("run", float("nan"))])
def test_an_unusable_command_is_refused_at_once(arguments):
    with pytest.raises(InputError):
        CommandSimulator(*arguments)


def test_the_documented_example_runs(service, tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "guide" / "your-simulator.md").read_text()
    (tmp_path / "model.py").write_text(re.search(r"(?s)```python\n(# model\.py.*?)```", page)[1])
    response = CommandSimulator([sys.executable, str(tmp_path / "model.py")])(service)
    assert response.demand[0, 7] == pytest.approx(300)


@pytest.mark.parametrize(
    ("ending", "message"), [("sys.exit('no licence')", "no licence$"), ("time.sleep(60)", "no answer in 1 s")]
)
def test_a_system_without_process_groups_stops_it_too(model, service, monkeypatch, ending, message):
    for name in ("killpg", "getpgid"):
        monkeypatch.delattr(os, name, raising=False)
    with pytest.raises(SimulatorError, match=message):
        model(ending, timeout_seconds=1 if "sleep" in ending else None)(service)


def test_a_windows_path_keeps_its_backslashes(monkeypatch):
    monkeypatch.setattr("luti.external.command.WINDOWS", True)
    words = CommandSimulator(r'C:\models\run.exe "D:\my data\" #1').command
    assert words == (r"C:\models\run.exe", "D:\\my data\\", "#1")
