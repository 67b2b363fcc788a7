"""A finished comparison: in memory, and as a folder."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ebusdata.city import city_title
from ebusdata.files import write_table
from experiments.folders import ExperimentKind, read_manifest, read_results, upgrade_warnings
from experiments.metrics import METRICS, Metric
from experiments.typesetting import decimals_for, write_typeset

COMPARISON = ExperimentKind(
    "comparison", "runs", ("runs.csv", "history.csv", "table.csv", "table.md", "table.tex")
)
LABELS = ("method", "seed", "status", "error", "folder")
"""The columns of `runs` that are not figures."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several methods on one city. Every figure comes from the true simulator.

    Attributes
    ----------
    runs : DataFrame
        A row for each method and seed: ``method,seed,status``, its metrics, ``error,folder``.
    history : DataFrame
        ``method,seed`` and the columns of a run's history, with a row for each simulator run.
    summary : dict
        The content of its ``comparison.json``.
    """

    runs: pd.DataFrame
    history: pd.DataFrame
    summary: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """A row a method: `method,seeds`, and for a figure X its mean `X`, `X_std`, `X_min` and `X_max`."""
        groups = self.runs.groupby("method", sort=False)
        columns = {"seeds": groups["objective"].count()}
        for name in self._metrics:
            columns[name] = groups[name].mean()
            columns |= {f"{name}_{spread}": groups[name].agg(spread) for spread in ("std", "min", "max")}
        return pd.DataFrame(columns).reset_index()

    @property
    def formatted(self) -> pd.DataFrame:
        """The table as text to print, with a row a figure and a column a method."""
        table, rows = self.table, []
        for name in self._metrics:
            counted = name in ("stations", "piles", "buses", "simulator_runs", "seconds")
            decimals = min(decimals_for(self.runs[name]) or decimals_for(table[name]), 1 if counted else 8)
            cells = [_cell(*pair, decimals) for pair in zip(table[name], table[f"{name}_std"], strict=True)]
            rows.append([METRICS.get(name, Metric(name)).heading, *cells])
        return pd.DataFrame(rows, columns=["Measure", *table["method"]])

    @property
    def caption(self) -> str:
        summary, seeds = self.summary, len(self.summary["seeds"])
        city = city_title(summary["city"], summary["generated"])
        spread = f"Mean ± standard deviation over {seeds} seeds." if seeds > 1 else "One seed."
        return f"Methods compared on {city}, by the objective {summary['objective']}. {spread}"

    @property
    def warnings(self) -> list[str]:
        troubles = {
            "failed": "failed, and is left out.",
            "below_floor": "did not reach the floor on boardings.",
        }
        return upgrade_warnings(self.summary) + [
            f"{run['method']} with seed {run['seed']} {troubles[run['status']]} {run['error']}".strip()
            for run in self.runs.to_dict("records")
            if run["status"] in troubles
        ]

    @property
    def _metrics(self) -> list[str]:
        return [name for name in self.runs.columns if name not in LABELS]

    def __repr__(self) -> str:
        methods = ", ".join(self.summary["methods"])
        return f"<Comparison on {self.summary['city']}: {len(self.runs)} runs of {methods}>"


def write_comparison(comparison: Comparison, folder: Path) -> None:
    for name in ("runs", "history", "table"):
        write_table(folder / f"{name}.csv", getattr(comparison, name))
    write_typeset(folder / "table", comparison.formatted, comparison.caption)


def load_comparison(folder: Path | str) -> Comparison:
    """Read the folder that `compare` wrote.

    Parameters
    ----------
    folder : path
        The `out` of that call.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the folder holds no comparison, or a damaged one, or one from a later release.
    """
    folder = Path(folder)
    summary = read_manifest(folder, COMPARISON)
    runs = read_results(folder / "runs.csv", text=("error", "folder"))
    return Comparison(runs, read_results(folder / "history.csv"), summary)


def _cell(mean: float, deviation: float, decimals: int) -> str:
    if math.isnan(mean):
        return ""
    return f"{mean:,.{decimals}f}" + ("" if math.isnan(deviation) else f" ± {deviation:,.{decimals}f}")
