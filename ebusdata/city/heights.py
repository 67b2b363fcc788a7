"""Heights, and each route's climb on each link, from the nodes' `z_coord` and the links' `grade`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from ebusdata.city.reach import link_ends
from ebusdata.geography.earth import Plane, degrees_of, middle_of
from ebusdata.tables import refuse_rows

STEEPEST = 0.4
"""No street rises by a larger share of its length."""
HEIGHT_ERROR_M = 15.0
"""What a terrain model may be out by, as under a bridge."""


def rises_m(nodes: pd.DataFrame, links: pd.DataFrame, link: Ints, route: Ints) -> Floats | None:
    """The rise of each step: a `route`'s pass over a `link`, in driving order. None if the city is flat.

    A route climbs by the difference between any two heights that it passes. Its links with a `grade` take
    their own part of that, and the others share the rest by length. Where nothing is known, it is level.
    """
    if "z_coord" not in nodes and "grade" not in links:
        return None
    tail, head = (end[link] for end in link_ends(nodes, links))
    height, km = _column(nodes, "z_coord"), _column(links, "length")[link]
    rise = 10 * _column(links, "grade")[link] * km
    # A stretch runs from one known height, or from where the route enters the map, to the next.
    enters = np.r_[True, (route[1:] != route[:-1]) | (tail[1:] != head[:-1])]
    opens = enters | ~np.isnan(height[tail])
    stretch = opens.cumsum() - 1
    difference = height[head[np.r_[opens[1:], True]]] - height[tail[opens]]
    graded, rise = ~np.isnan(rise), np.nan_to_num(rise)
    rest = np.nan_to_num(difference - np.bincount(stretch, rise))
    takes_part = ~graded | (np.bincount(stretch, ~graded) == 0)[stretch]
    return rise + (rest / np.bincount(stretch, km * takes_part))[stretch] * km * takes_part


def heights_at(nodes: pd.DataFrame, links: pd.DataFrame, degrees: Floats) -> Floats | None:
    """In metres: those of the nearest nodes whose height is known. None if the city is flat.

    Without `z_coord` they are the heights that fit the links' grades best, from an arbitrary zero.
    """
    if "z_coord" not in nodes and "grade" not in links:
        return None
    height = _column(nodes, "z_coord")
    if np.isnan(height).all():
        (tail, head), each = link_ends(nodes, links), np.arange(len(links))
        steps = np.repeat([-1.0, 1.0], len(links)), (np.r_[each, each], np.r_[tail, head])
        rise = np.nan_to_num(10 * _column(links, "grade") * _column(links, "length"))
        height = lsqr(csr_array(steps, shape=(len(links), len(nodes))), rise)[0]
    known, plane = ~np.isnan(height), Plane(middle_of(degrees))
    return height[known][KDTree(plane.to_km(degrees_of(nodes)[known])).query(plane.to_km(degrees))[1]]


def check_heights(tables: Mapping[str, pd.DataFrame]) -> None:
    """Drop a column that says only that the city is flat, and refuse a cliff on a bus route."""
    nodes, links = tables["nodes"], tables["links"]
    if "z_coord" in nodes and nodes["z_coord"].nunique() <= 1:
        del nodes["z_coord"]
    if "grade" in links and not links["grade"].fillna(0).any():
        del links["grade"]
    if "z_coord" not in nodes and "grade" not in links:
        return
    driven = links["link_id"].isin(tables["route_links"]["link_id"]).to_numpy()
    refuse_rows(
        links,
        driven & (abs(_column(links, "grade")) > 100 * STEEPEST),
        lambda row: f"no bus drives a grade of {row.grade:g}%. Give it in percent, or leave it blank.",
    )
    tail, head = (pd.Series(_column(nodes, "z_coord")[end], links.index) for end in link_ends(nodes, links))
    refuse_rows(
        links,
        driven & (abs(head - tail) > STEEPEST * 1000 * links["length"] + HEIGHT_ERROR_M),
        lambda row: (
            f"a bus cannot drive from node {row.from_node_id!r} at {tail[row.name]:g} m to node "
            f"{row.to_node_id!r} at {head[row.name]:g} m in {1000 * row.length:.0f} m. Give z_coord in "
            "metres, and leave it blank where it is unknown."
        ),
    )


def _column(table: pd.DataFrame, name: str) -> Floats:
    return table.reindex(columns=[name]).to_numpy(float, na_value=np.nan)[:, 0]
