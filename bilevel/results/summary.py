"""The contents of `summary.json`."""

import math
import platform
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

from bilevel.results.tables import plan_digest
from bilevel.settings import Settings
from milp import Solution

FORMAT_VERSION = 1
LIBRARIES = (
    *("ebusplan", "numpy", "scipy", "pandas", "numba", "highspy", "gurobipy", "gurobi-machinelearning"),
    *("torch", "scikit-learn", "optuna", "distributed"),
)


def summarise(solution: Solution, settings: Settings, **particulars: Any) -> dict[str, Any]:
    """Every run has every key. The defaults are those of a plan made on given demand."""
    return {
        "format_version": FORMAT_VERSION,
        "method": "site",
        "objective": "total",
        "objective_value": solution.cost.total,
        "value_per_boarding": 0.0,
        "solver": solution.solver,
        "seed": settings.solve.seed,
        "status": solution.status,
        "simulator": None,
        "simulator_runs": 0,
        "seconds": 0.0,
        "seconds_by_part": {},
        **figures(solution),
        "lower_bound": solution.lower_bound,
        "indicators": {},
        "today": None,
        "warnings": [],
        "plan_digest": plan_digest(solution.plan),
        "parameters": parameters(settings),
        "versions": versions(),
    } | particulars


def figures(solution: Solution) -> dict[str, Any]:
    plan, cost = solution.plan, solution.cost
    return {
        "stations": int((plan.piles > 0).sum()),
        "piles": int(plan.piles.sum()),
        "buses": int(plan.fleet.sum()),
        "boardings": solution.boardings,
        "cost_per_trip": cost.total / solution.boardings if solution.boardings else None,
        "cost": {**asdict(cost), "total": cost.total},
    }


def parameters(settings: Settings) -> dict[str, dict[str, Any]]:
    """Every setting in force, with the tariff written out."""
    sections = {name: section.model_dump(mode="json") for name, section in settings.sections().items()}
    sections["planning"]["electricity_price"] = settings.planning.tariff.tolist()
    return sections


def versions() -> dict[str, str]:
    return dict(_installed())


@cache
def _installed() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def overflow_warnings(solution: Solution, settings: Settings) -> list[str]:
    planning = settings.planning
    if not solution.cost.overflow:
        return []
    left = math.ceil(solution.cost.overflow / planning.overflow_penalty)
    return [
        f"Even {planning.max_frequency} departures an hour cannot carry all the demand: {left:,.0f} "
        f"passengers a day overflow, at a penalty of ${solution.cost.overflow:,.0f}. Raise "
        "planning.max_frequency or planning.bus_capacity."
    ]
