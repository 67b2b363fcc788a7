"""Making plans: for a city that answers them, or for a demand that is given."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias
from uuid import uuid4

import pandas as pd

import milp
from bilevel import siting, solving
from bilevel.evaluation.simulators import lower_level
from bilevel.job import Job
from bilevel.limits import check_sizes
from bilevel.methods.embedding_checks import check_whole
from bilevel.methods.named import is_users, users_method
from bilevel.methods.protocol import Method
from bilevel.results.folder import SUMMARY, read_summary, reopen_run, write_run
from bilevel.results.held_out import CUSTOM
from bilevel.results.run import Run
from bilevel.results.summary import parameters
from bilevel.results.tables import history_table
from bilevel.results.trained import TrainedSurrogate, load_surrogate
from bilevel.results.whole_model import write_whole_milp
from bilevel.settings import Changes, Settings, given
from bilevel.upper_input import UpperInput, parse_upper_input, read_upper_input
from ebusdata.city import City
from ebusdata.city.folder import read_optional_tables
from ebusdata.errors import InputError
from ebusdata.files import table_text
from ebusdata.hashing import digest
from ebusdata.output import claim, keep_apart, tell
from ebusdata.tables import Source
from ebusdata.tables.toml_file import read_toml
from ebusplan.api.arguments import path_of, table_of
from ebusplan.api.cities import File, city_and_settings
from ebusplan.api.exporting import export_model, export_path
from ebusplan.api.simulations import UPPER_SECTIONS, UPPER_SETTINGS, Simulation
from ebusplan.reports import write_run_report
from experiments.cluster.pool import simulator_pool
from luti.external.checks import UsersSimulator
from milp.constraints import Constraints
from surrogate.training.users import accept

Table: TypeAlias = pd.DataFrame | File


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
    objective : {"per-trip", "total", "net"}, optional
        What to minimise: cost per boarding (the default), total cost, or cost less the boardings' value.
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
    model : torch.nn.Sequential or scikit-learn regressor, optional
        Takes the place of our network. It gets 16 columns and gives 2, and a copy of it is trained. A MILP
        can hold ``Linear`` and ``ReLU`` layers, linear regressors and ``MLPRegressor``, also after scalers.
    constraints : callable, optional
        ``constraints(model, variables)`` adds constraints to a `gurobipy.Model`, and the plan keeps them.
        `variables` has a Series for each of "built", "piles", "assigned", "fleet", "charging", "frequency"
        and "boardings". It is called for several models, and implies Gurobi and the whole MILP.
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
    chosen = given(
        "solve",
        method=None if own else method,
        objective=objective,
        seed=seed,
        max_runs=max_runs,
        solver=solver,
    )
    city, in_force = city_and_settings(city, settings, chosen)
    needs_surrogate = {"start": start, "model": model, "constraints": constraints, "export": export}
    for argument, value in needs_surrogate.items():
        if value is not None and (name := own.name if own else in_force.solve.method) != "surrogate":
            raise InputError(f"The method {name!r} uses no surrogate. Leave the {argument} out.")
    if model is not None and in_force.surrogate.model != "network":
        raise InputError(
            f'Your model cannot go with surrogate.model = "{in_force.surrogate.model}". Give one.'
        )
    in_force = in_force if constraints is None else _for_constraints(constraints, in_force)
    path = None if export is None else export_path(export, overwrite or _holds_a_run(out))
    job = Job(
        city,
        in_force,
        lower_level(city, in_force, simulator),
        start=_surrogate_of(start),
        method=own,
        model=None if model is None else accept(model),
        constraints=constraints,
        store=None if store is None else Path(store),
        on_evaluation=lambda evaluations: progress and progress(history_table(evaluations)),
    )
    _tell_of_another_model(job)
    if path is not None and in_force.surrogate.embedding != "whole":  # or else the solve checks
        check_whole(solving.upper_level_of(job).problem)
    with simulator_pool(workers, scheduler) as runner:
        run = _run(replace(job, runner=runner), out, overwrite)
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


def _for_constraints(constraints: object, settings: Settings) -> Settings:
    if not callable(constraints):
        raise InputError("constraints must be a function of a gurobipy model and its variables.")
    if settings.solve.solver == "highs":
        raise InputError(
            'Constraints are added to a gurobipy model, so they need solver "gurobi", not "highs".'
        )
    return settings.changed({"solve.solver": "gurobi", "surrogate.embedding": "whole"})


def _holds_a_run(out: File | None) -> bool:
    """Then the same call may have written the model before, and nothing is lost by finding out later."""
    return out is not None and Path(out, SUMMARY).is_file()


def schedule(
    city: City | File,
    *,
    seed: int | None = None,
    solver: str | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    out: File | None = None,
    overwrite: bool = False,
    store: File | None = None,
) -> Run:
    """Electrify today's timetable trip for trip: its stations, piles and fleet, and each bus's day.

    The rules are the operational ones. Riders, trip times and energy are those of the base year, unless
    `settings` give ``simulation.steps``. A city without ``trips.csv`` gets even headways.

    Parameters
    ----------
    city : City or path
        A city, or its folder.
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
        Its `schedule` holds the blocks. If there is none, its `warnings` give the cause and the cure.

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
    keep_apart(out, city)
    today = {"simulation.steps": 0, "planning.rules": "operational"}
    city, in_force = city_and_settings(city, today, settings, given("solve", seed=seed, solver=solver))
    if not in_force.planning.operational:
        raise InputError("No bus can be scheduled by the paper's rules. Leave planning.rules out.")
    lower = lower_level(city, in_force, simulator)
    job = Job(city, in_force, lower, keep_timetable=True, store=None if store is None else Path(store))
    return _run(job, out, overwrite)


