"""A schedule as a folder."""

import json
import math
from pathlib import Path

from ebusdata.city import City
from ebusdata.city.type_checks import PLACES
from ebusdata.errors import InputError
from ebusdata.files import write_bytes, write_json, write_table
from ebusdata.tables import Choice, Id, Number, Whole, read_table
from milp.scheduling.gtfs import gtfs_archive
from milp.scheduling.schedule import Schedule

_COLUMNS = {
    "blocks": (
        Id("bus_id"),
        Id("kind", known=("trip", "deadhead", "charge"), known_in="trip, deadhead, charge"),
        Id("route_id", blanks=True),
        Id("from_place"),
        Id("to_place"),
        Number("start_minute", low=-1e5, high=1e5),
        Number("end_minute", low=-1e5, high=1e5),
        Number("km"),
        Number("kwh", low=-math.inf),
        Id("trip_id", blanks=True),
        Id("bus_type", optional=True),
    ),
    "places": (
        Id("place_id"),
        Number("x_coord", low=-180, high=180),
        Number("y_coord", low=-90, high=90),
        Id("site_id", blanks=True),
    ),
    "stations": (
        Id("site_id"),
        Whole("piles"),
        Whole("peak_charging"),
        Id("charger_type", optional=True),
        Choice("place", words=PLACES, optional=True),
        *(Number(name, optional=True) for name in ("solar_kw", "storage_kwh")),
    ),
    "power": (
        *(Id("site_id"), Whole("start_minute", high=1440), Whole("end_minute", high=1440)),
        *(Number(name, low=-math.inf) for name in ("piles_kw", "solar_used_kw", "storage_kw", "grid_kw")),
    ),
}
HARD_DAY_FOLDER = "hard_day"
_KEYS = {
    "blocks": (),
    "places": ("place_id",),
    "stations": ("site_id",),
    "power": ("site_id", "start_minute"),
}
_FIGURES = ("buses", "fleet_lower_bound", "piles", "empty_km", "lowest_charge")


def write_schedule(schedule: Schedule, city: City, folder: Path) -> None:
    write_bytes(folder / "gtfs.zip", gtfs_archive(schedule, city))
    if schedule.hard_day is not None:
        _write_day(schedule.hard_day, folder / HARD_DAY_FOLDER)
    _write_day(schedule, folder)


def _write_day(schedule: Schedule, folder: Path) -> None:
    for name in _COLUMNS:
        if (table := getattr(schedule, name)) is not None:
            write_table(folder / f"{name}.csv", table)
    write_json(folder / "summary.json", schedule.summary)


def read_schedule(folder: Path) -> Schedule:
    """Raises `InputError` if a file is missing or cannot be read. The checker says if it can be driven."""
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        figures = [*(summary[name] for name in _FIGURES), summary["cost"]["total"], *summary["cost"].values()]
        whole = all(math.isfinite(figure) for figure in figures)
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        whole = False
    if not whole:
        raise InputError(f"{path} is missing or damaged. Restore it, or make the run again.")
    tables = {
        name: read_table(
            folder / f"{name}.csv", columns, key=_KEYS[name], empty=name in ("stations", "power")
        ).reset_index(drop=True)
        for name, columns in _COLUMNS.items()
        if name != "power" or "solar_kw" in summary
    }
    hard_day = (
        read_schedule(folder / HARD_DAY_FOLDER) if (folder / HARD_DAY_FOLDER / path.name).exists() else None
    )
    return Schedule(**tables, summary=summary, hard_day=hard_day)
