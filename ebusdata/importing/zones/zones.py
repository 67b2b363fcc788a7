"""The user's zones: the counts that they lack, where they lie, how large they are, and merging them.

Merging is weighted bisecting k-means on their centroids, with population plus jobs as weights. Totals are
kept, and the result is deterministic. Merged zones are compact, but need not be contiguous.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from ebusdata.arrays import Floats, Ints
from ebusdata.city.checks import check_zones
from ebusdata.city.ids import among
from ebusdata.city.schema import MAX_ZONES, ZONE_DETAILS
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY, Plane, degrees_of, middle_of, refuse_misplaced, refuse_non_degrees
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.place_tables import read_places
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.tables import Count, Id, Number, refuse_rows
from ebusdata.tables.reader import TooManyRowsError


@dataclass(frozen=True)
class ZoneImportParams:
    """How zones are completed, merged and joined to the roads."""

    jobs_per_resident: float = 0.45
    """Assumed where the zones give no jobs. Above 0, up to 1."""
    island_km: float = 0.25
    """A zone is reported if the main network is this much farther from it than other roads. Above 0."""
    off_map_km: float = 10
    """A zone this far from every node is left out. Above 0."""
    min_area_km2: float = 0.001
    """Keeps densities finite. Above 0."""
    empty_zone_weight: float = 1e-3
    """Added to each zone's weight in merging, as a share of the mean. Above 0, and far below 1."""
    connectors: int = 3
    """The most for a zone, one in each equal sector round it. At least 1."""
    candidate_nodes: int = 24
    """The nearest nodes among which they are chosen. At least `connectors`."""
    connector_ratio: float = 1.5
    """A connector may be this many times the shortest, or reach the zone's radius. At least 1."""


ZONE_IMPORT = ZoneImportParams()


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


def extent_of(zones: pd.DataFrame) -> Floats:
    """`(points, 2)` that outline zones which must place themselves, as there are no nodes yet."""
    _refuse_unplaced(zones)
    refuse_misplaced(zones, middle_of(degrees_of(zones)), "the other zones")
    return np.vstack([degrees_of(zones), shapely.get_coordinates(zones["geometry"].to_numpy(dtype=object))])


def place_zones(zones: pd.DataFrame, network: ImportedNetwork, note: Note) -> pd.DataFrame:
    """A city's `zones` with `x_coord,y_coord`. `node_id` is "" where the network has no node for the zone."""
    zones = zones.copy()
    _locate(zones, network, note)
    refuse_misplaced(zones, network.plane.middle, "the middle of the roads")
    zones["area_km2"] = _areas(zones, network, note)
    details = [column.name for column in ZONE_DETAILS if column.name in zones]
    kept = ["zone_id", "node_id", "population", "jobs", "area_km2", *details, "geometry", *XY]
    return _on_map(zones, network, note)[kept].reset_index(drop=True)


def _locate(zones: pd.DataFrame, network: ImportedNetwork, note: Note) -> None:
    """Give each zone its centroid node if there is one, and coordinates."""
    nodes = network.nodes.set_index("node_id")
    refuse_rows(
        zones,
        (zones["node_id"] != "") & ~among(zones["node_id"], nodes.index),
        lambda row: f"node_id {row.node_id!r} is not a node of the roads. Correct it, or leave it blank.",
    )
    # GMNS also uses a node's zone_id for the zone in which it merely lies.
    tagged = network.nodes[network.nodes["zone_id"] != ""].sort_values(
        "is_centroid", ascending=False, kind="stable"
    )
    centroids = tagged[tagged["is_centroid"] | ~tagged["zone_id"].duplicated(keep=False)]
    by_zone = (
        centroids.groupby("zone_id")[["node_id"]]
        .first()
        .join(tagged.groupby("zone_id")[XY].mean(), how="right")
    )
    by_zone = by_zone.reindex(zones["zone_id"]).set_axis(zones.index)
    node = zones["node_id"].where(zones["node_id"] != "", by_zone["node_id"])
    zones[XY] = zones[XY].fillna(by_zone[XY])

    unplaced = zones[XY].isna().any(axis=1)
    flagged = among(zones["zone_id"], nodes.index[nodes["is_centroid"] & (nodes["zone_id"] == "")])
    namesake = node.isna() & among(zones["zone_id"], nodes.index) & (unplaced | flagged)
    if namesake.any():
        note(
            f"The node with the zone's own id is taken as the centroid of {counted(namesake.sum(), 'zone')}."
        )
    zones["node_id"] = node.mask(namesake, zones["zone_id"]).fillna("").astype("str")
    zones[XY] = zones[XY].fillna(nodes[XY].reindex(zones["node_id"]).set_axis(zones.index))
    _refuse_unplaced(zones)


