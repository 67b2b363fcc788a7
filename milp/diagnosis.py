"""Say in a planner's words why no plan exists."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ebusdata.arrays import HOURS, Ints
from milp.checker import boardings_of, bus_hours_of, cost_of
from milp.errors import InfeasibleError
from milp.heuristic.best_response import StationProblem, least_costs
from milp.heuristic.route_arrays import IMPOSSIBLE, RouteArrays
from milp.model.costs import whole_charge
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE

CELLS = 16
"""The grid on which a route is shown to have no schedule. A finer one catches more before the search."""
FEW_PILES = 100
"""Beyond so many, the exact number that a route needs is slow to find and helps nobody."""
MORE_PILES = (
    "raise planning.max_piles, planning.pile_kw or the sites' pile and grid limits, or offer more sites"
)


class Overfull(NamedTuple):
    """A station whose lines need more piles than it allows."""

    site: int
    lines: Ints


def refuse_the_impossible(instance: Instance) -> None:
    """Raise `InfeasibleError` for each cause that can be proven without a search."""
    _each_line_has_a_site(instance)
    _each_line_fits_a_site(instance)
    _lines_fit_together(instance)
    _totals_are_in_reach(instance)


def why_no_plan(
    instance: Instance, overfull: Overfull | None, plans: list[Plan], proven: bool
) -> InfeasibleError:
    """The error after a search whose `plans` all missed a total, or that found none for lack of piles."""
    problem = instance.problem
    opening = "no plan keeps every rule" if proven else "the search found no plan that keeps every rule"
    last_resort = "" if proven else "; or set search.gap = 0 to look at every plan"
    ridden = [plan for plan in plans if boardings_of(problem, plan) >= instance.min_boardings - TOLERANCE]
    floor, budget = (
        " that meets the floor on boardings" * bool(instance.min_boardings),
        instance.max_bus_hours,
    )
    affordable = [plan for plan in ridden if not bus_hours_of(problem, plan) > budget + TOLERANCE]
    if not plans:
        assert overfull is not None
        cause = (
            f"at best, {_lines(instance, overfull.lines)} would charge at site "
            f"{problem.sites.ids[overfull.site]}, where {instance.sites.max_peak[overfull.site]} buses at "
            f"once are too few; {MORE_PILES}"
        )
    elif affordable:
        spent = min(cost_of(problem, plan).investment for plan in affordable)
        cause = f"the leanest plan found{floor} invests ${spent:,.2f} a day; {_raise_the_cap(instance)}"
    elif ridden:
        cause = (
            f"the leanest plan found{floor} runs {min(bus_hours_of(problem, plan) for plan in ridden):,.1f} "
            f"bus-hours a day; raise planning.service_budget, which allows {budget:,.1f}"
        )
    else:
        most = max(boardings_of(problem, plan) for plan in plans)
        limits = "piles and planning.service_budget" if budget < np.inf else "piles"
        cause = f"the {limits} allow about {most:,.0f} boardings a day; {_lower_the_floor(instance)}"
    return InfeasibleError(f"{opening}: {cause}{last_resort}")


def _raise_the_cap(instance: Instance) -> str:
    return f"raise planning.max_investment (${instance.max_investment:,.2f})"


def _lower_the_floor(instance: Instance) -> str:
    return f"lower the floor of {instance.min_boardings:,.0f}"


def _names(kind: str, ids: tuple[str, ...], chosen: Ints) -> str:
    others = f" and {len(chosen) - 5} more" if len(chosen) > 5 else ""
    return f"{kind}{'s' * (len(chosen) > 1)} {', '.join(ids[index] for index in chosen[:5])}{others}"


def _lines(instance: Instance, chosen: Ints) -> str:
    return _names("line" if instance.pooled else "route", instance.lines.ids, chosen)


def _each_line_has_a_site(instance: Instance) -> None:
    problem = instance.problem
    reached = instance.lines.reduce(np.logical_and, np.isfinite(problem.km))
    for line in np.argwhere(~np.isfinite(instance.deadhead).any(axis=1)):
        name = _lines(instance, line)
        if not reached[line].any():
            cure = (
                "all its routes a distance to one site"
                if instance.pooled
                else "it a distance to at least one"
            )
            raise InfeasibleError(f"{name} may charge at no site: give {cure}")
        raise InfeasibleError(
            f"{name} reaches only sites that allow fewer piles than planning.min_piles "
            f"({problem.planning.min_piles}): lower that, or raise the sites' limits"
        )


def _each_line_fits_a_site(instance: Instance) -> None:
    limits = np.where(np.isfinite(instance.deadhead), instance.sites.max_peak, 0).max(axis=1)
    least = _least_piles(instance)
    fits = None if instance.pooled else _fits_alone(instance)
    for line, limit in enumerate(limits.tolist()):
        if least[line] > limit or (fits and not fits(line, limit)):
            needed = f"at least {least[line]:,}"
            if fits and least[line] <= FEW_PILES:
                tried = range(HOURS * (least[line] + 1))
                needed = str(bisect_left(tried, True, key=lambda piles: fits(line, piles)))
            pile_kw = instance.problem.planning.pile_kw
            unit = f". A pile gives {pile_kw:g} kW: planning.pile_kw is in kW, not MW" * (pile_kw < 1)
            raise InfeasibleError(
                f"{_lines(instance, np.array([line]))} needs {needed} piles, "
                f"and no site allows more than {limit}: {MORE_PILES}{unit}"
            )


def _least_charge(instance: Instance) -> Ints:
    return whole_charge(instance.levels.least(instance.levels.charge).sum(axis=1)).astype(np.int64)


def _least_piles(instance: Instance) -> Ints:
    """What a line uses from any hour on must be charged in the hours that are left, whoever shares them."""
    use = instance.levels.least(instance.levels.charge)
    later = np.cumsum(use[:, ::-1], axis=1)[:, ::-1]
    return whole_charge((later / (HOURS - np.arange(use.shape[1]))).max(axis=1)).astype(np.int64)


def _fits_alone(instance: Instance) -> Callable[[int, int], bool]:
    """Whether a route with buses of its own may have a schedule on so many piles."""
    arrays = RouteArrays.of(instance)

    def fits(route: int, piles: int) -> bool:
        alone = StationProblem(np.array([route]), np.zeros(1), min(piles, int(arrays.most_charge[route])))
        return bool(least_costs(arrays, alone, 0 * arrays.price, CELLS)[0] < IMPOSSIBLE)

    return fits


def _lines_fit_together(instance: Instance) -> None:
    """Hall's condition on bus-hours: the cut of a maximum flow names the lines that are short of piles."""
    problem, (routes, sites) = instance.problem, instance.deadhead.shape
    need = _least_charge(instance)
    room = np.clip(HOURS * instance.sites.max_peak, 0, need.sum())
    route, site = np.nonzero(np.isfinite(instance.deadhead))
    source, sink = routes + sites, routes + sites + 1
    tails = np.concatenate([np.full(routes, source), route, routes + np.arange(sites)])
    heads = np.concatenate([np.arange(routes), routes + site, np.full(sites, sink)])
    limits = np.concatenate([need, need[route] + 1, room])
    network = sparse.csr_array((limits, (tails, heads)), shape=(sink + 1, sink + 1), dtype=np.int32)
    result = maximum_flow(network, source, sink)
    if result.flow_value < need.sum():
        reached = np.sort(breadth_first_order(network - result.flow > 0, source, return_predecessors=False))
        short, full = reached[reached < routes], reached[(reached >= routes) & (reached < source)] - routes
        raise InfeasibleError(
            f"{_lines(instance, short)} need at least "
            f"{math.ceil(need[short].sum() / HOURS)} piles between them, "
            f"and can reach only {instance.sites.max_peak[full].sum()}, at "
            f"{_names('site', problem.sites.ids, full)}: {MORE_PILES}"
        )


def _totals_are_in_reach(instance: Instance) -> None:
    levels, sites = instance.levels, np.flatnonzero(np.isfinite(instance.deadhead).any(axis=0))
    fewest = levels.busy_range[0]
    buses = whole_charge(fewest.sum(axis=0).max()) if instance.pooled else fewest.max(axis=1).sum()
    least = instance.bus_cost * buses + instance.sites.investment(sites, 0).min()
    if least > instance.max_investment + TOLERANCE:
        raise InfeasibleError(
            f"the least service allowed needs {buses:.0f} buses and a station, "
            f"which cost ${least:,.2f} a day: {_raise_the_cap(instance)}"
        )
    if (most := levels.most(levels.boardings).sum()) < instance.min_boardings * (1 - TOLERANCE):
        raise InfeasibleError(
            f"the frequencies on offer bring at most {most:,.0f} boardings a day: "
            f"{_lower_the_floor(instance)}"
        )
