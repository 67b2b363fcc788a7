"""Pages, figures and GIS files. Nothing that draws is imported until something is drawn."""

from pathlib import Path

from bilevel.runs.run import Run
from luti.files import write_text

PAGE = "report.html"


def write_run_report(run: Run, folder: Path) -> None:
    """Write `report.html` and `plan.geojson`."""
    from ebusplan.reports.drawing.page import to_html
    from ebusplan.reports.plan.geojson import to_geojson
    from ebusplan.reports.plan.outline import run_page
    from ebusplan.reports.plan.places import Places

    places = Places(run)
    write_text(folder / PAGE, to_html(run_page(run, places)))
    write_text(folder / "plan.geojson", to_geojson(run, places))
