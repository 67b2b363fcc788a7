"""Zone aggregation by weighted bisecting k-means.

It takes placed zones and a number, and clusters their centroids with population plus jobs as weights.
Totals are kept, and the result is deterministic. Merged zones are compact, but need not be contiguous.
"""

import warnings

import numpy as np
import pandas as pd
import shapely
from threadpoolctl import threadpool_limits

from ebusdata.arrays import Floats, Ints
from ebusdata.geography.earth import XY, Plane, degrees_of
from ebusdata.importing.notes import Note
from ebusdata.importing.zones.parameters import ZONE_IMPORT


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