def _run(job: Job, out: File | None, overwrite: bool) -> Run:
    job = replace(job, fresh_start=uuid4().hex if overwrite else None, notify=tell)
    if out is None:
        return solving.solve(job)
    return solving.solve_into(job, Path(out), overwrite, write_run_report)


def site(
    demand: Simulation | Table,
    distances: Table | None = None,
    sites: Table | None = None,
    *,
    bus_types: Table | None = None,
    charger_types: Table | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    solver: str | None = None,
    settings: Changes | None = None,
    export: File | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> Run:
    """Solve the upper level alone, for a given demand. A time limit or Ctrl-C gives the best plan so far.

    Parameters
    ----------
    demand : Simulation, DataFrame or path
        What `simulate` returns, or a folder with ``demand.csv`` and ``distances.csv``, or the table
        ``route_id,hour,demand,energy_kwh`` itself.
    distances : DataFrame or path, optional
        ``route_id,site_id,km``, if `demand` is a table. A missing pair is forbidden.
    sites : DataFrame or path, optional
        ``site_id``, with each site's own costs and limits.
    bus_types, charger_types : DataFrame or path, optional
        The buses and the chargers to choose among, as in a `City`. They replace those of a folder or a
        simulation.
    gap : float, optional
        The share of the cost within which to prove the plan; 0 is exact. By default 0.003.
    time_limit : float, optional
        Seconds to search for.
    seed : int, optional
        The same seed gives the same plan. By default 0.
    solver : {"auto", "highs", "gurobi"}, optional
        "auto", the default, takes Gurobi only under a full licence.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.
    export : path, optional
        Also write the MILP to this ``.mps`` or ``.lp`` file.
    out : path, optional
        Also write the run to this folder.
    overwrite : bool, default False
        Replace other results in `out`.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If a table, a setting or the folder cannot be used.
    InfeasibleError
        If no plan keeps every rule. The message gives the cause.
    SolverError
        If the solver fails, or its licence does not cover the model.
    """
    keep_apart(out, demand, distances, sites, bus_types, charger_types)
    types = {"bus_types": bus_types, "charger_types": charger_types}
    others = {name: table_of(table, name) for name, table in types.items() if table is not None}
    upper, own = _upper_input(demand, distances, sites, others)
    chosen = given("search", gap=gap, time_limit=time_limit), given("solve", seed=seed, solver=solver)
    in_force = check_sizes(own.changed(settings, *chosen))
    if out is None:
        _export(upper, in_force, export, overwrite)
        return siting.site(upper, in_force)
    tables = [table_text(table) for table in upper.tables.values()]
    with claim(out, digest(["site", tables, parameters(in_force)]), overwrite) as output:
        _export(upper, in_force, export, overwrite)  # after the claim, as it may go into this folder
        if output.finished and read_summary(output.folder)["status"] != "interrupted":
            output.tell_reopened()
            return reopen_run(output, write_run_report)
        run = siting.site(upper, in_force)
        with output.publishing() as staging:
            write_run(run, staging)
            write_run_report(run, staging)
        return run


def _surrogate_of(start: TrainedSurrogate | File | None) -> TrainedSurrogate | None:
    if start is None or isinstance(start, TrainedSurrogate):
        return start
    return load_surrogate(path_of(start, "start", "a `TrainedSurrogate`, its file, or a run's folder"))


def _export(upper: UpperInput, settings: Settings, file: File | None, overwrite: bool) -> None:
    if file is not None:
        export_model(partial(milp.export, upper.problem(settings)), export_path(file, True), overwrite)


def _upper_input(
    demand: Simulation | Table, distances: Table | None, sites: Table | None, others: dict[str, Source]
) -> tuple[UpperInput, Settings]:
    """The tables, and the settings that came with them."""
    if distances is not None and not isinstance(demand, Simulation):
        site_terms = None if sites is None else table_of(sites, "sites")
        return parse_upper_input(
            table_of(demand, "demand"), table_of(distances, "distances"), site_terms, **others
        ), Settings()
    if distances is not None or sites is not None or isinstance(demand, pd.DataFrame):
        raise InputError(
            "Give a simulation or a folder alone, or a table of demand with a table of distances."
        )
    if isinstance(demand, Simulation):
        return replace(demand._input, **read_optional_tables(others)), Settings().changed(
            {name: demand.summary["parameters"][name] for name in UPPER_SECTIONS}
        )
    folder = path_of(demand, "demand", "what `simulate` returns, a folder, or a table with one of distances")
    upper, path = read_upper_input(folder, **others), folder / UPPER_SETTINGS
    return upper, Settings().changed(read_toml(path) if path.exists() else None, source=str(path))
