from dataclasses import replace

import numpy as np
import pytest

from surrogate.features.examples import MEASURE_SCALE, make_examples
from surrogate.settings import SurrogateSettings
from surrogate.training.network import JointModel


@pytest.fixture(params=[1, 2], ids="{} layers".format)
def case(town, request):
    city = town(5, 4)
    city.running[2, 7] = False
    ring = np.roll(np.eye(5), 2, axis=1)
    relations = replace(city.relations, opposite=0.3 * ring, transfer=0.6 * ring.T)
    runs, random = city.random_runs(3), np.random.default_rng(0)
    examples = make_examples(runs, city.run(5), relations, neighbours=4)
    model = JointModel(examples, SurrogateSettings(layers=request.param), random)
    return runs, examples, model, random.normal(model.prior, 0.5)


def test_back_propagation_gives_the_slopes_of_finite_differences(case):
    _, _, model, weights = case
    errors, backward = model(weights)
    along = np.random.default_rng(1).normal(size=errors.shape)
    steps = 1e-6 * np.eye(len(weights))
    slopes = [np.vdot(along, model(weights + step)[0] - model(weights - step)[0]) / 2e-6 for step in steps]
    assert backward(along) == pytest.approx(slopes, abs=1e-5)


def test_the_surrogate_predicts_what_was_fitted(case):
    runs, examples, model, weights = case
    surrogate, running = model.surrogate(weights), examples.anchor.running
    change = np.stack(
        [surrogate.own_response(r.frequency) + surrogate.cross_response(r.frequency) for r in runs]
    )
    errors = np.sqrt(examples.weight)[..., None] * (change / MEASURE_SCALE - examples.target)
    assert np.moveaxis(errors[:, running], -1, 0) == pytest.approx(model(weights)[0])
