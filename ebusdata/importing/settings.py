"""The settings under which an imported city can be planned as it is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ebusdata.arrays import HOURS, Floats
from ebusdata.city.city import City
from ebusdata.importing.notes import Note

# The planner's defaults and bounds, which this package may not import. A test holds them equal.
MIN_FREQUENCY, MAX_FREQUENCY, FREQUENCY_BOUND, MAX_PILES, PILE_KW = 3, 30, 240, 30, 54

NIGHT = np.array([3, 2, 4, 1, 5, 0])


@dataclass(frozen=True)
class InitialSettingsParams:
    """Guesses that size the limit on piles and prompt a note. No plan is costed with them."""

    kwh_per_km: float = 1.7
    """A bus's consumption, on the high side. Above 0."""
    charging_hours: float = 10.0
    """The hours a day that a pile is in use. Above 0, up to 24."""
    infrequent_share: float = 0.25
    """The user is told if more of the route-hours are below the least frequency. 0 to 1."""


INITIAL = InitialSettingsParams()


def settings_for(city: City, boardings: float | None, note: Note) -> dict[str, dict[str, Any]]:
    frequency = city.today.frequency
    first, last = operating_hours(frequency.sum(axis=0))
    planning: dict[str, Any] = {"rules": "operational", "first_hour": first, "last_hour": last}
    note(
        f'planning.rules is "operational", and planning.first_hour to last_hour are {first} to {last}, '
        "which covers every departure."
    )
    if frequency.max() > MAX_FREQUENCY:
        planning["max_frequency"] = min(int(frequency.max()), FREQUENCY_BOUND)
        note(f"planning.max_frequency is {planning['max_frequency']}, for today's busiest hour on a route.")
    if (piles := _piles_needed(city)) > MAX_PILES:
        planning["max_piles"] = piles
        note(f"planning.max_piles is {piles}, so that the sites can charge every route.")
    if (rare := (frequency[frequency > 0] < MIN_FREQUENCY).mean()) > INITIAL.infrequent_share:
        note(
            f"Today {rare:.0%} of route-hours have under {MIN_FREQUENCY} departures. A plan may keep hourly "
            "service only if planning.max_wait_minutes is 30 or more."
        )
    if boardings is None:
        note("No boardings were given, so calibration.boardings_per_bus_km sets today's ridership.")
        return {"planning": planning}
    note(f"calibration.boardings is {boardings:,.0f} a day, as given.")
    return {"planning": planning, "calibration": {"boardings": boardings}}


def operating_hours(departures: Floats) -> tuple[int, int]:
    """The first and last hour. The day breaks at the pause nearest to 03:00, or the night's quietest hour."""
    quietest = NIGHT[departures[NIGHT].argmin()]
    after = np.flatnonzero(np.roll(departures, -quietest - 1))
    first, last = (after[[0, -1]] + quietest + 1) % HOURS
    return int(first), int(last)


def _piles_needed(city: City) -> int:
    """A route charges at one site, so a site must hold the heaviest route, and its share of all of them."""
    lengths = city.route_links["link_id"].map(city.links.set_index("link_id")["length"])
    km = lengths.groupby(city.route_links["route_id"]).sum() + city.routes.set_index("route_id")["off_map_km"]
    departures = city.frequencies["frequency"].clip(lower=MIN_FREQUENCY)
    kwh = km * departures.groupby(city.frequencies["route_id"]).sum() * INITIAL.kwh_per_km
    piles = kwh / PILE_KW / INITIAL.charging_hours
    return math.ceil(max(piles.max(), piles.sum() / len(city.sites)))
