"""Generated bus lines and their timetable: a randomised greedy construction for transit network design.

It takes the urban form, roads and zones. Lines are added one at a time, each the best of a sample of
shortest paths through a waypoint: first by how little it violates the limits on length and circuity, then
by the unserved demand that it covers. Every line is a simple path off the expressway. The limits are
soft, and the network is plausible, not optimal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from ebusdata.generating.roads import StreetNetwork
from ebusdata.generating.urban_form import GeneratedZones, UrbanForm, to_degrees
from ebusdata.geography.polylines import point_at
from ebusdata.graphs import tree_path

ROLES = ("cross-town", "radial", "feeder", "radial", "cross-town")
STOP_SPACING_KM = 0.5
FIRST_HOUR = 6
PROFILE = (0.85, 1.35, 1.35, 1.0, *[0.9] * 5, 0.95, 1.1, 1.35, 1.3, 0.9, 0.7, 0.55)
"""Frequency in each hour from the first, relative to the line's usual one."""
USUAL_FREQUENCY = (4.3, 9.0)
"""Departures an hour of the line with the smallest catchment, and of that with the largest."""
MIN_FREQUENCY, MAX_FREQUENCY = 3, 12


@dataclass(frozen=True)
class LineDesignParams:
    """How candidate lines are drawn and scored."""

    min_km: float = 10.0
    """Of a line, or the city's diameter if that is less. Above 0."""
    max_km: float = 25.0
    """Above `min_km`."""
    max_circuity: float = 1.6
    """A line's length over the distance between its terminals. At least 1."""
    walk_km: float = 0.5
    """A line serves the junctions this near to it. Above 0."""
    left_unserved: float = 0.4
    """The share of a place's demand that is left once a line passes it. 0 to 1: above 0, lines share
    corridors."""
    base_activity: float = 0.02
    """Added at every junction, as a share of the mean. Above 0."""
    waypoints: int = 8
    """Drawn for each line. At least 1."""
    ends_per_waypoint: int = 12
    """Far terminals drawn for each of those. At least 1."""
    waypoint_km: float = 9.0
    """The farthest that a waypoint lies from a radial's or feeder's start. Several blocks at least."""
    terminal_km: float = 12.0
    """The farthest that a drawn terminal lies from the waypoint. Likewise."""
    shared_terminal_chance: float = 0.5
    """That a cross-town line starts where an earlier line ends. 0 to 1."""
    arterial_impedance: float = 0.75
    """The cost of a km of arterial, relative to a collector. Above 0, up to 1."""
    demand_exponent: float = 0.35
    """A road's cost falls with its unserved demand to this power. 0 to 1."""
    length_exponent: float = 0.6
    """A line scores the demand that it serves over its length to this power. 0 to 1."""


LINES = LineDesignParams()


@dataclass(frozen=True, eq=False)
class GeneratedLine:
    role: str
    path: Ints
    """Junctions in driving order, none twice."""
    catchment: float
    """People and jobs within a walk."""


def design_lines(
    form: UrbanForm, roads: StreetNetwork, zones: GeneratedZones, count: int, rng: np.random.Generator
) -> list[GeneratedLine]:
    activity = _activity_at_junctions(roads, zones)
    within_walk = KDTree(roads.junctions).query_ball_point(roads.junctions, LINES.walk_km)
    shortest_km = min(LINES.min_km, 2 * form.radius_km)
    unserved = activity.copy()
    lines: list[GeneratedLine] = []
    for role in islice(cycle(ROLES), count):
        paths = _candidates(role, form, roads, unserved, lines, rng)
        path = max(paths, key=lambda path: _score(path, roads, unserved, shortest_km))
        if len(path) < 2:
            raise RuntimeError(f"No candidate for line {len(lines) + 1} has two junctions.")
        served = np.unique(np.concatenate(within_walk[path]))
        unserved[served] *= LINES.left_unserved
        lines.append(GeneratedLine(role, path, float(activity[served].sum())))
    return lines


def _activity_at_junctions(roads: StreetNetwork, zones: GeneratedZones) -> Floats:
    """Each zone's people and jobs, shared among the junctions nearest to it. No junction has none."""
    nearest = roads.nearest(zones.centroids, 4)
    activity = np.bincount(nearest.ravel(), np.repeat(zones.activity / 4, 4), len(roads.junctions))
    return activity + LINES.base_activity * activity.mean()


def _candidates(
    role: str,
    form: UrbanForm,
    roads: StreetNetwork,
    unserved: Floats,
    lines: list[GeneratedLine],
    rng: np.random.Generator,
) -> Iterator[Ints]:
    """Paths from a terminal through a waypoint to somewhere unserved.

    A radial starts at the main centre and a feeder at a sub-centre. A cross-town line runs through a centre,
    and may start where an earlier line ends.
    """
    hubs = roads.nearest(form.centres)
    graph = _bus_graph(roads, unserved)

    def near(junction: int, km: float, count: int) -> Ints:
        distance = np.linalg.norm(roads.junctions - roads.junctions[junction], axis=1)
        weight = np.sqrt(unserved) * distance * (distance < km)
        return rng.choice(len(weight), count, p=weight / weight.sum())

    for _ in range(LINES.waypoints):
        if role == "cross-town":
            waypoint = rng.choice(hubs, p=form.strength / form.strength.sum())
            shares_terminal = lines and rng.random() < LINES.shared_terminal_chance
            start = (
                lines[rng.integers(len(lines))].path[-1]
                if shares_terminal
                else near(waypoint, LINES.terminal_km, 1)[0]
            )
        else:
            start = _radial_terminal(roads, len(lines), rng) if role == "radial" else rng.choice(hubs[1:])
            waypoint = near(start, LINES.waypoint_km, 1)[0]
        before = dijkstra(graph, directed=False, indices=waypoint, return_predecessors=True)[1]
        for end in near(waypoint, LINES.terminal_km, LINES.ends_per_waypoint):
            yield _join(tree_path(before, waypoint, start), tree_path(before, waypoint, end))


