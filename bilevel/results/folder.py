"""A run as a folder. It holds all that verifying and reporting need, its city included."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.evaluation.simulators import KINDS
from bilevel.job import GIVEN, STAGE
from bilevel.migrations import city_of_run
from bilevel.results.run import Outcome, Run
from bilevel.results.summary import FORMAT_VERSION
from bilevel.results.tables import FLOWS, HARD_DAY, SIZES
from bilevel.results.trained import load_surrogate
from bilevel.settings import Settings, to_toml
from bilevel.upper_input import UpperInput, read_upper_input, write_upper_input
from ebusdata.arrays import HOURS
from ebusdata.city import write_city
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from ebusdata.files import write_json
from ebusdata.output import Output
from ebusdata.stored import read_results, read_versioned, tables_there, with_parts, write_tables
from ebusdata.tables import Hour, Id, Number, Text, Whole, read_table, without_row_numbers
from ebusdata.tables.columns import Column
from milp.scheduling import read_schedule, write_schedule

SUMMARY, SCHEDULE_FOLDER = "summary.json", "schedule"
_SUMMARY_TYPES = {
    **dict.fromkeys(("method", "objective", "status"), str),
    **dict.fromkeys(("cost", "indicators", "parameters"), dict),
    "warnings": list,
}
MAPS = ("zones", "links")
_TODAYS_TABLES = (*MAPS, "stations", "routes", "charging", "power")
"""Those that it may lack."""


def write_run(run: Run, folder: Path) -> None:
    write_tables(run, folder, ("stations", "routes", "service", "history", "power", "margins", *MAPS))
    write_upper_input(run._input, folder / "input")
    if run.city is not None:
        write_city(run.city, folder / "city", to_toml(Settings().changed(run.city.settings)))
        for holder, place in ((run, folder), (run.today, folder / "today")):
            if holder is not None and holder.schedule is not None:
                write_schedule(holder.schedule, run.city, place / SCHEDULE_FOLDER)
    if run.today is not None:
        write_tables(run.today, folder / "today", ("service", *_TODAYS_TABLES))
    if run.surrogate is not None:
        run.surrogate.save(folder / "surrogate.npz")
    write_json(folder / SUMMARY, run.summary)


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
        **tables_there(folder, ("margins",)),
        history=read_results(folder / "history.csv"),
        summary=summary,
        _input=upper,
        city=city,
        **(tables_there(folder, MAPS) if from_city else {}),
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
    summary = read_versioned(path, FORMAT_VERSION, {}, "solve again")
    if "base_year" in summary:
        raise InputError(f"{folder} holds a simulation, not a run. Plan for its demand with `ebusplan site`.")
    if "budgets" in summary:
        raise InputError(f"{folder} holds a roll-out, not a run. Give one of its stages, such as stages/1.")
    if "samples" in summary:
        raise InputError(f"{folder} holds samples, not a run. Fit a surrogate to them with `ebusplan train`.")
    return with_parts(path, summary, _SUMMARY_TYPES, "give the folder of a run")


def _read_today(folder: Path, summary: dict[str, Any]) -> Outcome:
    is_scheduled = isinstance(summary.get("today"), dict) and summary["today"].get("scheduled")
    return Outcome(
        read_results(folder / "service.csv"),
        **tables_there(folder, _TODAYS_TABLES),
        schedule=read_schedule(folder / SCHEDULE_FOLDER) if is_scheduled else None,
    )


def _plan_tables(folder: Path, upper: UpperInput) -> dict[str, Any]:
    """The tables that people edit and save again, so they go through the careful reader."""

    def read(name: str, key: tuple[Column, ...], *others: Column, rows_a_route: int = 0) -> pd.DataFrame:
        path = folder / f"{name}.csv"
        table = read_table(
            path, (*key, *others), key=tuple(each.name for each in key), empty=not rows_a_route
        )
        if rows_a_route and len(table) != rows_a_route * len(upper.route_ids):
            raise InputError(f"{path} lacks rows: each route needs {rows_a_route}. Restore them.")
        return without_row_numbers(table)

    route = Id("route_id", known=upper.route_ids, known_in="input/demand.csv")
    site = Id("site_id", known=upper.sites["site_id"].tolist(), known_in="input/sites.csv")
    equipment = Text("charger_type", optional=True), *(Number(name, optional=True) for name in SIZES)
    stations = read("stations", (site,), Whole("piles", positive=True), *equipment)

    based = replace(site, blanks=True), Whole("fleet"), Number("deadhead_km")
    names = Text("line_id", optional=True), Text("bus_type", optional=True)
    terminals = Whole("terminal_piles", optional=True), Text("terminal_charger", optional=True)
    routes = read("routes", (route,), *based, *names, *terminals, rows_a_route=1)
    if "line_id" not in routes:  # in format 1 each route is a line
        routes["line_id"] = routes["route_id"]
    if "bus_type" not in routes:  # before format 3 there was one bus
        routes.insert(5, "bus_type", "")
    if "terminal_piles" in routes:
        routes["terminal_piles"] = routes["terminal_piles"].fillna(0).astype(int)

    hourly = Whole("frequency"), Whole("charging"), *map(Number, MEASURES), Whole(HARD_DAY, optional=True)
    service = read("service", (route, Hour("hour")), *hourly, rows_a_route=HOURS)
    flows = (Number(name, low=-math.inf) for name in FLOWS)
    power = read("power", (site, Hour("hour")), *flows) if (folder / "power.csv").exists() else None
    return {"stations": stations, "routes": routes, "service": service, "power": power}
