"""Splitting a feed's routes into their directions, and those into short turns and branches.

Directions are found by a sign test: each stop of a pattern is paired with the nearest on the route's main
pattern, and one whose steps mostly go backwards along that runs the other way. The two ways take the
`direction_id` that most of their trips state. Where the test is unclear the stated direction holds. A new id
never repeats one of the feed's.

The stop patterns of a direction are clustered greedily, the commonest first (leader clustering). A pattern
joins the nearest leader if it is slight or rare, has no stop that would be lost, and leaves the direction's
daily km within a tolerance. Otherwise it leads a new route. The busiest route keeps the direction's id.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats
from ebusdata.city.ids import among, unused
from ebusdata.city.lines import LINES
from ebusdata.geography.earth import Plane, degrees_of, ground_km, middle_of
from ebusdata.importing.gtfs.parameters import PATTERNS
from ebusdata.importing.gtfs.stop_patterns import StopPattern, StopPatterns
from ebusdata.importing.notes import Note, counted, listed

StopSequence = tuple[str, ...]
"""The stops of a trip, in order."""


def directed_route_ids(trips: pd.DataFrame, stops: pd.DataFrame, note: Note) -> pd.Series:
    """By trip: the feed's `route_id`, with `_0` or `_1` after it if the route runs both ways."""
    ids, stated = trips["route_id"], trips["direction_id"]
    codes, patterns = pd.factorize(trips["pattern"])
    votes = pd.DataFrame({way: trips["departures"] * (stated == way) for way in (-1, 0, 1)})
    kinds = votes.groupby([ids, codes])
    votes, kind = kinds.sum(), kinds.ngroup().to_numpy()
    places = dict(zip(stops["stop_id"], degrees_of(stops), strict=True))
    directions = [
        _directions(list(patterns[route.index.get_level_values(1)]), route.to_numpy(), places)
        for _, route in votes.groupby(level=0)
    ]
    direction = pd.Series(np.concatenate(directions)[kind], index=trips.index)
    if len(blank := ids[stated < 0].unique()):
        note(f"Without a direction_id, the order of the stops decides: routes {listed(blank)}.")
    if len(wrong := ids[(stated >= 0) & (stated != direction)].unique()):
        note(f"Where direction_id contradicts the order of stops, the stops decide: routes {listed(wrong)}.")
    two_way = among(ids, ids[direction == 0]) & among(ids, ids[direction == 1])
    return ids.mask(two_way, unused(lambda joint: (ids + joint + direction.astype(str))[two_way], ids))


def _directions(patterns: list[StopSequence], votes: Floats, places: dict[str, Floats]) -> Floats:
    """For one route. `votes` are each pattern's departures with no direction, with 0 and with 1."""
    stated, labelled = (votes[:, 2] > votes[:, 1]).astype(int), votes[:, 1:].any(axis=1)
    if len(patterns) == 1:
        return stated
    main = int(np.argmax([len(pattern) for pattern in patterns] * np.sqrt(votes.sum(axis=1))))
    rough, sure = np.array([_agreement(pattern, patterns[main], places) for pattern in patterns]).T
    # A pattern that retraces its own stops does not even agree with itself, and is no yardstick.
    clear = (np.abs(sure) >= PATTERNS.clear_share) & (sure[main] >= PATTERNS.clear_share)
    against = (clear & (sure < 0)) | (~clear & (rough < 0))
    voters = clear if (clear & labelled).any() else labelled
    support = np.where(against, -1, 1) * (votes[:, 2] - votes[:, 1])
    forward = int(support[voters].sum() > 0 if support[voters].sum() else stated[main])
    overruled = clear & (clear & against).any()
    return np.where(overruled | ~labelled, forward ^ against, stated)


