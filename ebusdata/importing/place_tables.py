"""Tables of places, from CSV or from a GIS file, in WGS84."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ebusdata.city.schema import LATITUDE, LONGITUDE
from ebusdata.geography.earth import XY
from ebusdata.geography.wkt import GEOMETRY, Shapes, only, parse_wkt, unproject
from ebusdata.importing.gis import GIS_SUFFIXES, gis_table
from ebusdata.importing.notes import Note
from ebusdata.importing.renaming import Renaming
from ebusdata.tables import Column, Source

PLACE_COLUMNS = (replace(LONGITUDE, optional=True), replace(LATITUDE, optional=True), GEOMETRY)


def read_places(
    path: Path | str, columns: Sequence[Column], renaming: Renaming, limit: int, note: Note
) -> pd.DataFrame:
    """`columns`, keyed by the first, with `x_coord,y_coord` (or NaN) and `geometry` (polygons or None)."""
    path = Path(path)
    from_gis = path.suffix.lower() in GIS_SUFFIXES
    source = gis_table(path, limit, note) if from_gis else Source.of_file(path)
    # The coordinates among a GIS file's attributes may be stale, or in any projection.
    place = [GEOMETRY] if from_gis else PLACE_COLUMNS
    table = renaming.read(source, [*columns, *place], key=[columns[0].name], limit=limit, note=note)
    shapes = _shapes(table)
    centres = shapely.centroid(shapes)
    for name, of_shape in zip(XY, (shapely.get_x(centres), shapely.get_y(centres)), strict=True):
        stated = table.get(name, np.nan)
        table[name] = np.where(np.isnan(of_shape) | (np.abs(stated) <= 180), stated, of_shape)
    table["geometry"] = only(shapes, shapely.area(shapes) > 0)
    return table


def _shapes(table: pd.DataFrame) -> Shapes:
    shapes = parse_wkt(table)
    if "geometry" in table:
        codes = table["geometry"].str.extract(r"^SRID=(\d+);")[0]
        for code in codes.dropna().unique():
            rows = (codes == code).to_numpy()
            shapes[rows] = unproject(shapes[rows], code, table.attrs["source"])
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    mixed &= shapely.area(shapes) > 0
    shapes[mixed] = shapely.buffer(shapes[mixed], 0)
    return shapes
