"""The whole MILP: every site, pile, fleet, frequency and charge of a trust region, and the network.

It is the upper level's formulation over all sites, coupled to the surrogate as in `subproblem_milp`. One
thing differs. The kWh that cross effects add are bought at the starting plan's mean price, and stay out of
the balance of charge. So every solution is a solution of the upper level alone, and any bound on that holds
here too.

A large model gets one such bound as a cut. The duals of the coupling rows, from a linear relaxation, become
side costs of the levels. No plan costs less under those than the upper level's own Lagrangian bound, which
counts the whole buses and stations that a linear relaxation misses. The cut removes no solution, whatever the
duals.
"""

import math
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats
from milp import Plan, Problem, Search, SolverError, cost_of, formulate, optimise, solve
from milp.constraints import Constraints, as_bought, constrain
from milp.model.costs import waiting_cost
from milp.model.day import CLOCK
from milp.solvers import highs
from surrogate.embedding.subproblem_milp import SubproblemMilp, couple, without_capacity
from surrogate.trust_region.subproblem import Subproblem


@dataclass(frozen=True)
class WholeParams:
    small: int = 5_000
    """At least 0. A model with no more variables gets no cut."""
    branched: int = 15_000
    """At least 0, times the effort. A larger one stops at its root, unless the gap is 0, there is a time
    limit, or its start breaks a user's constraint."""
    work: int = 2_000_000
    """At least 1, times the effort. The others get so many nodes, divided by their variables."""
    search_gap: float = 1e-3
    """Above 0. The gap to which the upper level proves the cut."""
    cut_margin: float = 1e-6
    """At least 0. The share of the cost by which the cut is eased, against rounding."""


PARAMS = WholeParams()


@dataclass(frozen=True, eq=False)
class WholeSolution:
    plan: Plan | None
    """None if no solution was found. Its charging is for the energy without new cross effects."""
    objective: float
    """At the starting plan it equals the cost."""
    bound: float
    """Infinite if there is no solution."""
    variables: int
    rows: int

    @property
    def gap(self) -> float | None:
        if self.plan is None or not math.isfinite(self.bound):
            return None
        return max(self.objective - self.bound, 0.0) / max(abs(self.objective), 1.0)


class WholeMilp:
    def __init__(
        self, subproblem: Subproblem, solver: str, search: Search, seed: int, constraints: Constraints | None
    ) -> None:
        """`solver` chooses how the network is written."""
        self._subproblem, self._solver, self._search, self._seed = subproblem, solver, search, seed
        # The floor on boardings counts the cross effects, so it is one of the coupling rows.
        self._alone = replace(without_capacity(subproblem), min_boardings=0.0)
        self._milp, self._first_coupling_row = self._formulate(solver)
        self.model = self._milp.formulation.model
        self._root_gap = self._add_cut() if self.model.variables > PARAMS.small else None
        if constraints is not None:
            constrain(self._milp.formulation, constraints)

    def solve(self, gap: float, must_find: bool) -> WholeSolution:
        """With `must_find`, no budget of nodes ends it."""
        model, search, nodes = self.model, self._search, None
        if gap and search.time_limit is None and not must_find:
            nodes = math.ceil(PARAMS.work * search.effort / model.variables)
            if model.variables > PARAMS.branched * search.effort and self._root_gap is not None:
                nodes, gap = 1, max(gap, self._root_gap + 10 * PARAMS.cut_margin)
        start = np.append(self._milp.start, np.full(model.variables - len(self._milp.start), np.nan))
        result = optimise(
            model,
            self._solver,
            gap=gap,
            nodes=nodes,
            time_limit=search.time_limit,
            seed=self._seed,
            start=start,
        )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        plan = None
        if result.values is not None:
            self._milp.verify(result.values)
            plan = as_bought(self._milp.formulation, result.values)
        return WholeSolution(plan, result.objective, result.bound, model.variables, model.rows)

    def _formulate(self, solver: str) -> tuple[SubproblemMilp, int]:
        """The model, and the number of its rows that are the upper level's own."""
        subproblem, formulation = self._subproblem, formulate(self._alone)
        model, problem, plan = formulation.model, subproblem.problem, subproblem.reference
        own_rows, running, labels = model.rows, problem.running, (problem.route_ids, CLOCK)
        prices: dict[str, Floats | float] = {
            "demand_shift": waiting_cost(problem, plan.frequency) - problem.value_per_boarding,
            "energy_shift": _price_per_kwh(problem, plan),
        }
        formulation.demand_shift, formulation.energy_shift = (
            model.add_variables(
                running.shape, lower=-np.inf, cost=cost, where=running, name=name, labels=labels
            )
            for name, cost in prices.items()
        )
        if problem.min_boardings:
            boardings = (subproblem.options.demand, formulation.choice), (1, formulation.demand_shift)
            model.add_rows((), *boardings, lower=problem.min_boardings, name="min_boardings")
        # This brings the objective back to the size of the cost. Readers of MPS disagree on an offset's sign.
        value = problem.value_per_boarding * problem.demand.sum()
        model.add_variables((), lower=1, upper=1, cost=value, name="constant")
        milp = couple(formulation, subproblem, solver, tight=True)
        encoded = formulation.encode(
            plan
        )  # the charging too, which is right as long as the plan is the anchor
        known = model.integer & ~np.isnan(encoded)
        return replace(milp, start=np.where(known, encoded, milp.start)), own_rows

    def _add_cut(self) -> float | None:
        """Returns the gap that it leaves at the start, at most. None if there is no cut."""
        plan, alone = self._subproblem.reference, self._alone
        milp = self._milp if self._solver == "highs" else self._formulate("highs")[0]
        formulation, relaxed = milp.formulation, deepcopy(milp.formulation.model)
        # Other sites hardly change the duals, and would make this take ten times as long.
        assigned = formulation.assigned[formulation.assigned >= 0]
        relaxed.upper[assigned] = milp.start[assigned]
        if (found := highs.relaxation(relaxed)) is None:
            return None
        coupling = slice(self._first_coupling_row, None)
        price, choice = -relaxed.matrix().tocsr()[coupling].T @ found.duals[coupling], formulation.choice
        routes = np.bincount(choice[choice >= 0], minlength=relaxed.variables)  # a line's share their choice
        assert alone.options is not None
        side_cost = alone.options.side_cost + (choice >= 0) * (price / np.maximum(routes, 1))[choice]
        priced = replace(alone, options=replace(alone.options, side_cost=side_cost))
        search = Search(gap=PARAMS.search_gap, effort=self._search.effort)
        solution = solve(priced, search, solver="highs", seed=self._seed, start=plan)
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        if solution.lower_bound is None:
            raise SolverError("the upper level gave no bound for the whole MILP")
        objective, cost = formulate(priced).model, cost_of(self._subproblem.problem, plan).total
        least = solution.lower_bound - objective.offset - PARAMS.cut_margin * cost
        self.model.add_rows(
            (), (objective.cost, np.arange(objective.variables)), lower=least, name="search_bound"
        )
        bound = found.objective - objective.cost @ found.values[: objective.variables] + least
        return float(1 - bound / max(cost, 1.0))


def _price_per_kwh(problem: Problem, plan: Plan) -> float:
    return float(problem.planning.tariff @ plan.charging.sum(axis=0) / max(plan.charging.sum(), 1))
