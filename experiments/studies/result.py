"""A study's results: in memory, and as a folder."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ebusdata.files import write_table
from ebusdata.stored import read_results, write_tables
from experiments.folders import ExperimentKind, histories, read_manifest, upgrade_warnings
from experiments.metrics import metric_named
from experiments.typesetting import decimals_for, write_typeset
from luti.indicators import INDICATORS

HEADINGS = {
    "paper_initial": "Paper: initial",
    "paper_optimal": "Paper: optimal",
    "fixed": "Ours: initial (fixed)",
    "iterative": "Ours: optimal (iterative)",
    "surrogate": "Ours: optimal (surrogate)",
}
BASES = {"paper_optimal": "paper_initial", "iterative": "fixed", "surrogate": "fixed"}
OURS_ALONE = ("cost", "cost_per_trip", "stations", "piles", "buses")


NOTHING_SHARED = (
    "study.share had no effect: no two trials of the surrogate method differ only in prices and rules "
    "that the simulator does not read."
)
JOURNAL = "journal.log"
STUDY = ExperimentKind(
    "study", "trials", (JOURNAL, "trials.csv", "history.csv", "table4.csv", "table4.md", "table4.tex")
)
LABELS = ("number", "state", "value", "best", "status", "routes", "error", "folder")
"""The columns of `trials` that are neither parameters nor figures."""
STARTED_FROM = "started_from"
"""One more, under `study.share`: the number of the trial whose surrogate this one started from."""


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The trials of a study so far.

    Attributes
    ----------
    trials : DataFrame
        ``number,state,value``, the parameters, ``best,status``, the run's metrics, ``routes,error,folder``.
    history : DataFrame
        ``number`` and the columns of a run's history, with a row for each simulator run.
    summary : dict
        The content of its ``study.json``.
    """

    trials: pd.DataFrame
    history: pd.DataFrame
    summary: dict[str, Any]

    @property
    def best(self) -> pd.DataFrame:
        """The best trial or, with several objectives, the Pareto front."""
        return self.trials[self.trials["best"]]

    @property
    def paper(self) -> pd.DataFrame | None:
        """The paper's Table 4 beside ours, as text to print, if the config asks for it."""
        if not self.summary["paper_table"]:
            return None
        numbers = _paper_table(self.trials).set_index("indicator")
        rows = [
            [metric_named(name, self.summary).heading, *(_cell(values, column) for column in numbers)]
            for name, values in numbers.iterrows()
        ]
        return pd.DataFrame(rows, columns=["Indicator", *map(HEADINGS.get, numbers)])

    @property
    def paper_caption(self) -> str:
        city, generated = self.summary["city"], self.summary["generated"]
        nature = "a generated city that holds no observed data" if generated else "a different city and model"
        return (
            f"The paper's Table 4, for Jiangyin, beside ours, for {city}: {nature}. Compare the changes from "
            "the initial strategy, in brackets, and not the levels."
        )

    @property
    def warnings(self) -> list[str]:
        failed = self.trials[self.trials["state"] == "FAIL"]
        alone = (
            STARTED_FROM in self.trials and len(self.trials) > 1 and self.trials[STARTED_FROM].isna().all()
        )
        complete = self.trials[self.trials["state"] == "COMPLETE"]
        unscheduled = [
            f"Trial {number} has no schedule, so it may not be drivable. Its own report says why."
            for number, buses in zip(complete["number"], complete.get("scheduled_buses", ()), strict=False)
            if pd.isna(buses)
        ]
        return [*upgrade_warnings(self.summary), *[NOTHING_SHARED] * int(alone), *unscheduled] + [
            f"Trial{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))} failed: {error}"
            for error, numbers in failed.groupby("error", sort=False)["number"]
        ]

    def __repr__(self) -> str:
        states = self.trials["state"].value_counts()
        return f"<Study {self.summary['name']}: {', '.join(f'{n} {state}' for state, n in states.items())}>"


def write_study(study: Study, folder: Path) -> None:
    write_tables(study, folder, ("trials", "history"))
    if (beside := study.paper) is not None:
        write_table(folder / "table4.csv", _paper_table(study.trials))
        write_typeset(folder / "table4", beside, study.paper_caption)


def load_study(folder: Path | str) -> Study:
    """Read the folder that `study` wrote, or is still writing.

    Parameters
    ----------
    folder : path
        The `out` of that call.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If the folder holds no study, or a damaged one, or one from a later release.
    """
    folder = Path(folder)
    summary = read_manifest(folder, STUDY)
    trials = read_results(folder / "trials.csv", text=("status", "error", "folder")).astype({"best": bool})
    return Study(trials, histories(folder, trials, ["number"]), summary)


def _paper_table(trials: pd.DataFrame) -> pd.DataFrame:
    """`indicator,paper_initial,paper_optimal`, and a column for each method whose trial is complete."""
    printed = {name: each for name, each in INDICATORS.items() if each.paper_initial is not None}
    rows = pd.DataFrame(index=pd.Index([*printed, *OURS_ALONE], name="indicator"))
    for column in ("paper_initial", "paper_optimal"):
        rows[column] = pd.Series({name: getattr(each, column) for name, each in printed.items()})
    for trial in trials[trials["state"] == "COMPLETE"].to_dict("records"):
        rows[trial["solve.method"]] = [trial.get(name, math.nan) for name in rows.index]
    return rows[[column for column in HEADINGS if column in rows]].astype(float).reset_index()


def _cell(values: pd.Series, column: str) -> str:
    value, base = values[column], values.get(BASES.get(column), math.nan)
    if math.isnan(value):
        return ""
    printed, ours = values.iloc[:2], values.iloc[2:]
    as_printed = max(len(f"{each:.10g}".partition(".")[2]) for each in printed)
    text = f"{value:,.{decimals_for(ours) if column in ours else as_printed}f}"
    return f"{text} ({value / base - 1:+.2%})" if base and not math.isnan(base) else text
