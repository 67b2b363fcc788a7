"""The head for benefit, against a closed form."""

from dataclasses import replace

import numpy as np
import pytest

from surrogate.models.storage import from_arrays, to_arrays
from surrogate.training.teachers import BenefitTeacher


@pytest.fixture(scope="module")
def city(town):
    return town(6, 5)


@pytest.fixture(scope="module")
def surrogate(city):
    return city.surrogate()


def services(city, count=20):
    """Half of them move all routes one way, so that corridors move far."""
    random = np.random.default_rng(1)
    together = random.integers(-1, 3, (count, 1, 1)) * (np.arange(count) % 2)[:, None, None]
    return (random.integers(4, 7, (count, *city.running.shape)) + together) * city.running.astype(float)


def error(city, surrogate):
    true = np.array([city.benefit(each) for each in services(city)])
    predicted = np.array([surrogate.predict(each).benefit for each in services(city)])
    return abs(predicted - true).sum() / abs(true - surrogate.anchor.benefit).sum()


def test_training_and_the_relus_each_lower_the_error_on_unseen_services(city, surrogate):
    assert error(city, surrogate) < 0.03
    assert error(city, surrogate) < 0.5 * error(city, city.surrogate(hidden=0))
    assert error(city, surrogate) < 0.5 * error(city, city.surrogate(epochs=1))


def test_it_has_the_teachers_value_and_slopes_at_its_anchor(city, surrogate):
    anchor = surrogate.anchor.frequency
    step = 1e-5 * np.random.default_rng(0).normal(size=anchor.shape) * city.running
    assert surrogate.predict(anchor).benefit == pytest.approx(city.benefit(anchor))
    assert surrogate.benefit.change(anchor + step) == pytest.approx(
        (city.slopes(anchor) * step).sum(), rel=1e-3
    )


def test_it_is_concave(city, surrogate):
    for one, other in services(city).reshape(-1, 2, *city.running.shape):
        middle, *ends = map(surrogate.benefit.change, [(one + other) / 2, one, other])
        assert middle >= np.mean(ends)


def test_plain_arrays_hold_it(city, surrogate):
    (frequency,) = services(city, 1)
    assert (
        from_arrays(to_arrays(surrogate)).predict(frequency).benefit == surrogate.predict(frequency).benefit
    )


def test_true_runs_correct_a_sketch_that_overstates_benefit(city):
    def overstated(frequency):
        right = city.sketch(frequency)
        return replace(right, benefit=1.3 * right.benefit, slopes=1.3 * right.slopes)

    runs, unseen = [city.run(5), city.run(7)], city.run(4)
    before, after = (BenefitTeacher.fitted(overstated, known, runs[0]) for known in (runs[:1], runs))
    true, first, second = (
        each.benefit - runs[0].benefit
        for each in (unseen, before.lesson(unseen.frequency), after.lesson(unseen.frequency))
    )
    assert first == pytest.approx(1.3 * true)
    assert second == pytest.approx(true, rel=0.01)
