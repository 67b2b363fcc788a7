"""Splitting a feed's routes into their directions.

A missing `direction_id` is inferred by a sign test: each stop is paired with the nearest on the route's
longest trip, and a trip whose steps mostly go backwards along that one runs the other way. Stated
directions are kept, and a new id never repeats one of the feed's.
"""

import numpy as np
import pandas as pd

from ebusdata.city.ids import among, unused
from ebusdata.geography.earth import XY, ground_km
from ebusdata.importing.notes import Note, listed

StopSequence = tuple[str, ...]
"""The stops of a trip, in order."""


def directed_route_ids(trips: pd.DataFrame, stops: pd.DataFrame, note: Note) -> pd.Series:
    """By trip: the feed's `route_id`, with `_0` or `_1` after it if the route runs both ways."""
    direction = trips["direction_id"].copy()
    places = stops.set_index("stop_id")[XY]
    unsure = trips[among(trips["route_id"], trips["route_id"][direction < 0])]
    kinds = unsure.drop_duplicates(["route_id", "pattern", "direction_id"])["route_id"]
    for _, route in unsure[among(unsure["route_id"], kinds[kinds.duplicated()])].groupby("route_id"):
        direction[route.index] = _complete(route, places)
    if len(unsure):
        note(
            "Where trips have no direction_id, it is taken from the order of their stops: routes "
            f"{listed(unsure['route_id'].unique())}."
        )
    two_way = direction.groupby(trips["route_id"]).transform("nunique") > 1
    ids = trips["route_id"]
    return ids.mask(two_way, unused(lambda joint: (ids + joint + direction.astype(str))[two_way], ids))


def _complete(route: pd.DataFrame, places: pd.DataFrame) -> pd.Series:
    """Directions for one route, judged against its longest trip, and against one with a direction if any."""
    stated = route["direction_id"] >= 0
    models = route[stated] if stated.any() else route
    model = models.loc[models["pattern"].map(len).idxmax()]
    forward = max(model["direction_id"], 0)
    opposed = {p: _runs_against(p, model["pattern"], places) for p in set(route["pattern"][~stated])}
    inferred = [forward ^ opposed.get(pattern, False) for pattern in route["pattern"]]
    return route["direction_id"].where(stated, inferred)


def _runs_against(pattern: StopSequence, model: StopSequence, places: pd.DataFrame) -> bool:
    """Whether most steps of `pattern` go backwards along `model`. The way back often has its own stops."""
    if not pattern or pattern == model:
        return False
    km = ground_km(places.reindex(list(pattern)).to_numpy()[:, None], places.reindex(list(model)).to_numpy())
    km = np.where(np.equal.outer(pattern, model), -1, np.nan_to_num(km, nan=np.inf))
    position = km.argmin(axis=1)[km.min(axis=1) < np.inf]
    return bool(np.sign(np.diff(position)).sum() < 0)
