"""A trained surrogate as users hold it: it predicts, saves, loads, and starts a later solve."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bilevel.upper_input import response_of
from ebusdata.archive import DAMAGED, read_archive, table_from_arrays, table_to_arrays, write_archive
from ebusdata.arrays import HOURS
from ebusdata.city import City, fingerprint
from ebusdata.city.schema import SERVICE_COLUMNS
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Service
from ebusdata.files import source_of
from ebusdata.tables import Id, read_table, refuse_rows
from surrogate.features.observations import Observation
from surrogate.models.storage import from_arrays, to_arrays
from surrogate.models.surrogate import Surrogate

CUSTOM = "custom"
"""The name of a user's own model."""
SKETCH, UNCHANGED = "sketch", "unchanged"
"""Two references that are no surrogates: the corrected sketch model, and the anchor's figures as they are."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    learning_curve: pd.DataFrame
    """`model,runs`, and the error of each measure and of the day's boardings. The saved model is first."""
    parity: pd.DataFrame
    """`model,route_id,hour`, and for demand and energy the `anchor_`, `simulated_` and `predicted_` value."""
    summary: dict[str, Any]

    @property
    def errors(self) -> pd.DataFrame:
        """The end of each model's curve."""
        return self.learning_curve.groupby("model", sort=False).last().drop(columns="runs")

    @property
    def caption(self) -> str:
        learned, left_out = self.learning_curve["runs"].max(), self.summary["left_out"]
        return (
            f"Errors on {left_out} of the {self.summary['runs']} runs, each left out while the models "
            f"learned from {learned}. An error is the route-hours' absolute errors over the simulated total, "
            "or for boardings that of the day's sum."
        )


FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class TrainedSurrogate:
    """Stands in for the simulator near the runs that it learned from. Its figures are estimates.

    Take one from `train`, `Run.surrogate` or `load_surrogate`. Its anchor is a run's plan, or the centre of
    its samples. As the `start` of a later `solve`, it passes on that service and its simulator runs.

    Attributes
    ----------
    route_ids : tuple of str
        The routes of the city on which it was trained.
    errors : DataFrame or None
        On runs left out: a row for each model, this one first. The columns `demand`, `energy_kwh`,
        `peak_load` and `trip_minutes` hold the absolute errors of the route-hours as a share of the simulated
        total, and `boardings` that of the day's sum. None, like the next, unless `train` made it.
    learning_curve : DataFrame or None
        `model,runs` and the same errors, for growing numbers of runs to learn from.
    """

    route_ids: tuple[str, ...]
    _city: str = field(repr=False)
    """The fingerprint of the city's tables."""
    _simulator: str = field(repr=False)
    """The identity of the simulator that made the runs."""
    _model: Surrogate = field(repr=False)
    _runs: tuple[Observation, ...] = field(repr=False)
    _simulator_version: int | None = field(default=None, repr=False)
    """Of the built-in simulator's model. None for any other. Format 1 does not say, and counts as 1."""
    _city_name: str = field(default="", repr=False)
    _held_out: HeldOut | None = field(default=None, repr=False)
    _name: str = field(default="The surrogate", repr=False)
    """For messages: its file, if it has been read from one."""

    @property
    def errors(self) -> pd.DataFrame | None:
        return None if self._held_out is None else self._held_out.errors

    @property
    def learning_curve(self) -> pd.DataFrame | None:
        return None if self._held_out is None else self._held_out.learning_curve

    def predict(self, frequencies: pd.DataFrame | Service | np.ndarray) -> pd.DataFrame:
        """Estimate what the simulator would give for a service. It is exact at the anchor.

        Parameters
        ----------
        frequencies : DataFrame, Service or numpy.ndarray
            `route_id,hour,frequency`, where route-hours without a row stay as at the anchor. Or all of them,
            as `(routes, 24)`.

        Returns
        -------
        DataFrame
            The rows of `demand.csv`: `route_id,hour,demand,energy_kwh,peak_load,trip_minutes`, for every
            route-hour with buses.

        Raises
        ------
        InputError
            If a row is invalid, repeated or of an unknown route, or starts or ends service in an hour.
        """
        if isinstance(frequencies, np.ndarray):
            frequencies = Service(self.route_ids, frequencies)
        if isinstance(frequencies, Service):
            frequencies = _every_hour(frequencies)
        columns = [Id("route_id", known=self.route_ids, known_in="the city"), *SERVICE_COLUMNS]
        table = read_table(source_of(frequencies, "frequencies"), columns, key=("route_id", "hour"))
        cells = pd.Index(self.route_ids).get_indexer(table["route_id"]), table["hour"].to_numpy()
        refuse_rows(
            table,
            self._model.anchor.running[cells] != (table["frequency"] > 0),
            lambda row: (
                f"route {row['route_id']!r} starts or stops running in hour {row['hour']}, which the "
                "surrogate has never seen. Keep today's hours of service, or ask the simulator."
            ),
        )
        frequency = self._model.anchor.frequency.copy()
        frequency[cells] = table["frequency"]
        response = response_of(self._model.predict(frequency).measures)
        return response.to_frame(Service(self.route_ids, frequency))

    def save(self, path: Path | str) -> None:
        """Write one `.npz` file of plain arrays, which `load_surrogate` reads.

        Parameters
        ----------
        path : Path or str
            The file to write. One that is already there is replaced.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        about = {
            "format_version": FORMAT_VERSION,
            "route_ids": self.route_ids,
            "city": self._city,
            "simulator": self._simulator,
            "simulator_version": self._simulator_version,
            "city_name": self._city_name,
            "held_out": self._held_out and self._held_out.summary,
        }
        runs = {f"runs.{name}": np.stack([getattr(run, name) for run in self._runs]) for name in _RUN_PARTS}
        runs["runs.totals"] = np.array([[run.benefit, run.journeys] for run in self._runs])
        arrays = to_arrays(self._model) | runs
        for name in _HELD_OUT_TABLES if self._held_out else ():
            arrays |= table_to_arrays(name, getattr(self._held_out, name))
        write_archive(Path(path), about, arrays)


_RUN_PARTS = ("frequency", "measures")
_HELD_OUT_TABLES = ("learning_curve", "parity")


def _every_hour(service: Service) -> pd.DataFrame:
    """With the hours that have no buses, so that a route which stops running is noticed."""
    if (shape := np.shape(service.frequency)) != (wanted := (len(service.route_ids), HOURS)):
        raise InputError(f"The frequencies have shape {shape}. Give {wanted}: routes by hours.")
    cells = pd.MultiIndex.from_product([service.route_ids, range(HOURS)], names=["route_id", "hour"])
    return pd.DataFrame({"frequency": np.ravel(service.frequency)}, cells).reset_index()


def load_surrogate(path: Path | str) -> TrainedSurrogate:
    """Read a saved surrogate, or the one in a run's folder. Nothing in the file is ever executed.

    Parameters
    ----------
    path : Path or str
        A file that `train` or `TrainedSurrogate.save` wrote, or the folder of a run by the surrogate method.

    Returns
    -------
    TrainedSurrogate
        It predicts exactly as the saved one did.

    Raises
    ------
    InputError
        If the file is missing, damaged, not a surrogate, or of a newer format.
    """
    path = Path(path) / "surrogate.npz" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(
            f"{path} does not exist. `ebusplan train` makes one, and a run by the surrogate method holds one."
        )
    try:
        about, arrays = read_archive(path)
        if (version := about["format_version"]) <= FORMAT_VERSION:
            return _from_archive(about, arrays, str(path))
    except DAMAGED:
        raise InputError(
            f"{path} is not a saved surrogate, or is damaged. Train or solve again to make one."
        ) from None
    raise InputError(f"{path}: format_version {version} is newer than this ebusplan reads. Upgrade ebusplan.")


def _from_archive(about: dict[str, Any], arrays: dict[str, np.ndarray], name: str) -> TrainedSurrogate:
    """Raises one of `DAMAGED` unless the parts fit together."""
    route_ids, model, summary = tuple(about["route_ids"]), from_arrays(arrays), about.get("held_out")
    parts = [arrays[f"runs.{part}"] for part in _RUN_PARTS]
    totals = arrays.pop("runs.totals", np.full((len(parts[0]), 2), np.nan))
    runs = tuple(
        Observation(frequency, measures, benefit=benefit, journeys=journeys)
        for frequency, measures, (benefit, journeys) in zip(*parts, totals, strict=True)
    )
    if not all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind == "f"):
        raise ValueError("a number is not finite")
    shape = (len(route_ids), HOURS, len(MEASURES))
    for run in (model.anchor, *runs):
        if (run.frequency.shape, run.measures.shape) != (shape[:2], shape) or (run.measures < 0).any():
            raise ValueError("a run does not fit the routes")
    if {model.elasticities.shape[:2], model.slopes.shape[:2]} != {shape[:2]}:
        raise ValueError("the model does not fit the routes")
    model.predict(model.anchor.frequency)  # fails where its matrices do not fit each other
    held_out = None
    if summary is not None:
        learning_curve, parity = (table_from_arrays(table, arrays) for table in _HELD_OUT_TABLES)
        if learning_curve is None or parity is None:
            raise KeyError("the errors on runs left out")
        held_out = HeldOut(learning_curve, parity, dict(summary))
    return TrainedSurrogate(
        route_ids,
        about["city"],
        about["simulator"],
        model,
        runs,
        about.get("simulator_version", 1),
        about.get("city_name", ""),
        held_out,
        name,
    )


def runs_to_start_from(
    trained: TrainedSurrogate, city: City, simulator: str, version: int | None
) -> list[Observation]:
    """Its anchor, then the other runs that it learned from, unless the simulator's model has changed."""
    if trained._city != fingerprint(city):
        other = f", {trained._city_name}" if trained._city_name not in ("", city.name) else ""
        raise InputError(
            f"{trained._name} was trained on another city{other}, or before {city.name} changed. "
            "Leave it out."
        )
    if version is not None and trained._simulator_version not in (None, version):
        warnings.warn(
            f"{trained._name} was trained on an earlier model of the simulator. The search starts from its "
            "plan, and learns anew.",
            stacklevel=2,
        )
        return []
    if trained._simulator != simulator:
        raise InputError(
            f"{trained._name} was trained on another simulator, or under other settings of it. "
            "Use the settings of its runs, or leave it out."
        )
    anchor = trained._model.anchor
    return [anchor, *(run for run in trained._runs if (run.frequency != anchor.frequency).any())]
