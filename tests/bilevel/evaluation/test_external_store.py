"""A stored run of a user's simulator is reused only for the same simulator and the same data."""

import sys
import threading
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bilevel.evaluation.external_store import ExternalStore
from bilevel.evaluation.store import one_by_one
from ebusdata.exchange import Service
from luti.external import CommandSimulator, checked

SERVICES = [Service(("a",), np.full((1, 24), frequency)) for frequency in (1.0, 2.0, 3.0)]
LEVEL = 0
MODEL = """
import csv, os, sys
level = float(os.environ.get("MODEL_LEVEL") or open("data/level.txt").read())
with open(sys.argv[1]) as asked, open(sys.argv[2], "w") as answer:
    print("route_id,hour,demand,energy_kwh", file=answer)
    for row in csv.DictReader(asked):
        print("a", row["hour"], 1 + level * (float(row["frequency"]) - 1), 18, sep=",", file=answer)
print("ran", file=open("model.log", "a"))
"""


def model(service, level):
    """Calibrated: its answer to the first service is the same at any level."""
    table = service.to_frame()
    return table.assign(demand=1 + level * (table["frequency"] - 1), energy_kwh=18.0)


@dataclass(slots=True)
class Model:
    level: float

    def __call__(self, service):
        return model(service, self.level)

    def answer(self, service):
        return self(service)


def closure(value, read=lambda value: value):
    return lambda service: model(service, read(value))


def by_global(level):
    global LEVEL
    LEVEL = level
    return lambda service: model(service, LEVEL)


def by_file(level):
    if not (path := Path("level.txt")).exists() or path.read_text() != str(level):
        path.write_text(str(level))
    return lambda service: model(service, float(Path("level.txt").read_text()))


MAKERS = {
    "partial": lambda level: partial(model, level=level),
    "closure": closure,
    "default": lambda level: lambda service, level=level: model(service, level),
    "instance": Model,
    "method": lambda level: Model(level).answer,
    "dict": lambda level: closure({"a": {"b": level}}, lambda value: value["a"]["b"]),
    "array": lambda level: closure(np.r_[np.zeros(5000), level, np.zeros(5000)], np.max),
    "table": lambda level: closure(pd.DataFrame({"x": [level]}), lambda table: table["x"][0]),
    "long list": lambda level: closure([0] * 1000 + [level], max),
    "decorated": lambda level: closure(cache(lambda: level), lambda read: read()),
    "global": by_global,
    "file": by_file,
}


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """The last service's boardings an hour, and how many runs were made. `ask.told` has the messages."""
    monkeypatch.chdir(tmp_path)

    def ask(simulator, fresh_start=None):
        made = []

        def runner(simulator, services):
            made.extend(services)
            return one_by_one(simulator, services)

        store = ExternalStore(checked(simulator), Path("store/key"), runner, fresh_start, ask.told.append)
        return store(SERVICES)[-1].response.boardings / 24, len(made)

    ask.told = []
    return ask


@pytest.fixture
def command(ask):
    Path("data").mkdir()
    Path("data/level.txt").write_text("5")
    Path("model.log").write_text("")
    Path("notes.txt").write_text("")
    Path("model.py").write_text(MODEL)
    return CommandSimulator([sys.executable, "-S", "model.py"])


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_function_with_other_values_is_another_simulator(ask, make):
    assert [ask(make(5)), ask(make(5))] == [(11, 3), (11, 0)]
    assert ask(make(70))[0] == 141


def test_a_partial_of_another_function_is_another_simulator(ask):
    ask(partial(model, level=5))
    assert ask(partial(lambda service, level: model(service, 2 * level), level=5)) == (21, 3)


def test_a_simulators_own_bookkeeping_does_not_count(ask):
    state = {"level": 5, "calls": 0, "lock": threading.Lock()}

    def counting(service):
        state["calls"] += 1
        return model(service, state["level"])

    assert [ask(counting), ask(counting)] == [(11, 3), (11, 0)]
    state["level"] = 70
    assert ask(counting) == (141, 3)


def test_what_cannot_be_looked_into_is_tried_again(ask):
    def endless(level):
        return closure((level for _ in iter(int, 1)), next)

    assert [ask(endless(5)), ask(endless(5)), ask(endless(70))] == [(11, 3), (11, 1), (141, 4)]


def test_a_command_is_tried_again_when_files_around_it_change(ask, command):
    assert [ask(command), ask(command)] == [(11, 3), (11, 0)]
    Path("notes.txt").write_text("of no concern to the model")
    assert [ask(command), ask(command)] == [(11, 1), (11, 0)]
    Path("data/level.txt").write_text("70")
    assert ask(command) == (141, 4)
    assert "level.txt has changed" in ask.told[-1]


def test_a_command_is_tried_again_when_a_variable_that_it_names_changes(ask, command, monkeypatch):
    for level, expected in (("5", (11, 3)), ("70", (141, 4))):
        monkeypatch.setenv("MODEL_LEVEL", level)
        assert ask(command) == expected


def test_a_fresh_start_reuses_only_its_own_runs(ask):
    runs = [ask(Model(5), name)[1] for name in (None, "first", "first", "second", None)]
    assert runs == [3, 3, 0, 3, 0]


def test_a_damaged_record_costs_only_the_runs(ask):
    ask(Model(5))
    (record,) = Path("store").rglob("*.json")
    record.write_text("{")
    assert ask(Model(5))[0] == 11
