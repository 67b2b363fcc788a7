"""Telling a file that a crash or a bad copy has cut short from one that somebody has edited."""

import csv
import json
import tomllib
from pathlib import Path

EDITABLE = (".csv", ".json", ".toml")
"""Changes to these may be someone's work. Reports and figures can always be made again."""


def is_damaged(path: Path) -> bool:
    """For a file that differs from what was written. No program saves a table in these states."""
    if path.suffix not in EDITABLE or not (content := path.read_bytes()) or content.endswith(b"\0" * 4):
        return True
    if content.endswith((b"\n", b"\r", b"\0")):  # the last is how a line ends in UTF-16
        return False
    text = content.decode("utf-8-sig", errors="replace")
    try:
        if path.suffix != ".csv":
            (json.loads if path.suffix == ".json" else tomllib.loads)(text)
            return False
        rows = list(csv.reader(text.splitlines()))
    except (ValueError, csv.Error):
        return True
    return len(rows) > 1 and len(rows[-1]) < len(rows[0])
