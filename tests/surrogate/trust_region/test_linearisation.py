"""What a level is charged for its effect on other routes, against the surrogate's own prediction."""

from dataclasses import replace

import numpy as np
import pytest

from milp import Search, solve
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train
from surrogate.trust_region.linearisation import linearised
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import Subproblem, predicted_problem

HOUR = 6


@pytest.mark.parametrize("spare_seats", [-4, 4])
def test_a_level_pays_for_the_overflow_that_it_causes_or_ends_on_a_full_substitute(town, spare_seats):
    """Route 0 runs as often as it may, and takes the riders whom route 1 loses. Only overflow has a price."""
    city = town(3, 1)
    city.size[1:] = 100 * city.running[1:]
    city.size[0] = 300 * city.running[0]
    anchor = city.run(np.array([[8], [5], [5]]))
    trained = train(city.random_runs(8), anchor, city.relations, SurrogateSettings(), 0)
    surrogate = replace(trained, cross_effects=replace(trained.cross_effects, network=None))
    seats = anchor.demand[0, HOUR] + spare_seats
    terms = {"bus_capacity": seats / 8, "value_of_waiting": 0, "electricity_price": (0,) * 24}
    city.planning = city.planning.model_copy(update=terms)
    problem, frequency = city.problem(anchor), anchor.frequency.astype(int)
    plan = solve(predicted_problem(problem, surrogate, frequency), Search(), solver="highs").plan
    levels = TrustRegion(1.0).levels(frequency, city.planning)
    subproblem = Subproblem(
        problem, surrogate, plan, levels, proximal_penalty=np.zeros(levels.shape), margin=0.0
    )

    def penalty(level):
        moved = frequency.copy()
        moved[1, HOUR] = level
        return city.planning.overflow_penalty * max(surrogate.predict(moved).demand[0, HOUR] - seats, 0)

    allowed = levels[1, HOUR] > 0
    penalties = np.array([penalty(level) for level in levels[1, HOUR, allowed]])
    assert penalties.min() == 0 < penalties.max()
    charged = linearised(subproblem, levels > 0).options.side_cost[1, HOUR, allowed]
    assert charged == pytest.approx(penalties - penalty(5), abs=0.01)
