"""The settings under which an imported city can be planned as it is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Floats
from ebusdata.city.city import City
from ebusdata.city.lines import LINES, block_connections, find_lines, route_ends, route_km
from ebusdata.geography.earth import ground_km
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.routes.map_matching import MATCHING

# The planner's defaults and bounds, which this package may not import. A test holds them equal.
MIN_FREQUENCY, MAX_FREQUENCY, FREQUENCY_BOUND, MAX_PILES, PILE_KW = 3, 30, 240, 30, 54
HOURLY_WAIT_MINUTES = 30

NIGHT = np.array([3, 2, 4, 1, 5, 0])


@dataclass(frozen=True)
class InitialSettingsParams:
    """Guesses that size the limit on piles but cost no plan, and how a least layover is read from a feed."""

    kwh_per_km: float = 1.7
    """A bus's consumption, on the high side. Above 0."""
    charging_hours: float = 10.0
    """The hours a day that a pile is in use. Above 0, up to 24."""
    layover_quantile: float = 0.1
    """The share of today's connections that may be shorter. 0 to 1."""
    break_minutes: float = 30.0
    """A longer gap in a block is a break. Above 0."""
    most_in_blocks: int = 15
    """Minutes beyond these are slack that the headway leaves. At least 0."""
    most_at_terminals: int = 5
    """The same without blocks, where a gap shows only what a bus could rest. At least 0."""


INITIAL = InitialSettingsParams()


def settings_for(city: City, boardings: float | None, note: Note) -> dict[str, dict[str, Any]]:
    frequency, planning = city.today.frequency, timetable_settings(city, note)
    if frequency.max() > MAX_FREQUENCY:
        planning["max_frequency"] = min(int(frequency.max()), FREQUENCY_BOUND)
        note(f"planning.max_frequency is {planning['max_frequency']}, for today's busiest hour on a route.")
    least = min(int(frequency[frequency > 0].min()), FREQUENCY_BOUND)
    if least < MIN_FREQUENCY:
        planning["max_wait_minutes"] = HOURLY_WAIT_MINUTES / least
        note(
            f"planning.max_wait_minutes is {planning['max_wait_minutes']:g}, for today's thinnest hour on a "
            f"route, which has {counted(least, 'departure')}."
        )
    planning |= {"service_budget": 1.0, "waiting": "timed"}
    note("planning.service_budget is 1, so a plan keeps within today's bus-hours.")
    note('planning.waiting is "timed": riders of an infrequent route arrive in time for their bus.')
    if boardings is None:
        if city.ridership is None:
            note("No boardings were given, so calibration.boardings_per_bus_km sets today's ridership.")
        return {"planning": planning}
    note(f"calibration.boardings is {boardings:,.0f} a day, as given.")
    return {"planning": planning, "calibration": {"boardings": boardings}}


def timetable_settings(city: City, note: Note) -> dict[str, Any]:
    """Those of `[planning]` under which today's timetable can be scheduled."""
    first, last = operating_hours(city.today.frequency.sum(axis=0))
    planning: dict[str, Any] = {"rules": "operational", "first_hour": first, "last_hour": last}
    note(
        f'planning.rules is "operational", and planning.first_hour to last_hour are {first} to {last}, '
        "which covers every departure."
    )
    lines = find_lines(city) if city.lines is None else city.lines
    _note_lines(city, lines, note)
    if city.trips is not None and (layover := _read_layover(city.trips, lines)):
        planning["layover_minutes"] = planning["feed_layover_minutes"] = float(layover[0])
        note(f"planning.layover_minutes is {layover[0]}: {layover[1]}.")
    if (piles := _piles_needed(city, lines)) > MAX_PILES:
        planning["max_piles"] = piles
        note(f"planning.max_piles is {piles}, so that the sites can charge every line.")
    return planning


def _note_lines(city: City, lines: pd.DataFrame, note: Note) -> None:
    alone = city.routes["route_id"].isin(lines.drop_duplicates("line_id", keep=False)["route_id"])
    open_ended = city.routes["route_id"][alone & (ground_km(*route_ends(city)) > LINES.terminal_km)]
    note(f"The routes make {counted(lines['line_id'].nunique(), 'line')}, which lines.csv lists.")
    if len(open_ended):
        note(
            "Routes from whose end no like service leads back are lines of their own, and their buses return "
            f"empty: {listed(open_ended)}."
        )


def operating_hours(departures: Floats) -> tuple[int, int]:
    """The first and last hour. The day breaks at the pause nearest to 03:00, or the night's quietest hour."""
    quietest = NIGHT[departures[NIGHT].argmin()]
    after = np.flatnonzero(np.roll(departures, -quietest - 1))
    first, last = (after[[0, -1]] + quietest + 1) % HOURS
    return int(first), int(last)


def _piles_needed(city: City, lines: pd.DataFrame) -> int:
    """A line charges at one site, so a site must hold the heaviest line, and its share of all of them."""
    line = lines.set_index("route_id")["line_id"].loc[list(city.route_ids)].to_numpy()
    frequency, (start, end) = pd.DataFrame(city.today.frequency), route_ends(city)
    departures = (frequency.groupby(line).transform("max") * (frequency > 0)).sum(axis=1)
    alone = departures.groupby(line).transform("size") == 1
    km = route_km(city) + alone * MATCHING.circuity * ground_km(start, end)
    piles = (km * departures).groupby(line).sum() * INITIAL.kwh_per_km / PILE_KW / INITIAL.charging_hours
    return math.ceil(max(piles.max(), piles.sum() / len(city.sites)))


def _read_layover(trips: pd.DataFrame, lines: pd.DataFrame) -> tuple[int, str] | None:
    """Whole minutes, and how they were found. None if no trip follows another."""
    gaps = block_connections(trips)["minutes"].to_numpy()
    gaps, most = gaps[gaps <= INITIAL.break_minutes], INITIAL.most_in_blocks
    source = "between the trips of the feed's blocks"
    if not len(gaps):
        gaps, most = _terminal_gaps(trips, lines), INITIAL.most_at_terminals
        source = "from an arrival to its line's next departure (no blocks show the real ones)"
    if not len(gaps):
        return None
    minutes = min(math.floor(np.quantile(gaps, INITIAL.layover_quantile, method="lower") + 0.01), most)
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
