from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from ebusplan import InputError


@pytest.fixture(scope="module")
def run(tiny, elastic_city):
    return ebusplan.solve(tiny, simulator=elastic_city(), settings={"surrogate.epochs": 120})


def test_a_saved_surrogate_predicts_the_simulator(run, elastic_city, tmp_path):
    run.surrogate.save(tmp_path / "model.npz")
    loaded = ebusplan.load_surrogate(tmp_path / "model.npz")
    fewer = run.service.assign(frequency=(run.service["frequency"] - 1).clip(lower=0))
    true = ebusplan.simulate(run.city, frequencies=fewer, simulator=elastic_city()).demand

    pd.testing.assert_frame_equal(loaded.predict(fewer), run.surrogate.predict(fewer))
    assert loaded.predict(fewer)["demand"].to_numpy() == pytest.approx(true["demand"], rel=0.015)
    assert loaded.predict(run.service)["demand"].sum() == pytest.approx(run.boardings)


def test_an_hour_that_never_ran_cannot_be_predicted(run):
    night = pd.DataFrame({"route_id": run.city.route_ids[:1], "hour": 2, "frequency": 4})
    with pytest.raises(InputError, match="never seen"):
        run.surrogate.predict(night)


def test_a_file_with_a_pickle_inside_is_refused(tmp_path):
    np.savez(tmp_path / "model.npz", about=np.array({"format_version": 1}, dtype=object))
    with pytest.raises(InputError, match="not a saved surrogate"):
        ebusplan.load_surrogate(tmp_path / "model.npz")


def test_a_later_solve_starts_where_the_first_ended(run, tiny, elastic_city):
    later = ebusplan.solve(tiny, simulator=elastic_city(), start=run.surrogate)
    assert later.history["objective"].iloc[1] == pytest.approx(-run.welfare["net"], rel=1e-2)
    assert later.history["kind"].tolist() == ["today", "start", "repeat"]


def test_it_cannot_start_another_city_or_simulator(run, tiny, elastic_city):
    other = replace(tiny, zones=tiny.zones.assign(population=tiny.zones["population"] * 2))
    with pytest.raises(InputError, match="another city"):
        ebusplan.solve(other, simulator=elastic_city(), start=run.surrogate)
    with pytest.raises(InputError, match="another simulator"):
        ebusplan.solve(tiny, start=run.surrogate)
