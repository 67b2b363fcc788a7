"""The MILP that chooses the service at a plan's stations and with its types, and the rule that splits it.

It is the compact model, so it holds fleets, charging, the standards and every limit on a total. A caller may
add rows and costs, such as a network's. Totals and steps may be passed at a prohibitive price, so there is an
answer even where they contradict each other, and whoever scores it finds out.

Branch and bound over all levels takes minutes where the linear relaxation takes a second. So the relaxation
comes first, with every line and hour free. Where buses are pooled, annealing makes it whole on the same rows.
Otherwise, and after annealing in a small model, the lines are cut into parts, station by station, and each
part in turn is made whole by branch and bound with the others held. It chooses among the levels on either
side of the relaxation's, and those of least reduced cost. The result is a solution, and need not be optimal.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.blocks.assembly import formulate
from milp.blocks.constraints import Constraints, constrain
from milp.errors import InfeasibleError, SolverError
from milp.model.accounting import cost_of
from milp.model.plan import NO_SITE, Plan
from milp.model.problem import Problem, Sites
from milp.model.settings import TOLERANCE
from milp.model.site_terms import Candidates
from milp.model.totals import totals_of
from milp.search.pooled.service_annealing import ConcaveSum, annealed_service
from milp.search.searcher import SOLVE
from milp.solvers import highs, optimise
from milp.solvers.linear import Linear
from milp.solvers.model import Model, Term


@dataclass(frozen=True)
class ServiceParameters:
    part_hours: int = 500
    """The most hours of lines in one part, unless lines that share a step have more; 1 or more."""
    further_levels: int = 50
    """The levels of least reduced cost that each part is offered, times the effort; 0 or more."""
    nodes: int = 20
    """Of branch and bound for each part, times the effort; 1 or more."""
    gap: float = 1e-3
    """The share of the operator's cost within which a model of one part is solved; 0 to 1."""
    split_gap: float = 1e-2
    """The same for several parts together. Their solutions are far closer than they can prove; 0 to 1."""
    scarce_piles: float = 0.25
    """Unless a plan takes more than this share of the piles that could be built, its stations may grow past
    their limits, since the search can open others; 0 to 1."""
    penalty: float = 100.0
    """The price of passing a limit by a bus-hour, a bus, a departure or the like, in buses; well above 1."""


SERVICE = ServiceParameters()
LIMITS, RULES = ("most_waiting", "min_boardings", "min_benefit"), ("max_step", "seats")
"""The rows that may be passed at a price: single sums over the network, and caps in departures."""


