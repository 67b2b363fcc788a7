"""Pages, figures and GIS files. Nothing that draws is imported until something is drawn."""

from pathlib import Path
from typing import NamedTuple

from bilevel.results.run import Run
from bilevel.results.trained import TrainedSurrogate
from bilevel.rollout.folder import stage_folder
from bilevel.rollout.result import Rollout
from ebusdata.errors import InputError
from ebusdata.files import write_text
from ebusplan.reports.comparison import comparison_page
from ebusplan.reports.drawing.page import Page, to_html
from ebusplan.reports.plan.geojson import to_geojson
from ebusplan.reports.plan.outline import run_page
from ebusplan.reports.rollout import rollout_geojson, rollout_page
from ebusplan.reports.study import study_page
from ebusplan.reports.training import surrogate_page
from ebusplan.reports.wording import PAGE, currency_of
from experiments.comparisons.result import Comparison
from experiments.studies.result import Study

Result = Run | Rollout | Comparison | Study | TrainedSurrogate
GEOJSON, FIGURES = "plan.geojson", "figures"

OUR_MARK = b"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:"


class Export(NamedTuple):
    suffix: str
    width_mm: float | None = None


def page_of(result: Result) -> Page:
    if isinstance(result, TrainedSurrogate):
        return surrogate_page(result)
    if isinstance(result, Run):
        return run_page(result)
    with currency_of(result.summary):
        if isinstance(result, Rollout):
            return rollout_page(result)
        return comparison_page(result) if isinstance(result, Comparison) else study_page(result)


def write_report(result: Result, path: Path, figures: Export | None = None) -> None:
    """Write the page to `path`, and beside it any `plan.geojson` and `figures`. Stages get their own."""
    if isinstance(result, Run):
        write_text(path.with_name(GEOJSON), to_geojson(result))
    elif isinstance(result, Rollout):
        for stage, run in enumerate(result.runs):
            write_run_report(run, path.parent / stage_folder(stage))
        write_text(path.with_name(GEOJSON), rollout_geojson(result))
    page = page_of(result)
    write_text(path, to_html(page))
    if figures:
        from ebusplan.reports.drawing.matplotlib_figures import save_figures

        save_figures(page.charts.values(), page.subject, figures_of(path), *figures)


def write_run_report(run: Run | Rollout, folder: Path) -> None:
    write_report(run, folder / PAGE)


def write_experiment_report(experiment: Comparison | Study, folder: Path) -> None:
    write_report(experiment, folder / PAGE, Export("png"))


def refuse_to_replace(page: Path, cure: str) -> None:
    """Unless it is one of our pages, which their policy on content marks."""
    if page.exists() and not (page.is_file() and OUR_MARK in page.read_bytes()[:2000]):
        raise InputError(f"{page} is in the way of the report. {cure}")


def figures_of(page: Path) -> Path:
    """The folder for a page's figures. Surrogates' pages may share a folder, so theirs bear their names."""
    return page.with_name(FIGURES if page.name == PAGE else f"{page.stem}-{FIGURES}")
