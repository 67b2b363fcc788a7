"""GTFS tables as a zip archive, with every cell as text. The same tables give the same bytes."""

import io
import zipfile
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats

DEPARTURES = "departures"
"""A table of ours in a city's feed: `trip_id,feed_trip_id`, since one trip may stand for many departures."""


def pack(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Tables without rows are left out."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for name, table in tables.items():
            if len(table):
                text = table.to_csv(index=False, lineterminator="\n")
                files.writestr(zipfile.ZipInfo(f"{name}.txt"), text, zipfile.ZIP_DEFLATED, compresslevel=3)
    return archive.getvalue()


def unpack(archive: bytes) -> dict[str, pd.DataFrame]:
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        return {
            name.removesuffix(".txt"): pd.read_csv(files.open(name), dtype="str", na_filter=False)
            for name in files.namelist()
        }


def clock_times(seconds: Floats) -> np.ndarray:
    """HH:MM:SS of whole seconds, and blank for NaN."""
    moment, distinct = pd.factorize(seconds)
    text = [f"{each // 3600:02d}:{each // 60 % 60:02d}:{each % 60:02d}" for each in distinct.astype(int)]
    return np.array([*text, ""], dtype=object)[moment]


def seconds_of(times: pd.Series) -> Floats:
    """The reverse of `clock_times`."""
    moment, distinct = pd.factorize(times)
    return np.array(
        [np.array(each.split(":"), float) @ [3600, 60, 1] if each else np.nan for each in distinct]
    )[moment]
