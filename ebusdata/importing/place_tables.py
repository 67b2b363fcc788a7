"""Tables of places, from CSV or from a GIS file, in WGS84."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ebusdata.city.schema import LATITUDE, LONGITUDE
from ebusdata.geography.earth import XY
from ebusdata.geography.wkt import (
    GEOMETRY,
    Shapes,
    across_date_line,
    cut_at_date_line,
    only,
    parse_wkt,
    unproject,
)
from ebusdata.importing.gis import gis_table, is_gis_file
from ebusdata.importing.notes import Note
from ebusdata.importing.renaming import Renaming
from ebusdata.tables import Column, Source

PLACE_COLUMNS = (replace(LONGITUDE, optional=True), replace(LATITUDE, optional=True), GEOMETRY)


def read_places(
    path: Path | str, columns: Sequence[Column], renaming: Renaming, limit: int, note: Note
) -> pd.DataFrame:
    """`columns`, keyed by the first, with `x_coord,y_coord` (or NaN) and `geometry` (polygons or None)."""
    from_gis = is_gis_file(path)
    source = gis_table(path, columns, renaming.theirs, limit, note) if from_gis else Source.of_file(path)
    # The coordinates among a GIS file's attributes may be stale, or in any projection. They serve only for
    # features without geometry, which is a layer's last column.
    all_have_shapes = source.layer and all(row[-1] for _, row in source.layer.rows())
    place = [GEOMETRY] if all_have_shapes else PLACE_COLUMNS
    table = renaming.read(source, [*columns, *place], key=[columns[0].name], limit=limit, note=note)
    shapes = _shapes(table)
    centres = shapely.centroid(shapes)
    longitudes = shapely.get_x(centres)
    longitudes[longitudes > 180] -= 360
    for name, of_shape in zip(XY, (longitudes, shapely.get_y(centres)), strict=True):
        stated = table.get(name, np.nan)
        trusted = (np.abs(stated) <= 180) & (not from_gis)
        table[name] = np.where(np.isnan(of_shape) | trusted, stated, of_shape)
    table["geometry"] = cut_at_date_line(only(shapes, shapely.area(shapes) > 0))
    return table


def _shapes(table: pd.DataFrame) -> Shapes:
    shapes = parse_wkt(table)
    if "geometry" in table:
        codes = table["geometry"].str.extract(r"^SRID=(\d+);")[0]
        for code in codes.dropna().unique():
            rows = (codes == code).to_numpy()
            shapes[rows] = unproject(shapes[rows], code, table.attrs["source"])
    shapes = across_date_line(shapes)
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    mixed &= shapely.area(shapes) > 0
    shapes[mixed] = shapely.buffer(shapes[mixed], 0)
    return shapes
