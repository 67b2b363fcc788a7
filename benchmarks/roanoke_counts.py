"""Roanoke's base-year traffic against its 504 counts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.city import City
from luti.settings import CalibrationSettings, SimulatorSettings
from luti.simulator import LutiSimulator


@dataclass(frozen=True)
class Fit:
    counts: int
    r2: float
    """The squared correlation."""
    explained: float
    """1 - squared error / variance, which bias lowers too."""
    rmse_percent: float
    volume_over_count: float


def read_counts(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "link_counts.csv", dtype={"link_id": str}).set_index("link_id")


def modelled_volumes(city: City, car_share: float | None = None) -> pd.Series:
    settings = SimulatorSettings(calibration=CalibrationSettings(car_share=car_share))
    simulator = LutiSimulator(city, settings, value_of_waiting=0.07, bus_capacity=80, base_year=True)
    return simulator(city.today).links.set_index("link_id")["vehicles_per_day"]


def fit(volumes: pd.Series, counts: pd.DataFrame) -> Fit:
    observed = counts["aawdt"].dropna()
    modelled = volumes[observed.index]
    squared_error = ((modelled - observed) ** 2).mean()
    return Fit(
        counts=len(observed),
        r2=modelled.corr(observed) ** 2,
        explained=1 - squared_error / observed.var(ddof=0),
        rmse_percent=100 * np.sqrt(squared_error) / observed.mean(),
        volume_over_count=modelled.sum() / observed.sum(),
    )
