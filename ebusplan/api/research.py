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
from experiments.execution import Execution
from experiments.studies.config import read_config
from experiments.studies.design import MOST_TRIALS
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
    """Solve a city by several methods, once for each seed.

    Parameters
    ----------
    city : City or path
        A city, or its folder.
    out : path
        The folder for the results. The same call resumes, and one with more seeds or methods adds them.
    seeds : int, default 3
        How many seeds, counting up from ``solve.seed``.
    methods : list of str or str, optional
        Some of "fixed", "iterative", "damped", "surrogate" and "black-box". By default all.
    budget : int, optional
        Simulator runs for the black box. By default twice `max_runs`.
    objective : {"per-trip", "total", "net"}, optional
        What to minimise: cost per boarding (the default), total cost, or cost less the boardings' value.
    max_runs : int, optional
        The most simulator runs for the other methods. By default 15.
    solver : {"auto", "highs", "gurobi"}, optional
        "auto", the default, takes Gurobi only under a full licence.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.
    simulator : callable or CommandSimulator, optional
        Replaces the built-in simulator. A callable takes a `Service`, and returns a `Response` or the rows of
        ``demand.csv``.
    overwrite : bool, default False
        Start afresh: replace any results in `out`, and reuse no earlier run of an external simulator.
    store : path, optional
        Where simulator runs are kept for reuse. By default the built-in simulator's go to ``$EBUSPLAN_STORE``
        or the user's cache, and any other's are kept only until the results are written.
    workers : int, optional
        Start a local Dask cluster of so many processes.
    scheduler : str, optional
        The address of an existing Dask cluster, in place of `workers`.
    progress : callable, optional
        Receives each run's row, a Series, as it ends.

    Returns
    -------
    Comparison
        A run that failed is left out, and named in its `warnings`.

    Raises
    ------
    InputError
        If the city, a setting or the folder cannot be used.
    PlanningError, SimulatorError
        If every run failed.
    """
    keep_apart(out, city)
    chosen = given("solve", objective=objective, max_runs=max_runs, solver=solver)
    return run_comparison(
        *city_and_settings(city, settings, chosen),
        simulator,
        _execution(out, overwrite, store, workers, scheduler, progress),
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
    """Run an Optuna study over any settings.

    Parameters
    ----------
    config : path, dict or str
        A TOML file, its content, or the name of a shipped config. The arguments from `trials` to `settings`
        override it.
    out : path
        The folder for the results.
    trials : int, optional
        The total wanted: the same call resumes, and a larger number goes on.
    seed : int, optional
        Seeds the sampler and every solve.
    storage : str, optional
        The URL of a database for the trials. By default a journal in `out`.
    city : City or path, optional
        In place of the config's city.
    solver : {"auto", "highs", "gurobi"}, optional
        "auto", the default, takes Gurobi only under a full licence.
    settings : dict, optional
        Changes to the settings, by dotted name or by section. They may also name ``study.KEY`` and
        ``city.KEY``.
    simulator : callable or CommandSimulator, optional
        Replaces the built-in simulator. A callable takes a `Service`, and returns a `Response` or the rows of
        ``demand.csv``.
    overwrite : bool, default False
        Start afresh: replace any results in `out`, and reuse no earlier run of an external simulator.
    store : path, optional
        Where simulator runs are kept for reuse. By default the built-in simulator's go to ``$EBUSPLAN_STORE``
        or the user's cache, and any other's are kept only until the results are written.
    workers : int, optional
        Start a local Dask cluster of so many processes.
    scheduler : str, optional
        The address of an existing Dask cluster, in place of `workers`.
    progress : callable, optional
        Receives each trial's row, a Series, as it ends.

    Returns
    -------
    Study
        A trial that failed has the state FAIL, and is named in its `warnings`.

    Raises
    ------
    InputError
        If the config, the storage or the folder cannot be used.
    SimulatorError
        If the cluster is lost.
    """
    keep_apart(out, city)
    if trials is not None:
        check_count("--trials", trials, MOST_TRIALS)
    layers = (
        settings or {},
        given("study", trials=trials, seed=seed, storage=storage),
        given("solve", solver=solver),
    )
    changes = {name: value for layer in layers for name, value in flatten(layer)}
    execution = _execution(out, overwrite, store, workers, scheduler, progress)
    return run_study(read_config(config, changes, city), simulator, execution, reports.write_study_report)


def _execution(
    out: File,
    overwrite: bool,
    store: File | None,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Execution:
    kept = None if store is None else Path(store)
    told = progress or (lambda row: None)
    return Execution(Path(out), overwrite, kept, workers, scheduler, reports.write_run_report, told)
