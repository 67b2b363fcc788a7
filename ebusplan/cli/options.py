"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ebusplan

CityFolder = Annotated[Path, Argument(metavar="CITY", help="A city's folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Start afresh, and replace the folder's results.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting; `ebusplan settings` lists them."),
]
Seed = Annotated[int | None, Option(metavar="N", help="The same seed gives the same result. [default: 0]")]
Objective = Annotated[
    str | None,
    Option(
        metavar="welfare|per-trip|total|net",
        help="The most net welfare over today, or the least of a cost. [default: welfare]",
    ),
]
Solver = Annotated[
    str | None, Option(metavar="auto|highs|gurobi", help="auto takes Gurobi only under a full licence.")
]
Date = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The service day. [default: a usual weekday]")]
Only = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="Keep only this agency_id, route_id or route_type. May be repeated."),
]
Without = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Leave out these routes, likewise.")]
Prices = Annotated[
    str | None, Option(metavar="paper|us|berlin|FILE", help="A set of prices, or your own file of that form.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Start a local Dask cluster of N workers.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use an existing Dask cluster.")]
Simulator = Annotated[
    str | None,
    Option(
        metavar="COMMAND", help="An external simulator, such as 'python model.py {frequencies} {demand}'."
    ),
]
SimulatorTimeout = Annotated[float, Option(metavar="S", help="Seconds allowed for one external run.")]
Store = Annotated[
    Path | None,
    Option(metavar="DIR", help="Keep simulator runs here. [default: $EBUSPLAN_STORE, or the user's cache]"),
]
AN_HOUR = 3_600.0


def for_api(given: dict[str, Any], *others: str) -> dict[str, Any]:
    """A command's `locals()` as the arguments of its function in `ebusplan`, whose names they bear.

    `others` are those that the command deals with itself.
    """
    arguments = {name: value for name, value in given.items() if name not in others}
    if "assignments" in arguments:
        arguments["settings"] = settings_of(arguments.pop("assignments"))
    timeout_seconds = arguments.pop("simulator_timeout", None)
    if arguments.get("simulator") is not None:
        arguments["simulator"] = ebusplan.CommandSimulator(arguments["simulator"], timeout_seconds)
    return arguments


def settings_of(assignments: list[str] | None) -> dict[str, Any]:
    from bilevel.settings import parse_assignment

    return dict(map(parse_assignment, assignments or ()))
