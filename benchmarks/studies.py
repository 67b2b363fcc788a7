"""The shipped study `sensitivity`, with and without a shared surrogate, run to its end on local workers.

Each study has a store of its own in --out, so a first call simulates everything. A repeat resumes.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import ebusplan


def trials_of(config: str, folder: Path, workers: int, **terms: Any) -> pd.DataFrame:
    store = folder.with_name(f"{folder.name}-store")
    study = ebusplan.study(config, out=folder, store=store, workers=workers, solver="highs", **terms)
    if study.warnings:
        raise SystemExit(study.warnings[0])
    return study.trials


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
        scores[name] = pd.Series([run["welfare"]["net"] / run["today"]["operator_cost"] for run in runs])
    change = scores["sharing"] - scores["alone"]
    print(f"\nNet welfare changes by {change.min():+.2%} to {change.max():+.2%} of the operator's cost.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/studies"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--routes", type=int, default=10)
    given = parser.parse_args()
    sharing(given.out, given.workers, given.routes)
