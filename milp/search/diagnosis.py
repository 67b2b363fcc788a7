"""Say in a planner's words why no plan exists."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.errors import ConsistencyError, InfeasibleError
from milp.model.accounting import bus_hours_of
from milp.model.costs import whole_charge
from milp.model.instance import Instance
from milp.model.plan import NO_SITE, Plan
from milp.model.settings import TOLERANCE
from milp.model.site_terms import ANY_FLEET
from milp.model.totals import totals_of
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, RouteArrays
from milp.search.own_fleets.station import StationProblem, least_costs

CELLS = 16
"""The grid on which a route is shown to have no schedule. A finer one catches more before the search."""
FEW_PILES = 100
"""Beyond so many, the exact number that a route needs is slow to find and helps nobody."""
MORE_PILES = "raise the sites' max_piles or grid_kw, or planning.max_piles, or offer more sites"


class Overfull(NamedTuple):
    """A station whose lines need more piles than it allows."""

    site: int
    lines: Ints


def refuse_the_impossible(instance: Instance) -> None:
    """Raise `InfeasibleError` for each cause that can be proven without a search."""
    _each_line_has_a_site(instance)
    _each_line_fits_a_site(instance)
    _lines_fit_together(instance)
    _buses_are_available(instance)
    _totals_are_in_reach(instance)


def why_no_plan(
    instance: Instance, overfull: Overfull | None, plans: list[Plan], proven: bool
) -> InfeasibleError:
    """The error after a search whose `plans` all missed a total, or that found none for lack of piles."""
    problem, budget = instance.problem, instance.max_bus_hours
    affordable = [plan for plan in plans if not bus_hours_of(problem, plan) > budget + TOLERANCE]
    if not plans:
        assert overfull is not None
        most, parking = instance.sites.max_peak[overfull.site], instance.sites.max_buses[overfull.site]
        lack = f"{most} buses at once are too few; {MORE_PILES}"
        if instance.pooled and parking < ANY_FLEET:
            lack = (
                f"{parking:.0f} buses may park and {most} may charge at once, which is too few; raise the "
                f"sites' max_buses, or {MORE_PILES}"
            )
        site = problem.sites.ids[instance.sites.site[overfull.site]]
        cause = f"at best, {_lines(instance, overfull.lines)} would charge at site {site}, where {lack}"
    elif affordable:
        cause = _broken_cap(instance, affordable)
    else:
        cause = (
            f"the leanest plan found runs {min(bus_hours_of(problem, plan) for plan in plans):,.1f} "
            f"bus-hours a day; raise planning.service_budget, which allows {budget:,.1f}"
        )
    return no_plan(cause, proven)


def no_plan(cause: str, proven: bool) -> InfeasibleError:
    if proven:
        return InfeasibleError(f"no plan keeps every rule: {cause}")
    last_resort = "or set search.gap = 0 to look at every plan"
    return InfeasibleError(f"the search found no plan that keeps every rule: {cause}; {last_resort}")


def _broken_cap(instance: Instance, plans: list[Plan]) -> str:
    """The first cap that no plan keeps, among the plans that keep those before it."""
    problem, opening = instance.problem, "the leanest plan found"
    caps = (total for total in totals_of(instance) if total.counts_equipment or total.name == "max_co2_kg")
    for earlier, total in enumerate(caps):
        least = min(total.of(problem, plan) for plan in plans)
        if plans := [plan for plan in plans if total.is_met(problem, plan)]:
            continue
        opening += " within the other caps" * bool(earlier)
        if total.bus_type is not None:
            name = problem.buses[total.bus_type].id
            return (
                f"{opening} has {least:.0f} buses of type {name}; raise its `available` ({total.limit:.0f})"
            )
        if total.investment:
            return f"{opening} invests ${least:,.2f} a day; {_raise_the_cap(instance)}"
        return f"{opening} emits {least:,.1f} kg of CO2 a day; {_raise_co2(total.limit)}"
    raise ConsistencyError("a plan within every limit was not taken")


def _raise_co2(limit: float) -> str:
    return f"raise planning.max_co2_kg ({limit:,.1f})"


def _raise_the_cap(instance: Instance) -> str:
    return f"raise planning.max_investment (${instance.max_investment:,.2f})"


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
    """The message is about the variant that comes nearest."""
    variants, terms = instance.variants, instance.sites
    reached = np.isfinite(instance.deadhead)[variants.line] & (variants.charger[:, None] == terms.charger)
    limits, least = np.where(reached, terms.max_peak, -1).max(axis=1), _least_piles(instance)
    fits = None if instance.pooled else _fits_alone(instance)
    for line, variant in enumerate(variants.best(np.where(limits < 0, np.inf, least - limits)).tolist()):
        own = np.flatnonzero((variants.line == line) & (least <= limits)).tolist()
        if not any(not fits or fits(each, limits[each]) for each in own):
            needed, limit = f"at least {least[variant]:,}", limits[variant]
            if fits and least[variant] <= FEW_PILES:
                tried = range(HOURS * (least[variant] + 1))
                needed = str(bisect_left(tried, True, key=lambda piles: fits(variant, piles)))
            pile_kw = instance.kinds.kw[variants.kind[variant]]
            source = "pile_kw" if instance.problem.charger_types else "planning.pile_kw"
            unit = f". A pile gives {pile_kw:g} kW: {source} is in kW, not MW" * bool(pile_kw < 1)
            raise InfeasibleError(
                f"{_lines(instance, np.array([line]))} needs {needed} piles, "
                f"and no site allows more than {limit}: {MORE_PILES}{unit}"
            )


def _least_charge(instance: Instance) -> Ints:
    least = instance.levels.least(instance.levels.charge).sum(axis=1)
    return whole_charge(instance.variants.by_line(np.minimum, least)).astype(np.int64)


def _least_piles(instance: Instance) -> Ints:
    """What a variant uses from any hour on must be charged in the hours left, whoever shares them."""
    use = instance.levels.least(instance.levels.charge)
    later = np.cumsum(use[:, ::-1], axis=1)[:, ::-1]
    return whole_charge((later / (HOURS - np.arange(use.shape[1]))).max(axis=1)).astype(np.int64)


def _fits_alone(instance: Instance) -> Callable[[int, int], bool]:
    """Whether a route with buses of its own may have a schedule on so many piles of a variant's charger."""
    arrays = RouteArrays.of(instance)

    def fits(variant: int, piles: int) -> bool:
        route, charger = instance.variants.line[[variant]], int(instance.variants.charger[variant])
        alone = StationProblem(
            route, np.zeros(1), int(min(piles, arrays.most_charge[variant])), charger=charger
        )
        return bool(least_costs(arrays, alone, np.zeros(instance.day.slots), CELLS)[0] < IMPOSSIBLE)

    return fits


