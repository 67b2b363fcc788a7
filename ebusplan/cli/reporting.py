"""The command that shows results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ebusplan


def report(
    folder: Annotated[
        Path,
        Argument(metavar="RUN", help="The folder of a run, a comparison or a study, or a file of `train`."),
    ],
    figures: Annotated[
        str | None, Option(metavar="png|svg|pdf", help="Also export every chart, to RUN/figures.")
    ] = None,
    width_mm: Annotated[
        float | None, Option(metavar="MM", help="Of the figures; 89 is one column. [default: 183]")
    ] = None,
) -> None:
    """Write the report again, and export its figures."""
    from ebusplan.reports import figures_of  # imports pandas

    page = ebusplan.report(folder, figures=figures, width_mm=width_mm)
    print(f"The report is {page}." + (f" Its figures are in {figures_of(page)}." if figures else ""))
