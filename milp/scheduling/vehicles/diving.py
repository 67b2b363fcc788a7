"""Blocks by column generation and diving, for timetables in which a bus runs few trips.

There one exchange changes much of a block, and annealing stays well above the optimum. The linear programme
covers the trips with blocks, which pricing supplies. Its fleet is rounded up. Then its most used blocks are
fixed, a few at a time, and it is solved again for the other trips. A choice that would cost a bus is undone.

The blocks keep time and battery, but may need more piles or a longer night than there are. They are a start
for annealing, and no proven optimum.

Pricing finds the blocks of least reduced cost: shortest paths with the battery as a resource, by labels. The
nodes are the homes as sources, the trips in the order of time, and the homes again as sinks. An arc goes
straight from one to another or by way of a station, where the bus charges for as long as it can. A label is a
cost and a depth of discharge. Each node keeps the cheapest label in each of a few ranges of depth, so every
path found can be driven, and the best may be missed. Piles and the length of the night are not seen.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel, no_alloc_step
from milp.scheduling.vehicles.blocks import Blocks, TripArrays, empty_blocks
from milp.scheduling.vehicles.problem import DAY, EPS, NONE, SchedulingProblem
from milp.scheduling.vehicles.taper import DEPTH, RATE, depth_after
from milp.solvers.highs import GrowingProgramme

DEPTH_RANGES = 128
NEAREST_ARCS, WAIT_KM = 120, 0.2
"""A trip keeps so many arcs in and out: those of least km, with each minute of waiting at so many more."""
LEAST_GAIN = 1e-4
"""In km. A reduced cost counts as negative beyond this."""
ARC = np.dtype(
    [(name, "i4") for name in ("tail", "head", "station", "bus_type")]
    + [(name, "f8") for name in ("km", "minutes", "kwh_before", "kwh_after")]
)
"""The bus uses `kwh_before` on its way to the station, and `kwh_after` from there to the head's end."""
_LABEL = np.dtype([("cost", "f8"), ("depth", "f8"), ("arc", "i4"), ("parent", "i4")])


class BlockGraph(NamedTuple):
    homes: Ints
    trip: Ints
    """Of each node, or `NONE`."""
    arcs: Any
    """By head."""

    @classmethod
    def of(cls, problem: SchedulingProblem, arrays: TripArrays, visit_km: float) -> "BlockGraph":
        homes = np.flatnonzero((problem.parking > 0) & problem.serves.any(axis=0))
        order, none = np.argsort(problem.trips.start, kind="stable"), np.full(len(homes), NONE)
        trip, home = np.r_[none, order, none], np.r_[homes, 0 * order, homes]
        arcs = np.empty(_list_arcs(arrays, trip, home, problem.bus_type, np.empty(0, ARC)), ARC)
        _list_arcs(arrays, trip, home, problem.bus_type, arcs)
        arcs["km"] += visit_km * (arcs["station"] != NONE)
        tail, head = trip[arcs["tail"]], trip[arcs["head"]]
        waste = arcs["km"] + WAIT_KM * (problem.trips.start[head] - problem.ready[tail])
        waste[(tail == NONE) | (head == NONE)] = np.inf
        is_near = (_rank(arcs["tail"], waste) < NEAREST_ARCS) | (_rank(arcs["head"], waste) < NEAREST_ARCS)
        return cls(homes, trip, arcs[is_near | np.isinf(waste)])

    def without(self, nodes: Ints) -> "BlockGraph":
        return self._replace(
            arcs=self.arcs[~np.isin(self.arcs["tail"], nodes) & ~np.isin(self.arcs["head"], nodes)]
        )


def _rank(group: Ints, value: Floats) -> Ints:
    """Each value's place within its group, from 0."""
    order = np.lexsort((value, group))
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return rank


