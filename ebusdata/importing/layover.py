"""The rest that today's timetable gives a bus between trips."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city.lines import block_connections


@dataclass(frozen=True)
class LayoverParams:
    """How a least layover is read from the gaps between trips."""

    quantile: float = 0.1
    """The share of today's connections that may be shorter. 0 to 1."""
    break_minutes: float = 30.0
    """A longer gap in a block is a break. Above 0."""
    most_in_blocks: int = 15
    """Minutes beyond these are slack that the headway leaves. At least 0."""
    most_at_terminals: int = 5
    """The same without blocks, where a gap shows only what a bus could rest. At least 0."""


LAYOVER = LayoverParams()


def read_layover(trips: pd.DataFrame, lines: pd.DataFrame) -> tuple[int, str] | None:
    """Whole minutes, and how they were found. None if no trip follows another."""
    gaps = block_connections(trips)["minutes"].to_numpy()
    gaps, most = gaps[gaps <= LAYOVER.break_minutes], LAYOVER.most_in_blocks
    source = "between the trips of the feed's blocks"
    if not len(gaps):
        gaps, most = _terminal_gaps(trips, lines), LAYOVER.most_at_terminals
        source = "from an arrival to its line's next departure (no blocks show the real ones)"
    if not len(gaps):
        return None
    minutes = min(math.floor(np.quantile(gaps, LAYOVER.quantile, method="lower") + 0.01), most)
    return minutes, f"{np.mean(gaps >= minutes - 0.01):.0%} of the gaps {source} are at least that long"


def _terminal_gaps(trips: pd.DataFrame, lines: pd.DataFrame) -> Floats:
    by_line = lines.groupby("line_id")["route_id"]
    following = by_line.shift(-1).fillna(by_line.transform("first")).set_axis(lines["route_id"])
    # A route that is a line of its own meets its next trip only if it is a loop.
    next_route = trips["route_id"].map(following)
    meets = (next_route != trips["route_id"]) | (trips["from_stop_id"] == trips["to_stop_id"])
    pairs = pd.merge_asof(
        trips[["end_minute"]].assign(route_id=next_route.astype("str"))[meets].sort_values("end_minute"),
        trips[["route_id", "start_minute"]].sort_values("start_minute"),
        left_on="end_minute",
        right_on="start_minute",
        by="route_id",
        direction="forward",
    )
    return (pairs["start_minute"] - pairs["end_minute"]).dropna().to_numpy()
