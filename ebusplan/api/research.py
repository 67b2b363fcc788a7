"""Many solves at once: methods compared, and Optuna studies."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.methods.protocol import Method
from bilevel.methods.users_method import is_users, users_method
from bilevel.settings import Changes, flatten, given
from ebusdata.city import City
from ebusdata.errors import InputError
from ebusdata.output import keep_apart
from ebusplan import reports
from ebusplan.api.cities import File, city_and_settings
from experiments.cluster.pool import check_count
from experiments.comparisons.methods import Choice, chosen_methods
from experiments.comparisons.result import Comparison
from experiments.comparisons.running import Contest, labels_for, run_comparison, run_comparisons
from experiments.studies.config import read_config
from experiments.studies.design import MOST_TRIALS
from experiments.studies.result import Study
from experiments.studies.running import run_study
from experiments.tasks import Execution
from luti.external.checks import UsersSimulator

Progress = Callable[[pd.Series], object]


def compare(
    city: City | File | Sequence[City | File],
    *,
    out: File,
    seeds: int = 3,
    methods: Sequence[Choice] | str | Method | None = None,
    budget: int | None = None,
    baseline: str | None = None,
    simulator_seconds: Sequence[float] | float | None = None,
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
    """Solve one city or several by several methods, once for each seed. No run learns from another.

    Parameters
    ----------
    city : City, path, or a list of them
        A city, or its folder. Each in a list goes by its folder's name, or else by its own.
    out : path
        The folder for the results. The same call resumes, and adds any further seeds, methods or cities.
    seeds : int, default 3
        How many seeds, counting up from ``solve.seed``.
    methods : list or str, optional
        By default "fixed", "iterative", "damped", "surrogate" and "black-box". There are also "cma-es" and
        "bayesian". Your own is a function of a `BilevelProblem`, ``"module:function"``, or a pair
        ``(name, function)``. A dict with a "label", and any of "method", "settings" and "model", is an entry
        of its own.
    budget : int, optional
        Simulator runs for each black box. By default twice `max_runs`.
    baseline : str, optional
        The method against which the others are paired. By default "iterative", or without it the first.
    simulator_seconds : float or list of float, optional
        Costs of a simulator run at which to project each method's time. By default 1, 60 and 3,600.
    objective : {"welfare", "per-trip", "total", "net"}, optional
        The highest net welfare over today's service (the default), or the lowest cost per boarding, total
        cost, or cost less the boardings' value.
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
    several = list(city) if isinstance(city, Iterable) and not isinstance(city, str) else []
    keep_apart(out, city, *several)
    chosen = given("solve", objective=objective, max_runs=max_runs, solver=solver)
    contest = Contest(chosen_methods(methods), seeds, budget, simulator, baseline, simulator_seconds)
    execution = Execution(Path(out), overwrite, store, workers, scheduler, reports.write_run_report, progress)
    if isinstance(city, City | str | PathLike):
        opened = city_and_settings(city, settings, chosen)
        return run_comparison(*opened, contest, execution, reports.write_experiment_report)
    if not several:
        raise InputError(f"`city` cannot be {city!r}. Give a city, its folder, or a list of these.")
    cities = [city_and_settings(each, settings, chosen) for each in several]
    names = [each.name if isinstance(each, City) else Path(each).resolve().name for each in several]
    labelled = dict(zip(labels_for(names), cities, strict=True))
    return run_comparisons(labelled, contest, execution, reports.write_experiment_report)


def study(
    config: File | Mapping[str, Any],
    *,
    out: File,
    trials: int | None = None,
    seed: int | None = None,
    storage: str | None = None,
    method: str | Method | None = None,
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
    method : str or callable, optional
        As in `solve`. Your own solves every trial that names no other. The config may list it by name among
        the choices of ``solve.method``, and fix or vary its keyword arguments as ``method.KEY``.
    city : City or path, optional
        In place of the config's city.
    solver : {"auto", "highs", "gurobi"}, optional
        "auto", the default, takes Gurobi only under a full licence.
    settings : dict, optional
        Changes to the settings, by dotted name or by section. They may also name ``study.KEY``,
        ``city.KEY`` and ``method.KEY``.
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
    own = users_method(method) if method is not None and is_users(method) else None
    layers = (
        settings or {},
        given("study", trials=trials, seed=seed, storage=storage),
        given("solve", solver=solver, method=None if own else method),
    )
    changes = {name: value for layer in layers for name, value in flatten(layer)}
    execution = Execution(Path(out), overwrite, store, workers, scheduler, reports.write_run_report, progress)
    return run_study(
        read_config(config, changes, city, own), simulator, execution, reports.write_experiment_report
    )
