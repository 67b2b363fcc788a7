"""The user's zones, and the counts that they lack."""

from pathlib import Path

import pandas as pd

from ebusdata.city.checks import check_zones
from ebusdata.city.schema import MAX_ZONES, ZONE_DETAILS
from ebusdata.errors import InputError
from ebusdata.geography.earth import refuse_non_degrees
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.place_tables import read_places
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.zones.parameters import ZONE_IMPORT
from ebusdata.tables import Count, Id, Number
from ebusdata.tables.reader import TooManyRowsError

KM2_PER = {"area_km2": 1.0, "area_ha": 0.01, "area_acres": 0.00404686, "area_sqmi": 2.589988}
ZONE_COLUMNS = (
    Id("zone_id", aliases=("zone", "taz", "taz_id", "geoid", "id")),
    Count(
        "population", aliases=("pop", "residents", "inhabitants", "total_population"), blanks=True, high=1e8
    ),
    Count("jobs", aliases=("employment", "emp", "total_jobs", "total_employment"), optional=True, high=1e8),
    Id("node_id", aliases=("centroid_node_id",), default=""),
    Number("area_km2", aliases=("area_sqkm",), optional=True, high=1e5),
    Number("area_ha", aliases=("hectares",), optional=True, high=1e7),
    Number("area_acres", aliases=("acres",), optional=True, high=2e7),
    Number("area_sqmi", aliases=("sq_miles",), optional=True, high=3e4),
    *ZONE_DETAILS,
)
MAX_ZONES_TO_MERGE = 500_000


def read_zones(path: Path | str, renaming: Renaming, merging: bool, note: Note) -> pd.DataFrame:
    """The zones as the file gives them, with population and jobs in every row."""
    try:
        zones = read_places(path, ZONE_COLUMNS, renaming, MAX_ZONES_TO_MERGE if merging else MAX_ZONES, note)
    except TooManyRowsError as error:
        raise InputError(f"{error} --max-zones can merge up to {MAX_ZONES_TO_MERGE:,} zones.") from None
    _fill_counts(zones, note)
    check_zones(zones)
    refuse_non_degrees(zones)
    return zones


def _fill_counts(zones: pd.DataFrame, note: Note) -> None:
    if "jobs" not in zones or not zones["jobs"].any():
        by_sector = zones.filter(like="jobs_").sum(axis=1)
        if by_sector.any():
            zones["jobs"] = by_sector
            note("The zones give no total of jobs, so it is the sum of their sectors.")
        else:
            zones["jobs"] = (ZONE_IMPORT.jobs_per_resident * zones["population"].fillna(0)).round(2)
            note(
                f"The zones give no jobs, so each has {ZONE_IMPORT.jobs_per_resident} for each resident. "
                "Real jobs are more concentrated: add a jobs column if you can."
            )
    for name in ("population", "jobs"):
        blank = zones[name].isna()
        if blank.any():
            note(
                f"{name} is blank in {counted(blank.sum(), 'zone')} ({listed(zones['zone_id'][blank])}) "
                "and is taken as zero."
            )
            zones[name] = zones[name].fillna(0)
