"""The contents of `summary.json`."""

import platform
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

from bilevel.results.tables import plan_digest, size_columns
from bilevel.settings import Settings
from milp import Plan, Problem, Solution, cost_of
from milp.model.accounting import (
    added_blocks,
    boardings_of,
    bus_hours_of,
    co2_kg_of,
    fleets_of,
    grid_co2_kg_of,
)
from milp.model.lines import Corrections
from milp.solvers.gurobi import licence_warnings

FORMAT_VERSION = 4
LIBRARIES = (
    *("ebusplan", "numpy", "scipy", "pandas", "numba", "highspy", "gurobipy", "gurobi-machinelearning"),
    *("torch", "scikit-learn", "optuna", "distributed"),
)


def summarise(problem: Problem, solution: Solution, settings: Settings, **particulars: Any) -> dict[str, Any]:
    """Every run has these keys. The defaults are those of a plan made on given demand."""
    licence = licence_warnings() if settings.solve.solver == "auto" else []
    particulars["warnings"] = [*particulars.get("warnings", ()), *licence]
    bound = solution.lower_bound
    return {
        "format_version": FORMAT_VERSION,
        "method": "site",
        "objective": "total",
        "objective_value": solution.cost.total,
        "value_per_boarding": 0.0,
        "welfare": None,
        "benefit_is_estimate": False,
        "binding_standards": None,
        "solver": solution.solver,
        "seed": settings.solve.seed,
        "status": solution.status,
        "simulator": None,
        "simulator_version": None,
        "simulator_runs": 0,
        "seconds": 0.0,
        "seconds_by_part": {},
        **figures(problem, solution.plan),
        "journeys": None,
        "lower_bound": bound and bound - problem.planning.co2_cost(solution.cost.co2_kg),
        "indicators": {},
        "ridership_caveat": None,
        "noise": None,
        "whole_milp": None,
        "users_model": None,
        "distillation_error": None,
        "users_constraints": None,
        "today": None,
        "scheduled": None,
        "retiming": None,
        "reconciliation": [],
        "faults": [],
        "plan_digest": plan_digest(solution.plan),
        "parameters": parameters(settings),
        "pooling_losses": None if problem.lines is None else asdict(problem.lines.losses),
        "versions": versions(),
    } | particulars


def figures(problem: Problem, plan: Plan) -> dict[str, Any]:
    cost, boardings = cost_of(problem, plan), boardings_of(problem, plan)
    offered: dict[str, object] = {"fuel": problem.bus_types, "solar": problem.power, "storage": problem.power}
    offered["correction"] = problem.corrections != Corrections()
    parts = {name: value for name, value in cost.items.items() if offered.get(name, True)}
    return {
        "stations": int((plan.piles > 0).sum()),
        "piles": int(plan.piles.sum()),
        "buses": int(plan.fleet.sum()),
        "bus_hours": bus_hours_of(problem, plan),
        "boardings": boardings,
        "cost_per_trip": cost.total / boardings if boardings else None,
        "cost": {**parts, "total": cost.total},
        **({"corrections": asdict(problem.corrections)} if offered["correction"] else {}),
        **_technology(problem, plan),
    }


def _technology(problem: Problem, plan: Plan) -> dict[str, Any]:
    """What only a run with types, solar, storage, `grid_co2` or blocks has. `piles` are those at stations."""
    found: dict[str, Any] = {}
    if problem.bus_types:
        fleets = dict(zip(problem.buses, map(int, fleets_of(problem, plan)), strict=True))
        found["buses_by_type"] = {bus.id: fleet for bus, fleet in fleets.items()}
        found["electric_buses"] = sum(fleet for bus, fleet in fleets.items() if bus.electric)
        found["bus_co2_kg"] = co2_kg_of(problem, plan)
    if problem.terminal_chargers:
        found["terminal_piles"] = int(plan.terminal_piles.sum())
    found |= {name: float(sizes.sum()) for name, sizes in size_columns(problem, plan).items()}
    if problem.planning.grid_co2:
        found["grid_co2_kg"] = grid_co2_kg_of(problem, plan)
    if problem.blocks:
        found["blocks"] = added_blocks(problem, plan).results
    return found


def parameters(settings: Settings) -> dict[str, dict[str, Any]]:
    """Every setting in force, with the tariff written out."""
    sections = {name: section.model_dump(mode="json") for name, section in settings.sections().items()}
    sections["planning"]["electricity_price"] = list(
        settings.planning.electricity_price or settings.planning.tariff.tolist()
    )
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
