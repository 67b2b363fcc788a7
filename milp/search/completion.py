"""The search and the proof for a problem with blocks that the kernels do not know.

Those are a hard day, solar and storage, and any that is added. The kernels choose service, types and sites
for a plain problem that resembles it. The blocks' own MILP then completes each station: its fleet, piles,
charging and whatever the blocks decide. That plan's marginal prices make a better plain problem. The bound is
that of a plain problem which relaxes the true one. Small problems end in branch and bound.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.blocks.assembly import formulate
from milp.blocks.formulation import Formulation
from milp.blocks.hard_day import HardDayBlock
from milp.blocks.supply import SupplyBlock
from milp.errors import InfeasibleError
from milp.model.accounting import per_site, station_draw_kw
from milp.model.instance import Instance
from milp.model.plan import Plan, Solution
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE, Search
from milp.model.totals import totals_of
from milp.model.validation import validate
from milp.search.diagnosis import Overfull, no_plan, refuse_the_impossible
from milp.search.plain_problems import for_bound, for_search, worth_of
from milp.search.searcher import Searcher
from milp.solvers import solve_in_parts
from milp.solvers.highs import solve_linear
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class CompletionParameters:
    gap: float = 1e-3
    """The share of a station's cost within which it is solved; 0 to 1."""
    nodes: int = 20
    """For each station; 1 or more."""
    probe_kw: float = 0.01
    """Added to each hour's draw for its price, which in an idle hour could otherwise be any lower one."""
    grid_factors: tuple[float, ...] = (1.0, 1.5, 2.5)
    """Where a station leans on storage, the search is repeated with draws of so many times each grid's."""
    bound_rounds: int = 2
    """The most relaxations, each with rebates that suit the piles of the last; 1 or more."""


COMPLETION = CompletionParameters()


class Completion:
    """The rest of a plan whose service, types and sites are settled, station by station if it can be."""

    def __init__(self, problem: Problem, plan: Plan, solver: str, seed: int) -> None:
        self._problem, self._plan, self._solver, self._seed = problem, plan, solver, seed
        fixed = replace(problem.with_bus_types(plan.bus_type), frequency=plan.frequency)
        self._formulation = formulate(fixed, plan.pairs, types_of=plan)
        self._model, self._values = self._formulation.model, self._formulation.encode(plan)
        for variables in self._formulation.service_columns:
            there = variables[variables >= 0]
            self._model.lower[there] = self._model.upper[there] = self._values[there]

    def cheapest(self) -> Plan | None:
        """None if no such plan was found. A cap on a total joins the stations only if it must."""
        model, totals = self._model, totals_of(self._formulation.instance)
        cap = np.array([row for total in totals for row in model.rows_named(total.name)], dtype=np.int64)
        limit, model.row_upper[cap] = model.row_upper[cap], np.inf
        values = self._solve(None)
        model.row_upper[cap] = limit
        if values is not None and (model.matrix()[cap] @ values > limit + TOLERANCE).any():
            values = self._solve(None)
        return None if values is None else self._formulation.decode(values)

    def earliest_hard_day_charging(self) -> Ints | None:
        """With all else as in the plan. It costs nothing, and leaves the most margin in the batteries."""
        model, hard_day = self._model, self._formulation.layer(HardDayBlock)
        assert hard_day is not None
        if (supply := self._formulation.layer(SupplyBlock)) and self._plan.supply:
            built = supply.rows.storage >= 0
            self._values[supply.rows.storage[built]] = self._plan.supply.storage_kwh[built]
        settled = ~np.isnan(self._values)
        settled[hard_day.own_columns] = False
        model.lower[settled] = model.upper[settled] = self._values[settled]
        model.cost[:] = 0
        charging = hard_day.columns[hard_day.day.charging]
        turn = np.broadcast_to(np.arange(charging.shape[-1]), charging.shape)
        model.cost[charging[charging >= 0]] = turn[charging >= 0]
        values = self._solve(self._values)
        return None if values is None else hard_day.decode(self._plan, values).hard_day_charging

    def prices(self) -> Floats | None:
        """$ for one more kWh in each clock hour, with whole numbers relaxed: the mean over the stations."""
        supply = self._formulation.layer(SupplyBlock)
        assert supply is not None
        model, rows = copy(self._model), supply.rows.balance
        probe = COMPLETION.probe_kw * np.isin(np.arange(model.rows), rows)
        model.row_lower, model.row_upper = model.row_lower + probe, model.row_upper + probe
        model.integer = np.zeros(model.variables, dtype=bool)
        found, kwh = solve_linear(model), station_draw_kw(self._problem, self._plan).sum(axis=1)
        if found is None or not kwh.any():
            return None
        return np.maximum(np.average(found.duals[rows], axis=0, weights=kwh), 0).round(6)

    def _solve(self, start: Floats | None) -> Floats | None:
        gap, nodes = COMPLETION.gap, COMPLETION.nodes
        return solve_in_parts(self._model, self._solver, gap=gap, nodes=nodes, seed=self._seed, start=start)


PlainSolve = Callable[[Problem, Search, Plan | None, bool], Solution]
"""Takes a problem, the settings, a start and whether to prove, and shares the clock."""


