"""A numerical limit that binds, or a quantity that is impossible, is never passed over in silence."""

from dataclasses import replace

import numpy as np
import pytest

from luti.arrays import check_not_negative
from luti.assumptions import NumericalLimits


def test_only_rounding_may_take_a_quantity_below_zero():
    check_not_negative(np.array([5.0, -1e-12]), 5.0, "A load")
    with pytest.raises(RuntimeError, match=r"A load is -0\.001"):
        check_not_negative(np.array([5.0, -1e-3]), 5.0, "A load")


def test_a_capped_delay_is_reported(street, simulator_of):
    city = street(east=range(10))
    city = replace(city, links=city.links.assign(capacity=0.1))
    assert any("held at 100 times" in warning for warning in simulator_of(city)(city.today).warnings)


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        ("luti.outcome", {"max_rent": 0.5}, "clears the land market"),
        ("luti.transport.transit.assignment", {"max_exponent": 1.0}, "so slow or crowded"),
    ],
)
def test_other_limits_that_bind_are_reported(street, simulator_of, monkeypatch, module, limit, message):
    city = street(east=range(10))
    assert not simulator_of(city)(city.today).warnings
    monkeypatch.setattr(f"{module}.LIMITS", NumericalLimits(**limit))
    assert any(message in warning for warning in simulator_of(city)(city.today).warnings)
