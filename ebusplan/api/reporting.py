"""Showing results: as a page, as figures for papers, and to a GIS."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bilevel.results.folder import load_run
from bilevel.results.run import Run
from bilevel.results.scheduled import problem_of
from bilevel.results.tables import plan_digest, plan_of
from bilevel.results.trained import TrainedSurrogate, load_surrogate
from bilevel.rollout.folder import holds_rollout, load_rollout
from ebusdata.errors import InputError
from ebusdata.output import adding_to
from ebusplan import reports
from ebusplan.api.arguments import path_of
from ebusplan.api.cities import File
from ebusplan.reports import PAGE, Result
from ebusplan.reports.plan.costs import business_cases
from ebusplan.reports.plan.scheduled import as_scheduled
from experiments.comparisons.result import COMPARISON, load_comparison
from experiments.studies.result import STUDY, load_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
WANTED = "a run, a roll-out, a comparison, a study or a surrogate, or the path of one"
EDITED = (
    "The plan's tables have been changed since it was solved, so the costs and ridership shown here are not "
    "those of this plan. Restore the tables, or solve again."
)


def figure(result: Result | File, name: str | None = None) -> "Figure":
    """One chart of a result's report.

    Parameters
    ----------
    result : Run, Rollout, Comparison, Study, TrainedSurrogate or path
        A result, or its folder or file.
    name : str, optional
        Which chart. By default the first, which for a run is "map".

    Returns
    -------
    matplotlib.figure.Figure
        It shows in a notebook, and its ``savefig`` writes PNG, SVG or PDF.

    Raises
    ------
    InputError
        If the result cannot be read, or has no such chart. The message lists those that it has.
    """
    from ebusplan.reports.drawing.matplotlib_figures import to_matplotlib

    with _opened(result) as opened:
        page = reports.page_of(opened)
    charts = page.charts
    chart = next(iter(charts.values()), None) if name is None else charts.get(name)
    if chart is None:
        cure = f"Choose from: {', '.join(charts)}." if charts else "It has no finished run to draw."
        raise InputError(f"This {page.kind.lower()} has no figure{f' {name!r}' if name else ''}. {cure}")
    return to_matplotlib(chart, page.subject)


def report(
    result: Result | File,
    out: File | None = None,
    *,
    figures: str | None = None,
    width_mm: float | None = None,
) -> Path:
    """Write ``report.html``, and for a run ``plan.geojson``.

    Parameters
    ----------
    result : Run, Rollout, Comparison, Study, TrainedSurrogate or path
        A result, or its folder or file.
    out : path, optional
        The folder to write to. By default the one given as `result`; a surrogate's ``FILE.npz`` gets
        ``FILE.html``.
    figures : {"png", "svg", "pdf"}, optional
        Also export every chart in this format, to ``figures/`` there. SVG and PDF come with the data as CSV.
    width_mm : float, optional
        Of the figures. By default 183, which is two columns of most journals. One column is about 89.

    Returns
    -------
    Path
        The page.

    Raises
    ------
    InputError
        If the result cannot be read, or is in memory and `out` is not given.
    """
    if figures is not None and figures not in FORMATS:
        raise InputError(f"Figures cannot be exported as {figures!r}. Choose from: {', '.join(FORMATS)}.")
    if width_mm is not None and not (figures and 60 <= width_mm <= 400):
        raise InputError("A width goes with --figures, and lies between 60 and 400 mm.")
    export = reports.Export(figures, width_mm) if figures else None
    if out is None:
        if isinstance(result, Result):
            raise InputError("A result in memory has no folder. Give one for its report, as `out`.")
        out = path_of(result, "result", WANTED)
        if _is_surrogate(out):
            reports.refuse_to_replace(page := out.with_suffix(".html"), "Move it.")
            with _opened(out) as trained:
                reports.write_report(trained, page, export)
            return page
    if (folder := Path(out)).is_file():
        raise InputError(f"{folder} is a file. Give a folder.")
    with _opened(result) as opened, adding_to(folder):
        if isinstance(opened, TrainedSurrogate):
            reports.refuse_to_replace(folder / PAGE, "Move it.")
        reports.write_report(opened, folder / PAGE, export)
    return folder / PAGE


def business_case(run: Run | File) -> pd.DataFrame:
    """A scheduled run's capital and yearly cost, against today's timetable on new diesel buses.

    Parameters
    ----------
    run : Run or path
        A run with a schedule, or its folder.

    Returns
    -------
    pandas.DataFrame
        A column for each case. The rows are `buses` with their spares, the `capital` to buy everything new,
        and for one year `paying_off` that, `running` the service, and their sum `yearly`.

    Raises
    ------
    InputError
        If the run cannot be read, or it or today's service has no schedule.
    """
    with _opened(run) as opened:
        cases = business_cases(as_scheduled(opened)) if isinstance(opened, Run) else {}
    if not cases:
        raise InputError("A business case needs a run with a schedule, which the operational rules give.")
    return pd.DataFrame({name: vars(case) | {"yearly": case.yearly} for name, case in cases.items()})


@contextmanager
def _opened(result: Result | File) -> Iterator[Result]:
    """Loading checks what a plan needs. A page reads far more, and finds damage there only as it is drawn."""
    if isinstance(result, Result):
        yield result
        return
    folder = path_of(result, "result", WANTED)
    try:
        yield _load(folder)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{result} cannot be drawn: a value in it is missing or of the wrong kind ({error!r}). If you "
            "changed its files, restore them, or repeat the command that made it with --overwrite."
        ) from error


def _is_surrogate(path: Path) -> bool:
    return path.suffix == ".npz" and not path.is_dir()


def _load(folder: Path) -> Result:
    if _is_surrogate(folder):
        return load_surrogate(folder)
    if (folder / COMPARISON.manifest).is_file():
        return load_comparison(folder)
    if (folder / STUDY.manifest).is_file():
        return load_study(folder)
    if holds_rollout(folder):
        return load_rollout(folder)
    run = load_run(folder)
    plan = plan_of(problem_of(run), run.stations, run.routes, run.service, run.power)
    if run.summary.get("plan_digest") in (None, plan_digest(plan)):
        return run
    return replace(run, summary=run.summary | {"warnings": [EDITED, *run.warnings]})
