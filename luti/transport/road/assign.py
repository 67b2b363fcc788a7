"""The simulator's user equilibrium on a TNTP network, where published answers can check it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.errors import InputError
from ebusdata.importing.tntp import LARGEST, TntpNetwork, TntpTrips, read_network, read_trips
from luti.transport.road.equilibrium import Equilibrium, LinkCosts, RoadGraph, equilibrate
from luti.transport.road.equilibrium.solver import load_kernels


@dataclass(frozen=True, eq=False)
class Assignment:
    """Link flows at user equilibrium, and how close to it they are.

    Attributes
    ----------
    flows : pandas.DataFrame
        `from,to,flow,cost` in the network file's order. The cost includes weighted toll and length.
    seconds : float
        Time of the assignment alone, without reading files or compiling and loading kernels.
    gap : float
        Relative gap of `flows`: the share of their total cost saved if every trip took a cheapest path.
    objective : float
        Beckmann's objective: the sum over links of the integral of cost.
    converged : bool
        Whether the gap asked for was reached.
    iterations : int
        Iterations of Algorithm B, at most 500.
    unreachable_trips : float
        Trips with no path. They load no link, and count in neither gap nor objective.
    warnings : tuple of str
        Doubtful input, unreachable trips, and a gap that was not reached.
    """

    flows: pd.DataFrame
    seconds: float
    gap: float
    objective: float
    converged: bool
    iterations: int
    unreachable_trips: float
    warnings: tuple[str, ...]


def assign(
    net: Path | str,
    trips: Path | str,
    *,
    gap: float = 1e-8,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
) -> Assignment:
    """Find the user equilibrium of a road network in TNTP format, by Dial's Algorithm B.

    Parameters
    ----------
    net : pathlib.Path or str
        The network file, with one link a line.
    trips : pathlib.Path or str
        The trips file, with the demand between zones.
    gap : float, default 1e-8
        The relative gap at which to stop, above 0 and below 1.
    distance_weight : float, optional
        Time that a unit of length costs, 0 or more. By default the file's `<DISTANCE FACTOR>`, or else 0.
    toll_weight : float, optional
        Time that a unit of toll costs, 0 or more. By default the file's `<TOLL FACTOR>`, or else 0.

    Returns
    -------
    Assignment
        The table `flows` (`from,to,flow,cost`), with `gap`, `objective`, `converged`, `iterations`,
        `unreachable_trips`, `seconds` and `warnings`. A gap that is not reached is a warning, not an error.

    Raises
    ------
    InputError
        If a file cannot be read or is malformed, an argument is out of range, or a link's cost is negative or
        too large to compute.
    """
    if not 0 < gap < 1:
        raise InputError(f"The gap is {gap:g}. Give a number above 0 and below 1, such as 1e-8.")
    network = read_network(net)
    table = read_trips(trips, network)
    links, extra = network.links, _extra_cost(network, distance_weight, toll_weight)
    load_kernels()

    started = time.perf_counter()
    free_time, capacity, b, power = links[["free_flow_time", "capacity", "b", "power"]].to_numpy().T
    costs = LinkCosts(free_time, capacity, b, power, extra=extra)
    try:
        result = equilibrate(_graph(network, table), costs, table.demand, gap=gap)
    except OverflowError:
        raise _overflow(network, table) from None
    seconds = time.perf_counter() - started

    ends = links[["from", "to"]].reset_index(drop=True)
    return Assignment(
        flows=ends.assign(flow=result.flows, cost=result.times + extra),
        seconds=seconds,
        gap=result.gap,
        objective=result.objective,
        converged=result.converged,
        iterations=result.iterations,
        unreachable_trips=result.unreachable_trips,
        warnings=(*network.warnings, *table.warnings, *_warnings(result, table, gap)),
    )


def _extra_cost(network: TntpNetwork, distance_weight: float | None, toll_weight: float | None) -> Floats:
    per_length = network.distance_weight if distance_weight is None else distance_weight
    per_toll = network.toll_weight if toll_weight is None else toll_weight
    for name, weight in (("distance", per_length), ("toll", per_toll)):
        if not 0 <= weight <= LARGEST:
            raise InputError(f"The {name} weight is {weight:g}. Give a finite number, 0 or more.")
    extra = per_length * network.links["length"] + per_toll * network.links["toll"]
    if (paid := extra + network.links["free_flow_time"] < 0).any():
        raise InputError(
            f"{network.name}, line {paid.idxmax()}: the toll makes the link's cost negative. "
            "Raise the toll, or lower the toll weight."
        )
    return extra.to_numpy()


def _graph(network: TntpNetwork, trips: TntpTrips) -> RoadGraph:
    tail, head = network.links[["from", "to"]].to_numpy().T
    node_ids = np.unique(np.concatenate([tail, head, trips.zone_ids]))
    tail, head, terminals = (np.searchsorted(node_ids, ids) for ids in (tail, head, trips.zone_ids))
    return RoadGraph.of(tail, head, terminals, passable=node_ids >= network.first_thru_node)


def _overflow(network: TntpNetwork, trips: TntpTrips) -> InputError:
    links = network.links.query("capacity > 0 and b > 0 and free_flow_time > 0")
    digits = links["power"] * (np.log10(trips.demand.sum()) - np.log10(links["capacity"]))
    place = f"{network.name}, line {digits.idxmax()}" if len(links) else network.name
    return InputError(f"{place}: a link's cost is too large to compute. Check its capacity, B and power.")


def _warnings(result: Equilibrium, trips: TntpTrips, gap: float) -> Iterator[str]:
    if result.unreachable_trips:
        pairs = trips.zone_ids[np.argwhere((trips.demand > 0) & np.isinf(result.zone_costs))]
        yield (
            f"{result.unreachable_trips:,.10g} trips have no path and were not assigned, such as from zone "
            f"{pairs[0, 0]} to zone {pairs[0, 1]} (such pairs in all: {len(pairs):,})."
        )
    if not result.converged:
        yield f"Not converged: the gap is {result.gap:.2g} after {result.iterations} iterations, not {gap:g}."
