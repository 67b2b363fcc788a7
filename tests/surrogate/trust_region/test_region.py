import numpy as np
import pytest

from milp import Planning
from surrogate.trust_region.region import TrustRegion


@pytest.mark.parametrize(
    ("radius", "centre", "allowed"),
    [
        (0.5, 6, [4, 5, 6, 7, 8, 9]),
        (0.01, 6, [5, 6, 7]),
        (0.5, 3, [3, 4]),
        (0.1, 30, [28, 29, 30]),
        (0.5, 0, []),
    ],
)
def test_levels_stay_within_the_radius_and_the_limits(radius, centre, allowed):
    levels = TrustRegion(radius).levels(np.array([[centre, 12]]), Planning())[0, 0]
    assert levels[levels > 0].tolist() == allowed


def test_the_region_follows_how_much_of_the_gain_was_real():
    region = TrustRegion(0.4)
    trusted, kept, shrunk = (region.resized(100, gain) for gain in (95, 30, -20))
    assert kept == region
    assert shrunk.radius < region.radius
    assert shrunk.proximal_weight > region.proximal_weight > trusted.proximal_weight


def test_the_proximal_penalty_charges_the_square_of_a_move():
    proximal_penalty = TrustRegion(1, proximal_weight=0.1).proximal_penalty(
        np.array([[4]]), np.array([[[2, 4, 16]]]), np.array([[50.0]])
    )
    assert proximal_penalty[0, 0] == pytest.approx([5 * np.log(2) ** 2, 0, 5 * np.log(4) ** 2])
