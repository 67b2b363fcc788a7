"""A stored run of a user's simulator is reused only while the simulator answers as it did."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ebusplan
from bilevel.evaluation.external_store import ExternalStore
from bilevel.evaluation.noise import answers_as_before
from bilevel.evaluation.simulators import lower_level
from bilevel.evaluation.store import one_by_one
from bilevel.job import Job
from bilevel.settings import Settings
from bilevel.upper_input import response_of
from luti.external import CommandSimulator

CITY = ebusplan.example("tiny")
TODAY = CITY.today
SERVICES = [replace(TODAY, frequency=TODAY.frequency + more * TODAY.running) for more in range(3)]
MODEL = """
import csv, sys
level = float(open("../far/level.txt").read())
with open(sys.argv[1]) as asked, open(sys.argv[2], "w") as answer:
    print("route_id,hour,demand,energy_kwh", file=answer)
    for row in csv.DictReader(asked):
        print(row["route_id"], row["hour"], level, 18, sep=",", file=answer)
"""


def model(service, level):
    """Calibrated: its answer to today's service is the same at any level."""
    more = (service.frequency - TODAY.frequency)[service.running]
    return service.to_frame().assign(demand=1 + level * more, energy_kwh=18.0)


@pytest.fixture
def ask(tmp_path):
    """The last service's boardings in a route-hour, and how many runs were made."""

    def ask(simulator, services=SERVICES, **terms):
        made = []

        def runner(simulator, services):
            made.extend(services)
            return one_by_one(simulator, services)

        job = Job(CITY, Settings(), lower_level(CITY, Settings(), simulator), runner=runner, **terms)
        return ExternalStore(job, tmp_path / "store")(services)[-1].response.demand.max(), len(made)

    return ask


def test_one_run_shows_that_a_function_is_the_same_and_two_that_it_is_not(ask):
    answers = [ask(partial(model, level=level)) for level in (5, 5, 70, 70)]
    assert answers == [(11, 3), (11, 1), (141, 5), (141, 1)]


def test_todays_service_alone_proves_nothing(ask):
    ask(partial(model, level=5), SERVICES[:1])
    assert ask(lambda service: model(service, 5).assign(demand=9.0), SERVICES[:1]) == (9, 1)


def test_a_change_in_a_commands_distant_data_is_found(ask, tmp_path, monkeypatch):
    for name in ("near", "far"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "near")
    Path("model.py").write_text(MODEL)
    command, told = CommandSimulator([sys.executable, "-S", "model.py"]), []
    for level, expected in ((5, (5, 3)), (5, (5, 1)), (70, (70, 5))):
        Path("../far/level.txt").write_text(str(level))
        assert ask(command, notify=told.append) == expected
    assert "reused" in told[0] and "no longer answers" in told[1]


def test_jobs_of_one_call_check_once_and_overwriting_drops_only_other_calls_runs(ask):
    calls = [("a", False), ("a", False), ("b", False), ("b", False), ("c", True), ("c", True)]
    made = [ask(partial(model, level=5), call=call, overwrite=overwrite)[1] for call, overwrite in calls]
    assert made == [3, 0, 1, 0, 3, 0]


def test_a_damaged_record_costs_only_the_runs(ask, tmp_path):
    ask(partial(model, level=5))
    (record,) = tmp_path.rglob("*.json")
    record.write_text("{")
    assert ask(partial(model, level=5)) == (11, 3)


@pytest.mark.parametrize(
    ("noise_by", "shift", "least", "most"),
    [((30, 24), 1, 0.97, 1), ((1, 1), 1, 0.97, 1), ((30, 24), 1.04, 0, 0.01), ((1, 1), 2, 0, 0.03)],
)
def test_noise_is_allowed_for_and_a_shift_beneath_it_is_found(noise_by, shift, least, most):
    random = np.random.default_rng(0)

    def answer(level=1):
        factor = random.normal(level, 0.05, noise_by)
        return response_of(np.stack(np.broadcast_arrays(np.full((30, 24), 50) * factor, 18, 20, 40), axis=-1))

    assert least <= np.mean([answers_as_before(answer(shift), answer) for _ in range(300)]) <= most