def _radial_terminal(roads: StreetNetwork, lines_so_far: int, rng: np.random.Generator) -> int:
    """One of the main centre's terminals, which grow in number and spread with the network."""
    by_distance = np.argsort(np.linalg.norm(roads.junctions, axis=1))
    return int(rng.choice(by_distance[::12][: 1 + lines_so_far // 6]))


def _bus_graph(roads: StreetNetwork, unserved: Floats) -> csr_array:
    """Buses prefer arterials and unserved people, and keep off the expressway, which has no stops."""
    attraction = (0.5 + unserved[roads.ends].mean(axis=1) / unserved.mean()) ** LINES.demand_exponent
    impedance = np.select(
        [roads.facility == "expressway", roads.facility == "arterial"], [np.inf, LINES.arterial_impedance], 1
    )
    return roads.graph(roads.km * impedance / attraction)


def _join(first: Ints, second: Ints) -> Ints:
    """Two paths from one root as a single path, without the stretch that both would drive."""
    shared = len(set(first) & set(second))
    return np.r_[first[shared - 1 :][::-1], second[shared:]]


def _score(path: Ints, roads: StreetNetwork, unserved: Floats, shortest_km: float) -> tuple[float, float]:
    """Fairly straight paths of a proper length come first, then those that serve most for their length."""
    if len(path) < 2:
        return -np.inf, 0.0
    km = roads.km_along(path)[-1]
    straight_km = float(np.linalg.norm(roads.junctions[path[0]] - roads.junctions[path[-1]]))
    violation_km = max(shortest_km - km, km - LINES.max_km, km - LINES.max_circuity * straight_km, 0.0)
    return -violation_km, unserved[path].sum() / km**LINES.length_exponent


@dataclass(frozen=True, eq=False)
class GeneratedRoute:
    """One direction of a line."""

    route_id: str
    name: str
    path: Ints
    stop_ids: list[str]
    stop_km: Floats
    frequency: Ints
    """In each hour of `PROFILE`."""


def schedule_lines(
    lines: list[GeneratedLine], roads: StreetNetwork, max_frequency: int | None, rng: np.random.Generator
) -> list[GeneratedRoute]:
    """Both directions of every line. They share their stops and their timetable."""
    percentile = (pd.Series([line.catchment for line in lines]).rank().to_numpy() - 0.5) / len(lines)
    usual_frequency = np.interp(percentile, (0, 1), USUAL_FREQUENCY)
    routes = []
    for number, (line, usual) in enumerate(zip(lines, usual_frequency, strict=True), 1):
        peakedness = rng.uniform(0.7, 1.2)
        frequency = np.round(usual * np.array(PROFILE) ** peakedness).astype(int)
        frequency = frequency.clip(MIN_FREQUENCY, max_frequency or MAX_FREQUENCY)
        km = _stop_km(roads.km_along(line.path)[-1], rng)
        inner = [f"L{number}-{k}" for k in range(1, len(km) - 1)]
        stops = [f"T{line.path[0] + 1}", *inner, f"T{line.path[-1] + 1}"]
        name = f"Line {number} ({line.role})"
        back = line.path[::-1], stops[::-1], km[-1] - km[::-1]
        routes.append(GeneratedRoute(f"{number}A", f"{name} out", line.path, stops, km, frequency))
        routes.append(GeneratedRoute(f"{number}B", f"{name} back", *back, frequency))
    return routes


def _stop_km(length_km: float, rng: np.random.Generator) -> Floats:
    gaps = rng.uniform(0.88, 1.12, max(1, round(length_km / STOP_SPACING_KM)))
    return np.r_[0.0, gaps.cumsum()] * length_km / gaps.sum()


def route_table(routes: list[GeneratedRoute]) -> pd.DataFrame:
    table = pd.DataFrame([(route.route_id, route.name) for route in routes], columns=["route_id", "name"])
    return table.assign(off_map_km=0.0, off_map_minutes=0.0)


def route_link_table(routes: list[GeneratedRoute], links: pd.DataFrame) -> pd.DataFrame:
    steps = pd.concat(
        pd.DataFrame(
            {"route_id": route.route_id, "from_node_id": route.path[:-1], "to_node_id": route.path[1:]}
        )
        for route in routes
    )
    ends = ["from_node_id", "to_node_id"]
    steps[ends] = (steps[ends] + 1).astype(str)
    return steps.merge(links, on=ends, how="left", validate="many_to_one")[["route_id", "link_id"]]


def stop_table(routes: list[GeneratedRoute], roads: StreetNetwork) -> pd.DataFrame:
    places = [point_at(roads.junctions[route.path], route.stop_km) for route in routes]
    longitude, latitude = to_degrees(np.vstack(places)).T
    return pd.DataFrame(
        {
            "route_id": [route.route_id for route in routes for _ in route.stop_ids],
            "stop_id": [stop_id for route in routes for stop_id in route.stop_ids],
            "x_coord": longitude,
            "y_coord": latitude,
            "km": np.concatenate([route.stop_km for route in routes]).round(4),
        }
    )


def frequency_table(routes: list[GeneratedRoute]) -> pd.DataFrame:
    rows = [
        (route.route_id, hour, float(frequency))
        for route in routes
        for hour, frequency in enumerate(route.frequency, FIRST_HOUR)
    ]
    return pd.DataFrame(rows, columns=["route_id", "hour", "frequency"])
