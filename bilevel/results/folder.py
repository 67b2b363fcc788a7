"""A run as a folder. It holds all that verifying and reporting need, its city included."""

import io
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.evaluation.simulators import KINDS
from bilevel.job import GIVEN, STAGE
from bilevel.migrations import city_of_run
from bilevel.results.power import FLOW_COLUMNS, SIZE_COLUMNS
from bilevel.results.run import Outcome, Run
from bilevel.results.summary import FORMAT_VERSION
from bilevel.results.tables import HARD_DAY
from bilevel.results.trained import load_surrogate
from bilevel.settings import Settings, to_toml
from bilevel.upper_input import UpperInput, read_upper_input, write_upper_input
from ebusdata.arrays import HOURS
from ebusdata.city import write_city
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from ebusdata.files import write_json, write_table
from ebusdata.output import Output
from ebusdata.tables import Hour, Id, Number, Text, Whole, read_table
from ebusdata.tables.columns import restore
from ebusdata.tables.source import Source
from milp.scheduling import read_schedule, write_schedule

SUMMARY, SCHEDULE_FOLDER = "summary.json", "schedule"
_SUMMARY_TYPES = {
    **dict.fromkeys(("method", "objective", "status"), str),
    **dict.fromkeys(("cost", "indicators", "parameters"), dict),
    "warnings": list,
}
_IDS = (
    "route_id",
    "line_id",
    "site_id",
    "zone_id",
    "link_id",
    "bus_type",
    "charger_type",
    "terminal_charger",
)
_TODAYS_PLAN = ("stations", "routes", "charging", "power")


def write_run(run: Run, folder: Path) -> None:
    for name in ("stations", "routes", "service", "history", "power", "margins"):
        if (table := getattr(run, name)) is not None:
            write_table(folder / f"{name}.csv", table)
    write_upper_input(run._input, folder / "input")
    write_maps(run, folder)
    if run.city is not None:
        write_city(run.city, folder / "city", to_toml(Settings().changed(run.city.settings)))
    if run.today is not None:
        write_table(folder / "today" / "service.csv", run.today.service)
        write_maps(run.today, folder / "today")
        for name in _TODAYS_PLAN:
            if (table := getattr(run.today, name)) is not None:
                write_table(folder / "today" / f"{name}.csv", table)
        if run.today.schedule is not None and run.city is not None:
            write_schedule(run.today.schedule, run.city, folder / "today" / SCHEDULE_FOLDER)
    if run.surrogate is not None:
        run.surrogate.save(folder / "surrogate.npz")
    if run.schedule is not None and run.city is not None:
        write_schedule(run.schedule, run.city, folder / SCHEDULE_FOLDER)
    write_json(folder / SUMMARY, run.summary)


def write_maps(holder: Any, folder: Path) -> None:
    """The `zones` and `links` of a run, an outcome or a response, if it has them."""
    for name in ("zones", "links"):
        if (table := getattr(holder, name)) is not None:
            write_table(folder / f"{name}.csv", table)


def load_run(folder: Path | str) -> Run:
    """Read a run's folder. Nothing in it is ever executed.

    Parameters
    ----------
    folder : Path or str
        A folder that `solve` or `site` wrote.

    Returns
    -------
    Run
        The run as it is written there. Use `verify` to check its plan and figures.

    Raises
    ------
    InputError
        If the folder holds no finished run, one of a newer format, or a file that cannot be read.
    """
    folder = Path(folder)
    summary = read_summary(folder)
    from_city = summary["method"] != "site"
    if summary.get("simulator") not in (KINDS if from_city else (None,)):
        raise InputError(f"{folder / SUMMARY}: 'simulator' contradicts 'method'. Restore it, or solve again.")
    city = city_of_run(folder / "city", summary) if from_city else None
    may_be_idle = city.route_ids if city and summary["method"] == GIVEN else ()
    upper = read_upper_input(folder / "input", may_be_idle)
    return Run(
        **_plan_tables(folder, upper),
        **_those_there(folder, ("margins",)),
        history=read_result_table(folder / "history.csv"),
        summary=summary,
        _input=upper,
        city=city,
        **(read_maps(folder) if from_city else {}),
        today=_read_today(folder / "today", summary) if from_city and summary["method"] != STAGE else None,
        surrogate=load_surrogate(folder) if (folder / "surrogate.npz").exists() else None,
        schedule=read_schedule(folder / SCHEDULE_FOLDER) if summary.get("scheduled") else None,
    )


