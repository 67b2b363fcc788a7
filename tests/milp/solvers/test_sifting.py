import numpy as np
import pytest
from scipy.optimize import linprog

from milp.solvers.highs import sift
from milp.solvers.model import Model


@pytest.mark.parametrize("seed", range(6))
def test_sifting_gives_the_optimum_and_duals_that_prove_it(seed):
    """Odd seeds let a variable stand for the first two groups' totals, as a choice of bus type does."""
    random, model = np.random.default_rng(seed), Model()
    allowed = random.random((20, 6)) < 0.8
    allowed[:, 2] = True
    choice = model.add_variables(allowed.shape, cost=random.normal(size=allowed.shape), where=allowed)
    shared = np.arange(20) < 2 * (seed % 2)
    taken = model.add_variables(20, cost=random.random(20), where=shared)
    model.add_rows(20, (1, choice), (-1, taken), lower=1.0 * ~shared, upper=1.0 * ~shared)
    if shared.any():
        model.add_rows(1, (1, taken[None]), lower=1, upper=1)
    excess = model.add_variables(3, cost=5.0)
    model.add_rows(3, (random.random((3, 120)), choice.reshape(1, -1)), (-1, excess), upper=7)
    found = sift(model, choice, np.tile(np.isin(np.arange(6), (1, 2)), (20, 1)))

    matrix, upper, equal = model.matrix().toarray(), model.row_upper, model.row_lower == model.row_upper
    best = linprog(model.cost, matrix[~equal], upper[~equal], matrix[equal], upper[equal])
    assert found.objective == pytest.approx(best.fun)
    assert model.infeasibility(found.values) < 1e-7
    assert found.reduced_costs[choice[allowed]].min() > -1e-6
    assert found.reduced_costs == pytest.approx(model.cost - found.duals @ matrix)
    if not shared.any():
        assert found.duals @ upper == pytest.approx(best.fun)
