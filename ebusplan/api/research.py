"""Many solves at once: methods compared, and Optuna studies."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.settings import Changes, flatten, given
from ebusdata.city import City
from ebusdata.output import keep_apart
from ebusplan import reports
from ebusplan.api.cities import File, city_and_settings
from experiments.cluster.pool import check_count
from experiments.comparisons.result import Comparison
from experiments.comparisons.running import run_comparison
from experiments.execution import Venue
from experiments.studies.config import read_config
from experiments.studies.result import Study
from experiments.studies.running import run_study
from luti.external.checks import UsersSimulator

Progress = Callable[[pd.Series], object]


def compare(
    city: City | File,
    *,
    out: File,
    seeds: int = 3,
    methods: Sequence[str] | str | None = None,
    budget: int | None = None,
    objective: str | None = None,
    max_runs: int | None = None,
    solver: str | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    overwrite: bool = False,
    store: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Solve `city` by `fixed`, `iterative`, `damped`, `surrogate` and `black-box`, once for each seed.

    `budget` is the black box's simulator runs, by default twice `max_runs`. The same call resumes, and one
    with more seeds or methods adds them. `progress` receives each run's row as it ends.
    """
    keep_apart(out, city)
    chosen = given("solve", objective=objective, max_runs=max_runs, solver=solver)
    return run_comparison(
        *city_and_settings(city, settings, chosen),
        simulator,
        _venue(out, overwrite, store, workers, scheduler, progress),
        seeds=seeds,
        methods=methods,
        budget=budget,
        report=reports.write_comparison_report,
    )


def study(
    config: File | Mapping[str, Any],
    *,
    out: File,
    trials: int | None = None,
    seed: int | None = None,
    storage: str | None = None,
    city: City | File | None = None,
    solver: str | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    overwrite: bool = False,
    store: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run an Optuna study. `config` is a TOML file, its content as a dict, or the name of a shipped config.

    `trials` is the total wanted: the same call resumes, and a larger number goes on. `trials` to `settings`
    override the config; `settings` may also name `study.KEY` and `city.KEY`. `progress` receives each trial's
    row as it ends.
    """
    keep_apart(out, city)
    if trials is not None:
        check_count("--trials", trials)
    layers = (
        settings or {},
        given("study", trials=trials, seed=seed, storage=storage),
        given("solve", solver=solver),
    )
    changes = {name: value for layer in layers for name, value in flatten(layer)}
    venue = _venue(out, overwrite, store, workers, scheduler, progress)
    return run_study(read_config(config, changes, city), simulator, venue, reports.write_study_report)


def _venue(
    out: File,
    overwrite: bool,
    store: File | None,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Venue:
    kept = None if store is None else Path(store)
    told = progress or (lambda row: None)
    return Venue(Path(out), overwrite, kept, workers, scheduler, reports.write_run_report, told)