class ServiceMilp:
    """Add to the `model`, and then `relax` or `solve` it. Unless it `may_grow`, a site keeps its limits."""

    def __init__(
        self, problem: Problem, plan: Plan, may_grow: bool = True, constraints: Constraints | None = None
    ) -> None:
        self._plan, self._constraints = plan, constraints
        # A user's constraints may name any site.
        held, at_stations = (problem, plan) if constraints else _at_stations(problem, plan, may_grow)
        typed = held.bus_types or held.charger_types
        self.formulation = formulate(held, at_stations.pairs, at_stations if typed else None)
        self.model, instance = self.formulation.model, self.formulation.instance
        self._at_stations, self._site = at_stations, instance.site_of(at_stations)
        self._operator_cost = max(cost_of(replace(problem, options=None), plan).operator, 1.0)
        penalty = SERVICE.penalty * instance.money_unit
        for total in totals_of(instance):
            self.model.soften(total.name, -1, SERVICE.penalty if total.investment else penalty)
        self.model.soften("max_step", -1, SERVICE.penalty * penalty)
        self.for_gurobi: Model | None = None
        """The model as Gurobi is to have it, if that differs. Its variables are the first ones of `model`."""
        self.concave: ConcaveSum | None = None
        """The caller's network, for annealing."""
        self.has_other_rows = False
        """Whether there are added rows other than that network's, `LIMITS` and `RULES`."""
        self.by_route: list[tuple[Ints, Ints]] = []
        """The caller's whole variables, each array with the route to which each of its rows belongs."""

    def constrain(self, solver: str, boardings: Linear | None = None) -> None:
        """Add the user's constraints, if there are any. Other stations may meet what these cannot."""
        if self._constraints is not None:
            price = SERVICE.penalty * self.formulation.instance.money_unit
            constrain(self.formulation, self._constraints, solver, boardings, price)

    def relax(self) -> Floats:
        """The fractional frequencies of the linear relaxation, `(routes, 24)`."""
        return self.formulation.frequency_in(self._relaxed.values)

    @cached_property
    def _relaxed(self) -> highs.LinearSolution:
        if (found := highs.relaxation(self.model)) is None:
            raise InfeasibleError("no service within the limits can be charged at the plan's stations")
        return found

    def solve(self, solver: str, seed: int, effort: float) -> Plan:
        """The plan with its new frequencies, for the search to complete."""
        formulation, values = self.formulation, self._relaxed.values
        if self._has_kernel:
            arguments = self._at_stations, self._relaxed, LIMITS, RULES, self.concave, effort, seed
            frequency = annealed_service(formulation, *arguments)
            if self.model.variables > SOLVE.most_variables * effort:
                return replace(self._plan, frequency=frequency)
            values = np.isin(np.arange(len(values)), formulation.levels_of(frequency)).astype(float)
        return replace(self._plan, frequency=self._branch_on_parts(values, solver, seed, effort))

    def exclude(self, frequency: np.ndarray) -> None:
        """Cut off one service, so that `solve` gives another."""
        formulation, self.has_other_rows = self.formulation, True
        levels, hours = (formulation.levels_of(each) for each in (frequency, formulation.frequency[..., 0]))
        for model in filter(None, (self.model, self.for_gurobi)):
            model.add_rows((), (1, levels), upper=len(hours) - 1, name="excluded")

    @property
    def free_hours(self) -> Ints:
        """By line, those with a choice of level."""
        return (self.formulation.instance.levels.allowed.sum(axis=2) > 1).sum(axis=1)

    @property
    def _has_kernel(self) -> bool:
        """Whether annealing knows every row."""
        is_compact = not (self.formulation.layers or self.has_other_rows)
        return self.formulation.instance.pooled and is_compact

    def _branch_on_parts(self, values: Floats, solver: str, seed: int, effort: float) -> Ints:
        """From `values`, which are whole levels or the relaxation's."""
        whole = self.for_gurobi or self.model
        owner = self._owners()[: whole.variables]
        is_level = np.isin(np.arange(whole.variables), self.formulation.variant_choice)
        parts = int(owner.max()) + 1
        gap = SERVICE.gap if parts == 1 else SERVICE.split_gap / parts
        for part in range(parts):
            model, values = whole.copy(), values[: whole.variables]
            model.integer &= (owner == part) | (parts == 1)
            model.fix(np.flatnonzero(is_level & (owner != part)), values)
            if not self._constraints or solver == "highs":  # or else the relaxation has not seen them
                unused = is_level & (owner == part) & (values < TOLERANCE)
                model.upper[self._outside_core(unused, effort)] = 0
            model.offset += self._operator_cost - self._relaxed.objective  # a solver's gap is a share of this
            start = np.where(is_level, values, np.nan) if self._has_kernel else None
            solve = partial(optimise, model, solver, seed=seed, start=start)
            result = solve(gap=gap, nodes=math.ceil(SERVICE.nodes * effort))
            if result.values is None and result.status == "node_limit":
                result = solve(gap=math.inf)
            if result.status == "interrupted":
                raise KeyboardInterrupt
            if result.values is None and result.status != "infeasible":
                raise SolverError(
                    "the solver stopped before it had any service: lift its limits, or choose highs"
                )
            if result.values is None:
                raise InfeasibleError(
                    "no whole service within the limits can be charged at the plan's stations"
                )
            values = np.where(model.integer, np.rint(result.values), result.values)
        return np.rint(self.formulation.frequency_in(values)).astype(np.int64)

    def _outside_core(self, levels: Bools, effort: float) -> Ints:
        formulation, relaxed = self.formulation, self._relaxed
        beside = (
            abs(formulation.frequency - self.formulation.frequency_in(relaxed.values)[..., None])
            < 1 - TOLERANCE
        )
        beside |= formulation.frequency == self._plan.frequency[..., None]
        far = levels.copy()
        far[formulation.choice[beside & (formulation.choice >= 0)]] = False
        columns = np.flatnonzero(far)
        ranked = columns[np.argsort(relaxed.reduced_costs[columns], kind="stable")]
        return ranked[math.ceil(SERVICE.further_levels * effort) :]

    def _owners(self) -> Ints:
        """The part in which each variable is made whole, or -1. A station's is that of its last line."""
        formulation, instance, part = self.formulation, self.formulation.instance, self._parts()
        of_site = np.full(len(instance.sites), -1)
        np.maximum.at(of_site, self._site, part)
        of_buses = np.repeat(of_site, instance.kinds.pools) if instance.pooled else part
        owner = np.full(self.model.variables + 1, -1)
        for columns, parts in (
            *((each, part) for each in (formulation.variant_choice, formulation.daily_charge)),
            *((each, of_buses) for each in (formulation.fleet, formulation.charging)),
            *((each, of_site) for each in (formulation.peak, formulation.new_piles)),
            *((each, part[instance.lines.of_route[route]]) for each, route in self.by_route),
        ):
            owner[columns.T] = parts
        return owner[:-1]

    def _parts(self) -> Ints:
        """Each line's part. They are of about equal size, and lines that share a step stay together."""
        instance = self.formulation.instance
        lines, group = instance.lines, np.arange(len(instance.lines))
        if (standards := instance.problem.standards) is not None:
            row, cell = (standards.steps.to + standards.steps.base).nonzero()
            shape = len(standards.steps.factor), len(lines)
            in_step = csr_array((np.ones(len(row)), (row, lines.of_route[cell // HOURS])), shape=shape)
            group = connected_components(in_step.T @ in_step, directed=False)[1]
        hours = np.bincount(group, self.free_hours)
        order = np.argsort(self._site[np.unique(group, return_index=True)[1]], kind="stable")
        count = math.ceil(hours.sum() / SERVICE.part_hours)
        part = np.empty(len(hours), dtype=np.int64)
        part[order] = (hours[order].cumsum() - hours[order]) * count // (hours.sum() + 1)
        return np.unique(part, return_inverse=True)[1][group]


def add_limit(model: Model, name: str, sign: int, limit: float, *terms: Term) -> None:
    """A cap on a sum in $ or riders, with a `sign` of -1, or else a floor. It may be passed at a price."""
    if math.isfinite(limit):
        lower, upper = (limit, math.inf) if sign > 0 else (-math.inf, limit)
        model.add_rows((), *terms, lower=lower, upper=upper, name=name)
        model.soften(name, sign, SERVICE.penalty)


def _at_stations(problem: Problem, plan: Plan, may_grow: bool) -> tuple[Problem, Plan]:
    """Problem and plan without the other sites."""
    used = np.unique(np.maximum(plan.site, plan.site.max().clip(0) * (plan.site == NO_SITE)))
    terms = {each.name: getattr(problem.sites, each.name) for each in fields(Sites)[1:]}
    terms = {name: values[used] for name, values in terms.items() if values is not None}
    room = np.maximum(Candidates.of(problem).max_peak, 0).sum() / len(problem.station_chargers)
    if may_grow and plan.piles.sum() <= SERVICE.scarce_piles * room and problem.power is None:
        terms |= {"max_piles": np.full(len(used), math.ceil(room), dtype=float), "grid_kw": None}
        terms.pop("max_buses", None)
    sites = Sites(tuple(problem.sites.ids[site] for site in used), **terms)
    site = np.where(plan.site == NO_SITE, NO_SITE, np.searchsorted(used, plan.site))
    return (
        replace(problem, sites=sites, km=problem.km[:, used]),
        replace(plan, site=site, piles=plan.piles[used], charger_type=plan.charger_type[used], supply=None),
    )
