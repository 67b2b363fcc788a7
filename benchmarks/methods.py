"""The surrogate method against plain iteration, with default settings on HiGHS.

    quality     net welfare, simulator runs and time on each city
    ablation    the method without each of its parts
    accuracy    the network's error on true runs that it has not seen
    per-trip    cost per trip under the paper's rules, on generated cities
    reference   the gap to a long search

A city is a real one, such as `roanoke`, or the generated `routes-N`, under the operational rules at today's
bus-hours. Each solve has a process of its own, uses no stored run and makes no schedule. A city is calibrated
once, and each solve is charged those seconds. Cities and runs are kept in --folder, and are not made again.
"""

import argparse
import json
import resource
import sys
import time
from functools import cached_property
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from cities import FILES, real_city
from validation import heading, row

import ebusplan
from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.simulators import LowerLevel, lower_level
from bilevel.job import Job
from bilevel.settings import Settings
from bilevel.solving import solve

CITIES = [*FILES, "routes-30", "routes-100", "routes-300"]
SEED = 30
"""Of the generated cities. The method was tuned on that of seed 1, and with the solver's seed 0."""
OPERATIONAL = {"planning.rules": "operational", "planning.service_budget": 1.0}
PAPER = {"planning.rules": "paper", "planning.service_budget": None, "solve.objective": "per-trip"}
ITERATIVE = {"solve.method": "iterative"}
VARIANTS: dict[str, dict[str, Any]] = {
    "iterative": ITERATIVE,
    "full": {},
    "no ReLUs": {"surrogate.hidden": 0},
    "frozen at zero": {},
    "no sketch": {"surrogate.sketch_samples": 0},
    "no retraining": {"surrogate.refinements": 0},
    "cross effects held": {"surrogate.hidden": 0, "surrogate.refinements": 0},
    "long": {"search.effort": 4, "solve.polish": 1, "solve.tolerance": 0, "surrogate.refinements": 3},
    "paper iterative": PAPER | ITERATIVE,
    "paper": PAPER,
}
"""`frozen at zero` takes no step of training, so every weight stays at its prior."""
ONE_PROPOSAL = ("no retraining", "cross effects held")
"""These train once, at today's service. Their plan may still be repaired, as any method's."""
ABLATIONS = list(VARIANTS)[1:7]