def _agreement(pattern: StopSequence, main: StopSequence, places: dict[str, Floats]) -> tuple[float, float]:
    """The net share of steps that go forwards along `main`: of all, and counting only those beside it.

    The way back often has its own stops, so places are compared as well as ids.
    """
    if len(pattern) < 2 or len(main) < 2:
        return 0.0, 0.0
    own, other = (np.array([places.get(stop, (np.nan, np.nan)) for stop in each]) for each in (pattern, main))
    km = np.where(
        np.equal.outer(pattern, main), -1, np.nan_to_num(ground_km(own[:, None], other), nan=np.inf)
    )
    position, offset = km.argmin(axis=1), km.min(axis=1)
    rough, beside = (np.sign(np.diff(position[offset < limit])) for limit in (np.inf, PATTERNS.corridor_km))
    steps = max(np.count_nonzero(beside), (min(len(pattern), len(main)) - 1) / 2)
    return rough.sum() / (len(pattern) - 1), beside.sum() / steps


PLANNED_SERVICE = "ebusplan"
"""The `service_id` of a schedule's own feed, whose routes have been split already."""


def split_variants(trips: pd.DataFrame, patterns: StopPatterns, note: Note) -> pd.DataFrame:
    """The trips with their final `route_id` and `name`, and two trips that stand for each.

    `typical` has the same stops and shape, and `leader` has those that the route follows.
    """
    trips = trips.assign(typical=_typical_trips(trips, patterns))
    kinds = trips.groupby(["route_id", "typical"])["departures"].sum().reset_index()
    kinds["stops"] = kinds["typical"].map(trips["pattern"]).map(len)
    kinds = kinds.sort_values(["departures", "stops"], ascending=False, kind="stable").set_index("typical")
    leader = pd.Series(kinds.index, index=kinds.index)
    planned = (trips["service_id"] == PLANNED_SERVICE).all()
    for _, direction in kinds[kinds.duplicated("route_id", keep=False)].groupby("route_id"):
        leader[direction.index] = (
            direction.index[0] if planned else _leaders(direction["departures"], patterns)
        )
    trips["leader"] = trips["typical"].map(leader)

    size = kinds["departures"].groupby(leader, sort=False).sum()
    ids = kinds["route_id"][size.sort_values(ascending=False, kind="stable").index]
    number = ids.groupby(ids).cumcount() + 1
    taken = pd.concat([ids, trips["feed_route_id"]])
    added = unused(lambda joint: (ids + joint + number.astype(str))[number > 1], taken)
    trips["route_id"] = trips["leader"].map({**ids.to_dict(), **added.to_dict()}).astype("str")
    ends = {trip: _ends(patterns[trip]) if trip in added.index else "" for trip in ids.index}
    trips["name"] = (trips["name"] + trips["leader"].map(ends).astype("str")).str.strip()
    if len(added):
        note(f"Short turns and branches are routes of their own: {listed(sorted(added))}.")
    if merged := trips["departures"][trips["leader"] != trips["typical"]].sum():
        note(
            f"Rare or slight variants count with the route most like them: {merged:,} of "
            f"{counted(trips['departures'].sum(), 'departure')}."
        )
    return trips


def _typical_trips(trips: pd.DataFrame, patterns: StopPatterns) -> pd.Series:
    """By trip: of those alike in route, stops and shape, one that has the shape and the median duration."""
    kind = trips.groupby(
        ["route_id", *(pd.factorize(trips[name])[0] for name in ("pattern", "public"))]
    ).ngroup()
    shape = pd.Series(0.0, index=trips.index)
    if (trips["shape_id"].groupby(kind).nunique() > 1).any():
        # Some feeds give each trip its own copy of a shape, and some give only one trip the shape.
        drawings = pd.Series({name: drawn.degrees.tobytes() for name, drawn in patterns.shapes.items()})
        codes = pd.Series(pd.factorize(drawings)[0], index=drawings.index, dtype=float)
        shape = trips["shape_id"].map(codes).astype(float)
    alike = [kind, shape.fillna(shape.groupby(kind).transform("first")).fillna(-1)]
    unusual = (trips["minutes"] - trips["minutes"].groupby(alike).transform("median")).abs()
    order = pd.DataFrame({"bare": shape.isna(), "unusual": unusual, "id": trips["trip_id"]})
    ranked = order.sort_values(["bare", "unusual", "id"]).index
    return pd.Series(ranked, index=ranked).groupby(alike).transform("first")