@kernel
def _list_arcs(arrays: TripArrays, trip: Ints, home: Ints, bus_type: Ints, arcs: Any) -> int:
    """Count the arcs, and write them if there is room. A station that another beats in all is left out."""
    count, homes, stations = 0, (trip == NONE).sum() // 2, len(arrays.station_place)
    ways = np.empty(stations + 1, ARC)
    for head in range(homes, len(trip)):
        for tail in range(min(head, len(trip) - homes)):
            first, second = trip[tail], trip[head]
            if first == NONE and second == NONE:
                continue
            one, other = (second if first == NONE else first), (first if second == NONE else second)
            at_home = home[tail] if first == NONE else home[head] if second == NONE else NONE
            if bus_type[one] != bus_type[other] or (at_home != NONE and not arrays.serves[one, at_home]):
                continue
            found = _ways(arrays, first, second, at_home, bus_type[one], ways)
            for way in ways[:found]:
                if not _is_beaten(arrays, way, ways[:found]):
                    way.tail, way.head, way.bus_type = tail, head, bus_type[one]
                    if len(arcs):
                        arcs[count] = way
                    count += 1
    return count


@no_alloc_step
def _ways(arrays: TripArrays, first: int, second: int, home: int, bus_type: int, ways: Any) -> int:
    """Write the ways from one trip to another, either of which may be `NONE` for the `home`. Count them."""
    trips, drives, factor = arrays.trips, arrays.drives, arrays.bus_types[bus_type].energy_factor
    here = arrays.station_place[home] if first == NONE else trips[first].destination
    there = arrays.station_place[home] if second == NONE else trips[second].origin
    free = -DAY if first == NONE else trips[first].ready
    due = 3 * DAY if second == NONE else trips[second].start
    kwh = 0.0 if second == NONE else trips[second].kwh
    if not free + drives[here, there].minutes <= due + EPS:
        return 0
    way, count = ways[0], 1
    way.station, way.km, way.minutes = NONE, drives[here, there].km, 0.0
    way.kwh_before, way.kwh_after = 0.0, factor * drives[here, there].kwh + kwh
    for station in range(len(arrays.station_place)):
        to, on = drives[here, arrays.station_place[station]], drives[arrays.station_place[station], there]
        served = (first == NONE or arrays.serves[first, station]) and (
            second == NONE or arrays.serves[second, station]
        )
        if not (served and arrays.by_day[station] and station != home and to.km + on.km < np.inf):
            continue
        minutes = math.floor(due - on.minutes + EPS) - math.ceil(free + to.minutes - EPS)
        if second == NONE:
            minutes = math.ceil(factor * on.kwh / arrays.curves[bus_type, station, -1, RATE])
        if minutes >= arrays.shortest_visit or home != NONE:
            way, count = ways[count], count + 1
            way.station, way.km, way.minutes = station, to.km + on.km, minutes
            way.kwh_before, way.kwh_after = factor * to.kwh, factor * on.kwh + kwh
    return count


@no_alloc_step
def _is_beaten(arrays: TripArrays, way: Any, ways: Any) -> bool:
    if way.station == NONE:
        return False
    rates = arrays.curves[0, :, -1, RATE]
    for other in ways[1:]:
        nearer = other.kwh_before <= way.kwh_before and other.kwh_after <= way.kwh_after and other.km < way.km
        if nearer and rates[other.station] >= rates[way.station]:
            return True
    return False


@no_alloc_step
def _depth_beyond(arrays: TripArrays, arc: Any, depth: float) -> float:
    """Infinite if the battery does not last. Charging is as in `blocks.charge`."""
    usable = arrays.bus_types[arc.bus_type].usable + EPS
    depth += arc.kwh_before
    if depth > usable:
        return np.inf
    if arc.station != NONE:
        curve = arrays.curves[arc.bus_type, arc.station]
        if curve[-1, DEPTH] > 0:
            depth = depth_after(curve, depth, arc.minutes)
        else:
            most = math.floor(depth / curve[-1, RATE] + EPS) if arrays.minutes_are_alike else np.inf
            depth = max(depth - min(arc.minutes, most) * curve[-1, RATE], 0.0)
    return depth + arc.kwh_after if depth + arc.kwh_after <= usable else np.inf


