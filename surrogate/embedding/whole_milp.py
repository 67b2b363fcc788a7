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
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp import ConsistencyError, Model, Plan, Problem, Search, formulate, optimise, solve
from milp.constraints import Constraints, as_bought, constrain
from milp.model.costs import waiting_cost
from milp.model.day import CLOCK
from milp.search_and_bound import ROUNDING
from milp.solvers import highs
from surrogate.embedding.subproblem_milp import SubproblemMilp, couple, without_capacity
from surrogate.trust_region.subproblem import Subproblem


@dataclass(frozen=True)
class WholeParams:
    small: int = 5_000
    """At least 0. A model with no more variables gets no cut."""
    branched: int = 15_000
    """At least 0, times the effort. With more, HiGHS stops at the root, unless the gap is 0, there is a time
    limit, or its start breaks a user's constraint."""
    root_rows: int = 25_000
    """At least 0, times the effort. With more rows even the root takes HiGHS minutes, only to reach the
    Lagrangian bound. So that bound then stands alone, with the same exceptions."""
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
    """At the reference plan it equals the cost."""
    bound: float
    """Infinite if there is no solution."""
    proved_by: str
    """The solver, or `lagrangian`."""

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
        self._milp, self._own_rows = self._formulate(solver)
        self.model = self._milp.formulation.model
        self.relaxed: WholeSolution | None = None
        """Of a large model: the Lagrangian bound, with the better of the reference and the cut's own plan."""
        if self.model.variables > PARAMS.small:
            self.relaxed = self._add_cut()
        if constraints is not None:
            constrain(self._milp.formulation, constraints)
            self.relaxed = None

    def solve(self, gap: float, must_find: bool) -> WholeSolution:
        """With `must_find`, no budget of work ends it."""
        model, search, relaxed, nodes = self.model, self._search, self.relaxed, None
        if gap and search.time_limit is None and not must_find:
            nodes = math.ceil(PARAMS.work * search.effort / model.variables)
            if relaxed and self._solver == "highs" and model.variables > PARAMS.branched * search.effort:
                if model.rows > PARAMS.root_rows * search.effort or relaxed.gap is None:
                    return relaxed
                nodes, gap = 1, max(gap, relaxed.gap + 10 * PARAMS.cut_margin)
        start = self._start(self._milp, (relaxed and relaxed.plan) or self._subproblem.reference)
        limit, seed = search.time_limit, self._seed
        result = optimise(model, self._solver, gap=gap, nodes=nodes, time_limit=limit, seed=seed, start=start)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        plan = None
        if result.values is not None:
            self._milp.verify(result.values)
            plan = as_bought(self._milp.formulation, result.values)
        found = WholeSolution(plan, result.objective, result.bound, self._solver)
        if relaxed and result.status == "time_limit" and relaxed.bound > found.bound:
            found = replace(found, bound=relaxed.bound, proved_by=relaxed.proved_by)
        return found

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
        return couple(formulation, subproblem, solver, tight=True), own_rows

    def _start(self, milp: SubproblemMilp, plan: Plan) -> Floats:
        """The plan's whole numbers, and NaN for the rest."""
        start, surrogate = milp.formulation.encode(plan), self._subproblem.surrogate
        if milp.network and (pooled := surrogate.cross_effects.network):
            milp.network.set_start(start, pooled.inputs(surrogate.input_change(plan.frequency).ravel()))
        return np.where(milp.formulation.model.integer, start, np.nan)

    def _add_cut(self) -> WholeSolution | None:
        """None if the relaxation has no solution at the reference's stations, and so no duals."""
        reference, alone = self._subproblem.reference, self._alone
        milp = self._milp if self._solver == "highs" else self._formulate("highs")[0]
        model, choice, assigned = milp.formulation.model, milp.formulation.choice, milp.formulation.assigned
        # Other sites hardly change the duals, and would make this take ten times as long.
        held = assigned[assigned >= 0]
        if (linear := _relaxation(model, held, self._start(milp, reference))) is None:
            return None
        price = -model.matrix().tocsr()[self._own_rows :].T @ linear.duals[self._own_rows :]
        sharing = np.maximum(
            np.bincount(choice[choice >= 0], minlength=model.variables), 1
        )  # a line's routes
        assert alone.options is not None
        side_cost = alone.options.side_cost + (choice >= 0) * (price / sharing)[choice]
        priced = replace(alone, options=replace(alone.options, side_cost=side_cost))
        search = Search(gap=PARAMS.search_gap, effort=self._search.effort)
        solution = solve(priced, search, solver="highs", seed=self._seed, start=reference)
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        assert solution.lower_bound is not None

        best, objective = None, math.inf
        for plan in (reference, solution.plan):
            completed = _relaxation(model, np.flatnonzero(model.integer), self._start(milp, plan))
            if completed and completed.objective < objective:
                best, objective = plan, completed.objective
        own = formulate(priced).model
        least = solution.lower_bound - own.offset - PARAMS.cut_margin * solution.cost.total
        self.model.add_rows((), (own.cost, np.arange(own.variables)), lower=least, name="search_bound")
        # At optimal duals, what lies outside the upper level costs no less than in the relaxation.
        bound = float(linear.objective - own.cost @ linear.values[: own.variables] + least)
        if bound > objective + ROUNDING * abs(objective):
            raise ConsistencyError(f"the whole MILP's bound, {bound:,.4f}, is above one of its solutions")
        return WholeSolution(best, objective, bound, "lagrangian")


def _relaxation(model: Model, held: Ints, values: Floats) -> highs.LinearSolution | None:
    """With the `held` variables at their `values`."""
    fixed = copy(model)
    fixed.lower, fixed.upper = model.lower.copy(), model.upper.copy()
    fixed.lower[held] = fixed.upper[held] = values[held]
    return highs.relaxation(fixed)


def _price_per_kwh(problem: Problem, plan: Plan) -> float:
    return float(problem.planning.tariff @ plan.charging.sum(axis=0) / max(plan.charging.sum(), 1))