def _leaders(departures: pd.Series, patterns: StopPatterns) -> list[int]:
    """For the patterns of one direction, the commonest first."""
    main = patterns[departures.index[0]]
    length = {trip: patterns[trip].length_ratio(main) for trip in departures.index}
    allowance = PATTERNS.km_tolerance * (departures * pd.Series(length)).sum()
    places = {trip: degrees_of(patterns[trip].public_stops) for trip in departures.index}
    beside = _neighbours(places)
    members: dict[int, list[int]] = {}
    error = 0.0
    for trip, count in departures.items():
        own, options = places[trip], []
        leaders = sorted(beside[trip] & members.keys())
        served = np.any([_near(own, places[leader]) for leader in leaders], axis=0).all()
        for leader in leaders:
            difference = _difference(own, places[leader], length[trip] / length[leader])
            slight, longer = difference <= PATTERNS.slight_share, length[trip] - length[leader]
            if len(own) < 2:
                options.append((0.0, 0.0, leader, leader))
            elif served and (slight or count <= PATTERNS.rare_share * departures.sum()):
                options.append((difference, -count * longer, leader, leader))
            elif len(places[leader]) < 2 or (slight and _near(places[leader], own).all()):
                # It calls wherever the leader does and somewhere more, so it takes the lead.
                options.append((difference, departures[members[leader]].sum() * longer, leader, trip))
        options = [option for option in options if abs(error + option[1]) <= allowance]
        _, added, joined, leader = min(options, default=(0.0, 0.0, trip, trip))
        error += added
        members[leader] = [*members.pop(joined, []), trip]
    chosen = {trip: leader for leader, group in members.items() for trip in group}
    return [chosen[trip] for trip in departures.index]


def _neighbours(places: dict[int, Floats]) -> dict[int, set[int]]:
    """By pattern: those that have a stop near one of its own. One with a single stop may join any."""
    stubs = {trip for trip, stops in places.items() if len(stops) < 2}
    if len(stubs) == len(places):
        return dict.fromkeys(places, stubs)
    degrees, stop = np.unique(np.vstack(list(places.values())), axis=0, return_inverse=True)
    tree = KDTree(Plane(middle_of(degrees)).to_km(degrees))
    near = csr_array(tree.sparse_distance_matrix(tree, 2 * PATTERNS.same_stop_km)).astype(bool)
    pattern = np.repeat(np.arange(len(places)), [len(stops) for stops in places.values()])
    calls = csr_array((np.ones(len(stop)), (pattern, stop.ravel())), shape=(len(places), len(degrees)))
    rows, trips = ((calls + calls @ near) @ calls.T).tolil().rows, list(places)
    return {
        trip: set(trips) if trip in stubs else stubs | {trips[other] for other in row}
        for trip, row in zip(trips, rows, strict=True)
    }


def _near(stops: Floats, others: Floats) -> Bools:
    return ground_km(stops[:, None], others).min(axis=1, initial=np.inf) <= PATTERNS.same_stop_km


def _difference(stops: Floats, others: Floats, length_ratio: float) -> float:
    """The largest share by which length or stops differ, plus 1 for each end that is elsewhere."""
    if not len(stops) or not len(others):
        return 0.0
    unshared = 1 - min(_near(stops, others).mean(), _near(others, stops).mean())
    ends = ground_km(stops[[0, -1]], others[[0, -1]]) > LINES.terminal_km
    return float(max(unshared, abs(length_ratio - 1)) + ends.sum())


def _ends(pattern: StopPattern) -> str:
    names = pattern.stops["stop_name"].where(pattern.stops["stop_name"] != "", pattern.stops["stop_id"])
    return f" ({names.iloc[0]} to {names.iloc[-1]})"
