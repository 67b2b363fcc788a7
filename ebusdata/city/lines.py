"""A city's lines: the closed cycles of routes that one pool of buses runs.

They are a minimum-cost cycle cover, found as an assignment of a successor to each route. A route may follow
one that ends where it starts and has a like service, or it may follow itself after an empty return. The
cost is the day's wasted km. Each cycle is then cut wherever it closes, since the buses of a station are
pooled anyway and short cycles leave a plan most freedom. Last, a variant that replaces a route in some hours
joins that route's line. Every route is in exactly one line.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.city.city import City
from ebusdata.geography.earth import XY, Plane, middle_of


@dataclass(frozen=True)
class LineParams:
    """Which routes may follow each other, and which are preferred."""

    terminal_km: float = 0.5
    """Ends this near each other are one terminal. Above 0."""
    loop_share: float = 0.25
    """A route within one terminal is a loop if its ends are within this share of its length. 0 to 1."""
    related_gap_share: float = 0.5
    """Routes of one feed route, or of one block, may be joined by an empty drive of this share of the
    longer of their own empty returns. 0 to 1."""
    block_share: float = 0.5
    """Blocks relate two routes if this share of the first one's trips go on as the second. 0 to 1."""
    window_hours: int = 2
    """Departures this many hours apart still count as like service. 0 to 11."""
    least_balance: float = 0.4
    """Related routes need this ratio of their daily departures, the fewer over the more. 0 to 1."""
    least_likeness: float = 0.7
    """Others need this overlap of their hourly departures, as a share of the union. 0 to 1."""
    stranger_cost: float = 0.1
    """Share of a route's km charged for a successor from another feed route, and again for one that its
    blocks do not use. 0 to 0.5, or an empty return would be cheaper."""
    length_cost: float = 0.01
    """Share of the difference in length that is charged, to break ties. Well below `stranger_cost`."""


LINES = LineParams()

Costs = dict[tuple[int, int], float]
"""By route and possible successor: km wasted in a day."""


def route_km(city: City) -> Floats:
    """`(routes,)` the length of a trip, on the map and off it."""
    lengths = city.route_links["link_id"].map(city.links.set_index("link_id")["length"])
    on_map = lengths.groupby(city.route_links["route_id"]).sum().reindex(city.routes["route_id"])
    return on_map.to_numpy() + city.routes["off_map_km"].to_numpy()


def route_ends(city: City) -> tuple[Floats, Floats]:
    """`(routes, 2)` longitude and latitude where each route starts, and where it ends.

    These are the commonest ends of its `trips`, even off the map, or else its outer stops on the map.
    """
    ends = []
    for side, keep in (("from", "first"), ("to", "last")):
        places = city.route_stops.drop_duplicates("route_id", keep=keep)[["route_id", *XY]]
        if city.trips is not None:
            counts = city.trips[["route_id", f"{side}_x", f"{side}_y"]].value_counts(sort=False)
            commonest = counts.sort_values(ascending=False, kind="stable").index
            places = pd.concat([commonest.to_frame(name=["route_id", *XY]), places])
        places = places.drop_duplicates("route_id").set_index("route_id")
        ends.append(places.loc[city.routes["route_id"]].to_numpy(dtype=float))
    return ends[0], ends[1]


def block_connections(trips: pd.DataFrame | None) -> pd.DataFrame:
    """`route_id,next_route_id,minutes,next_trip` of each trip that another follows in its block.

    That leaves so many `minutes` later. The index and `next_trip` are labels of `trips`.
    """
    if trips is None or "block_id" not in trips:
        return pd.DataFrame({"route_id": [], "next_route_id": [], "minutes": [], "next_trip": []})
    trips = trips[trips["block_id"] != ""].sort_values("start_minute", kind="stable")
    trips = trips.assign(label=trips.index)
    following = trips.groupby("block_id")[["route_id", "start_minute", "label"]].shift(-1)
    minutes = following["start_minute"] - trips["end_minute"]
    pairs = trips[["route_id"]].assign(
        next_route_id=following["route_id"], minutes=minutes, next_trip=following["label"]
    )
    return pairs[minutes >= 0].astype({"next_trip": int})


