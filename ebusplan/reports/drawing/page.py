"""A page, described in plain text and charts, and the one offline file that it becomes."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from ebusplan.reports.drawing.chart import Chart, Grid, Line, Points, Shapes, Style
from ebusplan.reports.drawing.plotly_figures import to_plotly


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    remark: str = ""


@dataclass(frozen=True)
class PageTable:
    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1
    """How many columns, from the left, hold words and not numbers."""
    asides: int = 0
    """How many columns, from the right, are only for reference."""
    total: int | None = None
    """The row that sums the others."""
    wide: bool = True
    scrolls: bool = True
    """If it is long, within a box of its own."""
    folded: bool = False
    links: Sequence[str] = ()
    """For each row, a file to open from its first cell, relative to the page; or blank."""


@dataclass(frozen=True)
class Remarks:
    title: str
    sentences: Sequence[str]


Block = Chart | PageTable | Remarks


@dataclass(frozen=True)
class PageSection:
    title: str
    lead: str
    blocks: Sequence[Block | None]
    """None stands for one that there is nothing to make of. A section with only those is left out."""


@dataclass(frozen=True)
class Page:
    kind: str
    subject: str
    """The city. It also goes on every figure, so that none loses the word `generated`."""
    headline: str
    lead: Sequence[str]
    tiles: Sequence[Tile]
    warnings: Sequence[str]
    sections: Sequence[PageSection]
    key_figures: Sequence[Tile] = ()
    """Set large, straight under the headline."""
    cover: str = ""
    """The chart that stands for the page, and so is the first of `charts`. By default the topmost."""

    @property
    def charts(self) -> dict[str, Chart]:
        blocks = (block for section in self.sections for block in section.blocks)
        charts = [block for block in blocks if isinstance(block, Chart)]
        return {chart.name: chart for chart in sorted(charts, key=lambda chart: chart.name != self.cover)}


def to_html(page: Page) -> str:
    from jinja2 import Environment, StrictUndefined

    here = files(__package__)
    scripts = [
        path.read_text("utf-8") for path in (files("plotly") / "package_data/plotly.min.js", here / "page.js")
    ]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests |= {
        "chart": lambda x: isinstance(x, Chart),
        "table": lambda x: isinstance(x, PageTable),
    }
    return environment.from_string((here / "page.html").read_text("utf-8")).render(
        page=page,
        sections=[section for section in page.sections if any(section.blocks)],
        plots={name: to_plotly(chart) for name, chart in page.charts.items()},
        legend=_legend,
        style=(here / "page.css").read_text("utf-8"),
        scripts=scripts,
        hashes=[base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
    )


def _legend(chart: Chart) -> list[tuple[int, Style, str]]:
    """Each labelled mark, with its position and the CSS class of its key. HTML wraps better than plotly."""
    return [
        (position, mark, _key(mark))
        for position, mark in enumerate(chart.marks)
        if not isinstance(mark, Grid) and mark.label
    ]


def _key(mark: Style) -> str:
    if isinstance(mark, Points):
        return "ring" if mark.hollow else "dot"
    if isinstance(mark, Line) or (isinstance(mark, Shapes) and not mark.filled):
        return "dashes" if mark.dashed else "line"
    return "area"
