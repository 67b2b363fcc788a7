"""A roll-out as a folder: its tables, and below `stages/` an ordinary run for each stage."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from bilevel.results.folder import SUMMARY, load_run, write_run
from bilevel.results.summary import FORMAT_VERSION
from bilevel.rollout.result import KIND, Rollout
from ebusdata.errors import InputError
from ebusdata.files import write_json
from ebusdata.stored import read_versioned, write_tables
from ebusdata.tables import Id, Number, Text, Whole, read_table, without_row_numbers

_COUNTS = ("electric_lines", "stations", "piles", "terminal_piles", "electric_buses", "fuel_buses")
_COLUMNS = {
    "stages": (
        Whole("stage"),
        *(Number(name, low=-1e15) for name in ("year", "budget", "invested", "unspent")),
        *map(Whole, _COUNTS),
        *map(Number, ("operator_cost", "cost", "boardings", "bus_co2_kg")),
        *(Number(name, blanks=True) for name in ("grid_co2_kg", "scheduled_buses", "scheduled_investment")),
    ),
    "lines": (Id("line_id"), Whole("stage", blanks=True), Text("bus_type"), Id("site_id", blanks=True)),
    "stations": (Id("site_id"), Whole("stage"), Whole("piles")),
}


def stage_folder(stage: int) -> str:
    return f"stages/{stage}"


def write_rollout(rollout: Rollout, folder: Path) -> None:
    for stage, run in enumerate(rollout.runs):
        write_run(run, folder / stage_folder(stage))
    write_tables(rollout, folder, _COLUMNS)
    write_json(folder / SUMMARY, rollout.summary)


def holds_rollout(folder: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads((folder / SUMMARY).read_bytes()).get("kind") == KIND
    return False


def load_rollout(folder: Path | str) -> Rollout:
    """Read a roll-out's folder. Nothing in it is ever executed.

    Parameters
    ----------
    folder : Path or str
        A folder that `rollout` wrote.

    Returns
    -------
    Rollout
        As it is written there. Use `verify` to check it.

    Raises
    ------
    InputError
        If the folder holds no finished roll-out, one of a newer format, or a file that cannot be read.
    """
    folder = Path(folder)
    summary = read_rollout_summary(folder)
    tables = {
        name: without_row_numbers(read_table(folder / f"{name}.csv", each)) for name, each in _COLUMNS.items()
    }
    tables["lines"]["stage"] = tables["lines"]["stage"].astype("Int64")
    runs = tuple(load_run(folder / stage_folder(stage)) for stage in range(len(summary["budgets"]) + 1))
    return Rollout(**tables, runs=runs, summary=summary)


def read_rollout_summary(folder: Path) -> dict[str, Any]:
    if not holds_rollout(folder):
        raise InputError(
            f"{folder} is not a finished roll-out: it has no {SUMMARY} of one. Make one with `ebusplan "
            "rollout`; if that was interrupted, repeat the command."
        )
    parts = {"budgets": list, "warnings": list, "parameters": dict}
    return read_versioned(folder / SUMMARY, FORMAT_VERSION, parts, "make the roll-out again")
