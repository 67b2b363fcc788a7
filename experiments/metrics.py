"""The metrics by which runs are compared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from luti.indicators import INDICATORS


class Metric(NamedTuple):
    label: str
    unit: str = ""

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


OF_EVERY_RUN = {
    "objective": Metric("Verified score"),
    "cost": Metric("Cost", "$ a day"),
    "cost_per_trip": Metric("Cost per trip", "$"),
    "boardings": Metric("Boardings", "a day"),
    "stations": Metric("Stations"),
    "piles": Metric("Piles"),
    "buses": Metric("Buses"),
    "simulator_runs": Metric("Simulator runs"),
    "seconds": Metric("Time", "seconds"),
}
OF_TECHNOLOGY = {
    "terminal_piles": Metric("Piles at terminals"),
    "electric_buses": Metric("Electric buses"),
    "bus_co2_kg": Metric("CO₂ from buses", "kg a day"),
    "grid_co2_kg": Metric("CO₂ from the grid", "kg a day"),
    "operator_cost": Metric("Operator's cost", "$ a day"),
    "scheduled_buses": Metric("Buses as scheduled"),
    "scheduled_cost": Metric("Operator's cost as scheduled", "$ a day"),
}
"""A run has each only if it has the table or the setting for it, and the last three if it has any other."""
METRICS = (
    OF_EVERY_RUN
    | OF_TECHNOLOGY
    | {name: Metric(each.label, each.unit) for name, each in INDICATORS.items() if name not in OF_EVERY_RUN}
)


def metrics_of(summary: Mapping[str, Any], schedule: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """From the summaries of a run and its schedule: what every run has, its technology, its indicators."""
    values = {**summary, "objective": summary["objective_value"], "cost": summary["cost"]["total"]}
    indicators = {name: value for name, value in summary["indicators"].items() if name not in OF_EVERY_RUN}
    technology = {name: summary[name] for name in OF_TECHNOLOGY if name in summary}
    if technology:
        cost = summary["cost"]
        technology["operator_cost"] = cost["total"] - cost["waiting"] - cost["overflow"]
    if technology and (schedule or summary["scheduled"] is False):
        technology["scheduled_buses"] = schedule and schedule["buses"]
        technology["scheduled_cost"] = schedule and schedule["cost"]["total"]
    return {name: values[name] for name in OF_EVERY_RUN} | technology | indicators
