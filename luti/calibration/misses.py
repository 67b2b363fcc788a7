"""Where the calibrated base year is not what was asked for, a sentence each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city.city import City
from ebusdata.city.ridership import Counts
from ebusdata.importing.notes import listed
from luti.assumptions import ASSUMED
from luti.transport.demand.modes import MODES
from luti.transport.transit.routes import BusRoutes, TimeScale


@dataclass(frozen=True)
class MissParameters:
    """The relative misses beyond which there is a warning; each above 0."""

    mode: float = 0.005
    count: float = 0.02
    """Of a route's counted boardings, if that is a rider or more."""
    minutes: float = 0.05
    """Between a route's scheduled time and the mean of its hours', if that is a minute or more."""
    uncounted_factor: float = 3.0
    """Between the boardings a bus-hour of counted routes, and those that the total leaves for the others."""


MISSES = MissParameters()


def missed_modes(shortfall: Floats) -> Iterator[str]:
    for mode, short in zip(MODES, shortfall, strict=True):
        if abs(short - 1) > MISSES.mode:
            yield (
                f"The base year has {1 / short:.1%} of the {mode} travel asked for, and no mode constant "
                "comes closer. Check [calibration] in city.toml"
                + (", and that stops lie near the zones." if mode == "bus" else ".")
            )


def missed_times(city: City, routes: BusRoutes, scale: TimeScale) -> Iterator[str]:
    ids, today = city.route_ids, city.today.frequency
    at_limit = np.isclose((scale.route[:, None] * scale.hour)[..., None], ASSUMED.time_scale_limits)
    if len(odd := np.flatnonzero(at_limit.any(axis=(1, 2)))):
        yield (
            f"The scheduled time of {len(odd)} route(s), such as {ids[odd[0]]!r}, is too far from what the "
            "roads allow to be matched. Check scheduled_minutes and off_map_minutes in routes.csv, and "
            "scheduled_minutes in frequencies.csv."
        )
    hourly = np.ma.masked_array(routes.hourly_minutes, np.isnan(routes.hourly_minutes) | (today == 0))
    daily = routes.scheduled_minutes
    beyond = np.maximum(daily - hourly.max(axis=1), hourly.min(axis=1) - daily).filled(0)
    if len(odd := np.flatnonzero(beyond > np.maximum(MISSES.minutes * daily, 1))):
        yield (
            f"scheduled_minutes of {len(odd)} route(s), such as {ids[odd[0]]!r}, is in routes.csv unlike "
            "that of any hour in frequencies.csv. The hours hold: edit them, or leave them blank."
        )


def missed_counts(counts: Counts, boardings: Floats, bus_hours: Floats) -> Iterator[str]:
    """Both arrays are `(groups, 24)`, in the base year."""
    modelled, counted = counts.counted_part(boardings), counts.totals
    miss = np.abs(modelled - counted)
    if len(missed := np.flatnonzero(miss > np.maximum(MISSES.count * counted, 1))):
        worst = missed[np.argsort(-miss[missed], kind="stable")]
        routes = listed(f"{counts.ids[at]} ({modelled[at]:,.0f} for {counted[at]:,.0f})" for at in worst)
        yield (
            f"The base year misses the counted boardings of {len(missed)} route(s): {routes}. Check "
            "ridership.csv, and that people live and work near their stops. Nobody boards beyond the map."
        )
    others = ~counts.is_counted
    if counted.any() and bus_hours[others].any() and (hours := counts.counted_part(bus_hours).sum()):
        seen, left = counted.sum() / hours, boardings[others].sum() / bus_hours[others].sum()
        if not 1 / MISSES.uncounted_factor <= left / seen <= MISSES.uncounted_factor:
            yield (
                f"Counted routes have {seen:,.1f} boardings a bus-hour, which leaves {left:,.1f} for the "
                "others. Check that ridership.csv and calibration.boardings are of the same day."
            )