class CompletingSearcher(Searcher):
    def __init__(
        self, problem: Problem, search: Search, solver: str, seed: int, stop: Stop, solve_plain: PlainSolve
    ) -> None:
        validate(problem)
        self._problem, self._solve_plain, self._completed = problem, solve_plain, set[bytes]()
        self._grid_kw = per_site(problem, problem.sites.grid_kw, np.inf)
        self._unlimited_grid = replace(problem, sites=replace(problem.sites, grid_kw=None))
        with self._blaming_the_hard_day():
            instance = replace(Instance.of(for_search(problem)), problem=problem)
        super().__init__(instance, search, solver, seed, stop)

    def _search(self, start: Plan | None) -> tuple[list[Plan], Overfull | None]:
        problem = self._problem
        with self._blaming_the_hard_day():
            first = self._solved(for_search(problem, guide=start), start).plan
        if self.plan is None and problem.blocks:  # a rule may need another service
            self._branch(formulate(problem, first.pairs), self.search.gap, COMPLETION.nodes)
        if (self.stop and self.plan) or not (problem.power or (problem.hard_day and start is None)):
            return [], None
        price = None if problem.power is None else self._prices(self._unlimited_grid, self.plan or first)
        leans = problem.power and (station_draw_kw(problem, first).max(axis=1) > self._grid_kw).any()
        for factor in (np.inf, *COMPLETION.grid_factors * bool(leans)):
            if not (self.stop and self.plan):
                with suppress(InfeasibleError):
                    self._solved(for_search(problem, price, self.plan, factor), self.plan or first)
        return [], None

    def prove(self) -> None:
        assert self.plan is not None
        price, guide, tried = self._best_prices(self.plan), self.plan, set[float]()
        for _ in range(COMPLETION.bound_rounds if self._problem.hard_day else 1):
            relaxed = for_bound(self._problem, price, guide)
            if relaxed is None or self.stop or not self._open or relaxed.constant in tried:
                break
            tried.add(relaxed.constant)
            found = self._solved(relaxed.problem, self.plan, prove=True)
            if found.lower_bound is not None:
                self._raise_bound(found.lower_bound + relaxed.constant)
            guide = replace(self.plan, piles=found.plan.piles, charger_type=found.plan.charger_type)
        if self._open:
            self._close_gap(self._whole_model)

    def solution(self) -> Solution:
        assert self.plan is not None
        if self._problem.hard_day is not None and not self.stop.interrupted:
            found = Completion(self._problem, self.plan, self.solver, self.seed).earliest_hard_day_charging()
            if found is not None and self._is_valid(plan := replace(self.plan, hard_day_charging=found)):
                self.plan = plan
        return super().solution()

    def _solved(self, plain: Problem, start: Plan | None, prove: bool = False) -> Solution:
        """The plain problem's solution, whose completion is kept if it is the best plan so far."""
        # To prove a plain problem's own optimum, or to spend the time limit on it, would gain nothing.
        search = self.search.model_copy(update={"gap": self.search.gap or Search().gap, "time_limit": None})
        found = self._solve_plain(plain, search, start and replace(start.on_hard_day, supply=None), prove)
        plan = found.plan
        types = plan.bus_type, plan.charger_type, plan.terminal_piles, plan.terminal_type
        if (
            key := b"".join(each.tobytes() for each in (plan.site, plan.frequency, *types))
        ) not in self._completed:
            self._completed.add(key)
            whole = Completion(self._problem, plan, self.solver, self.seed).cheapest()
            if whole is not None and self._is_valid(whole):
                self._keep_if_best(whole)
        return found

    def _prices(self, problem: Problem, plan: Plan) -> Floats | None:
        return Completion(problem, plan, self.solver, self.seed).prices()

    def _best_prices(self, plan: Plan) -> Floats | None:
        """Prices that hold a grid's scarcity would let any site with a stronger one make a profit."""
        problem = self._problem
        if problem.power is None:
            return None
        variants = [problem, *[self._unlimited_grid] * bool(np.isfinite(self._grid_kw).any())]
        found = [price for each in variants if (price := self._prices(each, plan)) is not None]
        return max(found, key=lambda price: worth_of(problem, price, plan), default=None)

    def _whole_model(self) -> Formulation:
        return formulate(self._problem)

    def _why_no_plan(self, plans: list[Plan], overfull: Overfull | None) -> Exception:
        """The plain problem had a plan, so the fault lies with what it leaves out."""
        problem = self._problem
        limits = ["planning.max_investment"] * (problem.planning.max_investment is not None)
        if problem.blocks:
            sections = " or ".join(f"[{block.section}]" for block in problem.blocks)
            cause, limits = f"a rule of {sections} cannot be kept", [*limits, "the limits set there"]
        elif problem.power is None:
            cause, limits = "the usual day cannot be charged", [*limits, "planning.max_piles"]
        else:
            sunless = ", with no sun on the hard day" * (problem.hard_day is not None)
            cause = f"grid, solar and storage cannot give what the buses need{sunless}"
            limits += ["the sites' grid_kw", "the limits on storage"]
        return no_plan(f"{cause}; raise {' or '.join(limits)}", proven=self.bound == np.inf)

    @contextmanager
    def _blaming_the_hard_day(self) -> Iterator[None]:
        """Unless the usual day plainly fails too."""
        try:
            yield
        except InfeasibleError as error:
            if self._problem.hard_day is None:
                raise
            refuse_the_impossible(Instance.of(for_search(replace(self._problem, hard_day=None))))
            raise InfeasibleError(f"on the hard day ({self._problem.hard_day}), {error}") from None
