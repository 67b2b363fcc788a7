"""Slips that a newcomer makes lose nothing, and get an answer that helps."""

from pathlib import Path

import numba
import pandas as pd
import pytest

import ebusplan
from ebusplan.cli.screen import working

DEMAND = pd.DataFrame({"route_id": ["A", "B"], "hour": 8, "demand": 100, "energy_kwh": 20})
DISTANCES = pd.DataFrame({"route_id": ["A", "B"], "site_id": "depot", "km": 1})


@pytest.fixture
def given(command, no_reports):
    Path("given").mkdir()
    DEMAND.to_csv("given/demand.csv", index=False)
    DISTANCES.to_csv("given/distances.csv", index=False)


@pytest.mark.parametrize(
    "words",
    [
        "solve city --out city",
        "solve city --out link",
        "solve city --out .",
        "simulate link --out city/",
        "simulate city --frequencies given/demand.csv --out given",
        "site given --out given",
        "compare city --out city",
        "study paper --city city --out city",
    ],
)
def test_results_never_replace_their_own_input(command, given, tiny, words):
    ebusplan.save_city(tiny, "city")
    Path("link").symlink_to("city")
    before = set(Path().rglob("*"))
    refused = command(*words.split(), "--overwrite")
    assert (refused.code, set(Path().rglob("*"))) == (2, before)
    assert "own input" in refused.err


def test_the_model_may_be_exported_into_its_run(command, given):
    for _ in range(2):
        assert command("site", "given", "--out", "run", "--export", "run/model.mps").code == 0
    assert "ENDATA" in Path("run/model.mps").read_text()


def test_an_export_replaces_another_file_only_when_asked(command, given):
    Path("mine.lp").write_text("mine")
    words = ("site", "given", "--out", "run", "--export", "mine.lp")
    assert (command(*words).code, Path("mine.lp").read_text()) == (2, "mine")
    assert command(*words, "--overwrite").code == 0
    assert "fleet(" in Path("mine.lp").read_text()


def test_a_strangers_zones_are_no_part_of_a_plan_for_given_demand(command, given):
    Path("run").mkdir()
    Path("run/zones.csv").touch()
    command("site", "given", "--out", "run", "--overwrite")
    assert command("verify", "run").code == 0


def test_a_day_without_buses_can_be_simulated_twice_but_not_verified(command, tiny):
    for _ in range(2):
        assert (
            ebusplan.simulate(tiny, frequencies=tiny.frequencies.assign(frequency=0), out="day").boardings
            == 0
        )
    assert "holds a simulation" in command("verify", "day").err


def test_a_named_index_counts_as_columns():
    run = ebusplan.site(
        DEMAND.groupby(["route_id", "hour"]).sum(), DISTANCES.set_index("route_id", drop=False)
    )
    assert run.boardings == 200


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda city: ebusplan.site(city), "`demand` cannot be of type City"),
        (lambda city: ebusplan.site(DEMAND, {}), "`distances` cannot be of type dict"),
        (lambda city: ebusplan.solve(DEMAND), "`city` cannot be of type DataFrame"),
        (lambda city: ebusplan.solve(city, start=city), "`start` cannot be of type City"),
        (lambda city: ebusplan.solve(city, settings="planning.bus_cost=1"), "Give a dict"),
        (lambda city: ebusplan.simulate(city, frequencies=city.today), "Give a DataFrame"),
        (lambda city: ebusplan.save_city("folder", city), "and then its folder"),
        (lambda city: ebusplan.figure(city), "Give a run"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(tiny, call, message):
    with pytest.raises(ebusplan.InputError, match=message):
        call(tiny)


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    kernel = numba.njit(lambda number: number + 1)
    for announcements in (1, 0):
        with working("Adding."):
            assert (kernel(1), kernel(0.5)) == (2, 1.5)
        assert capsys.readouterr().err.count("Compiling") == announcements
