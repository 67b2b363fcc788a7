"""Dial's Algorithm B for user equilibrium: load the bushes, update them, shift flow within them.

It takes a graph, BPR link costs and a trip matrix. The flows that it returns carry every trip that has a
path, and their relative gap is measured against shortest paths on the whole network.
"""

from dataclasses import dataclass, field

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.threads import in_strides
from luti.arrays import check_not_negative
from luti.transport.road.equilibrium.bushes import Bushes, link_flows, load, update_bushes, width_for
from luti.transport.road.equilibrium.costs import CostCurves, LinkCosts, LinkState, link_state
from luti.transport.road.equilibrium.shifting import extrapolate, sweep
from luti.transport.road.graph import RoadGraph


@dataclass(frozen=True)
class AlgorithmBParameters:
    """How much flow is shifted between two updates of the bushes. They affect speed, not the equilibrium."""

    batches: tuple[int, ...] = (4, 4, 8, 8)
    """Sweeps before each extrapolation; each 1 or more."""
    stalled_batches: tuple[int, ...] = (4, 8, 16, 32, 64)
    """The same in an iteration that has stalled."""
    stall_ratio: float = 0.5
    """An iteration has stalled if its excess cost is above this share of the last one's; in (0, 1)."""
    skipped_share: float = 0.5
    """Cost differences are skipped that on all link flow would make this share of the excess; in [0, 1)."""
    stop_share: float = 0.05
    """Shifting stops at this share of the excess cost, beyond which new links gain more; in (0, 1)."""
    max_extrapolation: float = 2.0**20
    """Longest extrapolation, as a multiple of a batch's shifts; 1 or more."""


ALGORITHM_B = AlgorithmBParameters()


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The user equilibrium. Every figure is that of `flows`."""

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
    links, zones = len(graph.tail), len(graph.terminals)
    curves, demand = CostCurves.of(costs, links), np.array(demand, dtype=float, order="C")
    if demand.shape != (zones, zones) or not (np.isfinite(demand) & (demand >= 0)).all():
        raise ValueError(f"Demand must be {zones} by {zones}, finite and not negative.")
    zone_costs = np.empty((zones, zones))
    if start is None:  # the shortest paths of empty roads
        bushes = Bushes.empty(zones, width_for(graph, len(graph.passable)))
        free_flow = _finite_state(curves, np.zeros(links))
        in_strides(zones, update_bushes, graph, bushes, free_flow.cost, zone_costs)
    else:
        bushes = start.bushes.with_room(graph)
    iterations, last_excess = 0, np.inf
    while True:
        in_strides(zones, load, graph, bushes, demand)
        state = _finite_state(curves, link_flows(bushes, links))
        # Not a dot product, whose rounding depends on the number of BLAS threads.
        total = float((state.flow * state.cost).sum())
        if bushes.links.shape[1] == bushes.size.max(initial=0) < links:  # a full bush puts off its shortcuts
            bushes = bushes.with_room(graph)
        in_strides(zones, update_bushes, graph, bushes, state.cost, zone_costs)
        reachable = np.isfinite(zone_costs)
        excess = total - float((demand[reachable] * zone_costs[reachable]).sum())
        check_not_negative(excess, total, "The cost of the link flows above that of the shortest paths")
        excess = max(excess, 0.0)
        reached = excess / total if total else 0.0
        if reached <= gap or iterations >= max_iterations:
            break
        stalled = excess > last_excess * ALGORITHM_B.stall_ratio
        _equilibrate_bushes(graph, curves, bushes, state, excess, stalled=stalled)
        iterations, last_excess = iterations + 1, excess
    return Equilibrium(
        flows=state.flow,
        times=state.cost - costs.extra,
        zone_costs=zone_costs,
        unreachable_trips=float(demand[~reachable].sum()),
        gap=reached,
        objective=curves.objective(state.flow),
        converged=reached <= gap,
        iterations=iterations,
        bushes=bushes,
    )


def load_kernels() -> None:
    """Take every kernel through numba's compiler or cache, so that a timing need not include that."""
    graph = RoadGraph.of(np.array([0, 0]), np.array([1, 1]), np.array([0, 1]), np.ones(2, dtype=bool))
    costs = LinkCosts(1.0, 1.0, 1.0, 1.0)
    result, curves = equilibrate(graph, costs, np.ones((2, 2))), CostCurves.of(costs, links=2)
    no_shifts = np.zeros(result.bushes.core.sum())
    extrapolate(curves, result.bushes, _finite_state(curves, result.flows), no_shifts, 1.0)


def _equilibrate_bushes(
    graph: RoadGraph, curves: CostCurves, bushes: Bushes, state: LinkState, excess: float, *, stalled: bool
) -> None:
    """Sweep in batches, extrapolating the shifts of each.

    Skipping small differences of cost distorts the direction, so a stalled iteration skips none.
    """
    negligible = 0.0 if stalled else excess / state.flow.sum() * ALGORITHM_B.skipped_share
    for sweeps in ALGORITHM_B.stalled_batches if stalled else ALGORITHM_B.batches:
        direction = np.zeros(bushes.core.sum())
        for _ in range(sweeps):
            if sweep(graph, curves, bushes, state, direction, negligible) <= ALGORITHM_B.stop_share * excess:
                return
        state = extrapolate(curves, bushes, state, direction, ALGORITHM_B.max_extrapolation)


def _finite_state(curves: CostCurves, flows: Floats) -> LinkState:
    state = link_state(curves, flows)
    # An infinite cost would cut nodes off a bush. No path, however loaded, costs more than this bound.
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(((flows + 1) * state.cost).sum()):
            raise OverflowError("Link costs are too large to compute.")
    return state
