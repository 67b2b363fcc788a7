"""Checking a roll-out: each stage as a run, and between stages that nothing is removed or overspent."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from bilevel.job import STAGE
from bilevel.results.run import Run
from bilevel.results.verification import Verification, verify
from bilevel.rollout.folder import load_rollout, read_rollout_summary, stage_folder
from bilevel.rollout.result import Rollout, electric_routes, investment, rollout_tables
from ebusdata.city import fingerprint, timetable_fingerprint
from ebusdata.errors import InputError
from luti.external.checks import UsersSimulator
from milp.checker.supply import SLACK
from milp.model.settings import TOLERANCE


def verify_rollout(given: Rollout | Path, simulator: UsersSimulator | None) -> Verification:
    if isinstance(given, Path):
        read_rollout_summary(given)  # a folder that is no roll-out is bad input, not a failed check
    try:
        rollout = load_rollout(given) if isinstance(given, Path) else given
        faults = [*violations(rollout.runs, rollout.summary["budgets"]), *_tables(rollout)] or rollout.faults
    except InputError as error:
        return Verification((str(error),))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        return Verification((f"a summary.json has a value missing or of the wrong kind ({error!r})",))
    if faults:
        return Verification(tuple(faults))
    checks = [
        verify(given / stage_folder(stage) if isinstance(given, Path) else run, simulator=simulator)
        for stage, run in enumerate(rollout.runs)
    ]
    return Verification(
        tuple(f"stage {stage}: {fault}" for stage, check in enumerate(checks) for fault in check.faults),
        all(check.simulated for check in checks),
        tuple(dict.fromkeys(note for check in checks for note in check.notes)),
    )


def violations(runs: Sequence[Run], budgets: Sequence[float]) -> Iterator[str]:
    """The rules that tie the stages together."""
    for stage, (run, allowed) in enumerate(zip(runs, np.cumsum([0.0, *budgets]), strict=True)):
        if run.summary["method"] != STAGE or _city_of(run) != _city_of(runs[0]):
            yield f"stage {stage} is not a stage of this roll-out"
        elif (invested := investment(run, run.summary)) > allowed + TOLERANCE * max(allowed, 1):
            yield f"by stage {stage}, ${invested:,.2f} a day is invested, and budgets give ${allowed:,.2f}"
    for stage, (before, after) in enumerate(pairwise(runs), start=1):
        if after.summary["year"] < before.summary["year"]:
            yield f"stage {stage} is in an earlier year than the one before it"
        had, has = _equipment(before), _equipment(after)
        for what, count in had.items():
            if has.get(what, 0) < count - SLACK:
                yield f"stage {stage} removes {what}: {has.get(what, 0)} are left of {count}"


def _city_of(run: Run) -> object:
    return run.city and (fingerprint(run.city), timetable_fingerprint(run.city), run.summary["parameters"])


def _equipment(run: Run) -> dict[str, float]:
    """All that has been built or bought, counted under its description."""
    counts: dict[str, float] = {}
    for station in run.stations.to_dict("records"):
        place, piles = f"at site {station['site_id']}", f"{station.get('charger_type', '')} piles".strip()
        counts[f"{piles} {place}"] = station["piles"]
        counts[f"kW of solar {place}"] = station.get("solar_kw", 0)
        counts[f"kWh of storage {place}"] = station.get("storage_kwh", 0)
    for route in electric_routes(run).to_dict("records"):
        buses = f"{route['bus_type']} buses at site {route['site_id']}"
        counts[buses] = counts.get(buses, 0) + route["fleet"]
        counts[f"route {route['route_id']} from the {buses}"] = 1
        if piles := route.get("terminal_piles"):
            counts[f"{route['terminal_charger']} piles at the end of route {route['route_id']}"] = piles
    return counts


def _tables(rollout: Rollout) -> Iterator[str]:
    for name, true in rollout_tables(rollout.runs, rollout.summary["budgets"]).items():
        written = getattr(rollout, name)
        if len(written) != len(true):
            yield f"{name}.csv has {len(written)} rows, and the stages give {len(true)}"
            continue
        order = [key for key in ("line_id", "site_id", "stage") if key in true]
        written, true = (table.sort_values(order).reset_index(drop=True) for table in (written, true))
        for column in true:
            for row in np.flatnonzero(~_same(written[column], true[column]))[:1]:
                place = f"{name}.csv, {true.columns[0]} {true.iat[row, 0]}"
                yield f"{place}: {column} is {written[column][row]}, and the stages give {true[column][row]}"


def _same(written: pd.Series, true: pd.Series) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(true):
        return (written == true).to_numpy()
    found, due = (each.to_numpy(dtype=float, na_value=np.nan) for each in (written, true))
    return np.isclose(found, due, TOLERANCE, TOLERANCE, equal_nan=True)