def _refuse_unplaced(zones: pd.DataFrame) -> None:
    refuse_rows(
        zones,
        zones[XY].isna().any(axis=1),
        lambda row: (
            f"zone {row.zone_id!r} has no place: no coordinates, no geometry and no node with its id. "
            "Give longitude and latitude, or name their columns with --column x_coord=THEIRS and "
            "y_coord=THEIRS."
        ),
    )


def _areas(zones: pd.DataFrame, network: ImportedNetwork, note: Note) -> pd.Series:
    drawn = shapely.area(shapely.transform(zones["geometry"].to_numpy(dtype=object), network.plane.to_km))
    area = pd.Series(np.nan, index=zones.index)
    for name in (name for name in KM2_PER if name in zones):
        area = area.fillna(zones[name].where(zones[name] > 0) * KM2_PER[name])
    area = area.fillna(pd.Series(drawn, index=zones.index))
    if area.isna().any():
        points = network.plane.to_km(degrees_of(zones))
        km, _ = KDTree(points).query(points, k=[2, 3, 4])
        spacing = pd.DataFrame(km, index=zones.index).replace(np.inf, np.nan).mean(axis=1).fillna(1)
        note(
            "With no area or polygon, a zone is taken as a square as wide as the distance to its "
            f"neighbours: {counted(area.isna().sum(), 'zone')}."
        )
        area = area.fillna(spacing**2)
    return area.clip(lower=ZONE_IMPORT.min_area_km2).round(6)


def _on_map(zones: pd.DataFrame, network: ImportedNetwork, note: Note) -> pd.DataFrame:
    km, _ = KDTree(network.points).query(network.plane.to_km(degrees_of(zones)))
    radius = np.sqrt(zones["area_km2"] / np.pi).where(zones["geometry"].notna(), 0)
    far = (km > ZONE_IMPORT.off_map_km + radius) & (zones["node_id"] == "")
    if not zones["population"][~far].any() or not zones["jobs"][~far].any():
        raise InputError(
            f"{zones.attrs['source']}: no zone with people or jobs lies within {ZONE_IMPORT.off_map_km} km "
            "of the roads. Check that both files cover the same place."
        )
    if far.any():
        note(
            f"Zones over {ZONE_IMPORT.off_map_km} km from any road are left out, with "
            f"{zones['population'][far].sum():,.0f} residents: {listed(zones['zone_id'][far])}."
        )
    return zones[~far]


def merge_zones(zones: pd.DataFrame, most: int, plane: Plane, note: Note) -> pd.DataFrame:
    """At most `most` compact zones, smaller where there is more activity. Every total is kept."""
    if len(zones) <= most:
        return zones
    activity = zones["population"] + zones["jobs"]
    weight = activity + ZONE_IMPORT.empty_zone_weight * activity.mean()
    points = plane.to_km(degrees_of(zones))
    group = pd.Series(_cluster(points, weight.to_numpy(), most), index=zones.index)

    def mean(values: pd.Series, weights: pd.Series) -> pd.Series:
        return (values * weights).groupby(group).sum() / weights.where(values.notna()).groupby(group).sum()

    merged = zones.filter(regex="^(population|jobs|area_|land_)").groupby(group).sum(min_count=1)
    for name in zones.filter(regex="^rent_"):
        merged[name] = mean(zones[name], zones["area_km2"])
    if "no_car_share" in zones:
        # A mean of shares exceeds 1 only by rounding.
        merged["no_car_share"] = mean(zones["no_car_share"], zones["population"]).clip(upper=1)
    if "benefit_weight" in zones:
        merged["benefit_weight"] = mean(zones["benefit_weight"].fillna(1), zones["population"])
    centres = np.column_stack([mean(pd.Series(axis, index=zones.index), weight) for axis in points.T])
    merged[XY] = plane.to_degrees(centres)
    merged["geometry"] = [_outline(shapes) for _, shapes in zones["geometry"].groupby(group)]
    largest = zones.loc[weight.groupby(group).idxmax()].set_axis(merged.index)
    merged["zone_id"] = largest["zone_id"]
    merged["node_id"] = largest["node_id"].where(group.value_counts().sort_index() == 1, "")
    note(f"{len(zones):,} zones are merged into {len(merged):,}, each with the id of its most active member.")
    return merged[zones.columns].reset_index(drop=True)


def _cluster(points: Floats, weight: Floats, count: int) -> Ints:
    from sklearn.cluster import BisectingKMeans

    # One thread adds in one order, so that every machine finds the same zones.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        count = min(count, len(np.unique(points, axis=0)))
        labels = BisectingKMeans(count, random_state=0).fit(points, sample_weight=weight).labels_
    return pd.factorize(labels)[0]


def _outline(shapes: pd.Series) -> shapely.Geometry | None:
    return shapely.union_all(shapes.to_numpy()) if shapes.notna().all() else None
