"""Making a plan for a demand that is given."""

from dataclasses import replace
from functools import partial
from typing import TypeAlias

import pandas as pd

import milp
from bilevel import siting
from bilevel.limits import check_sizes
from bilevel.results.folder import read_summary, reopen_run, write_run
from bilevel.results.run import Run
from bilevel.results.summary import parameters
from bilevel.settings import Changes, Settings, given
from bilevel.upper_input import UpperInput, parse_upper_input, read_upper_input
from ebusdata.city.folder import read_optional_tables
from ebusdata.errors import InputError
from ebusdata.files import digest, table_text
from ebusdata.output import claim, keep_apart
from ebusdata.tables import Source
from ebusdata.tables.toml_file import read_toml
from ebusplan.api.arguments import export_model, export_path, path_of, table_of
from ebusplan.api.cities import File
from ebusplan.api.simulations import UPPER_SECTIONS, UPPER_SETTINGS, Simulation
from ebusplan.reports import write_run_report

Table: TypeAlias = pd.DataFrame | File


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
    upper.refuse_unknown_co2(in_force)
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


def _export(upper: UpperInput, settings: Settings, file: File | None, overwrite: bool) -> None:
    if file is not None:
        export_model(partial(milp.export, upper.problem(settings)), export_path(file, True), overwrite)


def _upper_input(
    demand: Simulation | Table, distances: Table | None, sites: Table | None, others: dict[str, Source]
) -> tuple[UpperInput, Settings]:
    """The tables, and the settings that came with them."""
    if distances is not None and not isinstance(demand, Simulation):
        site_terms = None if sites is None else table_of(sites, "sites")
        tables = table_of(demand, "demand"), table_of(distances, "distances"), site_terms
        return parse_upper_input(*tables, **others), Settings()
    if distances is not None or sites is not None or isinstance(demand, pd.DataFrame):
        raise InputError(
            "Give a simulation or a folder alone, or a table of demand with a table of distances."
        )
    if isinstance(demand, Simulation):
        own = {name: demand.summary["parameters"][name] for name in UPPER_SECTIONS}
        return replace(demand._input, **read_optional_tables(others)), Settings().changed(own)
    folder = path_of(demand, "demand", "what `simulate` returns, a folder, or a table with one of distances")
    upper, path = read_upper_input(folder, **others), folder / UPPER_SETTINGS
    return upper, Settings().changed(read_toml(path) if path.exists() else None, source=str(path))
