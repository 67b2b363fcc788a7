"""Say in a planner's words why no plan exists."""

import math
from bisect import bisect_left

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ebusdata.arrays import HOURS, Ints
from milp.checker import boardings_of, cost_of
from milp.errors import InfeasibleError
from milp.heuristic.best_response import StationProblem, least_costs
from milp.heuristic.route_arrays import IMPOSSIBLE, RouteArrays
from milp.heuristic.station import Station
from milp.model.costs import whole_charge
from milp.model.instance import Instance
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE

CELLS = 16
"""The grid on which a route is shown to have no schedule. A finer one catches more before the search."""
MORE_PILES = (
    "raise planning.max_piles, planning.pile_kw or the sites' pile and grid limits, or offer more sites"
)


def refuse_the_impossible(instance: Instance) -> None:
    """Raise `InfeasibleError` for each cause that can be proven without a search."""
    _each_route_has_a_site(instance)
    _each_route_fits_a_site(instance)
    _routes_fit_together(instance)
    _totals_are_in_reach(instance)


def why_no_plan(
    instance: Instance, stations: list[Station], plans: list[Plan], proven: bool
) -> InfeasibleError:
    """The error after a search that ended at `stations`, and whose `plans` all missed a total."""
    problem = instance.problem
    opening = "no plan keeps every rule" if proven else "the search found no plan that keeps every rule"
    last_resort = "" if proven else "; or set search.gap = 0 to look at every plan"
    if not plans:
        station = next(station for station in stations if not station.feasible)
        cause = (
            f"at best, {_names('route', problem.route_ids, station.routes)} would charge at site "
            f"{problem.sites.ids[station.site]}, where {instance.sites.max_peak[station.site]} buses at once "
            f"are too few; {MORE_PILES}"
        )
    elif spent := [
        cost_of(problem, plan).investment
        for plan in plans
        if boardings_of(problem, plan) >= instance.min_boardings - TOLERANCE
    ]:
        floor = " that meets the floor on boardings" if instance.min_boardings else ""
        cause = f"the leanest plan found{floor} invests ${min(spent):,.2f} a day; {_raise_the_cap(instance)}"
    else:
        most = max(boardings_of(problem, plan) for plan in plans)
        cause = f"the piles allow about {most:,.0f} boardings a day; {_lower_the_floor(instance)}"
    return InfeasibleError(f"{opening}: {cause}{last_resort}")


def _raise_the_cap(instance: Instance) -> str:
    return f"raise planning.max_investment (${instance.max_investment:,.2f})"


def _lower_the_floor(instance: Instance) -> str:
    return f"lower the floor of {instance.min_boardings:,.0f}"


def _names(kind: str, ids: tuple[str, ...], chosen: Ints) -> str:
    others = f" and {len(chosen) - 5} more" if len(chosen) > 5 else ""
    return f"{kind}{'s' * (len(chosen) > 1)} {', '.join(ids[index] for index in chosen[:5])}{others}"


def _each_route_has_a_site(instance: Instance) -> None:
    problem = instance.problem
    for route in np.flatnonzero(~np.isfinite(instance.deadhead).any(axis=1)):
        name = problem.route_ids[route]
        if not np.isfinite(problem.km[route]).any():
            raise InfeasibleError(f"route {name} may charge at no site: give it a distance to at least one")
        raise InfeasibleError(
            f"route {name} reaches only sites that allow fewer piles than planning.min_piles "
            f"({problem.planning.min_piles}): lower that, or raise the sites' limits"
        )


def _each_route_fits_a_site(instance: Instance) -> None:
    arrays = RouteArrays.of(instance)
    limits = np.where(np.isfinite(instance.deadhead), instance.sites.max_peak, 0).max(axis=1)

    def fits(route: int, piles: int) -> bool:
        alone = StationProblem(np.array([route]), np.zeros(1), min(piles, int(arrays.most_charge[route])))
        return bool(least_costs(arrays, alone, 0 * arrays.price, CELLS)[0] < IMPOSSIBLE)

    for route, limit in enumerate(limits.tolist()):
        if not fits(route, limit):
            needed = bisect_left(range(arrays.most_charge[route]), True, key=lambda piles: fits(route, piles))
            raise InfeasibleError(
                f"route {instance.problem.route_ids[route]} needs {needed} piles, "
                f"and no site allows more than {limit}: {MORE_PILES}"
            )


def _routes_fit_together(instance: Instance) -> None:
    """Hall's condition on bus-hours: the cut of a maximum flow names the routes that are short of piles."""
    problem, (routes, sites) = instance.problem, instance.deadhead.shape
    need = whole_charge(instance.levels.least(instance.levels.charge).sum(axis=1)).astype(np.int64)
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
            f"{_names('route', problem.route_ids, short)} need at least "
            f"{math.ceil(need[short].sum() / HOURS)} piles between them, "
            f"and can reach only {instance.sites.max_peak[full].sum()}, at "
            f"{_names('site', problem.sites.ids, full)}: {MORE_PILES}"
        )


def _totals_are_in_reach(instance: Instance) -> None:
    levels, sites = instance.levels, np.flatnonzero(np.isfinite(instance.deadhead).any(axis=0))
    buses = levels.fewest_buses.sum()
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
