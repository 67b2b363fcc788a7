import numpy as np

from luti.fixed_point import Anderson


def test_anderson_solves_what_plain_iteration_cannot():
    slopes = np.array([-3.0, -1.5, 0.5, 0.99])
    start = (np.zeros(4),)
    found = Anderson().solve(lambda x: ((1 + slopes * (x[0] - 1),), None), start, 1e-10, 40)
    assert found.converged
    np.testing.assert_allclose(found.point[0], 1)
