"""Blocks by column generation and diving, for timetables in which a bus runs few trips.

There one exchange changes much of a block, and annealing stays well above the optimum. The linear programme
covers the trips with blocks, which `pricing` supplies. Its fleet is rounded up. Then its most used blocks are
fixed, a few at a time, and it is solved again for the other trips. A choice that would cost a bus is undone.

The blocks keep time and battery, but may need more piles or a longer night than there are. They are a start
for annealing, and no proven optimum.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ebusdata.arrays import Floats
from milp.scheduling.vehicles.blocks import Blocks, TripArrays, empty_blocks
from milp.scheduling.vehicles.pricing import BlockGraph, cheapest_paths
from milp.scheduling.vehicles.problem import NONE, SchedulingProblem
from milp.solvers.highs import GrowingProgramme


@dataclass(frozen=True)
class DivingParameters:
    most_trips_a_bus: float = 8.0
    most_trips: int = 1_000
    """Beyond either, the linear programme takes too many rounds, and annealing does as well; above 0."""
    bus_km: float = 2_000.0
    """What a bus costs; far above the empty km of one."""
    columns: int = 150
    """The most blocks that a round adds; 1 or more."""
    kept_columns: int = 6
    """For each trip. Beyond twice so many, those of highest reduced cost are dropped; 2 or more."""
    uses: int = 6
    """The most of them that share a trip; 1 or more."""
    smoothings: tuple[float, ...] = (0.7, 0.5, 0.8, 0.6, 0.3)
    """For each dive, the weight of the earlier duals in those that are priced; from 0, below 1."""
    dived_trips: int = 500
    """Dives are repeated until they have seen so many trips, or one has lost nothing; 0 or more."""
    fixed_share: float = 0.7
    """Any block that is used this much is fixed together with the most used; above 0.5, up to 1."""
    tailing_km: float = 0.005
    """For each trip. Generation ends when five rounds have gained less; above 0."""
    undone: int = 20
    """The most choices that are undone in a dive; 0 or more."""


DIVING = DivingParameters()
WHOLE = 1e-3
"""A value so near a whole number is that number."""


def suits_diving(problem: SchedulingProblem, least_fleet: int) -> bool:
    is_small = len(problem.trips) <= min(DIVING.most_trips, DIVING.most_trips_a_bus * least_fleet)
    return bool(is_small and problem.electric.all() and (problem.top_up == NONE).all())


def dived_blocks(problem: SchedulingProblem, arrays: TripArrays, visit_km: float) -> Blocks | None:
    """None if some trip is in no block that was found, or the blocks cannot be parked."""
    graph, found = BlockGraph.of(problem, arrays, visit_km), []
    for smoothing in DIVING.smoothings[: max(DIVING.dived_trips // len(problem.trips), 1)]:
        dive = Dive(arrays, graph, empty_blocks(problem, 0).trip.shape[1], smoothing)
        if (paths := dive.run()) is None:
            return None
        found.append((sum(map(_cost, paths)), paths))
        if found[-1][0] < dive.relaxed_cost + WHOLE:
            break
    _, paths = min(found, key=lambda each: each[0])
    blocks = empty_blocks(problem, len(paths))
    for row, path in enumerate(paths):
        bus, size = blocks.buses[row], len(path) - 1
        bus["size"], bus["bus_type"] = size, path[0]["bus_type"]
        bus["home"], bus["first_visit"] = graph.homes[path[0]["tail"]], path[0]["station"]
        blocks.trip[row, :size], blocks.visit[row, :size] = graph.trip[path["head"][:-1]], path["station"][1:]
    parked = np.bincount(blocks.buses["home"], minlength=len(problem.parking))
    return blocks if (parked <= problem.parking).all() else None


def _cost(path: Any) -> float:
    return DIVING.bus_km + float(path["km"].sum())


class Dive:
    """The programme has a row for each node of the graph, and a last one for the fleet.

    Its first columns leave one trip uncovered, at the price of three buses. Each of the others is a path.
    """

    def __init__(self, arrays: TripArrays, graph: BlockGraph, longest: int, smoothing: float) -> None:
        self._arrays, self._graph, self._nodes = arrays, graph, len(graph.trip)
        self._open, self._paths = graph.trip != NONE, list[Any]()
        self._room = np.empty((self._nodes * len(graph.homes), longest + 2), np.int64)
        self._programme, self._least_fleet = GrowingProgramme(self._nodes + 1), 0
        self._programme.add(np.full(self._nodes + 1, 3 * DIVING.bus_km), csc_array(np.eye(self._nodes + 1)))
        self._forbidden, self._smoothing, self.relaxed_cost = set[bytes](), smoothing, 0.0

    def run(self) -> list[Any] | None:
        """The arcs of each block."""
        values, fixed, undone = self._solved(), list[Any](), 0
        self._least_fleet = math.ceil(self._fleet(values) - WHOLE)
        values = self._solved()
        self.relaxed_cost = self._programme.solve().objective
        while self._open.any():
            if not (chosen := self._most_used(values)):
                return None
            before = self._graph, self._open, self._least_fleet
            nodes = np.concatenate([path["head"][:-1] for path in chosen])
            self._graph, self._least_fleet = self._graph.without(nodes), self._least_fleet - len(chosen)
            self._open = self._open & ~np.isin(np.arange(self._nodes), nodes)
            values = self._solved()
            if self._fleet(values) > self._least_fleet + WHOLE and undone < DIVING.undone:
                self._graph, self._open, self._least_fleet = before
                self._forbidden.add(chosen[-1]["head"][:-1].tobytes())
                values, undone = self._solved(), undone + 1
            else:
                fixed += chosen
                self._forbidden.clear()
            self._least_fleet = max(self._least_fleet, math.ceil(self._fleet(values) - WHOLE))
        return fixed

    def _fleet(self, values: Floats) -> float:
        return float(values[self._nodes + 1 :].sum() + 3 * values[: self._nodes].sum())

    def _most_used(self, values: Floats) -> list[Any]:
        """The most used block, and the much used ones that share no trip with one before."""
        used, chosen, taken = values[self._nodes + 1 :], list[Any](), np.zeros(self._nodes, bool)
        for column in np.argsort(-used, kind="stable"):
            nodes = self._paths[column]["head"][:-1]
            if used[column] < (DIVING.fixed_share if chosen else WHOLE):
                break
            if not taken[nodes].any() and nodes.tobytes() not in self._forbidden:
                taken[nodes] = True
                chosen.append(self._paths[column])
        return chosen

    def _solved(self) -> Floats:
        """The values of the columns, once generating more gains little."""
        programme, first = self._programme, self._nodes + 1
        programme.require(np.r_[self._open, self._least_fleet])
        self._keep(np.array([self._open[path["head"][:-1]].all() for path in self._paths], dtype=bool))
        centre, costs = None, list[float]()
        while True:
            found = programme.solve()
            costs.append(found.objective)
            tails_off = len(costs) > 5 and costs[-6] - costs[-1] < DIVING.tailing_km * self._open.sum()
            if tails_off and self._fleet(found.values) < self._least_fleet + WHOLE:
                return found.values
            centre = found.duals if centre is None else found.duals + self._smoothing * (centre - found.duals)
            if not (
                paths := self._priced(centre, found.duals) or self._priced(centre := found.duals, centre)
            ):
                return found.values
            if len(self._paths) > 2 * (most := DIVING.kept_columns * self._nodes):
                self._keep(found.reduced_costs[first:] <= np.sort(found.reduced_costs[first:])[most])
            rows = [np.r_[path["head"][:-1], self._nodes] for path in paths]
            starts = np.cumsum([0, *map(len, rows)])
            matrix = csc_array((np.ones(starts[-1]), np.concatenate(rows), starts), shape=(first, len(rows)))
            programme.add(np.array(list(map(_cost, paths))), matrix)
            self._paths += paths

    def _priced(self, duals: Floats, true: Floats) -> list[Any]:
        """The cheapest paths at these `duals` that also gain at the `true` ones."""
        graph = self._graph
        costs = cheapest_paths(self._arrays, graph, duals[:-1], DIVING.bus_km - duals[-1], self._room)
        paths, uses = [], np.zeros(self._nodes)
        for row in self._room[np.argsort(costs, kind="stable")]:
            path = graph.arcs[row[: (row == NONE).argmax()][::-1]]
            nodes = path["head"][:-1]
            if uses[nodes].max() < DIVING.uses and _cost(path) < true[nodes].sum() + true[-1] - WHOLE:
                paths.append(path)
                uses[nodes] += 1
            if len(paths) == DIVING.columns:
                break
        return paths

    def _keep(self, kept: Any) -> None:
        self._programme.drop(self._nodes + 1 + np.flatnonzero(~kept))
        self._paths = [path for path, keep in zip(self._paths, kept, strict=True) if keep]