def make_city(name: str, seed: int = SEED, settings: dict[str, Any] = OPERATIONAL) -> ebusplan.City:
    if name in FILES:
        return real_city(name)
    routes = int(name.removeprefix("routes-"))
    zones = 5 * routes // 2 if routes >= 1000 else round(265 * (routes / 30) ** 0.577)  # as in metro
    sizes = {"zones": zones, "routes": routes, "sites": 7 * routes // 3}
    return ebusplan.example("jiangyin-like", seed=seed, settings=settings, **sizes)


class Solves:
    """The summaries of one city's runs, made as they are asked for."""

    def __init__(self, root: Path, city: str, seeds: list[int]) -> None:
        self.city, self.folder, self.seeds = city, root / city, seeds
        if not (self.folder / "city" / "city.toml").exists():
            ebusplan.save_city(make_city(city), self.folder / "city")

    @cached_property
    def calibrated(self) -> tuple[ebusplan.City, LowerLevel, float]:
        """With the seconds that it took."""
        city, started = ebusplan.load_city(self.folder / "city"), time.perf_counter()
        lower = lower_level(city, Settings().changed(city.settings))
        lower.simulator.calibrate()
        return city, lower, time.perf_counter() - started

    def summary(self, variant: str, seed: int) -> dict[str, Any]:
        if not (path := self.folder / f"{variant}-{seed}.json").exists():
            process = get_context("fork").Process(target=self._solve, args=(*self.calibrated, variant, seed))
            process.start()
            process.join()
        return json.loads(path.read_text())

    def _solve(
        self, city: ebusplan.City, lower: LowerLevel, calibration: float, variant: str, seed: int
    ) -> None:
        chosen = {"solve.solver": "highs", "solve.seed": seed, **VARIANTS[variant]}
        patch("bilevel.reconciling.answer.can_be_scheduled", lambda problem: False).start()
        if variant == "frozen at zero":
            patch("surrogate.training.fitting.fit_head").start()
        if variant in ONE_PROPOSAL:
            patch.object(Evaluator, "runs_left", property(lambda self: len(self.evaluations) == 1)).start()
        with TemporaryDirectory() as empty:
            run = solve(Job(city, Settings().changed(city.settings, chosen), lower, store=Path(empty)))
        if variant == "full":
            run.surrogate.save(self.folder / f"surrogate-{seed}.npz")
            run.service.to_csv(self.folder / f"service-{seed}.csv", index=False)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        effort = {
            "seconds": calibration + run.summary["seconds"],
            "calibration": calibration,
            "peak_gb": peak,
        }
        record = run.summary | effort | {"history": run.history.to_dict("list")}
        (self.folder / f"{variant}-{seed}.json").write_text(json.dumps(record))

    def of(self, variant: str) -> pd.DataFrame:
        """One row for each seed. `net` is a % of the operator's cost today, as `full` electrified today."""
        rows = pd.json_normalize([self.summary(variant, seed) for seed in self.seeds])
        if variant.startswith("paper"):
            return rows
        today = np.array([self.summary("full", seed)["today"]["operator_cost"] for seed in self.seeds])
        return rows.assign(net=100 * (rows["welfare.net"] + today - rows["today.operator_cost"]) / today)


def spread(values: pd.Series, digits: int = 1) -> str:
    """The mean, and the range if there is one."""
    low, mean, high = (f"{each:z.{digits}f}" for each in values.agg(["min", "mean", "max"]))
    return mean if low == high else f"{mean} ({low} to {high})"


def quality(cities: list[Solves]) -> None:
    heading(
        "City", "Iterative, %", "Surrogate, %", "Its run 2, %", "Runs", "Seconds", "Time ratio", "Peak GB"
    )
    for city in cities:
        plain, ours = both = city.of("iterative"), city.of("full")
        second = [-100 * scores[1] for scores in ours["history.objective"]] / ours["today.operator_cost"]
        runs = ", ".join(
            " to ".join(map(str, each["simulator_runs"].agg(["min", "max"]).unique())) for each in both
        )
        seconds = ", ".join(f"{each['seconds'].mean():.0f}" for each in both)
        ratio = f"{ours['seconds'].mean() / plain['seconds'].mean():.1f}"
        scores = map(spread, (plain["net"], ours["net"], second))
        row(city.city, *scores, runs, seconds, ratio, f"{ours['peak_gb'].max():.1f}")


def ablation(cities: list[Solves], variants: list[str]) -> None:
    heading("City", *variants)
    for city in cities:
        row(city.city, *(spread(city.of(variant)["net"]) for variant in variants))


def accuracy(cities: list[Solves], services: int = 3) -> None:
    """Around each plan, every line moves by about 15% and each of its hours by as much again."""
    heading("City", "Boardings", "Energy", "Peak load", "Benefit")
    for solves in cities:
        seed, random, errors = solves.seeds[0], np.random.default_rng(1), []
        solves.summary("full", seed)
        city, lower, _ = solves.calibrated
        model = ebusplan.load_surrogate(solves.folder / f"surrogate-{seed}.npz")._model
        anchor = model.anchor
        line, _ = pd.factorize(city.lines.set_index("route_id")["line_id"][list(city.route_ids)])
        for _ in range(services):
            factor = random.lognormal(0, 0.15, (len(line), 1)) * random.lognormal(0, 0.15, (len(line), 24))
            moved = np.maximum(np.rint(anchor.frequency * factor[line]), anchor.running)
            true = lower.simulator(ebusplan.Service(city.route_ids, moved))
            predicted = model.predict(moved)
            measures = np.stack([true.demand, true.energy_kwh, true.peak_load], axis=-1)
            off = abs(predicted.measures[..., :3] - measures).sum(axis=(0, 1)) / measures.sum(axis=(0, 1))
            gross = abs(model.benefit.slopes * (moved - anchor.frequency)).sum()
            errors.append([*off, abs(predicted.benefit - true.indicators["traveller_benefit"]) / gross])
        row(solves.city, *map("{:.2%}".format, np.mean(errors, axis=0)))


def per_trip(cities: list[Solves]) -> None:
    heading("City", "Cost per trip against iterative, %", "Runs", "Seconds")
    for city in cities:
        plain, ours = both = city.of("paper iterative"), city.of("paper")
        change = spread(100 * (ours["objective_value"] / plain["objective_value"] - 1), 2)
        means = (
            ", ".join(f"{each[name].mean():.0f}" for each in both) for name in ("simulator_runs", "seconds")
        )
        row(city.city, change, *means)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=("quality", "ablation", "accuracy", "per-trip", "reference"))
    parser.add_argument("cities", nargs="*", default=CITIES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--variants", nargs="+", choices=ABLATIONS, default=ABLATIONS)
    parser.add_argument("--folder", type=Path, default=Path("build/benchmarks"))
    options = parser.parse_args()
    cities = [Solves(options.folder, city, options.seeds) for city in options.cities]
    if options.table in ("ablation", "reference"):
        ablation(cities, options.variants if options.table == "ablation" else ["full", "long"])
    else:
        {"quality": quality, "accuracy": accuracy, "per-trip": per_trip}[options.table](cities)


if __name__ == "__main__":
    main()
