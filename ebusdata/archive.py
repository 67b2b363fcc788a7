"""Arrays and tables in one `.npz` file, never pickled."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.files import write_bytes

DAMAGED = (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error)
"""What reading raises when the file is not one of ours, or not whole."""


def write_archive(path: Path, about: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """`about` is kept as JSON."""
    content = io.BytesIO()
    np.savez_compressed(content, allow_pickle=False, about=np.array(json.dumps(about)), **arrays)
    write_bytes(path, content.getvalue())


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    content = io.BytesIO(path.read_bytes())
    # numpy parses an array's header before its checksum is known, and may never read as far as that.
    try:
        with zipfile.ZipFile(content) as files:
            if name := files.testzip():
                raise zipfile.BadZipFile(f"{name} fails its checksum")
    except (RuntimeError, OSError) as error:  # a wrong header can ask for a password or another compression
        raise zipfile.BadZipFile(error) from error
    content.seek(0)
    with np.load(content, allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(str(arrays.pop("about"))), arrays


def table_to_arrays(name: str, table: pd.DataFrame | None) -> dict[str, np.ndarray]:
    columns = () if table is None else table.items()
    return {
        f"{name}.{column}": values.to_numpy(dtype=None if values.to_numpy().dtype.kind in "biuf" else str)
        for column, values in columns
    }


def table_from_arrays(name: str, arrays: Mapping[str, np.ndarray]) -> pd.DataFrame | None:
    prefix = f"{name}."
    columns = {key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)}
    return pd.DataFrame(columns) if columns else None
