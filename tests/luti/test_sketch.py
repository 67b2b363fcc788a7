import numpy as np
import pytest

from ebusdata.exchange import Service
from luti import sketch
from luti.settings import SimulatorSettings
from luti.simulator import LutiSimulator


@pytest.fixture(scope="module", params=[True, False], ids=["base year", "horizon"])
def simulator(request, tiny):
    settings = SimulatorSettings(**{name: tiny.settings[name] for name in ("travel", "calibration")})
    return LutiSimulator(tiny, settings, value_of_waiting=0.07, bus_capacity=80, base_year=request.param)


def test_with_every_pair_it_returns_todays_riders(tiny, simulator):
    sketched, true = simulator.sketch()(tiny.today.frequency), simulator(tiny.today)
    assert sketched[..., 0] == pytest.approx(true.demand, rel=2e-3)
    assert sketched[..., 1] == pytest.approx(true.peak_load, rel=2e-3)


def test_it_explains_most_of_a_change_in_service(tiny, simulator):
    model, today = simulator.sketch(), tiny.today.frequency
    moved = today * np.random.default_rng(0).lognormal(0.1, 0.3, today.shape)
    true = simulator(Service(tiny.route_ids, moved)).demand - simulator(tiny.today).demand
    sketched = (model(moved) - model(today))[..., 0]
    assert abs(sketched - true).sum() < 0.15 * abs(true).sum()


def test_the_weighted_sample_has_the_total_of_all_pairs():
    size = np.random.default_rng(1).pareto(1.5, 5000)
    chosen, weight = sketch._sample(size**0.75, 500)
    assert len(chosen) <= 500
    assert weight @ size[chosen] == pytest.approx(size.sum(), rel=0.03)
