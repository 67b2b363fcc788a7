"""The units of a link table: given, declared or inferred, and always checked."""

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city.schema import CONNECTOR, MAX_SPEED_KMH
from ebusdata.errors import InputError
from ebusdata.importing.notes import Note
from ebusdata.importing.roads.parameters import ROAD_IMPORT
from ebusdata.tables import refuse_rows

KM_PER = {"m": 0.001, "km": 1.0, "mi": 1.609344, "ft": 0.0003048}
KMH_PER = {"kmh": 1.0, "mph": 1.609344}

_SPELLINGS = {
    "m": ("meter", "meters", "metre", "metres"),
    "km": ("kilometer", "kilometers", "kilometre", "kilometres"),
    "mi": ("mile", "miles"),
    "ft": ("foot", "feet"),
    "kmh": ("kph", "km/h", "kmph"),
    "mph": ("mi/h",),
}


def unit_named(word: str) -> str | None:
    word = word.strip().lower()
    return next((unit for unit, others in _SPELLINGS.items() if word == unit or word in others), None)


def given_unit(word: str | None, units: dict[str, float], flag: str) -> str | None:
    if word is not None and unit_named(word) not in units:
        raise InputError(f"{flag} {word!r} is unknown. Give one of {', '.join(units)}.")
    return unit_named(word or "")


def length_unit_of(links: pd.DataFrame, drawn_km: Floats, given: str | None, note: Note) -> str | None:
    """The unit in which the links are about as long as they are drawn."""
    informative = (links["length"] > 0).to_numpy() & (drawn_km > 0)
    roads = informative & (links["road_class"] != CONNECTOR).to_numpy()
    if not roads.any():
        return given
    typical = float(np.median(links["length"][roads] / drawn_km[roads]))
    ratio = {unit: typical * km for unit, km in KM_PER.items()}
    # Roads wind, so a length may well exceed its drawing, but can hardly fall short of it.
    best = min(ratio, key=lambda unit: abs(np.log(ratio[unit] / ROAD_IMPORT.usual_length_ratio)))
    unit = given or best
    low, high = ROAD_IMPORT.plausible_length_ratio
    if not low < ratio[unit] < high or (
        unit != best and abs(ratio[best] - 1) < ROAD_IMPORT.exact_unit_tolerance
    ):
        cure = (
            f"Give --length-unit {best}." if low < ratio[best] < high else "Give lengths in m, km, mi or ft."
        )
        raise InputError(
            f"{_place(links)}: read as {unit}, lengths are typically {ratio[unit]:.3g} times what the "
            f"coordinates show, so the unit is implausible. {cure}"
        )
    if given is None:
        note(f"Link lengths are taken to be in {unit}, which agrees with the coordinates.")
    return unit


def speeds_kmh(links: pd.DataFrame, given: str | None, length_unit: str | None, note: Note) -> pd.Series:
    speed = links["free_speed"]
    road = ~links["road_class"].isin([CONNECTOR, "path"])
    top = speed[road].quantile(0.99)
    unit = given or ("mph" if length_unit in ("mi", "ft") and not top > ROAD_IMPORT.max_mph else "kmh")
    kmh = speed * KMH_PER[unit]
    if speed[road].notna().any():
        usual = kmh[road].median()
        if not ROAD_IMPORT.median_kmh[0] <= usual <= ROAD_IMPORT.median_kmh[1] or (
            unit == "mph" and top > ROAD_IMPORT.max_mph
        ):
            raise InputError(
                f"{_place(links)}: read as {unit}, speeds are typically {usual:.3g} km/h and reach "
                f"{kmh[road].max():.3g}, so the unit is implausible. Give km/h or mph, and the right "
                "--speed-unit."
            )
        if given is None:
            note(
                f"Speeds are taken to be in {unit}, going by the unit of length; --speed-unit says otherwise."
            )
    refuse_rows(
        links,
        road & ((kmh > MAX_SPEED_KMH) | (kmh < 1)),
        lambda row: (
            f"free_speed {row.free_speed:g} {unit} is implausible. Give 1 to {MAX_SPEED_KMH} km/h, or leave "
            "it blank."
        ),
    )
    return kmh.clip(1, MAX_SPEED_KMH)  # Only connectors and paths, whose speeds are notional.


def _place(links: pd.DataFrame) -> str:
    return f"{links.attrs['source']}, row {links.index[0]} onwards"