@kernel
def cheapest_paths(
    arrays: TripArrays, graph: BlockGraph, prize: Floats, bus_km: float, paths: Ints
) -> Floats:
    """For each home and last trip, the cheapest block whose km and `bus_km` are below its nodes' `prize`.

    Writes their arcs, last first and then `NONE`, into the rows of `paths`. Returns their reduced costs.
    """
    arcs, nodes, homes = graph.arcs, len(graph.trip), len(graph.homes)
    labels, count = np.empty((nodes, DEPTH_RANGES + 1), _LABEL), np.zeros(nodes, np.int64)
    costs, found, to_go = np.empty(len(paths)), 0, np.empty(nodes)
    for home in range(homes):
        sink = nodes - homes + home
        to_go[:], to_go[sink] = np.inf, 0.0
        for at in range(len(arcs) - 1, -1, -1):  # without the battery, which bounds what a label can reach
            arc = arcs[at]
            to_go[arc.tail] = min(to_go[arc.tail], arc.km - prize[arc.head] + to_go[arc.head])
        count[:], count[home] = 0, 1
        labels[home, 0].cost, labels[home, 0].depth = bus_km, 0.0
        for node in range(homes, nodes):
            for depths in range(DEPTH_RANGES + 1):
                labels[node, depths].cost = np.inf
        ended = NONE
        for at in range(len(arcs)):
            arc = arcs[at]
            step, usable = arc.km - prize[arc.head], arrays.bus_types[arc.bus_type].usable
            for parent in range(count[arc.tail]):
                cost = labels[arc.tail, parent].cost + step
                if cost + to_go[arc.head] > -LEAST_GAIN:
                    break
                depth = _depth_beyond(arrays, arc, labels[arc.tail, parent].depth)
                if depth == np.inf:
                    continue
                if arc.head == sink:
                    if ended != arc.tail:
                        ended, costs[found] = arc.tail, np.inf
                        found += 1
                    if cost < costs[found - 1]:
                        costs[found - 1] = cost
                        _trace(graph, labels, at, parent, paths[found - 1])
                    break
                label = labels[arc.head, int(DEPTH_RANGES * depth / usable)]
                if cost < label.cost:
                    label.cost, label.depth, label.arc, label.parent = cost, depth, at, parent
            if at + 1 == len(arcs) or arcs[at + 1].head != arc.head:
                count[arc.head] = _keep_undominated(labels[arc.head])
    return costs[:found]


@no_alloc_step
def _keep_undominated(labels: Any) -> int:
    """From one for each range of depth, to those that no other beats, the cheapest first. Counts them."""
    count = 0
    for at in range(len(labels)):
        if labels[at].cost < (labels[count - 1].cost if count else np.inf):
            labels[count], count = labels[at], count + 1
    for at in range(count // 2):
        one, other = labels[at], labels[count - 1 - at]
        one.cost, other.cost = other.cost, one.cost
        one.depth, other.depth = other.depth, one.depth
        one.arc, other.arc = other.arc, one.arc
        one.parent, other.parent = other.parent, one.parent
    return count


@no_alloc_step
def _trace(graph: BlockGraph, labels: Any, at: int, parent: int, path: Ints) -> None:
    arcs, path[0], length = graph.arcs, at, 1
    label = labels[arcs[at].tail, parent]
    while arcs[path[length - 1]].tail >= len(graph.homes):
        path[length], length = label.arc, length + 1
        if arcs[label.arc].tail >= len(graph.homes):
            label = labels[arcs[label.arc].tail, label.parent]
    path[length] = NONE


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
    """Dives are repeated until they have seen so many trips times the effort, or one has lost nothing; 0 or
    more."""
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


def dived_blocks(
    problem: SchedulingProblem, arrays: TripArrays, visit_km: float, effort: float
) -> Blocks | None:
    """None if some trip is in no block that was found, or the blocks cannot be parked."""
    graph, found = BlockGraph.of(problem, arrays, visit_km), []
    for smoothing in DIVING.smoothings[: max(int(effort * DIVING.dived_trips / len(problem.trips)), 1)]:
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