def reopen_run(output: Output, decorate: Callable[[Run, Path], object]) -> Run:
    """A finished run, whose report is drawn again if that is damaged."""
    run = load_run(output.folder)
    if output.damaged:
        with output.mending() as staging:
            decorate(run, staging)
    return run


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    if not path.is_file():
        raise InputError(
            f"{folder} is not a finished run: it has no {SUMMARY}. Make one with `ebusplan solve` or "
            "`ebusplan site`; if that was interrupted, repeat the command."
        )
    try:
        summary = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON ({error}). Restore it, or solve again.") from None
    if not isinstance(summary, dict) or type(summary.get("format_version")) is not int:
        raise InputError(f"{path} has no format_version, so it is not a run's. Restore it, or solve again.")
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {summary['format_version']} is newer than {FORMAT_VERSION}, which this "
            "ebusplan reads. Upgrade ebusplan."
        )
    if "base_year" in summary:
        raise InputError(f"{folder} holds a simulation, not a run. Plan for its demand with `ebusplan site`.")
    if "budgets" in summary:
        raise InputError(f"{folder} holds a roll-out, not a run. Give one of its stages, such as stages/1.")
    if "samples" in summary:
        raise InputError(f"{folder} holds samples, not a run. Fit a surrogate to them with `ebusplan train`.")
    for key, kind in _SUMMARY_TYPES.items():
        if not isinstance(summary.get(key), kind):
            raise InputError(f"{path} has no valid {key!r}. Give the folder of a run, as it was written.")
    return summary


def _read_today(folder: Path, summary: dict[str, Any]) -> Outcome:
    is_scheduled = isinstance(summary.get("today"), dict) and summary["today"].get("scheduled")
    return Outcome(
        read_result_table(folder / "service.csv"),
        **read_maps(folder),
        **_those_there(folder, _TODAYS_PLAN),
        schedule=read_schedule(folder / SCHEDULE_FOLDER) if is_scheduled else None,
    )


def read_maps(folder: Path) -> dict[str, Any]:
    return _those_there(folder, ("zones", "links"))


def _those_there(folder: Path, names: tuple[str, ...]) -> dict[str, Any]:
    paths = {name: folder / f"{name}.csv" for name in names}
    return {name: read_result_table(path) if path.exists() else None for name, path in paths.items()}


def _plan_tables(folder: Path, upper: UpperInput) -> dict[str, Any]:
    """The tables that people edit and save again, so they go through the careful reader."""
    route = Id("route_id", known=upper.route_ids, known_in="input/demand.csv")
    site = Id("site_id", known=upper.sites["site_id"].tolist(), known_in="input/sites.csv")
    line, bus = Text("line_id", optional=True), Text("bus_type", optional=True)
    terminals = Whole("terminal_piles", optional=True), Text("terminal_charger", optional=True)
    of_route = (
        route,
        replace(site, blanks=True),
        Whole("fleet"),
        Number("deadhead_km"),
        line,
        bus,
        *terminals,
    )
    hourly = (Hour("hour"), Whole("frequency"), Whole("charging"), *map(Number, MEASURES))
    described: dict[str, Any] = {
        "stations": (
            (site, Whole("piles", positive=True), Text("charger_type", optional=True), *SIZE_COLUMNS),
            ("site_id",),
            None,
        ),
        "routes": (of_route, ("route_id",), 1),
        "service": ((route, *hourly, Whole(HARD_DAY, optional=True)), ("route_id", "hour"), HOURS),
    }
    if (folder / "power.csv").exists():
        described["power"] = ((site, *FLOW_COLUMNS), ("site_id", "hour"), None)
    tables = {}
    for name, (columns, key, rows_a_route) in described.items():
        table = read_table(folder / f"{name}.csv", columns, key=key, empty=not rows_a_route).reset_index(
            drop=True
        )
        if rows_a_route and len(table) != rows_a_route * len(upper.route_ids):
            raise InputError(
                f"{folder / name}.csv lacks rows: each route needs {rows_a_route}. Restore them."
            )
        table.attrs.clear()
        tables[name] = table
    if "line_id" not in tables["routes"]:  # in format 1 each route is a line
        tables["routes"]["line_id"] = tables["routes"]["route_id"]
    if "bus_type" not in tables["routes"]:  # before format 3 there was one bus
        tables["routes"].insert(5, "bus_type", "")
    if "terminal_piles" in tables["routes"]:
        tables["routes"]["terminal_piles"] = tables["routes"]["terminal_piles"].fillna(0).astype(int)
    return tables


def read_result_table(path: Path) -> pd.DataFrame:
    """A table of results, whatever its columns, and however a spreadsheet has saved it."""
    ids = dict.fromkeys(_IDS, restore)
    text = Source.of_file(path).text
    separator = max(",;\t", key=text.partition("\n")[0].count)
    as_written: dict[str, Any] = {"converters": ids, "keep_default_na": False, "na_values": [""]}
    try:
        readings = [
            pd.read_csv(io.StringIO(text), sep=separator, decimal=mark, index_col=False, **as_written)
            for mark in ("." if separator == "," else ".,")
        ]
    except ValueError as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it, or solve again.") from None
    table = max(readings, key=lambda table: table.select_dtypes("number").shape[1])
    return table.assign(**{name: table[name].astype("str").fillna("") for name in ids if name in table})
