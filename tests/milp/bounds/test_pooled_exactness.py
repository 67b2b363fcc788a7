"""With lines and money: the formulation, the search and its bound, held against the checker."""

import pytest

from milp import check, formulate, optimise
from milp.checker import objective_of


@pytest.mark.parametrize("seed", [2, 3, 5, 8, 9, 10, 11, 12, 14, 16, 17, 19, 20, 21, 24])
def test_the_formulations_optimum_passes_the_checker_at_the_same_cost(drawn_lines, seed):
    formulation = formulate(problem := drawn_lines(seed))
    result = optimise(formulation.model, "highs")
    plan = formulation.decode(result.values)
    assert check(problem, plan) == []
    assert objective_of(problem, plan) == pytest.approx(result.objective, abs=1e-3)
    assert formulation.model.infeasibility(formulation.encode(plan)) < 1e-5
