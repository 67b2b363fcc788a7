"""Roanoke's base-year traffic against its 504 counts, and fitted to those of half its stations."""

import argparse
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.city import City
from ebusdata.exchange import Service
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


def halves(counts: pd.DataFrame, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """To fit, and to test. A station's links stay together, since they share one count."""
    counts = counts.dropna(subset="aawdt")
    stations = np.random.default_rng(seed).permutation(np.unique(counts["count_station"]))
    fitted = counts["count_station"].isin(stations[: len(stations) // 2])
    return counts[fitted], counts[~fitted]


def with_counts(city: City, counts: pd.DataFrame) -> City:
    return replace(city, traffic_counts=counts["aawdt"].rename("vehicles_per_day").reset_index())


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


def print_fits(city: City, counts: pd.DataFrame, seed: int) -> None:
    fitted, held_out = halves(counts, seed)
    print(
        f"| Model | RMSE, {len(fitted)} fitted links | RMSE, {len(held_out)} held out "
        "| 1 - SSE/SST | Volume / count |"
    )
    print("|---|--:|--:|--:|--:|")
    for name, volumes in {
        "Without counts": modelled_volumes(city),
        "Fitted to one half": modelled_volumes(with_counts(city, fitted)),
        "The agency's own model": counts["mpo_vol_total"],
    }.items():
        own, other = fit(volumes, fitted), fit(volumes, held_out)
        print(
            f"| {name} | {own.rmse_percent:.1f}% | {other.rmse_percent:.1f}% | {other.explained:.2f} "
            f"| {other.volume_over_count:.2f} |"
        )


def print_times(city: City, counts: pd.DataFrame) -> None:
    service = Service(city.route_ids, 1.1 * city.today.frequency)
    print("\n| | Calibration, CPU s | Warm run, CPU s | Boardings with 10% more service |\n|---|--:|--:|--:|")
    for name, each in {"Without counts": city, "With counts": with_counts(city, halves(counts)[0])}.items():
        simulator = LutiSimulator(each, SimulatorSettings(), value_of_waiting=0.07, bus_capacity=80)
        clock = [time.process_time()]
        simulator.calibrate()
        clock.append(time.process_time())
        for _ in range(5):
            boardings = simulator(service).boardings
            clock.append(time.process_time())
        calibration, *runs = np.diff(clock)
        gain = boardings / simulator(city.today).boardings - 1
        print(f"| {name} | {calibration:.1f} | {min(runs):.2f} | {gain:+.2%} |")


if __name__ == "__main__":
    from cities import DATA, real_city

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the split; the priors were tuned on 0's")
    seed, roanoke, counted = parser.parse_args().seed, real_city("roanoke"), read_counts(DATA / "roanoke")
    print_fits(roanoke, counted, seed)
    print_times(roanoke, counted)
