"""Reading TOML, with a message for what would otherwise be a traceback."""

import tomllib
from pathlib import Path
from typing import Any

from ebusdata.errors import InputError
from ebusdata.tables.source import Source

MAX_NESTING = 20


def read_toml(path: Path) -> dict[str, Any]:
    text = Source.of_file(path).text
    try:
        return parse_toml(text)
    except ValueError as error:
        raise InputError(
            f"{path}: {error}. Write each setting as key = value, with text in quotes."
        ) from None


def parse_toml(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, but nesting that would overflow the stack, now or later, is a `ValueError` too."""
    too_deep = ValueError(f"lists or tables are nested more than {MAX_NESTING} deep")
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [content]
    for _ in range(MAX_NESTING + 1):
        nested = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in nested for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return content
