"""The whole MILP: every site, pile, fleet, frequency and charge of a trust region, and the network.

It is the upper level's formulation over all sites, with the surrogate's `Coupling`. That adds rows and costs
alone, so every solution is a solution of the upper level, and any bound on that holds here too.

A large model gets one such bound as a cut. The duals of the coupling rows, from a linear relaxation, become
side costs of the levels. No plan costs less under those than the upper level's own Lagrangian bound, which
counts the whole buses and stations that a linear relaxation misses. The cut removes no solution, whatever the
duals.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp import ConsistencyError, Formulation, Model, Plan, Search, formulate, optimise, solve
from milp.blocks.constraints import Constraints, constrain
from milp.search.searcher import ROUNDING
from milp.solvers import highs
from surrogate.embedding.coupling import Coupling
from surrogate.embedding.subproblem import Subproblem


@dataclass(frozen=True)
class WholeParams:
    small: int = 5_000
    """At least 0. A model with no more variables gets no cut."""
    branched: int = 15_000
    """At least 0, times the effort. With more, HiGHS stops at the root, unless the gap is 0, or there is a
    time limit or a user's constraint."""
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
    """At the reference plan it equals the cost, or under `welfare` the operator's."""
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
        self,
        subproblem: Subproblem,
        reference: Plan,
        solver: str,
        search: Search,
        seed: int,
        constraints: Constraints | None,
        constraints_on: str | None = None,
    ) -> None:
        """The `reference` is the plan at the surrogate's anchor. The network is written for `solver`, and
        so are the `constraints`, unless `constraints_on` names the other.

        Lines keep their bus types, since the surrogate stands for one choice of those.
        """
        self._reference, self._solver, self._search, self._seed = reference, solver, search, seed
        self._alone = subproblem.alone.with_bus_types(reference.bus_type)
        self._formulation = formulation = formulate(self._alone)
        self.model, self._own_cost = formulation.model, formulation.model.cost.copy()
        own_rows = np.setdiff1d(np.arange(self.model.rows), self.model.rows_named("max_step"))
        self._coupling = Coupling(formulation, subproblem, reference)
        # Readers of MPS disagree on an offset's sign, so a column carries the constant.
        self.model.add_variables((), lower=1, upper=1, cost=self._coupling.constant, name="constant")
        by_our_rows = self.model.copy()
        self._coupling.define(by_our_rows, "highs")
        self._coupling.define(self.model, solver)
        self._declared = self.model.copy()
        self.relaxed: WholeSolution | None = None
        """Of a large model: the Lagrangian bound, with the better of the reference and the cut's own plan."""
        if self.model.variables > PARAMS.small:
            self.relaxed = self._add_cut(by_our_rows, own_rows)
        if constraints is not None:
            constrain(formulation, constraints, constraints_on or solver, self._coupling.boardings)
            self.relaxed = None

    def solve(self, gap: float) -> WholeSolution:
        model, search, relaxed, nodes = self.model, self._search, self.relaxed, None
        if gap and search.time_limit is None:
            nodes = math.ceil(PARAMS.work * search.effort / model.variables)
            if relaxed and self._solver == "highs" and model.variables > PARAMS.branched * search.effort:
                if model.rows > PARAMS.root_rows * search.effort or relaxed.gap is None:
                    return relaxed
                nodes, gap = 1, max(gap, relaxed.gap + 10 * PARAMS.cut_margin)
        start = _start(self._formulation, (relaxed and relaxed.plan) or self._reference)
        limit, seed = search.time_limit, self._seed
        result = optimise(model, self._solver, gap=gap, nodes=nodes, time_limit=limit, seed=seed, start=start)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        plan = None
        if result.values is not None:
            plan = self._formulation.decode(result.values)
            self._coupling.verify(self._declared, self._solver, plan.frequency)
        found = WholeSolution(plan, result.objective, result.bound, self._solver)
        if relaxed and result.status == "time_limit" and relaxed.bound > found.bound:
            found = replace(found, bound=relaxed.bound, proved_by=relaxed.proved_by)
        return found

    def _add_cut(self, model: Model, own_rows: Ints) -> WholeSolution | None:
        """None if the relaxation has no solution at the reference's stations, or the search no bound."""
        formulation, reference, alone = self._formulation, self._reference, self._alone.without_steps()
        choice, at_stations = formulation.choice, model.copy()
        # Other sites hardly change the duals, and would make this take ten times as long.
        at_stations.fix(formulation.assigned[formulation.assigned >= 0], _start(formulation, reference))
        if (linear := highs.relaxation(at_stations)) is None:
            return None
        duals = linear.duals.copy()
        duals[own_rows] = 0
        price = (model.cost - duals @ model.matrix())[: len(self._own_cost)] - self._own_cost
        routes = np.maximum(np.bincount(choice[choice >= 0], minlength=len(price)), 1)
        assert alone.options is not None
        priced = replace(
            alone, options=replace(alone.options, side_cost=(choice >= 0) * (price / routes)[choice])
        )
        search = Search(gap=PARAMS.search_gap, effort=self._search.effort)
        solution = solve(priced, search, solver="highs", seed=self._seed, start=reference)
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        if solution.lower_bound is None:
            return None

        best, objective = None, math.inf
        for plan in (reference, solution.plan):
            start, completed = _start(formulation, plan), model.copy()
            completed.fix(np.flatnonzero(~np.isnan(start)), start)
            if (found := optimise(completed, "highs").objective) < objective:
                best, objective = plan, found
        own = formulate(priced).model
        least = solution.lower_bound - own.offset - PARAMS.cut_margin * solution.cost.total
        self.model.add_rows((), (own.cost, np.arange(own.variables)), lower=least, name="search_bound")
        # At optimal duals, what lies outside the upper level costs no less than in the relaxation.
        bound = float(linear.objective - own.cost @ linear.values[: own.variables] + least)
        if bound > objective + ROUNDING * abs(objective):
            raise ConsistencyError(f"the whole MILP's bound, {bound:,.4f}, is above one of its solutions")
        return WholeSolution(best, objective, bound, "lagrangian")


def _start(formulation: Formulation, plan: Plan) -> Floats:
    """The plan's whole numbers, and NaN for the rest."""
    return np.where(formulation.model.integer, formulation.encode(plan), np.nan)