def find_lines(city: City) -> pd.DataFrame:
    """`line_id,route_id`, in running order. A line starts at its most shared terminal."""
    ends = route_ends(city)
    plane = Plane(middle_of(ends[0]))
    start, end = map(plane.to_km, ends)
    km, families = route_km(city), _families(city.routes).to_numpy()
    loop = np.linalg.norm(end - start, axis=1) <= np.minimum(LINES.terminal_km, LINES.loop_share * km)
    costs = _costs(city, families, start, end, km, loop)
    routes, successors = np.array(list(costs)).T.astype(np.int32)
    # In whole metres from 1: the solver drops zeros, and may cycle on fractions.
    weights = csr_array((np.round(1000 * np.array(list(costs.values()))) + 1, (routes, successors)))
    successor = min_weight_full_bipartite_matching(weights)[1]
    shared = KDTree(start).query_ball_point(start, LINES.terminal_km, return_length=True)
    lines = []
    cycles = [part for whole in _cycles(successor) for part in _cut(whole, costs, shared)]
    for cycle in sorted(cycles, key=min):
        first = cycle.index(min(cycle, key=lambda route: (-shared[route], route)))
        lines.append(cycle[first:] + cycle[:first])
    lines = _with_substitutes(lines, families, start, end, km, loop, city.today.frequency)
    line_ids = np.repeat(_line_ids(families, lines), [len(line) for line in lines])
    route_ids = city.routes["route_id"].to_numpy()[np.concatenate(lines)]
    return pd.DataFrame({"line_id": line_ids, "route_id": route_ids}, dtype="str")


def _families(routes: pd.DataFrame) -> pd.Series:
    """The feed's route of each route, guessed from its id where the city does not say."""
    guessed = routes["route_id"].str.replace(r"(.)_+[01]$|^(\d+)[AB]$", r"\1\2", regex=True)
    stated = routes.get("feed_route_id", guessed)
    return stated.where(stated.fillna("") != "", guessed)


def _costs(city: City, families: np.ndarray, start: Floats, end: Floats, km: Floats, loop: Bools) -> Costs:
    frequency = city.today.frequency
    departures, family = frequency.sum(axis=1), pd.factorize(families)[0]
    onward = _block_shares(city)
    near = KDTree(end).sparse_distance_matrix(KDTree(start), LINES.terminal_km, output_type="ndarray")
    members = pd.DataFrame({"family": family, "route": np.arange(len(family))})
    siblings = members.merge(members, on="family")[["route_x", "route_y"]].to_numpy().T
    a, b = np.unique(np.hstack([[near["i"], near["j"]], siblings, onward.nonzero()]), axis=1)

    gap, empty_return = np.linalg.norm(end[a] - start[b], axis=1), np.linalg.norm(end - start, axis=1)
    share, likeness = onward[a, b], _likeness(frequency, a, b)
    related = (family[a] == family[b]) | (share >= LINES.block_share)
    reach = related * LINES.related_gap_share * np.maximum(empty_return[a], empty_return[b])
    balance = np.minimum(departures[a], departures[b]) / np.maximum(departures[a], departures[b]).clip(1e-9)
    alike = (related & (balance >= LINES.least_balance)) | (likeness >= LINES.least_likeness)
    allowed = alike & (gap <= np.maximum(reach, LINES.terminal_km))
    strangeness = (family[a] != family[b]) + (1 - share) * (onward.sum(axis=1)[a] > 0)
    mismatch = empty_return[a] * (LINES.stranger_cost * strangeness + (1 - likeness) / 2)
    cost = departures[a] * (gap + (a != b) * (mismatch + LINES.length_cost * np.abs(km[a] - km[b])))
    kept = (allowed & ~loop[a] & ~loop[b]) | (a == b)
    return dict(zip(zip(a[kept].tolist(), b[kept].tolist(), strict=True), cost[kept].tolist(), strict=True))


def _block_shares(city: City) -> csr_array:
    """`(routes, routes)`: of the trips after which a route's buses go on, the share for each next route."""
    connections, ids = block_connections(city.trips), pd.Index(city.route_ids)
    a, b = ids.get_indexer(connections["route_id"]), ids.get_indexer(connections["next_route_id"])
    return csr_array((1 / np.bincount(a)[a], (a, b)), shape=(len(ids), len(ids)))


