"""Arguments that may be a path or something in memory."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.files import source_of
from ebusdata.tables import Source


def path_of(value: Any, name: str, wanted: str) -> Path:
    """For an argument that is none of the objects that it may be. `wanted` says what it may be."""
    if not isinstance(value, str | PathLike):
        raise InputError(f"`{name}` cannot be of type {type(value).__name__}. Give {wanted}.")
    return Path(value)


def table_of(value: Any, name: str) -> Source:
    """A named index, as `groupby` leaves it, counts as columns."""
    if not isinstance(value, pd.DataFrame):
        return source_of(path_of(value, name, "a DataFrame or a CSV file"), name)
    levels = [level for level in value.index.names if level is not None and level not in value.columns]
    return source_of(value.reset_index(levels) if levels else value, name)
