from dataclasses import replace

import numpy as np
import pytest

from ebusdata.exchange import BENEFIT, Service
from luti import sketch
from luti.settings import SimulatorSettings
from luti.simulator import LutiSimulator


@pytest.fixture(scope="module", params=[True, False], ids=["base year", "horizon"])
def simulator(request, tiny):
    settings = SimulatorSettings(**{name: tiny.settings[name] for name in ("travel", "calibration")})
    return LutiSimulator(tiny, settings, value_of_waiting=0.07, bus_capacity=80, base_year=request.param)


def test_with_every_pair_it_returns_todays_riders(tiny, simulator):
    sketched, true = simulator.sketch()(tiny.today.frequency), simulator(tiny.today)
    assert sketched.demand == pytest.approx(true.demand, rel=2e-3)
    assert sketched.peak_load == pytest.approx(true.peak_load, rel=2e-3)
    assert sketched.journeys == pytest.approx(true.indicators["bus_trips"], rel=2e-3)


def test_it_explains_most_of_a_change_in_service(tiny, simulator):
    model, today = simulator.sketch(), tiny.today.frequency
    moved = today * np.random.default_rng(0).lognormal(0.1, 0.3, today.shape)
    true = simulator(Service(tiny.route_ids, moved)).demand - simulator(tiny.today).demand
    sketched = model(moved).demand - model(today).demand
    assert abs(sketched - true).sum() < 0.15 * abs(true).sum()


@pytest.mark.parametrize(("frozen", "bus_capacity"), [(True, 80), (False, 15)], ids=["roomy", "crowded"])
def test_its_slopes_are_those_of_its_own_benefit(town, simulator_of, monkeypatch, frozen, bus_capacity):
    model = simulator_of(town, bus_capacity=bus_capacity, land={"frozen": frozen}).sketch()
    random, today = np.random.default_rng(0), town.today.frequency
    moved = today * random.lognormal(0, 0.2, today.shape)
    slopes = model(moved, slopes=True).slopes
    monkeypatch.setattr(sketch, "SKETCH", replace(sketch.SKETCH, tolerance=1e-10, max_iterations=100))
    cells, differences = tuple(random.permutation(np.argwhere(today > 0))[:8].T), []
    for cell in zip(*cells, strict=True):
        step = np.zeros(today.shape)
        step[cell] = 0.01
        differences.append((model(moved + step).benefit - model(moved - step).benefit) / 0.02)
    assert abs(slopes[cells] - differences).sum() < 0.005 * np.abs(differences).sum()
    assert not slopes[today == 0].any()


@pytest.mark.parametrize("assignment", ["logit", "equilibrium"])
@pytest.mark.parametrize("frozen", [True, False])
@pytest.mark.usefixtures("one_thread")
def test_its_benefit_is_near_the_simulators(tiny, simulator_of, frozen, assignment):
    simulator = simulator_of(tiny, land={"frozen": frozen}, roads={"assignment": assignment})
    model, today = simulator.sketch(), tiny.today.frequency
    for factor in (0.7, 1.5, np.random.default_rng(0).lognormal(0.3, 0.3, today.shape)):
        true = simulator(Service(tiny.route_ids, factor * today)).indicators[BENEFIT]
        assert model(factor * today).benefit - model(today).benefit == pytest.approx(true, rel=0.01)


def test_the_weighted_sample_has_the_total_of_all_pairs():
    size = np.random.default_rng(1).pareto(1.5, 5000)
    chosen, weight = sketch._sample(size**0.75, 500)
    assert len(chosen) <= 500
    assert weight @ size[chosen] == pytest.approx(size.sum(), rel=0.03)
