import numpy as np
import pytest

from ebusdata.exchange import Sketched
from surrogate.features.observations import DEMAND, Observation
from surrogate.training.metamodel import Metamodel

SHAPE = (10, 24)
SIZE = np.outer(np.linspace(50, 300, SHAPE[0]), 1 + 0.5 * np.sin(np.arange(24)))


def riders(frequency, elasticity=0.5, rivalry=0.2):
    return SIZE * frequency**elasticity * np.roll(frequency, 1, axis=0) ** -rivalry


def measures(frequency):
    demand = riders(frequency)
    return np.stack([demand, 18 * frequency**0.02, 0.6 * demand, np.full(SHAPE, 40.0)], axis=-1)


def sketch(scale=7, **terms):
    def answer(frequency):
        demand = scale * riders(frequency, **terms)
        return Sketched(demand, demand, 0.0, None, 0 * demand, None)

    return answer


def services(count):
    return np.random.default_rng(0).integers(5, 10, (count, *SHAPE)).astype(float)


def error(metamodel, frequency):
    return abs(metamodel.predict(frequency)[..., DEMAND] / riders(frequency) - 1).mean()


def test_one_run_and_a_right_sketch_predict_any_service():
    first, other = services(2)
    anchor = Observation(first, measures(first))
    metamodel = Metamodel.fitted(sketch(), [anchor], anchor)
    assert metamodel.predict(first) == pytest.approx(anchor.measures)
    assert error(metamodel, other) < 0.005


def test_a_wrong_sketch_is_unlearned():
    *seen, other = services(3)
    runs = [Observation(each, measures(each)) for each in seen]
    wrong = sketch(elasticity=-0.3, rivalry=0.6)
    before, after = (Metamodel.fitted(wrong, known, runs[0]) for known in (runs[:1], runs))
    assert error(after, other) < 0.1 * error(before, other)
    assert after.predict(seen[0]) == pytest.approx(runs[0].measures)


def test_under_noise_the_fit_is_nearer_the_truth_than_the_anchors_own_run():
    random = np.random.default_rng(1)
    runs = [Observation(f, measures(f) * random.normal(1, 0.05, (*SHAPE, 1)), 0.05) for f in services(3)]
    metamodel = Metamodel.fitted(sketch(), runs, runs[0])
    own = abs(runs[0].demand / riders(runs[0].frequency) - 1).mean()
    assert error(metamodel, runs[0].frequency) < 0.4 * own


def test_a_single_run_cannot_contradict_the_sketch():
    (first,) = services(1)
    anchor = Observation(first, measures(first))
    few_riders = sketch(0.0035)  # logs near 0 show rounding
    assert Metamodel.fitted(few_riders, [anchor], anchor).misfit == 0
