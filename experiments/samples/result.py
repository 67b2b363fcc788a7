"""What `sample` returns, and its folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.migrations import open_city
from bilevel.results.folder import SUMMARY
from bilevel.settings import Settings, to_toml
from ebusdata.city import City, write_city
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from ebusdata.files import write_json
from ebusdata.stored import read_results, read_versioned, tables_there, write_tables
from ebusdata.tables import Hour, Id, Number, Whole, read_table, without_row_numbers

FORMAT_VERSION = 1
_SUMMARY_TYPES = {
    **dict.fromkeys(("city_fingerprint", "simulator", "simulator_identity"), str),
    "samples": int,
    "warnings": list,
}


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Simulator runs on a design of services. Each table is the file of the same name in their folder.

    Attributes
    ----------
    service : DataFrame
        `sample,route_id,hour,frequency,demand,energy_kwh,peak_load,trip_minutes`, for the hours with buses.
        Sample 1 is the centre of the design, and `energy_kwh` is that of one trip of the standard bus.
    stations : DataFrame or None
        `sample,site_id,hour,frequency,demand,energy_used_kwh`, summed over the routes that charge at each
        station. The energy is that of all their trips in the hour. None unless the centre is a run's plan.
    runs : DataFrame
        `sample,boardings,bus_hours,energy_used_kwh,converged,seconds`, and the simulator's indicators.
        `traveller_benefit` is an estimate if the simulator does not state it, and a warning then says so.
    summary : dict
        The contents of `summary.json`.
    city : City
        The city, with the settings under which it was sampled.
    warnings : list of str
        What to know before relying on them.
    """

    service: pd.DataFrame
    stations: pd.DataFrame | None
    runs: pd.DataFrame
    summary: dict[str, Any]
    city: City

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def __repr__(self) -> str:
        return f"<Samples: {len(self.runs)} simulator runs of {self.city.name}>"


def by_station(service: pd.DataFrame, site_of_route: pd.Series, energy_factor: pd.Series) -> pd.DataFrame:
    """The rows of `Samples.stations`. A route that needs no station is left out."""
    rows = service.assign(
        site_id=service["route_id"].map(site_of_route),
        energy_used_kwh=service["frequency"] * service["energy_kwh"] * service["route_id"].map(energy_factor),
    )
    sums = rows.groupby(["sample", "site_id", "hour"], as_index=False)
    return sums[["frequency", "demand", "energy_used_kwh"]].sum()


def write_samples(samples: Samples, folder: Path) -> None:
    write_tables(samples, folder, ("service", "stations", "runs"))
    write_city(samples.city, folder / "city", to_toml(Settings().changed(samples.city.settings)))
    write_json(folder / SUMMARY, samples.summary)


def holds_samples(folder: Path) -> bool:
    return (folder / "runs.csv").is_file() and (folder / "service.csv").is_file()


def load_samples(folder: Path | str) -> Samples:
    """Read a folder of samples. Nothing in it is ever executed.

    Parameters
    ----------
    folder : Path or str
        A folder that `sample` wrote.

    Returns
    -------
    Samples

    Raises
    ------
    InputError
        If the folder holds no finished samples, ones of a newer format, or a file that cannot be read.
    """
    folder = Path(folder)
    if not (folder / SUMMARY).is_file() or not holds_samples(folder):
        raise InputError(
            f"{folder} holds no finished samples. Make them with `ebusplan sample`; if that was interrupted, "
            "repeat the command."
        )
    summary = read_versioned(folder / SUMMARY, FORMAT_VERSION, _SUMMARY_TYPES, "repeat `ebusplan sample`")
    city = open_city(folder / "city", tells=False)
    route = Id("route_id", known=city.route_ids, known_in="city/routes.csv")
    columns = (Whole("sample", positive=True), route, Hour("hour"), *map(Number, ("frequency", *MEASURES)))
    service = without_row_numbers(
        read_table(folder / "service.csv", columns, key=("sample", "route_id", "hour"))
    )
    if (service["frequency"] % 1 == 0).all():
        service = service.astype({"frequency": "int64"})
    runs = read_results(folder / "runs.csv")
    return Samples(service, **tables_there(folder, ["stations"]), runs=runs, summary=summary, city=city)
