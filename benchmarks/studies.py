"""The shipped studies that the manual reports, run to their end on local workers.

python benchmarks/studies.py scaling [--out build/studies] [--workers 2]    # redraws docs/images/scaling.png
python benchmarks/studies.py sharing [--out build/studies] [--workers 2] [--routes 10]

Each study has a store of its own in that folder, so a first call simulates everything. A repeat resumes.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, ScalarFormatter

import ebusplan
from ebusplan.reports.comparison_charts import COLOURS
from ebusplan.reports.drawing.palette import MUTED, RULE

PLOT = Path(__file__).parents[1] / "docs" / "images" / "scaling.png"


def trials_of(config: str, folder: Path, workers: int, **terms: Any) -> pd.DataFrame:
    store = folder.with_name(f"{folder.name}-store")
    study = ebusplan.study(config, out=folder, store=store, workers=workers, solver="highs", **terms)
    if study.warnings:
        raise SystemExit(study.warnings[0])
    return study.trials


def scaling(out: Path, workers: int) -> None:
    trials = trials_of("scaling", out / "scaling", workers)
    table = trials.pivot(
        index="routes", columns="solve.method", values=["objective", "simulator_runs", "seconds"]
    )
    change = 100 * (table["objective", "surrogate"] / table["objective", "iterative"] - 1)
    print(table.round(5).to_string())

    figure = Figure(figsize=(9, 3), layout="constrained")
    score, runs, time = panels = figure.subplots(1, 3)
    for method in ("iterative", "surrogate"):
        style: dict[str, Any] = {"color": COLOURS[method], "marker": "o", "label": method}
        score.plot(change * (method == "surrogate"), **style)
        runs.plot(table["simulator_runs", method], **style)
        time.plot(table["seconds", method], **style)
    for axes, title in zip(
        panels, ("Cost per trip against iterative, %", "Simulator runs", "Seconds"), strict=True
    ):
        axes.set(xscale="log", xticks=table.index, xlabel="Routes of a generated city")
        axes.set_title(title, loc="left", size=10)
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
        axes.grid(color=RULE)
        axes.spines[:].set_visible(False)
        axes.tick_params(which="both", length=0, colors=MUTED)
    runs.set_ylim(bottom=0)
    runs.yaxis.set_major_locator(MaxNLocator(integer=True))
    time.set_yscale("log")
    time.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=ScalarFormatter(),
        minor_locator=NullLocator(),
    )
    time.legend(frameon=False)
    figure.savefig(PLOT, dpi=130)


def sharing(out: Path, workers: int, routes: int) -> None:
    city = ebusplan.example("jiangyin-like", routes=routes, zones=6 * routes, sites=2 * routes)
    print("| Trials | Runs counted | Runs simulated | Seconds outside the simulator |\n|---|--:|--:|--:|")
    scores = {}
    for name in ("alone", "sharing"):
        folder = out / f"{name}-{routes}"
        trials = trials_of(
            "sensitivity", folder, workers, city=city, settings={"study.share": name == "sharing"}
        )
        runs = [ebusplan.load_run(folder / each).summary for each in trials["folder"]]
        seconds = sum(run["seconds"] - run["seconds_by_part"]["simulator"] for run in runs)
        simulated = len(list(out.glob(f"{folder.name}-store/*/*.npz")))
        print(f"| {name} | {trials['simulator_runs'].sum():.0f} | {simulated} | {seconds:.0f} |")
        scores[name] = trials["objective"]
    change = scores["sharing"] / scores["alone"] - 1
    print(f"\nScores change by {change.min():+.3%} to {change.max():+.3%}; mean {change.mean():+.3%}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["scaling", "sharing"])
    parser.add_argument("--out", type=Path, default=Path("build/studies"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--routes", type=int, default=10)
    given = parser.parse_args()
    if given.study == "scaling":
        scaling(given.out, given.workers)
    else:
        sharing(given.out, given.workers, given.routes)
