"""Where each zone lies, and how large it is."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ebusdata.arrays import Floats
from ebusdata.city.ids import among
from ebusdata.city.schema import ZONE_DETAILS
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY, degrees_of, middle_of, refuse_misplaced
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.zones.parameters import ZONE_IMPORT
from ebusdata.importing.zones.zones import KM2_PER
from ebusdata.tables import refuse_rows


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