def _likeness(frequency: Floats, a: Ints, b: Ints) -> Floats:
    """The weighted Jaccard index of two routes' departures, each spread over the hours around it."""
    shifts = range(-LINES.window_hours, LINES.window_hours + 1)
    spread = np.sum([np.roll(frequency, shift, axis=1) for shift in shifts], axis=0)
    common = sum(np.minimum(hour[a], hour[b]) for hour in spread.T)
    total = spread.sum(axis=1)
    return common / np.maximum(total[a] + total[b] - common, 1e-9)


def _cycles(successor: Ints) -> Iterator[list[int]]:
    left = dict(enumerate(successor.tolist()))
    for first in range(len(successor)):
        cycle, route = [], first
        while route in left:
            cycle.append(route)
            route = left.pop(route)
        if cycle:
            yield cycle


def _cut(whole: list[int], costs: Costs, shared: Ints) -> Iterator[list[int]]:
    """The parts of a cycle. While any two routes can exchange successors, those at the busiest hub do."""
    waiting = [whole]
    while waiting:
        cycle = waiting.pop()
        after = cycle[1:] + cycle[:1]
        steps = [costs[step] for step in zip(cycle, after, strict=True)]
        cuts = [
            (
                -shared[after[i]],
                costs[cycle[i], after[j]] + costs[cycle[j], after[i]] - steps[i] - steps[j],
                i,
                j,
            )
            for i, j in combinations(range(len(cycle)), 2)
            # A loop is a line of its own already, so no cut may leave a single route.
            if 1 < j - i < len(cycle) - 1 and (cycle[i], after[j]) in costs and (cycle[j], after[i]) in costs
        ]
        if cuts:
            *_, i, j = min(cuts)
            waiting += [cycle[i + 1 : j + 1], cycle[j + 1 :] + cycle[: i + 1]]
        else:
            yield cycle


def _line_ids(families: np.ndarray, lines: list[list[int]]) -> list[str]:
    """The feed routes of each line, joined by `+`, and numbered from the second line that has the same."""
    ids: dict[str, None] = {}
    for line in lines:
        name = unique = "+".join(dict.fromkeys(families[line]))
        number = 1
        while unique in ids:
            number += 1
            unique = f"{name}_{number}"
        ids[unique] = None
    return list(ids)


def _with_substitutes(
    lines: list[list[int]],
    families: np.ndarray,
    start: Floats,
    end: Floats,
    km: Floats,
    loop: Bools,
    frequency: Floats,
) -> list[list[int]]:
    """`lines` hold routes in running order. The arrays are by route, and the ends are in km on a plane."""
    running = frequency > 0
    # Each line as its places in the cycle, each place with the routes that take turns in it.
    cycles = [[[route] for route in line] for line in lines]
    hosts: dict[object, list[tuple[list[list[int]], list[int]]]] = {}
    for cycle in cycles:
        for place in cycle if len(cycle) > 1 or loop[cycle[0][0]] else ():
            hosts.setdefault(families[place[0]], []).append((cycle, place))

    def even_km(routes: list[int]) -> float:
        total = 0.0
        for hour in np.flatnonzero(running[routes].any(axis=0)):
            now = np.array(routes)[running[routes, hour]]
            empty = np.linalg.norm(end[now] - start[np.roll(now, -1)], axis=1)
            total += frequency[now, hour].max() * (km[now] + empty).sum()
        return total

    def apart(route: int, first: Floats, last: Floats) -> float:
        return float(np.linalg.norm(start[route] - first) + np.linalg.norm(end[route] - last))

    for own in sorted((c for c in cycles if len(c) == 1), key=lambda c: -frequency[c[0][0]].sum()):
        route, options = own[0][0], []
        for number, (cycle, place) in enumerate(hosts.get(families[route], ()) if len(own[0]) == 1 else ()):
            main = place[0]
            same_way = apart(route, start[main], end[main]) <= apart(route, end[main], start[main]) + 1e-6
            if cycle and cycle is not own and same_way and not (running[place] & running[route]).any():
                before = [member for each in cycle for member in each]
                after = [member for each in cycle for member in each + [route] * (each is place)]
                added = even_km(after) - even_km(before) - even_km([route])
                options.append((round(added, 6), apart(route, start[main], end[main]), number))
        if options and min(options)[0] <= 0:
            hosts[families[route]][min(options)[2]][1].append(route)
            own.clear()
    return [[route for place in cycle for route in place] for cycle in cycles if cycle]
