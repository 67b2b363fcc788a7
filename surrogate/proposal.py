"""The best plan by the surrogate's lights, within a trust region.

Branch and bound alone takes minutes to close the last tenths of a percent. So the upper level's own search
first solves the model with the interactions linearised, and the MILP that holds the network starts from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from milp import Menu, Plan, Problem, SolverError, optimise
from surrogate.coupling import couple
from surrogate.evidence import MEASURES, Ints
from surrogate.menus import make_menu, with_side_effects
from surrogate.model import Surrogate
from surrogate.region import TrustRegion

SMALL = 700
"""With at most this many levels and route-site pairs, the embedded MILP is given the whole region."""


@dataclass(frozen=True)
class Proposer:
    search: Callable[[Problem, Plan], Plan]
    """Solves a problem from a starting plan."""
    solver: str
    nodes: int
    seed: int

    def propose(self, problem: Problem, surrogate: Surrogate, centre: Plan, region: TrustRegion) -> Plan:
        levels = region.levels(centre.frequency, problem.planning)

        def menu_at(plan: Plan, levels: Ints) -> Menu:
            tolls = region.toll * (levels != centre.frequency[..., None])
            return make_menu(problem, surrogate, levels, plan.frequency, tolls)

        plan = centre
        for _ in range(2):
            menu = with_side_effects(problem, surrogate, menu_at(plan, levels), plan)
            before, plan = plan, self.search(replace(problem, menu=menu), plan)
            if (plan.frequency == before.frequency).all():
                break
        if not self.nodes:
            return plan
        plan = self.search(predicted_problem(problem, surrogate, plan.frequency), plan)
        if np.count_nonzero(levels) + problem.km.size <= SMALL:
            return self._solve_embedded(problem, surrogate, menu_at(plan, levels), plan, None)
        kept = (levels == plan.frequency[..., None]) | (levels == before.frequency[..., None])
        own_site = plan.site[:, None] == np.arange(len(plan.piles))
        return self._solve_embedded(problem, surrogate, menu_at(plan, levels * kept), plan, own_site)

    def _solve_embedded(
        self, problem: Problem, surrogate: Surrogate, menu: Menu, plan: Plan, pairs: np.ndarray | None
    ) -> Plan:
        coupled = couple(replace(problem, menu=menu), menu, surrogate, plan, pairs, self.solver)
        model = coupled.formulation.model
        result = optimise(model, self.solver, gap=1e-4, nodes=self.nodes, seed=self.seed, start=coupled.start)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.values is None:
            return plan
        if coupled.network is not None and (error := coupled.network.error(result.values)) > 1e-3:
            raise SolverError(f"the embedded network is off by {error:.2g}: try the other solver")
        return coupled.formulation.decode(result.values)


def predicted_problem(problem: Problem, surrogate: Surrogate, frequency: Ints) -> Problem:
    """The problem of completing a plan for `frequency`, under the measures that the surrogate predicts."""
    measures = surrogate.predict(frequency).measures
    return replace(
        problem, frequency=frequency, **{name: measures[..., k] for k, name in enumerate(MEASURES)}
    )
