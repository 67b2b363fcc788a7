import hashlib
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.evaluation.simulators import lower_level
from bilevel.evaluation.store import StoredSimulator
from bilevel.settings import Settings
from ebusdata.exchange import RouteBuses


def test_a_stored_run_comes_back_whole_and_is_not_repeated(tiny, elastic_city, tmp_path):
    model = elastic_city()
    zones = pd.DataFrame({"zone_id": ["007", "NA"], "population": [1.5, 2.0]})

    def simulator(service):
        return replace(model(service), zones=zones, indicators={"a": 0.1}, converged=False, warnings=("w",))

    (first,), (second,) = (StoredSimulator(simulator, tmp_path)([tiny.today]) for _ in range(2))

    assert len(model.asked) == 1
    assert (second.stored, second.seconds) == (True, first.seconds)
    assert (second.response.demand == first.response.demand).all()
    assert (second.response.indicators, second.response.warnings) == ({"a": 0.1}, ("w",))
    assert not second.response.converged
    pd.testing.assert_frame_equal(second.response.zones, zones)


def test_other_buses_or_another_year_are_other_runs(tiny, elastic_city, tmp_path):
    stored, ones = StoredSimulator(model := elastic_city(), tmp_path), np.ones(4)
    fleets = [
        RouteBuses(("a",) * 4, seats * ones, factor * ones) for seats, factor in [(60, 1), (80, 1), (80, 2)]
    ]
    services = [
        replace(tiny.today, buses=buses, year=year) for buses in (None, *fleets) for year in (None, 0, 5)
    ]
    for service in services * 2:
        stored([service])
    assert len(model.asked) == len(services)
    assert (tmp_path / f"{hashlib.sha256(tiny.today.frequency.tobytes()).hexdigest()[:32]}.npz").exists()


@pytest.mark.parametrize("kept_bytes", [0, 10, 500])
def test_a_damaged_entry_is_simulated_again(tiny, elastic_city, tmp_path, kept_bytes):
    stored = StoredSimulator(model := elastic_city(), tmp_path)
    stored([tiny.today])
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:kept_bytes])
    stored([tiny.today])
    assert len(model.asked) == 2


def test_the_key_changes_with_whatever_the_simulator_reads_and_nothing_else(tiny):
    def key(city=tiny, **changes):
        return lower_level(city, Settings().changed(changes)).key

    grown = replace(tiny, zones=tiny.zones.assign(population=tiny.zones["population"] + 1))
    keys = [key(), key(grown), key(land={"frozen": True}), key(planning={"value_of_waiting": 0.1})]
    assert len(set(keys)) == len(keys)
    assert key(planning={"bus_cost": 1}, solve={"seed": 3}) == key()


def test_a_method_is_charged_for_runs_that_were_stored(tiny, elastic_city, tmp_path):
    model = elastic_city()

    def slow(service):
        time.sleep(0.05)
        return model(service)

    first, second = (ebusplan.solve(tiny, method="fixed", simulator=slow, store=tmp_path) for _ in range(2))

    runs = len(model.asked) - 1  # the second solve simulates one stored service again
    assert runs == first.summary["simulator_runs"] == second.summary["simulator_runs"]
    assert second.summary["seconds_by_part"]["simulator"] >= 0.05 * runs
