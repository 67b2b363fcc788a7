"""What `rollout` returns, and its tables, which all follow from the runs of its stages."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bilevel.migrations import is_before_welfare, settings_of_run
from bilevel.objective import operator_cost
from bilevel.results.run import Run
from milp.model.from_tables import bus_types_of

KIND = "rollout"


@dataclass(frozen=True, eq=False, repr=False)
class Rollout:
    """The order in which a city is electrified, as `rollout` and `load_rollout` return it.

    Each table is the file of the same name in its folder. Money is in $ a day. Stage 0 is today's network.

    Attributes
    ----------
    stages : DataFrame
        `stage,year,budget,invested,unspent`, then what stands and runs by then:
        `electric_lines,stations,piles,terminal_piles,electric_buses,fuel_buses`, and a day's
        `operator_cost,cost,boardings,bus_co2_kg,grid_co2_kg`. `cost` includes the passengers' waiting. The
        last is blank without ``planning.grid_co2``. These are the hourly model's figures. Then come
        `scheduled_buses`, of all types, and `scheduled_investment`, in all that the stage's schedule needs.
    lines : DataFrame
        `line_id,stage,bus_type,site_id`: when each line turns electric, with which bus and at which station.
        A line that never does has a blank stage.
    stations : DataFrame
        `site_id,stage,piles`: a row for each stage that builds or enlarges a station, with all its piles.
    runs : tuple of Run
        Each stage as a run, with its schedule.
    summary : dict
        The contents of `summary.json`.
    warnings : list of str
        What to know before relying on it.
    """

    stages: pd.DataFrame
    lines: pd.DataFrame
    stations: pd.DataFrame
    runs: tuple[Run, ...]
    summary: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def faults(self) -> list[str]:
        """Why it cannot be used: a stage has no schedule, or that breaks a limit or the budgets."""
        faults = [f"Stage {stage}: {fault}" for stage, run in enumerate(self.runs) for fault in run.faults]
        if not is_before_welfare(self.summary):
            faults += over_budget(self.runs, self.summary["budgets"])
        return faults

    def __repr__(self) -> str:
        last = self.stages.iloc[-1]
        return (
            f"<Rollout in {last['stage']:.0f} stages: {last['electric_lines']:.0f} of {len(self.lines)} "
            f"lines electric by year {last['year']:g}>"
        )


def rollout_tables(runs: Sequence[Run], budgets: Sequence[float]) -> dict[str, pd.DataFrame]:
    """`stages`, `lines` and `stations`. There is a budget for each run but the first."""
    return {"stages": _stages(runs, budgets), "lines": _lines(runs), "stations": _stations(runs)}


def investment(run: Run, figures: Mapping[str, Any]) -> float:
    """$ a day for stations, their equipment and electric buses, by the run's summary or its schedule's."""
    electric = (bus for bus in bus_types_of(run._input.bus_types) if bus.electric)
    spares = 1 + run.summary["parameters"]["planning"].get("spare_ratio", 0)
    buses = spares * sum(bus.bus_cost * figures["buses_by_type"].get(bus.id, 0) for bus in electric)
    return buses + sum(figures["cost"].get(item, 0) for item in ("stations", "piles", "solar", "storage"))


def over_budget(runs: Sequence[Run], budgets: Sequence[float]) -> Iterator[str]:
    for stage, (run, cap) in enumerate(zip(runs[1:], np.cumsum(budgets), strict=True), start=1):
        if run.schedule is not None and (needed := investment(run, run.schedule.summary)) > cap + 1e-6:
            money = settings_of_run(run.summary).planning.money
            yield (
                f"The schedule of stage {stage} needs stations, piles and electric buses for {money(needed)} "
                f"a day, and the budgets up to it give {money(cap)}."
            )


def electric_routes(run: Run) -> pd.DataFrame:
    return run.routes[run.routes["site_id"] != ""]


def _stages(runs: Sequence[Run], budgets: Sequence[float]) -> pd.DataFrame:
    invested = np.array([investment(run, run.summary) for run in runs])
    rows = [
        {
            "electric_lines": electric_routes(run)["line_id"].nunique(),
            **{name: run.summary.get(name, 0) for name in ("stations", "piles", "terminal_piles")},
            "electric_buses": run.summary["electric_buses"],
            "fuel_buses": run.summary["buses"] - run.summary["electric_buses"],
            "operator_cost": operator_cost(run.summary["cost"]),
            "cost": run.cost["total"],
            **{name: run.summary.get(name, np.nan) for name in ("boardings", "bus_co2_kg", "grid_co2_kg")},
            "scheduled_buses": run.schedule.summary["buses"] if run.schedule else np.nan,
            "scheduled_investment": investment(run, run.schedule.summary) if run.schedule else np.nan,
        }
        for run in runs
    ]
    money = {
        "stage": range(len(runs)),
        "year": [float(run.summary["year"]) for run in runs],
        "budget": [0.0, *budgets],
        "invested": np.diff(invested, prepend=0).round(6),
        "unspent": (np.cumsum([0.0, *budgets]) - invested).round(6) + 0.0,
    }
    return pd.concat([pd.DataFrame(money), pd.DataFrame(rows)], axis="columns")


def _lines(runs: Sequence[Run]) -> pd.DataFrame:
    lines = runs[-1].routes.drop_duplicates("line_id")[["line_id", "bus_type", "site_id"]]
    turns = {
        line: stage for stage in reversed(range(len(runs))) for line in electric_routes(runs[stage]).line_id
    }
    lines.insert(1, "stage", lines["line_id"].map(turns).astype("Int64"))
    return lines.sort_values("stage", kind="stable").reset_index(drop=True)


def _stations(runs: Sequence[Run]) -> pd.DataFrame:
    rows = [
        (each.site_id, stage, each.piles)
        for stage, run in enumerate(runs)
        for each in run.stations.itertuples()
    ]
    table = pd.DataFrame(rows, columns=["site_id", "stage", "piles"])
    return table.drop_duplicates(["site_id", "piles"]).reset_index(drop=True)
