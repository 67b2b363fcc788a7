"""Pages, figures and GIS files. Nothing that draws is imported until something is drawn."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ebusdata.errors import InputError
from ebusdata.files import write_text
from ebusplan.reports.wording import PAGE

if TYPE_CHECKING:
    from bilevel.results.run import Run
    from bilevel.results.trained import TrainedSurrogate
    from bilevel.rollout.result import Rollout
    from ebusplan.reports.drawing.page import Page
    from experiments.comparisons.result import Comparison
    from experiments.studies.result import Study

GEOJSON, FIGURES = "plan.geojson", "figures"

OUR_MARK = b"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:"


class Export(NamedTuple):
    suffix: str
    width_mm: float | None = None


PNG = Export("png")


def write_run_report(run: "Run", folder: Path, figures: Export | None = None) -> None:
    """Write `report.html` and `plan.geojson`. With `figures`, export the charts too."""
    from ebusplan.reports.plan.geojson import to_geojson
    from ebusplan.reports.plan.outline import run_page

    write_text(folder / GEOJSON, to_geojson(run))
    _write(run_page(run), folder, figures)


def write_rollout_report(rollout: "Rollout", folder: Path, figures: Export | None = None) -> None:
    """Also writes each stage's own."""
    from bilevel.rollout.folder import stage_folder
    from ebusplan.reports.rollout import rollout_geojson, rollout_page

    for stage, run in enumerate(rollout.runs):
        write_run_report(run, folder / stage_folder(stage))
    write_text(folder / GEOJSON, rollout_geojson(rollout))
    _write(rollout_page(rollout), folder, figures)


def write_comparison_report(comparison: "Comparison", folder: Path, figures: Export | None = PNG) -> None:
    from ebusplan.reports.comparison import comparison_page

    _write(comparison_page(comparison), folder, figures)


def write_study_report(study: "Study", folder: Path, figures: Export | None = PNG) -> None:
    from ebusplan.reports.study import study_page

    _write(study_page(study), folder, figures)


def write_surrogate_report(trained: "TrainedSurrogate", page: Path, figures: Export | None = None) -> None:
    from ebusplan.reports.training import surrogate_page

    _write(surrogate_page(trained), page.parent, figures, page.name)


def refuse_to_replace(page: Path, cure: str) -> None:
    """Unless it is one of our pages, which their policy on content marks."""
    if page.exists() and not (page.is_file() and OUR_MARK in page.read_bytes()[:2000]):
        raise InputError(f"{page} is in the way of the report. {cure}")


def figures_of(page: Path) -> Path:
    """The folder for a page's figures. Surrogates' pages may share a folder, so theirs bear their names."""
    return page.with_name(FIGURES if page.name == PAGE else f"{page.stem}-{FIGURES}")


def _write(page: "Page", folder: Path, figures: Export | None, name: str = PAGE) -> None:
    from ebusplan.reports.drawing.page import to_html

    write_text(folder / name, to_html(page))
    if figures:
        from ebusplan.reports.drawing.matplotlib_figures import save_figures

        save_figures(page.charts.values(), page.subject, figures_of(folder / name), *figures)
