"""Splitting a feed's routes into their directions, by where the trips go.

It is a sign test: each stop of a pattern is paired with the nearest on the route's main pattern, and one
whose steps mostly go backwards along that runs the other way. The two ways take the `direction_id` that
most of their trips state. Where the test is unclear the stated direction holds. A new id never repeats one
of the feed's.
"""

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city.ids import among, unused
from ebusdata.geography.earth import degrees_of, ground_km
from ebusdata.importing.gtfs.parameters import PATTERNS
from ebusdata.importing.notes import Note, listed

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