def _lines_fit_together(instance: Instance) -> None:
    """Hall's condition on bus-hours: the cut of a maximum flow names the lines that are short of piles."""
    problem, routes, alternatives = instance.problem, len(instance.lines), instance.sites.alternatives
    need = _least_charge(instance)
    sites = len(alternatives)
    max_peak = instance.sites.max_peak[alternatives].max(axis=1)
    room = np.clip(HOURS * max_peak, 0, need.sum())
    route, site = np.nonzero(np.isfinite(instance.deadhead[:, alternatives]).any(axis=2))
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
            f"and can reach only {max_peak[full].sum()}, at "
            f"{_names('site', problem.sites.ids, full)}: {MORE_PILES}"
        )


def _fewest_buses(
    instance: Instance, lines: Bools | slice = slice(None), price: Floats | float = 1.0
) -> float:
    """What these lines need for their least service, with each variant's buses counted at its `price`."""
    fewest = instance.levels.busy_range[0] * np.reshape(price, (-1, 1))
    if instance.pooled:
        return float(instance.variants.by_line(np.minimum, fewest)[lines].sum(axis=0).max())
    return float(instance.variants.by_line(np.minimum, fewest.max(axis=1))[lines].sum())


def _buses_are_available(instance: Instance) -> None:
    """Hall's condition, for each set of types that is all that some line can take, and for all together."""
    buses, variants = instance.problem.buses, instance.variants
    takes = variants.by_line(np.logical_or, variants.bus_type[:, None] == np.arange(len(buses)))
    for types in [*np.unique(takes, axis=0), takes.any(axis=0)]:
        available = sum(buses[each].available for each in np.flatnonzero(types))
        lines = takes[:, ~types].sum(axis=1) == 0
        if (needed := math.ceil(_fewest_buses(instance, lines) - TOLERANCE)) > available:
            raise InfeasibleError(
                f"the least service allowed on {_lines(instance, np.flatnonzero(lines))} needs {needed} "
                f"buses of {_names('type', tuple(bus.id for bus in buses), np.flatnonzero(types))}, and "
                f"{available:.0f} are available: raise `available` in bus_types.csv"
            )


def _totals_are_in_reach(instance: Instance) -> None:
    levels, variants, terms = instance.levels, instance.variants, instance.sites
    buses, prices = math.ceil(_fewest_buses(instance) - TOLERANCE), instance.kinds.bus_cost[variants.kind]
    least = max(prices.min() * buses, _fewest_buses(instance, price=prices))
    usable = np.isfinite(instance.deadhead)
    if station := not (terms.site[-1] == NO_SITE and usable[:, -1].all()):
        least += terms.investment(np.flatnonzero(usable.any(axis=0) & (terms.site != NO_SITE)), 0).min()
    if least > instance.max_investment + TOLERANCE:
        raise InfeasibleError(
            f"the least service allowed needs {buses} buses{' and a station' * station}, which cost "
            f"{'at least ' * variants.several}${least:,.2f} a day: {_raise_the_cap(instance)}"
        )
    cap = instance.problem.planning.max_co2_kg
    least = variants.by_line(np.minimum, levels.least(levels.co2_kg).sum(axis=1)).sum()
    if cap is not None and least > cap + TOLERANCE:
        raise InfeasibleError(
            f"the least service allowed emits {least:,.1f} kg of CO2 a day, with the cleanest bus that "
            f"can run each {'line' if instance.pooled else 'route'}: {_raise_co2(cap)}"
        )
