"""The rounds of Algorithm B: load the bushes, renew them and measure the gap, shift flow within them."""

from dataclasses import dataclass, field

import numpy as np

from ebusdata.arrays import Floats
from luti.transport.road.equilibrium.bushes import Bushes, link_flows, load
from luti.transport.road.equilibrium.costs import Curves, LinkCosts, Traffic, traffic_at
from luti.transport.road.equilibrium.drift import follow_drift
from luti.transport.road.equilibrium.graph import RoadGraph
from luti.transport.road.equilibrium.growth import renew
from luti.transport.road.equilibrium.shifting import sweep

BATCHES, STALLED_BATCHES = (4, 4, 8, 8), (4, 8, 16, 32, 64)
BALANCE_SHARE = 0.05
"""Shifting stops at this share of the round's excess cost: beyond it, new links gain more."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Where drivers settle. Every figure is that of `flows`."""

    flows: Floats
    """`(links,)`, without the background."""
    times: Floats
    """`(links,)`, without the extra cost."""
    zone_costs: Floats
    """`(zones, zones)`: the least time + extra, and infinity where there is no path."""
    unreachable_trips: float
    gap: float
    """The share of the total cost that would be saved if every trip took a cheapest path at these costs."""
    objective: float
    converged: bool
    iterations: int
    graph: RoadGraph = field(repr=False)
    bushes: Bushes = field(repr=False)


def equilibrate(
    graph: RoadGraph,
    costs: LinkCosts,
    demand: Floats,
    *,
    gap: float = 1e-4,
    start: Equilibrium | None = None,
    max_iterations: int = 500,
) -> Equilibrium:
    """Assign `demand`, `(zones, zones)`, to a relative gap of `gap`, identically on any number of threads.

    `start` is an earlier result on the same graph, for any demand and costs. It is left as it was.
    """
    links, zones = len(graph.tail), len(graph.zone_nodes)
    curves, demand = Curves.of(costs, links), _checked(demand, zones)
    zone_costs = np.empty((zones, zones))
    bushes = _free_flow_trees(graph, curves, zone_costs) if start is None else _copy_bushes(graph, start)
    iterations, last_excess = 0, np.inf
    while True:
        load(graph, bushes, demand)
        traffic = _priced(curves, link_flows(bushes, links))
        # Not a dot product, whose rounding depends on the number of BLAS threads.
        total = float((traffic.flow * traffic.cost).sum())
        bushes = _with_room(graph, bushes)
        renew(graph, bushes, traffic.cost, zone_costs)
        reachable = np.isfinite(zone_costs)
        excess = max(total - float((demand[reachable] * zone_costs[reachable]).sum()), 0.0)
        reached = excess / total if total else 0.0
        if reached <= gap or iterations >= max_iterations:
            break
        _balance(graph, curves, bushes, traffic, excess, stalled=excess > last_excess / 2)
        iterations, last_excess = iterations + 1, excess
    return Equilibrium(
        flows=traffic.flow,
        times=traffic.cost - costs.extra,
        zone_costs=zone_costs,
        unreachable_trips=float(demand[~reachable].sum()),
        gap=reached,
        objective=curves.objective(traffic.flow),
        converged=reached <= gap,
        iterations=iterations,
        graph=graph,
        bushes=bushes,
    )


def load_kernels() -> None:
    """Take every kernel through numba's compiler or cache, so that a timing need not include that."""
    graph = RoadGraph.of(np.array([0, 0]), np.array([1, 1]), np.array([0, 1]))
    costs = LinkCosts(1.0, 1.0, 1.0, 1.0)
    result, curves = equilibrate(graph, costs, np.ones((2, 2))), Curves.of(costs, links=2)
    follow_drift(curves, result.bushes, _priced(curves, result.flows), np.zeros(result.bushes.core.sum()))


def _balance(
    graph: RoadGraph, curves: Curves, bushes: Bushes, traffic: Traffic, excess: float, *, stalled: bool
) -> None:
    """Sweep in batches, following the drift of each.

    Small differences of cost are skipped: on every link of every trip, they would make only half the excess.
    Skipping blurs the drift, though, so a run that has stalled skips nothing and sweeps for longer.
    """
    negligible = 0.0 if stalled else excess / traffic.flow.sum() / 2
    for sweeps in STALLED_BATCHES if stalled else BATCHES:
        drift = np.zeros(bushes.core.sum())
        for _ in range(sweeps):
            if sweep(graph, curves, bushes, traffic, drift, negligible) <= BALANCE_SHARE * excess:
                return
        traffic = follow_drift(curves, bushes, traffic, drift)


def _checked(demand: Floats, zones: int) -> Floats:
    demand = np.array(demand, dtype=float, order="C")
    if demand.shape != (zones, zones) or not (np.isfinite(demand) & (demand >= 0)).all():
        raise ValueError(f"Demand must be {zones} by {zones}, finite and not negative.")
    return demand


def _priced(curves: Curves, flows: Floats) -> Traffic:
    traffic = traffic_at(curves, flows)
    # An infinite cost would cut nodes off a bush. No path, however loaded, costs more than this bound.
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(((flows + 1) * traffic.cost).sum()):
            raise OverflowError("Link costs are too large to compute.")
    return traffic


def _free_flow_trees(graph: RoadGraph, curves: Curves, zone_costs: Floats) -> Bushes:
    bushes = Bushes.empty(len(graph.zone_nodes), _width(graph, len(graph.through)))
    renew(graph, bushes, _priced(curves, np.zeros(len(graph.tail))).cost, zone_costs)
    return bushes


def _copy_bushes(graph: RoadGraph, start: Equilibrium) -> Bushes:
    if not all(map(np.array_equal, graph, start.graph)):
        raise ValueError("A warm start must come from the same graph.")
    return start.bushes.widened(_width(graph, start.bushes.size.max(initial=0)))


def _with_room(graph: RoadGraph, bushes: Bushes) -> Bushes:
    """A full bush puts off its shortcuts, so all are widened once one is full."""
    largest = bushes.size.max(initial=0)
    return (
        bushes.widened(_width(graph, largest))
        if bushes.links.shape[1] == largest < len(graph.tail)
        else bushes
    )


def _width(graph: RoadGraph, size: int) -> int:
    return min(size + len(graph.through) // 4 + 1, len(graph.tail))
