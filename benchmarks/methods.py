"""The surrogate method against plain iteration, with default settings on HiGHS.

    quality     score, simulator runs and time on each city
    models      the network against the simpler models, and against itself without parts
    reference   the gap to a long finite-difference search

A city is a real one, such as `roanoke`, or `roanoke-1.5` with that budget; or the generated `seed-N`
(jiangyin-like), `routes-N` (the same at another size) or `metro`.
Each solve is the whole command in a process of its own. `quality` gives each an empty store, so that its time
is real. Cities and runs are kept in --folder, and those already there are not made again.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from cities import FILES, real_city
from reference import reference_search
from validation import heading, row

import ebusplan
from bilevel.evaluation.simulators import lower_level
from bilevel.settings import Settings

CITIES = ["seed-30", "seed-31", *(city + budget for city in FILES for budget in ("", "-1.5"))]
SEED = 30
"""Of the generated cities of other sizes. Of seeds from 30 up, only 30 at 12 routes shaped a rule."""
VARIANTS = {
    "network": [],
    "elasticity": ["--set=surrogate.model=elasticity"],
    "linear": ["--set=surrogate.model=linear"],
    "dense": ["--set=surrogate.model=dense"],
    "network, linearised only": ["--set=surrogate.nodes=0"],
}


def make_city(name: str, seed: int = SEED) -> ebusplan.City:
    kind, _, number = name.partition("-")
    if kind == "seed":
        return ebusplan.example("jiangyin-like", seed=int(number))
    if kind == "routes":
        routes = int(number)
        zones = 5 * routes // 2 if routes >= 1000 else round(265 * (routes / 30) ** 0.577)  # as in metro
        return ebusplan.example("jiangyin-like", seed=seed, zones=zones, routes=routes, sites=7 * routes // 3)
    if kind == "metro":
        return ebusplan.example("metro", seed=seed)
    city = real_city(kind)
    planning = city.settings["planning"] | {"service_budget": float(number or 1)}
    return replace(city, settings={**city.settings, "planning": planning})


def passing_run(run: ebusplan.Run, plain: ebusplan.Run) -> str:
    """The first whose feasible plan beats the final score of `plain`."""
    passing = run.history["simulator_run"][run.history["best_objective"] < plain.cost_per_trip]
    return str(passing.min()) if len(passing) else "never"


def without_penalty(run: ebusplan.Run) -> float:
    return (run.cost["total"] - run.cost["overflow"]) / run.boardings


def solved(root: Path, city: str, label: str, *flags: str, timed: bool = False) -> tuple[ebusplan.Run, dict]:
    """The run, and the `seconds` and `peak_gb` of the command that made it."""
    out, record = root / city / label, root / city / f"{label}.json"
    if not (root / city / "city" / "city.toml").exists():
        ebusplan.save_city(make_city(city), root / city / "city")
    if not record.exists():
        with tempfile.TemporaryDirectory() as empty:
            command = [sys.executable, "-m", "ebusplan", "solve", root / city / "city", "--out", out, *flags]
            started = time.perf_counter()
            process = subprocess.Popen(
                [*command, "--solver=highs", *([f"--store={empty}"] if timed else [])], stdout=sys.stderr
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{city} {label} failed")
        peak_gb = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        record.write_text(json.dumps({"seconds": time.perf_counter() - started, "peak_gb": peak_gb}))
    return ebusplan.load_run(out), json.loads(record.read_text())


def quality(root: Path, cities: list[str]) -> None:
    heading(
        *(
            "City",
            "Iterative, $ a trip",
            "Surrogate",
            "Change",
            "Without overflow penalty",
            "Boardings",
            "Runs",
            "Passes at run",
        ),
        *("Seconds", "Time ratio", "Simulator / training / MILP, s", "Peak GB"),
    )
    for city in cities:
        plain, plain_use = solved(root, city, "iterative", "--method=iterative", timed=True)
        ours, use = solved(root, city, "network", timed=True)
        row(
            *(city, f"{plain.cost_per_trip:.5f}", f"{ours.cost_per_trip:.5f}"),
            f"{ours.cost_per_trip / plain.cost_per_trip - 1:+.2%}",
            f"{without_penalty(ours) / without_penalty(plain) - 1:+.2%}",
            f"{ours.boardings / plain.boardings - 1:+.1%}",
            f"{len(plain.history)}, {len(ours.history)}",
            passing_run(ours, plain),
            f"{plain_use['seconds']:.0f}, {use['seconds']:.0f}",
            f"{use['seconds'] / plain_use['seconds']:.1f}",
            " / ".join(f"{seconds:.0f}" for seconds in ours.summary["seconds_by_part"].values()),
            f"{use['peak_gb']:.1f}",
        )


def models(root: Path, cities: list[str]) -> None:
    heading("City", "Model", "Error on unseen runs", "Score against iterative", "Runs", "Status")
    for city in cities:
        plain, _ = solved(root, city, "iterative", "--method=iterative", timed=True)
        for label, flags in VARIANTS.items():
            run, _ = solved(root, city, label, *flags, timed=not flags)
            change = f"{run.cost_per_trip / plain.cost_per_trip - 1:+.2%}"
            row(city, label, f"{unseen_error(run):.2%}", change, str(len(run.history)), run.status)


def unseen_error(run: ebusplan.Run, services: int = 4) -> float:
    """Absolute errors in demand as a share of boardings, when each route of the plan moves by about 15%."""
    random, errors = np.random.default_rng(1), []
    simulator = lower_level(run.city, Settings().changed(run.city.settings)).simulator
    planned = run.service["frequency"].to_numpy().reshape(-1, 24)
    for _ in range(services):
        moved = np.maximum(np.rint(planned * random.lognormal(0, 0.15, (len(planned), 1))), planned > 0)
        service = ebusplan.Service(run.city.route_ids, moved)
        true = simulator(service).demand[service.running]
        errors.append((run.surrogate.predict(service.to_frame())["demand"] - true).abs().sum() / true.sum())
    return float(np.mean(errors))


def reference(root: Path, cities: list[str]) -> None:
    heading("City", "Surrogate, $ a trip", "Runs", "Reference", "Runs", "Gap")
    for city in cities:
        ours, _ = solved(root, city, "network", timed=True)
        best, runs = reference_search(ours)
        gap = ours.cost_per_trip / best.cost_per_trip - 1
        scores = f"{ours.cost_per_trip:.5f}", f"{best.cost_per_trip:.5f}"
        row(city, scores[0], str(len(ours.history)), scores[1], str(runs), f"{gap:.3%}")


def main() -> None:
    tables = {"quality": quality, "models": models, "reference": reference}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=tables)
    parser.add_argument("cities", nargs="*", default=CITIES)
    parser.add_argument("--folder", type=Path, default=Path("build/benchmarks"))
    options = parser.parse_args()
    for rules in ("paper", "operational"):  # compiles the kernels
        with tempfile.TemporaryDirectory() as empty:
            ebusplan.solve(ebusplan.example("tiny"), settings={"planning.rules": rules}, store=empty)
    tables[options.table](options.folder, options.cities)


if __name__ == "__main__":
    main()
