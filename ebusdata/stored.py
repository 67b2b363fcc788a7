"""The parts of a folder of results: its tables, and the JSON file that says what it is."""

import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.files import write_table
from ebusdata.tables import Source
from ebusdata.tables.columns import restore

_NAMES = (
    *("route_id", "line_id", "site_id", "zone_id", "link_id"),
    *("bus_type", "charger_type", "terminal_charger"),
)


def write_tables(holder: object, folder: Path, names: Iterable[str]) -> None:
    """Those of these attributes that are not None, each to the file of its name."""
    for name in names:
        if (table := getattr(holder, name)) is not None:
            write_table(folder / f"{name}.csv", table)


def tables_there(folder: Path, names: Iterable[str]) -> dict[str, Any]:
    """By name, with None for a file that is not there."""
    paths = {name: folder / f"{name}.csv" for name in names}
    return {name: read_results(path) if path.exists() else None for name, path in paths.items()}


def read_results(path: Path, text: tuple[str, ...] = ()) -> pd.DataFrame:
    """A table, whatever its columns, and however a spreadsheet has saved it. Names and `text` stay text."""
    names, content = dict.fromkeys((*_NAMES, *text), restore), Source.of_file(path).text
    separator = max(",;\t", key=content.partition("\n")[0].count)
    as_written: dict[str, Any] = {"converters": names, "keep_default_na": False, "na_values": [""]}
    try:
        readings = [
            pd.read_csv(io.StringIO(content), sep=separator, decimal=mark, index_col=False, **as_written)
            for mark in ("." if separator == "," else ".,")
        ]
        table = max(readings, key=lambda table: table.select_dtypes("number").shape[1])
        there = [*text, *table.columns.intersection(_NAMES)]
        return table.assign(**{name: table[name].astype("str").fillna("") for name in there})
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Restore it, or repeat the command that made its folder."
        ) from None


def read_versioned(path: Path, newest: int, parts: Mapping[str, type], cure: str) -> dict[str, Any]:
    """A JSON file of ours, which must have a `format_version` up to `newest`, and `parts` of those types."""
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(
            f"{path} is damaged: it is not valid JSON ({error}). Restore it, or {cure}."
        ) from None
    if not isinstance(content, dict) or type(content.get("format_version")) is not int:
        raise InputError(
            f"{path} has no format_version, so it is damaged or not ours. Restore it, or {cure}."
        )
    refuse_newer(path, content["format_version"], newest)
    return with_parts(path, content, parts, cure)


def with_parts(path: Path, content: dict[str, Any], parts: Mapping[str, type], cure: str) -> dict[str, Any]:
    for key, kind in parts.items():
        if not isinstance(content.get(key), kind):
            raise InputError(f"{path} is damaged: it has no valid {key!r}. Restore it, or {cure}.")
    return content


def refuse_newer(path: Path, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"{path}: format_version {version} is newer than {newest}, which this ebusplan reads. "
            "Upgrade ebusplan."
        )
