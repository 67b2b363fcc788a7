"""The lower level alone."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.evaluation.benefit_estimate import BenefitEstimate
from bilevel.evaluation.bus_types import read_buses
from bilevel.evaluation.simulators import LowerLevel, lower_level
from bilevel.evaluation.store import timed
from bilevel.results.folder import MAPS
from bilevel.results.summary import FORMAT_VERSION, parameters, versions
from bilevel.settings import Changes, Settings, to_toml
from bilevel.upper_input import UpperInput, read_upper_input, write_upper_input
from ebusdata.city import City, read_service
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.exchange import Service
from ebusdata.files import digest, write_json, write_table, write_text
from ebusdata.output import claim, keep_apart
from ebusdata.stored import tables_there, write_tables
from ebusplan.api.arguments import table_of
from ebusplan.api.cities import File, city_and_settings
from luti.external.checks import UsersSimulator

NOBODY = "Nobody boards, although buses run. Check the simulator and its data."
UPPER_SETTINGS = "settings.toml"
UPPER_SECTIONS = ("planning", "hard_day", "power", "search", "buses", "energy")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A city's answer to one service. `site` can plan for it.

    Attributes
    ----------
    summary : dict
        The content of its ``summary.json``.
    zones : DataFrame or None
        ``zone_id,population,jobs,accessibility,...``; None from a simulator that does not model them.
    links : DataFrame or None
        ``link_id,vehicles_per_day,...``, likewise.
    """

    summary: dict[str, Any]
    zones: pd.DataFrame | None
    links: pd.DataFrame | None
    _input: UpperInput

    @property
    def demand(self) -> pd.DataFrame:
        """`route_id,hour,demand,energy_kwh,peak_load,trip_minutes`."""
        return self._input.demand

    @property
    def boardings(self) -> float:
        return self.summary["boardings"]

    @property
    def indicators(self) -> pd.Series:
        return pd.Series(self.summary["indicators"], dtype=float, name="indicators")

    @property
    def converged(self) -> bool:
        return self.summary["converged"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def __repr__(self) -> str:
        return f"<Simulation: {self.boardings:,.0f} boardings a day>"


def simulate(
    city: City | File,
    *,
    frequencies: pd.DataFrame | File | None = None,
    base_year: bool = False,
    buses: pd.DataFrame | File | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> Simulation:
    """Run the simulator once.

    Parameters
    ----------
    city : City or path
        A city, or its folder.
    frequencies : DataFrame or path, optional
        ``route_id,hour,frequency``. By default today's service.
    base_year : bool, default False
        Stop at the base year, and not at the horizon.
    buses : DataFrame or path, optional
        ``route_id,bus_type`` for every route, such as a run's `routes`. By default the standard bus.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.
    simulator : callable or CommandSimulator, optional
        Replaces the built-in simulator. A callable takes a `Service`, and returns a `Response` or the rows of
        ``demand.csv``.
    out : path, optional
        Also write the results to this folder, which `site` reads.
    overwrite : bool, default False
        Replace other results in `out`.

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        If the city, the frequencies, a setting or the folder cannot be used.
    SimulatorError
        If the simulator fails, hangs or answers nonsense.
    """
    keep_apart(out, city, frequencies, buses)
    city, in_force = city_and_settings(city, settings)
    service = city.today if frequencies is None else read_service(table_of(frequencies, "frequencies"), city)
    if buses is not None:
        service = replace(service, buses=read_buses(table_of(buses, "buses"), city))
    lower = lower_level(city, in_force, simulator, base_year)
    if out is None:
        return _simulate(city, service, lower, in_force, base_year)
    job = digest(
        ["simulate", lower.key, timetable_fingerprint(city), parameters(in_force), service.frequency.tolist()]
        + ([] if service.buses is None else [service.buses.bus_type])
    )
    with claim(out, job, overwrite, reusable=lower.kind != "function") as output:
        if output.finished and service.running.any():  # without buses there is no demand to read back
            output.tell_reopened(of_users_simulator=simulator is not None)
            summary = json.loads((output.folder / "summary.json").read_bytes())
            return Simulation(
                summary, **tables_there(output.folder, MAPS), _input=read_upper_input(output.folder)
            )
        simulation = _simulate(city, service, lower, in_force, base_year)
        with output.publishing() as staging:
            _write(simulation, service, in_force, staging)
        return simulation


def _simulate(
    city: City, service: Service, lower: LowerLevel, settings: Settings, base_year: bool
) -> Simulation:
    response, seconds, _ = timed(lower.simulator, service)
    response = BenefitEstimate(city, settings).added_to(response, service.frequency, None)
    summary = {
        "format_version": FORMAT_VERSION,
        "city": city.name,
        "generated": city.generated,
        "simulator": lower.kind,
        "base_year": base_year,
        "converged": bool(response.converged),
        "seconds": round(seconds, 3),
        "boardings": response.boardings,
        "indicators": dict(response.indicators),
        "warnings": [*response.warnings, *[NOBODY] * bool(service.running.any() and not response.boardings)],
        "parameters": parameters(settings),
        "versions": versions(),
    }
    upper = UpperInput.of_city(city, service, response, today=response)
    return Simulation(summary, response.zones, response.links, upper.without_idle_routes())


def _write(simulation: Simulation, service: Service, settings: Settings, folder: Path) -> None:
    write_upper_input(simulation._input, folder)
    write_tables(simulation, folder, MAPS)
    write_table(folder / "frequencies.csv", service.to_frame())
    if service.buses is not None:
        write_table(folder / "buses.csv", service.buses.to_frame(service.route_ids))
    write_text(folder / UPPER_SETTINGS, to_toml(settings, only=UPPER_SECTIONS))
    write_json(folder / "summary.json", simulation.summary)
