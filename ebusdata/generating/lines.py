"""Generated bus lines, laid one by one where people are least served so far."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from ebusdata.generating.roads import Roads
from ebusdata.generating.urban_form import Ground
from ebusdata.generating.zones import Zones

ROLES = ("cross-town", "radial", "feeder", "radial", "cross-town")
SHORTEST_KM, LONGEST_KM = 10.0, 25.0
MAX_CIRCUITY = 1.6
WALK_KM = 0.5
LEFT_UNSERVED = 0.4
"""What is left of a place's claim on new lines once a line passes it. Above zero, lines share corridors."""
WAYPOINTS, ENDS_PER_WAYPOINT = 8, 12


@dataclass(frozen=True, eq=False)
class Line:
    role: str
    path: Ints
    """Junctions in driving order, none twice."""
    catchment: float
    """People and jobs within a walk."""


def lay_lines(ground: Ground, roads: Roads, zones: Zones, count: int, rng: np.random.Generator) -> list[Line]:
    activity = _activity_at_junctions(roads, zones)
    within_walk = KDTree(roads.junctions).query_ball_point(roads.junctions, WALK_KM)
    shortest_km = min(SHORTEST_KM, 2 * ground.radius_km)
    unserved = activity.copy()
    lines: list[Line] = []
    for role in islice(cycle(ROLES), count):
        paths = _candidates(role, ground, roads, unserved, lines, rng)
        path = max(paths, key=lambda path: _merit(path, roads, unserved, shortest_km))
        served = np.unique(np.concatenate(within_walk[path]))
        unserved[served] *= LEFT_UNSERVED
        lines.append(Line(role, path, float(activity[served].sum())))
    return lines


def _activity_at_junctions(roads: Roads, zones: Zones) -> Floats:
    """Each zone's people and jobs, shared among the junctions nearest to it. No junction has none."""
    nearest = roads.nearest(zones.centroids, 4)
    activity = np.bincount(nearest.ravel(), np.repeat(zones.activity / 4, 4), len(roads.junctions))
    return activity + 0.02 * activity.mean()


def _candidates(
    role: str, ground: Ground, roads: Roads, unserved: Floats, lines: list[Line], rng: np.random.Generator
) -> Iterator[Ints]:
    """Paths from a terminal through a waypoint to somewhere unserved.

    A radial starts at the main centre and a feeder at a sub-centre. A cross-town line runs through a centre,
    and half the time starts where an earlier line ends.
    """
    hubs = roads.nearest(ground.centres)
    graph = _bus_graph(roads, unserved)

    def near(junction: int, km: float, count: int) -> Ints:
        distance = np.linalg.norm(roads.junctions - roads.junctions[junction], axis=1)
        weight = np.sqrt(unserved) * distance * (distance < km)
        return rng.choice(len(weight), count, p=weight / weight.sum())

    for _ in range(WAYPOINTS):
        if role == "cross-town":
            waypoint = rng.choice(hubs, p=ground.strength / ground.strength.sum())
            shares_terminal = lines and rng.random() < 0.5
            start = lines[rng.integers(len(lines))].path[-1] if shares_terminal else near(waypoint, 12, 1)[0]
        else:
            start = _radial_terminal(roads, len(lines), rng) if role == "radial" else rng.choice(hubs[1:])
            waypoint = near(start, 9, 1)[0]
        before = dijkstra(graph, directed=False, indices=waypoint, return_predecessors=True)[1]
        for end in near(waypoint, 12, ENDS_PER_WAYPOINT):
            yield _join(_trace(before, start), _trace(before, end))


def _radial_terminal(roads: Roads, lines_so_far: int, rng: np.random.Generator) -> int:
    """One of the main centre's terminals, which grow in number and spread with the network."""
    by_distance = np.argsort(np.linalg.norm(roads.junctions, axis=1))
    return int(rng.choice(by_distance[::12][: 1 + lines_so_far // 6]))


def _bus_graph(roads: Roads, unserved: Floats) -> csr_array:
    """Buses lean towards arterials and unserved people, and keep off the expressway, which has no stops."""
    pull = (0.5 + unserved[roads.ends].mean(axis=1) / unserved.mean()) ** 0.35
    reluctance = np.select([roads.facility == "expressway", roads.facility == "arterial"], [np.inf, 0.75], 1)
    return roads.graph(roads.km * reluctance / pull)


def _trace(before: Ints, junction: int) -> list[int]:
    """From `junction` to the root of a shortest-path tree."""
    path = [junction]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return path


def _join(first: list[int], second: list[int]) -> Ints:
    """Two paths to one root as a single path, without the stretch that both would drive."""
    shared = len(set(first) & set(second))
    return np.array(first[: len(first) - shared + 1] + second[: len(second) - shared][::-1])


def _merit(path: Ints, roads: Roads, unserved: Floats, shortest_km: float) -> tuple[float, float]:
    """Fairly straight paths of a proper length come first, then those that serve most for their length."""
    if len(path) < 2:
        return -np.inf, 0.0
    km = roads.km_along(path)[-1]
    crow_km = float(np.linalg.norm(roads.junctions[path[0]] - roads.junctions[path[-1]]))
    misfit_km = max(shortest_km - km, km - LONGEST_KM, km - MAX_CIRCUITY * crow_km, 0.0)
    return -misfit_km, unserved[path].sum() / km**0.6
