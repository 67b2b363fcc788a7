"""The figures by which runs are compared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from luti.indicators import INDICATORS


class Figure(NamedTuple):
    label: str
    unit: str = ""

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


OF_EVERY_RUN = {
    "objective": Figure("Verified score"),
    "cost": Figure("Cost", "$ a day"),
    "cost_per_trip": Figure("Cost per trip", "$"),
    "boardings": Figure("Boardings", "a day"),
    "stations": Figure("Stations"),
    "piles": Figure("Piles"),
    "buses": Figure("Buses"),
    "simulator_runs": Figure("Simulator runs"),
    "seconds": Figure("Time", "seconds"),
}
FIGURES = OF_EVERY_RUN | {
    name: Figure(each.label, each.unit) for name, each in INDICATORS.items() if name not in OF_EVERY_RUN
}


def figures_of(summary: Mapping[str, Any]) -> dict[str, float]:
    """From a run's `summary.json`: the figures that every run has, then its simulator's indicators."""
    values = {**summary, "objective": summary["objective_value"], "cost": summary["cost"]["total"]}
    indicators = {name: value for name, value in summary["indicators"].items() if name not in OF_EVERY_RUN}
    return {name: values[name] for name in OF_EVERY_RUN} | indicators
