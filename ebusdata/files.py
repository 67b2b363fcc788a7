"""Writing files so that a crash or a full disk never leaves half of one, and hashing what is stored."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

import pandas as pd

from ebusdata.tables import Source, defuse_formulas


def write_bytes(path: Path, content: bytes) -> None:
    """Replace `path` with `content` in one step, or leave it as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.unfinished")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_text(path, table_text(table))


def table_text(table: pd.DataFrame) -> str:
    """CSV in which no name can run as a spreadsheet formula, and which `read_table` reads back unchanged."""
    return defuse_formulas(table).to_csv(index=False, lineterminator="\n")


def source_of(table: pd.DataFrame | Path | str, name: str) -> Source:
    """A table in memory, which messages call `name`, or a file: the reader checks both alike."""
    return (
        Source(name, table_text(table).encode()) if isinstance(table, pd.DataFrame) else Source.of_file(table)
    )


def digest(content: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
