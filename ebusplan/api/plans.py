"""Making plans for a city that answers them."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bilevel import solving
from bilevel.evaluation.simulators import lower_level
from bilevel.job import Job
from bilevel.methods.embedding_checks import check_whole
from bilevel.methods.protocol import Method
from bilevel.methods.users_method import is_users, users_method
from bilevel.prices import read_prices
from bilevel.results.folder import SUMMARY
from bilevel.results.model_export import write_whole_milp
from bilevel.results.run import Run
from bilevel.results.tables import history_table
from bilevel.results.trained import CUSTOM, TrainedSurrogate, load_surrogate
from bilevel.settings import Changes, Settings, check_names, given
from ebusdata.city import City
from ebusdata.city.folder import read_service
from ebusdata.errors import InputError
from ebusdata.importing.feed_alone import city_of_feed
from ebusdata.importing.gtfs.feed import is_feed
from ebusdata.importing.gtfs.selection import Filter
from ebusdata.importing.initial_settings import operating_hours
from ebusdata.output import keep_apart, tell
from ebusplan.api.arguments import export_model, export_path, path_of, table_of
from ebusplan.api.cities import File, city_and_settings
from ebusplan.api.siting import Table
from ebusplan.reports import write_run_report
from experiments.cluster.pool import simulator_pool
from luti.external.checks import UsersSimulator
from milp.blocks.constraints import Constraints
from surrogate.training.users import accept


def solve(
    city: City | File,
    *,
    method: str | Method | None = None,
    objective: str | None = None,
    seed: int | None = None,
    max_runs: int | None = None,
    solver: str | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    start: TrainedSurrogate | File | None = None,
    model: object | None = None,
    constraints: Constraints | None = None,
    export: File | None = None,
    out: File | None = None,
    overwrite: bool = False,
    store: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[pd.DataFrame], object] | None = None,
) -> Run:
    """Plan stations, piles, fleets, frequencies and charging. Every cost comes from the true simulator.

    Parameters
    ----------
    city : City or path
        A city, or its folder.
    method : {"surrogate", "iterative", "fixed"}, callable or str, optional
        By default "surrogate". Your own is a function of a `BilevelProblem`, or ``"module:function"``.
        Otherwise this and the next four arguments are short for settings of ``[solve]``.
    objective : {"welfare", "per-trip", "total", "net"}, optional
        The highest net welfare over today's service (the default), or the lowest cost per boarding, total
        cost, or cost less the boardings' value.
    seed : int, optional
        The same seed gives the same plan. By default 0.
    max_runs : int, optional
        The most simulator runs, today's service and samples included. By default 15.
    solver : {"auto", "highs", "gurobi"}, optional
        "auto", the default, takes Gurobi only under a full licence.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.
    simulator : callable or CommandSimulator, optional
        Replaces the built-in simulator. A callable takes a `Service`, and returns a `Response` or the rows of
        ``demand.csv``.
    start : TrainedSurrogate or path, optional
        A surrogate of this city from `train` or an earlier solve, or its file or run folder.
    model : torch.nn.Module or scikit-learn regressor, optional
        Takes the place of our network. It gets 16 columns and gives 2, and a copy of it is trained. A MILP
        holds linear maps and ReLUs exactly, and anything else is distilled into a small ReLU network.
    constraints : callable, optional
        ``constraints(model, variables)`` adds constraints that the plan keeps, as to a `gurobipy.Model`.
        `variables` has a Series for each of "built", "piles", "assigned", "fleet", "charging", "frequency"
        and "boardings". It is called for several models. On HiGHS the constraints must be linear.
    export : path, optional
        Also write the whole MILP around the plan, with the network inside, to this ``.mps`` or ``.lp`` file.
    out : path, optional
        Also write the run to this folder. The same call then resumes if it was interrupted.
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
        Receives the history, a DataFrame, after each simulator run.

    Returns
    -------
    Run
        If its plan cannot be driven, or misses a limit or a floor, its `faults` say why.

    Raises
    ------
    InputError
        If the city, a setting or the folder cannot be used.
    InfeasibleError
        If no plan keeps every rule. The message gives the cause.
    SolverError
        If the solver fails, or its licence does not cover the model.
    SimulatorError
        If the simulator fails, hangs or answers nonsense.
    """
    keep_apart(out, city)
    own = users_method(method) if method is not None and is_users(method) else None
    ours = None if own else method
    chosen = given("solve", method=ours, objective=objective, seed=seed, max_runs=max_runs, solver=solver)
    city, in_force = city_and_settings(city, settings, chosen)
    needs_surrogate = {"start": start, "model": model, "export": export}
    for argument, value in needs_surrogate.items():
        if value is not None and (name := own.name if own else in_force.solve.method) != "surrogate":
            raise InputError(f"The method {name!r} uses no surrogate. Leave the {argument} out.")
    if model is not None and in_force.surrogate.model != "network":
        raise InputError(
            f'Your model cannot go with surrogate.model = "{in_force.surrogate.model}". Give one.'
        )
    path = None if export is None else export_path(export, overwrite or _holds_a_run(out))
    job = replace(
        job_of(city, in_force, simulator, store, overwrite),
        start=_surrogate_of(start),
        method=own,
        model=None if model is None else accept(model),
        constraints=constraints,
        on_evaluation=lambda evaluations: progress and progress(history_table(evaluations)),
    )
    _tell_of_another_model(job)
    if path is not None and in_force.surrogate.embedding != "whole":  # or else the solve checks
        check_whole(solving.upper_level_of(job).problem)
    with simulator_pool(workers, scheduler) as runner:
        run = _run(replace(job, runner=runner), out)
    if path is not None:
        export_model(partial(write_whole_milp, job, run), path, overwrite)
    return run


def _tell_of_another_model(job: Job) -> None:
    """Whoever has trained a model would expect `start` to embed that one."""
    if job.start is None or job.start.errors is None:
        return
    trained, fitted = job.start.errors.index[0], CUSTOM if job.model else job.settings.surrogate.model
    if trained != fitted:
        cure = "Give yours as `model`" if trained == CUSTOM else f"Set surrogate.model = {trained}"
        tell(
            f"{job.start._name} holds a {trained} model, but this solve fits a {fitted} model to its runs. "
            f"{cure} to keep to that kind."
        )


def _holds_a_run(out: File | None) -> bool:
    """Then the same call may have written the model before, and nothing is lost by finding out later."""
    return out is not None and Path(out, SUMMARY).is_file()


def schedule(
    city: City | File,
    *,
    frequencies: Table | None = None,
    date: datetime.date | str | None = None,
    sites: File | None = None,
    only: Filter = None,
    without: Filter = None,
    prices: File | None = None,
    seed: int | None = None,
    solver: str | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    out: File | None = None,
    overwrite: bool = False,
    store: File | None = None,
) -> Run:
    """Electrify a timetable trip for trip: its stations, piles and fleet, and each bus's day.

    The rules are the operational ones. Riders, trip times and energy are those of the base year, unless
    `settings` give ``simulation.steps``. A city without ``trips.csv`` gets even headways.

    Parameters
    ----------
    city : City or path
        A city, its folder, or a GTFS feed. A feed alone has no riders, and its `assumptions` say what
        stands in for the roads.
    frequencies : DataFrame or path, optional
        ``route_id,hour,frequency``: your own service, in place of today's. It is run as it is and compared
        with today's, and the `warnings` name each standard or budget that it breaks.
    date : date or str, optional
        For a feed, the service day. This and the next three are as in `import_city`.
    sites : path, optional
        For a feed, the candidate sites.
    only : list of str or dict, optional
        For a feed, the routes to keep.
    without : list of str or dict, optional
        For a feed, the routes to leave out.
    prices : {"paper", "us", "berlin"} or path, optional
        A set of prices, or your own file of the same form. By default the city's own.
    seed : int, optional
        The same seed gives the same plan. By default 0.
    solver : {"auto", "highs", "gurobi"}, optional
        "auto", the default, takes Gurobi only under a full licence.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.
    simulator : callable or CommandSimulator, optional
        Replaces the built-in simulator, as in `solve`.
    out : path, optional
        Also write the run to this folder.
    overwrite : bool, default False
        Replace other results in `out`.
    store : path, optional
        Where the simulator's run is kept for reuse, as in `solve`.

    Returns
    -------
    Run
        Its `schedule` holds the blocks. If there is none, or it breaks a limit, its `faults` say why.

    Raises
    ------
    InputError
        If the city, a setting or the folder cannot be used.
    InfeasibleError
        If no stations can serve the timetable. The message gives the cause.
    SolverError
        If the solver fails, or its licence does not cover the model.
    SimulatorError
        If the simulator fails, hangs or answers nonsense.
    """
    keep_apart(out, city, frequencies, sites)
    changes = read_prices(prices), settings, given("solve", seed=seed, solver=solver)
    check_names(settings)
    if not isinstance(city, City) and is_feed(path := path_of(city, "city", "a city, its folder, or a feed")):
        city = city_of_feed(path, date, sites, only, without)
    elif any(each is not None for each in (date, sites, only, without)):
        raise InputError(
            "--date, --sites, --only and --without go with a feed. A city has had them at import."
        )
    today = {"simulation.steps": 0, "planning.rules": "operational"}
    needs_riders = frequencies is not None or simulator is not None
    city, in_force = city_and_settings(city, today, *changes, needs_riders=needs_riders)
    if not in_force.planning.operational:
        raise InputError("No bus can be scheduled by the paper's rules. Leave planning.rules out.")
    job = replace(job_of(city, in_force, simulator, store, overwrite), keep_timetable=True)
    return _run(job if frequencies is None else _with_service(job, frequencies), out)


def _with_service(job: Job, frequencies: Table) -> Job:
    """The operating hours widen to take it in."""
    service, planning = read_service(table_of(frequencies, "frequencies"), job.city), job.settings.planning
    for route, hour in np.argwhere(service.frequency % 1 != 0)[:1]:
        raise InputError(
            f"Route {service.route_ids[route]!r} has {service.frequency[route, hour]:g} departures in hour "
            f"{hour}. A schedule needs whole ones."
        )
    if not service.running.any():
        raise InputError("The frequencies have no departure, so there is nothing to schedule.")
    departures = (service.frequency + job.city.today.frequency).sum(axis=0)
    if np.delete(departures, planning.operating_hours).any():
        first, last = operating_hours(departures)
        hours = {"planning.first_hour": first, "planning.last_hour": last}
        job = replace(job, settings=job.settings.changed(hours))
    return replace(job, service=service)


def job_of(
    city: City, settings: Settings, simulator: UsersSimulator | None, store: File | None, overwrite: bool
) -> Job:
    lower, folder = lower_level(city, settings, simulator), None if store is None else Path(store)
    return Job(city, settings, lower, store=folder, overwrite=overwrite, notify=tell)


def _run(job: Job, out: File | None) -> Run:
    if out is None:
        return solving.solve(job)
    return solving.solve_into(job, Path(out), job.overwrite, write_run_report)


def _surrogate_of(start: TrainedSurrogate | File | None) -> TrainedSurrogate | None:
    if start is None or isinstance(start, TrainedSurrogate):
        return start
    return load_surrogate(path_of(start, "start", "a `TrainedSurrogate`, its file, or a run's folder"))
