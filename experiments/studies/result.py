"""A study's results: in memory, and as a folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ebusdata.files import write_table
from experiments.folders import ExperimentKind, histories, read_manifest, read_results, upgrade_warnings
from experiments.studies import paper
from experiments.typesetting import write_typeset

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
        return paper.formatted(paper.table(self.trials)) if self.summary["paper_table"] else None

    @property
    def paper_caption(self) -> str:
        return paper.caption(self.summary["city"], self.summary["generated"])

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
    for name in ("trials", "history"):
        write_table(folder / f"{name}.csv", getattr(study, name))
    if (beside := study.paper) is not None:
        write_table(folder / "table4.csv", paper.table(study.trials))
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
