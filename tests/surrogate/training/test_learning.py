import numpy as np
import pytest
import torch

from surrogate.models.storage import from_arrays, to_arrays
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train

MODELS = ["network", "elasticity", "linear", "dense"]


@pytest.fixture(scope="module")
def trained(town):
    city = town(8, 10)
    anchor, runs = city.run(5), city.random_runs(4)
    models = {name: train(runs, anchor, city.relations, SurrogateSettings(model=name), 0) for name in MODELS}
    return city, anchor, models


@pytest.mark.parametrize("name", MODELS)
def test_a_surrogate_is_exact_at_its_anchor(trained, name):
    _, anchor, models = trained
    assert models[name].predict(anchor.frequency).measures == pytest.approx(anchor.measures, rel=1e-12)


def test_the_network_learns_each_routes_elasticity_and_its_substitute(trained):
    city, _, models = trained
    unseen = city.random_runs(5)
    errors = {
        name: np.mean(
            [abs(model.predict(run.frequency).demand - run.demand).sum() / run.demand.sum() for run in unseen]
        )
        for name, model in models.items()
    }
    assert errors["network"] < 0.01
    assert errors["network"] < 0.5 * min(errors["elasticity"], errors["linear"], errors["dense"])


@pytest.mark.parametrize("name", MODELS)
def test_plain_arrays_hold_the_whole_surrogate(trained, name):
    city, _, models = trained
    frequency = city.random_runs(1)[0].frequency
    again = from_arrays(to_arrays(models[name]))
    assert (again.predict(frequency).measures == models[name].predict(frequency).measures).all()


def test_training_repeats_exactly_and_leaves_torch_as_it_was(town):
    city = town(3, 4)
    runs, state = city.random_runs(3), torch.get_rng_state()
    first, second = (train(runs, runs[0], city.relations, SurrogateSettings(), 7) for _ in range(2))
    assert (first.elasticities == second.elasticities).all()
    assert torch.get_default_dtype() == torch.float32
    assert (torch.get_rng_state() == state).all()


@pytest.mark.parametrize("name", MODELS)
def test_one_route_one_hour_and_one_run_are_enough_to_predict(town, name):
    city = town(1, 1)
    anchor = city.run(5)
    model = train([anchor], anchor, city.relations, SurrogateSettings(model=name), 0)
    assert np.isfinite(model.predict(city.run(7).frequency).measures).all()
