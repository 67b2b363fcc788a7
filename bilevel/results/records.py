"""Checking that a summary agrees with itself and with the run's other files."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from bilevel.results.run import Run
from bilevel.settings import Settings

SAME = 1e-9
"""Relative difference allowed in arithmetic on the same numbers."""


def contradictions(run: Run, settings: Settings) -> Iterator[str]:
    true = {
        "seed": settings.solve.seed,
        "objective": "total" if run.city is None else settings.solve.objective,
        "simulator_runs": len(run.history),
    }
    yield from compare("", run.summary, true, SAME)
    if run.today is None:
        return
    try:
        yield from _today(run.summary["today"], float(run.today.service["demand"].sum()), settings)
    except (AttributeError, KeyError, TypeError, ValueError):
        yield "today, in summary.json or today/service.csv, has a value missing or of the wrong kind"


def _today(today: Mapping[str, Any], boardings: float, settings: Settings) -> Iterator[str]:
    """What can be checked without today's plan, which format 1 did not keep."""
    yield from compare("today.", today, {"boardings": boardings}, SAME)
    if (cost := today["cost"]) is not None:
        total = sum(value for item, value in cost.items() if item != "total")
        sums = {"total": total}
        if "buses_by_type" not in today:
            sums["buses"] = today["buses"] * settings.planning.bus_cost
        yield from compare("today.cost.", cost, sums, SAME)
        yield from compare("today.", today, {"cost_per_trip": total / boardings if boardings else None}, SAME)


def compare(
    prefix: str, written: Mapping[str, Any], true: Mapping[str, Any], tolerance: float
) -> Iterator[str]:
    for name, value in true.items():
        found = written.get(name)
        if isinstance(found, int | float) and not isinstance(value, str | None):
            same = math.isclose(found, value, rel_tol=tolerance, abs_tol=tolerance)
        else:
            same = found == value
        if not same:
            yield f"{prefix}{name} is {found} in summary.json, and should be {value}"
