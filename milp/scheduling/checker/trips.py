"""The trips are the plan's departures, and today's own where their number is unchanged."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ebusdata.city import City
from ebusdata.city.lines import route_ends, route_km
from ebusdata.geography.earth import degrees_of, ground_km
from milp.scheduling.checker.equipment import Equipment
from milp.scheduling.checker.tables import SLACK, TERMINAL_KM
from milp.scheduling.schedule import Schedule

_CELL = ["route_id", "hour"]
_ENDS = ["from_x", "from_y", "to_x", "to_y"]


def violations(schedule: Schedule, city: City, service: pd.DataFrame, equipment: Equipment) -> Iterator[str]:
    trips = _with_hour(schedule.blocks[schedule.blocks["kind"] == "trip"])
    planned = Counter(service.set_index(_CELL)["frequency"].to_dict())
    run = Counter(trips.groupby(_CELL).size().to_dict())
    if wrong := [cell for cell in sorted({*planned, *run}) if planned[cell] != run[cell]]:
        for route, hour in wrong:
            counts = f"{run[route, hour]} trips are run, and the plan has {planned[route, hour]:g}"
            yield f"route {route}, hour {hour}: {counts}"
        return
    trips = trips.merge(service[[*_CELL, "frequency", "energy_kwh", "trip_minutes"]], on=_CELL)
    route = pd.Index(city.route_ids).get_indexer(trips["route_id"])
    length = route_km(city)[route]
    true = pd.DataFrame(np.hstack(route_ends(city))[route], columns=_ENDS)
    whole = trips["trip_minutes"].round().clip(lower=1)
    is_rounded = (trips["end_minute"] - trips["start_minute"] - whole).abs() <= SLACK
    true = true.assign(km=length, minutes=trips["trip_minutes"].mask(is_rounded, whole))
    unchanged = np.zeros(len(trips), bool)
    if city.trips is not None:
        today = _with_hour(city.trips).assign(minutes=lambda t: t["end_minute"] - t["start_minute"])
        count = today.groupby(_CELL).size().reindex(pd.MultiIndex.from_frame(trips[_CELL]))
        unchanged = count.to_numpy() == trips["frequency"].to_numpy()
        own = today.set_index("trip_id").reindex(trips["trip_id"]).set_axis(trips.index)
        moved = ((trips["start_minute"] - own["start_minute"] + 720) % 1440 - 720).abs()
        same = (own["route_id"] == trips["route_id"]) & (moved <= SLACK)
        yield from _each(trips, unchanged & ~same, "is not today's, though its frequency is unchanged")
        true.loc[unchanged & same] = own.loc[unchanged & same, true.columns]
    yield from _uneven(trips[~unchanged])
    places = schedule.places.set_index("place_id")
    for side, columns in (("from", _ENDS[:2]), ("to", _ENDS[2:])):
        off = ground_km(degrees_of(places.loc[trips[f"{side}_place"]]), true[columns].to_numpy())
        yield from _each(trips, off > TERMINAL_KM, f"does not run {side} its terminal")
    for what, written, right in (
        ("running time", trips["end_minute"] - trips["start_minute"], true["minutes"]),
        ("length", trips["km"], true["km"]),
        ("energy", -trips["kwh"], equipment.energy_factor(trips) * trips["energy_kwh"] * true["km"] / length),
    ):
        yield from _each(trips, (written - right).abs() > SLACK, f"has the wrong {what}")


def _with_hour(trips: pd.DataFrame) -> pd.DataFrame:
    return trips.assign(hour=(trips["start_minute"] // 60 % 24).astype(int))


def _uneven(trips: pd.DataFrame) -> Iterator[str]:
    """Headways may be rounded to whole minutes."""
    trips = trips.sort_values("start_minute")
    headway = trips.groupby(_CELL)["start_minute"].diff()
    yield from _each(trips, (headway - 60 / trips["frequency"]).abs() >= 1, "breaks its hour's even headway")


def _each(trips: pd.DataFrame, broken: pd.Series | np.ndarray, what: str) -> Iterator[str]:
    for trip in trips[broken].itertuples():
        yield f"trip {trip.trip_id} of route {trip.route_id} at minute {trip.start_minute:g} {what}"
