"""Telling whether two cities hold the same tables."""

import hashlib
import json
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ebusdata.city.city import City
from ebusdata.city.schema import TABLES, UNSIMULATED
from ebusdata.tables import Column


def fingerprint(city: City) -> str:
    """A hash of the values that the simulator reads, whatever their types. Name and settings do not count."""
    return _hash(city, (name for name in TABLES if name not in UNSIMULATED))


def timetable_fingerprint(city: City) -> str:
    """A hash of what `fingerprint` leaves out: `lines`, `trips`, the feed and the technology on offer."""
    return _hash(city, UNSIMULATED, city.feed or b"")


def _hash(city: City, names: Iterable[str], first: bytes = b"") -> str:
    digest = hashlib.sha256(first)
    for name in names:
        rows = getattr(city, name)
        for column in TABLES[name].columns if rows is not None else ():
            if content := _content(rows, column):
                digest.update(f"{name}.{column.name}:{len(content)}:".encode() + content)
    return digest.hexdigest()


def _content(rows: pd.DataFrame, column: Column) -> bytes:
    """Empty for a column that says nothing: absent, all blank or all at its default."""
    if column.name not in rows:
        return b""
    if column.dtype == "str":
        text = rows[column.name].astype("str").fillna("").tolist()
        return json.dumps(text).encode() if any(text) else b""
    values = rows[column.name].to_numpy(dtype=float, na_value=np.nan)
    blank = np.inf if column.default is None else float(column.default)
    values = np.where(np.isnan(values), blank, values) + 0.0  # adding zero turns -0.0 into 0.0
    return b"" if (values == blank).all() else values.astype("<f8").tobytes()
