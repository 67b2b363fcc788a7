"""Notes that hold the imported service against the feed's own. `trips` has a row for each departure."""

import numpy as np
import pandas as pd

from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.routes.parameters import MATCHING


def note_totals(day: ServiceDay, trips: pd.DataFrame, note: Note) -> None:
    """The day's bus-km and bus-hours, and where any difference from the feed's went."""
    km, hours = trips["route_km"].sum(), trips["minutes"].sum() / 60
    feed_km, feed_hours = trips["shape_km"].fillna(trips["km"]).sum(), trips["feed_minutes"].sum() / 60
    sentence = f"The day has {km:,.0f} bus-km and {hours:,.1f} bus-hours, against the feed's "
    if trips["shape_km"].isna().all():
        sentence += (
            f"{feed_hours:,.1f} hours and {trips['least_km'].sum():,.0f} km in straight lines between stops"
        )
    else:
        sentence += f"{feed_km:,.0f} and {feed_hours:,.1f} on the same routes"
    reasons = []
    if abs(km - feed_km) > MATCHING.totals_tolerance * feed_km:
        merged = km - trips["km"].sum()
        reasons.append(f"the roads differ from the shapes by {km - merged - feed_km:+,.0f} km")
        reasons.append(f"merged variants make {merged:+,.0f} km")
    if abs(hours - feed_hours) > MATCHING.totals_tolerance * feed_hours:
        reasons.append(f"missing or impossible times make {hours - feed_hours:+,.1f} hours")
    if len(outside := day.trips[~day.trips.index.isin(trips["trip"])]):
        lost = (outside["minutes"] * outside["departures"]).sum() / 60
        reasons.append(
            f"the routes off the map have another {counted(outside['departures'].sum(), 'departure')} and "
            f"{lost:,.1f} hours"
        )
    note("; ".join([sentence, *reasons]) + ".")


def note_long_routes(trips: pd.DataFrame, note: Note) -> None:
    usual = trips["route_km"].median()
    longest = trips.groupby("feed_route_id")["route_km"].max().sort_values(ascending=False, kind="stable")
    long = longest[longest > max(MATCHING.long_route_ratio * usual, MATCHING.long_route_km)]
    if len(long):
        note(
            f"Routes far longer than the usual {usual:.0f} km may not suit a city bus's battery: "
            f"{listed(f'{name} ({km:.0f} km)' for name, km in long.items())}. To plan without one, import "
            f"with --without route_id={long.index[0]}; route_type and agency_id work too."
        )


def note_blocks(trips: pd.DataFrame, note: Note) -> None:
    """The fleet that the feed itself shows. `trips` is a city's table."""
    blocks = trips[trips["block_id"] != ""].groupby("block_id")
    starts, ends = (np.sort(times) for times in (blocks["start_minute"].min(), blocks["end_minute"].max()))
    out = int((np.arange(1, len(starts) + 1) - ends.searchsorted(starts, side="right")).max())
    note(
        f"The feed's blocks (block_id) need {out:,} bus{'es' * (out != 1)} at once, with no charging, for "
        f"{blocks.size().sum():,} of {counted(len(trips), 'departure')}. A plan's hourly model may count "
        "more, and its schedule lets buses move between lines as blocks do."
    )
