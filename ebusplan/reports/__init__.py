"""Reports."""

from pathlib import Path

from bilevel.runs.run import Run


def write_run_report(run: Run, folder: Path) -> None:
    """Write `report.html` and `plan.geojson`."""
