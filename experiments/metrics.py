"""The metrics by which runs are compared."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bilevel.objective import operator_cost
from ebusdata.exchange import BENEFIT
from luti.indicators import INDICATORS


class Metric(NamedTuple):
    label: str
    unit: str = ""

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


OF_EVERY_RUN = {
    "objective": Metric("Verified score"),
    "net_welfare": Metric("Net welfare", "$ a day"),
    "operator_cost": Metric("Operator's cost", "$ a day"),
    "today_operator_cost": Metric("Operator's cost today", "$ a day"),
    "cost": Metric("Cost with waiting", "$ a day"),
    "cost_per_trip": Metric("Cost per trip", "$"),
    "boardings": Metric("Boardings", "a day"),
    "stations": Metric("Stations"),
    "piles": Metric("Piles"),
    "buses": Metric("Buses"),
    "simulator_runs": Metric("Simulator runs"),
    "seconds": Metric("Time", "seconds"),
}
"""Runs of format 3 or earlier state no welfare, and no operator's cost today."""
OF_TECHNOLOGY = {
    "terminal_piles": Metric("Piles at terminals"),
    "electric_buses": Metric("Electric buses"),
    "bus_co2_kg": Metric("CO₂ from buses", "kg a day"),
    "grid_co2_kg": Metric("CO₂ from the grid", "kg a day"),
    "scheduled_buses": Metric("Buses as scheduled"),
    "scheduled_cost": Metric("Operator's cost as scheduled", "$ a day"),
}
"""A run has each only if it has the table or the setting for it, and the last two if it has any other."""
METRICS = (
    OF_EVERY_RUN
    | OF_TECHNOLOGY
    | {name: Metric(each.label, each.unit) for name, each in INDICATORS.items() if name not in OF_EVERY_RUN}
)


def currency_in(summary: Mapping[str, Any]) -> str:
    """Of a run or an experiment. Those of earlier releases state none."""
    return summary.get("parameters", {}).get("planning", {}).get("currency", "$")


def metric_named(name: str, summary: Mapping[str, Any]) -> Metric:
    """In the currency of that experiment. An external simulator's own indicator goes by its name."""
    label, unit = METRICS.get(name, Metric(name))
    return Metric(label, unit.replace("$", currency_in(summary)))


def metrics_of(summary: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """What every run has, its technology and its indicators, from the summary of the run in that folder."""
    schedule = None
    if summary.get("scheduled"):
        schedule = json.loads((folder / "schedule" / "summary.json").read_bytes())
    values = {
        **summary,
        "objective": summary["objective_value"],
        "operator_cost": operator_cost(summary["cost"]),
        "cost": summary["cost"]["total"],
    }
    if welfare := summary.get("welfare"):
        values["net_welfare"] = welfare["net"]
        values["today_operator_cost"] = summary["today"]["operator_cost"]
        values["operator_cost"] = values["today_operator_cost"] - welfare["operator"]
        values |= {name: schedule[name] for name in ("buses", "piles")} if schedule else {}
    indicators = {name: value for name, value in summary["indicators"].items() if name not in OF_EVERY_RUN}
    if welfare:  # a user's simulator may count its benefit from any base
        indicators[BENEFIT] = welfare["travellers"]
    technology = {name: summary[name] for name in OF_TECHNOLOGY if name in summary}
    if technology and (schedule or summary["scheduled"] is False):
        technology["scheduled_buses"] = schedule and schedule["buses"]
        technology["scheduled_cost"] = schedule and schedule["cost"]["total"]
    return {name: values[name] for name in OF_EVERY_RUN if name in values} | technology | indicators


def scored_by_welfare(results: pd.DataFrame) -> bool:
    """Whether every score among these rows of metrics is the net welfare, with its sign reversed."""
    scores = results.reindex(columns=["objective", "net_welfare"]).astype(float).dropna(subset="objective")
    return not scores.empty and np.allclose(scores["objective"], -scores["net_welfare"], rtol=1e-9, atol=0)


def worth_showing(names: Iterable[str], by_welfare: bool) -> list[str]:
    """Under `welfare` the score only repeats net welfare, and waiting is no separate cost."""
    left_out = ("objective", "cost", "cost_per_trip") if by_welfare else ()
    return [name for name in names if name not in left_out]
