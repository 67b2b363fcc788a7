import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from ebusdata.exchange import MEASURES, Service
from luti.parallel import BlockParameters


def shuffled(city, seed):
    today = city.today.frequency
    return Service(city.route_ids, today * np.random.default_rng(seed).uniform(0.4, 2.5, today.shape))


def assert_identical(one, other):
    for name in MEASURES:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    assert one.indicators == other.indicators
    pd.testing.assert_frame_equal(one.zones, other.zones, check_exact=True)
    pd.testing.assert_frame_equal(one.links, other.links, check_exact=True)


@pytest.mark.parametrize("assignment", ["logit", "equilibrium"])
@pytest.mark.usefixtures("one_thread")
def test_earlier_runs_and_pickling_leave_no_trace(tiny, simulator_of, assignment):
    used, fresh = (simulator_of(tiny, roads={"assignment": assignment}) for _ in range(2))
    used(shuffled(tiny, 1))
    expected = pickle.loads(pickle.dumps(fresh))(shuffled(tiny, 2))
    assert_identical(used(shuffled(tiny, 2)), expected)
    assert_identical(pickle.loads(pickle.dumps(used))(shuffled(tiny, 2)), expected)


def test_blocks_of_origins_add_up_to_the_whole_and_the_number_of_threads_changes_no_bit(
    town, town_simulator, simulator_of, monkeypatch
):
    whole, responses = town_simulator(shuffled(town, 0)), []
    monkeypatch.setattr("luti.parallel.BLOCKS", BlockParameters(min_origins=10))
    for threads in (1, 3):
        monkeypatch.setattr("ebusdata.threads.max_threads", lambda threads=threads: threads)
        with threadpool_limits(threads):
            responses.append(simulator_of(town)(shuffled(town, 0)))
    assert_identical(*responses)
    np.testing.assert_allclose(responses[0].demand, whole.demand, rtol=1e-6)


def test_warm_cold_and_exact_runs_agree(town, town_simulator, simulator_of):
    service = shuffled(town, 0)
    exact = simulator_of(town, simulation={"tolerance": 1e-9})(service)
    assert exact.converged
    for warm in (True, False):
        assert town_simulator(service, warm=warm).boardings == pytest.approx(exact.boardings, rel=1e-5)


def test_a_run_that_has_not_converged_says_so(town, simulator_of):
    response = simulator_of(town, simulation={"max_iterations": 2})(shuffled(town, 0))
    assert not response.converged
    assert any("Calibration did not converge" in warning for warning in response.warnings)
    assert any("Step 1 of 4 did not converge" in warning for warning in response.warnings)


def test_settings_and_labels_need_no_compiler():
    code = "import sys, luti.settings, ebusdata.exchange, luti.indicators; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
