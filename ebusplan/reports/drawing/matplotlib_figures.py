"""A chart as a matplotlib figure, with its data. It needs no browser, no screen and no pyplot."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Stroke
from matplotlib.text import Annotation, Text

from ebusdata.files import write_bytes, write_table
from ebusplan.reports.drawing.chart import (
    Axis,
    Bars,
    Chart,
    Frame,
    Grid,
    Line,
    Mark,
    Points,
    Series,
    Shapes,
    Style,
    finite,
    outline,
)
from ebusplan.reports.drawing.palette import INK, MUTED, RULE, WHITE

WIDTH_MM, DPI = 183.0, 200
"""Two columns of most journals."""
NARROW_MM = 130.0
"""A narrower figure gets type of 7 points, and a title that wraps."""
DASHES: tuple[Any, ...] = (
    "solid",
    (0, (6, 1.5)),
    (0, (1, 1)),
    (0, (5, 1, 1, 1)),
    (0, (3, 1, 1, 1, 1, 1)),
    (0, (9, 3)),
)
MARKERS, HATCHES = "osD^vP", ("", "////", "....", "xxxx", "\\" * 4, "----")
"""With the dashes, these tell a legend's series apart in grey print."""
NO_GLYPH = r"Glyph (\d+) .*missing from"
POINTS_A_PIXEL = 0.62
CENTRED: dict[str, Any] = {"ha": "center", "va": "center_baseline"}
WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "PingFang SC", "Microsoft YaHei", "WenQuanYi Zen Hei")
"""For the Chinese, Japanese and Korean names that matplotlib's own font lacks."""
COLUMNS = ["series", "x", "y", "base", "value", "x_name", "y_name", "note"]


class NotebookFigure(Figure):
    """Shows in a notebook even where pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return _image(self, "png", dpi=110)


def to_matplotlib(chart: Chart, credit: str, width_mm: float = WIDTH_MM) -> Figure:
    """`credit` goes under the title, and says what the chart is of."""
    width, size, turns = width_mm / 25.4, 7 if width_mm < NARROW_MM else 8, _turns(chart)
    with mpl.rc_context(_style() | {"font.size": size}):
        plotted = chart.height / 110 * (1 if chart.y.ticks else (width_mm / WIDTH_MM) ** 0.5)
        inches = 1.1 + (min(width / chart.frame.aspect, 8) if chart.frame else plotted)
        figure = NotebookFigure(figsize=(width, inches), dpi=DPI, layout="constrained")
        axes = figure.add_subplot()
        right = axes.twinx() if chart.right else axes
        for layer, mark in enumerate(chart.marks):
            _draw(
                mark, right if isinstance(mark, Line) and mark.right else axes, 1 + layer / 1000, turns[layer]
            )
        if chart.frame:
            _frame(axes, chart.frame)
        else:
            _rule(axes.xaxis, _thinned(chart.x, letters=15 * (width - 0.6)))
            _rule(axes.yaxis, chart.y)
            axes.set(xlim=chart.x.limits, ylim=chart.y.limits)
        if chart.right:
            _rule(right.yaxis, chart.right)
            right.set(ylim=chart.right.limits)
            right.grid(False)
        # The title's blank second line makes the layout leave room for the credit.
        wrapped = fill(chart.title, round(13 * width)) + "\n"
        title = figure.suptitle(wrapped, x=0.015, ha="left", size=1.35 * size, weight="bold", color=INK)
        figure.add_artist(Annotation(credit, (0, 0), xycoords=title, va="bottom", in_layout=False))
        _legend(figure, chart, turns)
        for text in figure.findobj(Text):
            text.set(parse_math=False, usetex=False)
    return figure


def save_figures(
    charts: Iterable[Chart], credit: str, folder: Path, suffix: str, width_mm: float | None = None
) -> None:
    """A vector file comes with its data. Matplotlib would warn of each letter that it lacks, in each
    chart."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", NO_GLYPH)
        for chart in charts:
            figure = to_matplotlib(chart, credit, width_mm or WIDTH_MM)
            write_bytes(folder / f"{chart.name}.{suffix}", _image(figure, suffix, DPI))
            if suffix != "png":
                write_table(folder / f"{chart.name}.csv", _to_table(chart))
    for each in caught:
        if not re.match(NO_GLYPH, str(each.message)):
            warnings.warn(each.message, stacklevel=1)
    codes = sorted({int(found[1]) for each in caught if (found := re.match(NO_GLYPH, str(each.message)))})
    if codes:
        warnings.warn(
            f"The figures show boxes for {''.join(map(chr, codes[:10]))}, which their fonts lack. For "
            f"Chinese, Japanese or Korean, install {WIDE_FONTS[0]} and run `ebusplan report --figures png`.",
            stacklevel=1,
        )


def _image(figure: Figure, suffix: str, dpi: int) -> bytes:
    content = BytesIO()
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(content, format=suffix, dpi=dpi)
    return content.getvalue()


def _style() -> dict[Any, Any]:
    installed = get_font_names()
    return {
        "font.family": ["DejaVu Sans", *(name for name in WIDE_FONTS if name in installed)],
        **{"hatch.linewidth": 0.5, "text.usetex": False, "text.parse_math": False},
        **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), MUTED),
        **{f"axes.spines.{side}": False for side in ("left", "right", "top", "bottom")},
        **{f"figure.constrained_layout.{pad}_pad": 0.08 for pad in "hw"},
        **{"xtick.major.size": 0, "ytick.major.size": 0, "grid.color": RULE, "axes.axisbelow": True},
    }


def _turns(chart: Chart) -> list[int]:
    """For each mark, the place of its colour among those of its kind in the legend. A map has its own
    classes."""
    named = [mark for mark in chart.marks if isinstance(mark, Line | Points | Bars) and mark.label]
    turns = []
    for mark in chart.marks:
        colours = list(dict.fromkeys(each.colour for each in named if type(each) is type(mark)))
        if isinstance(mark, Style) and mark.colour in colours and not chart.frame:
            turns.append(colours.index(mark.colour) % len(DASHES))
        else:
            turns.append(0)
    return turns


def _draw(mark: Mark, axes: Axes, layer: float, turn: int) -> None:
    match mark:
        case Line():
            style = "steps-post" if mark.steps else "default"
            axes.plot(finite(mark.x), finite(mark.y), drawstyle=style, zorder=layer, **_stroke(mark, turn))
        case Points():
            _points(mark, axes, layer + 1, MARKERS[turn])
        case Bars():
            draw = axes.barh if mark.horizontal else axes.bar
            bars = draw(mark.x, finite(mark.y), mark.width, mark.base, zorder=layer, **_filling(mark, turn))
            if len(mark.text):
                axes.bar_label(bars, list(mark.text), padding=3)
        case Grid():
            _grid(mark, axes)
        case Shapes():
            _shapes(mark, axes, layer)


def _filling(mark: Style, turn: int) -> dict[str, Any]:
    return {"facecolor": mark.colour, "edgecolor": WHITE, "linewidth": 0, "hatch": HATCHES[turn]}


def _stroke(mark: Line | Shapes, turn: int = 0) -> dict[str, Any]:
    style = (0, (3, 2)) if mark.dashed else DASHES[turn]
    return {"color": mark.colour, "lw": mark.width * POINTS_A_PIXEL, "ls": style, "alpha": mark.opacity}


def _points(mark: Points, axes: Axes, layer: float, marker: str) -> None:
    x, y = finite(mark.x), finite(mark.y)
    fill, edge = ("none", mark.colour) if mark.hollow else (mark.colour, WHITE)
    area = (finite(mark.size) * POINTS_A_PIXEL) ** 2
    axes.scatter(
        x, y, area, marker=marker, facecolors=fill, edgecolors=edge, lw=0.7, alpha=mark.opacity, zorder=layer
    )
    for at, text in enumerate(mark.text):
        axes.text(x[at], y[at], text, color=WHITE, size=6.5, weight="bold", **CENTRED)


def _grid(mark: Grid, axes: Axes) -> None:
    x, y = (np.arange(count + 1) - 0.5 for count in reversed(mark.values.shape))
    colours = LinearSegmentedColormap.from_list("scale", list(mark.colours))
    most, gap = np.nanmax(mark.values, initial=1), 0.4 * (len(mark.values) <= 100)
    mesh = axes.pcolormesh(x, y, mark.values, cmap=colours, vmin=0, vmax=most, edgecolors=WHITE, lw=gap)
    for (row, column), value in np.ndenumerate(mark.values if mark.numbered else np.empty((0, 0))):
        if np.isfinite(value):
            colour = WHITE if value > 0.6 * most else INK
            axes.text(column, row, f"{value:.0f}", color=colour, size=6, in_layout=False, **CENTRED)
    shrink = min(1, 2 * DPI / axes.bbox.height)
    axes.figure.colorbar(mesh, label=mark.unit, shrink=shrink, anchor=(0, 1), pad=0.02).outline.set(lw=0)


def _shapes(mark: Shapes, axes: Axes, layer: float) -> None:
    points, starts = outline(mark)
    if not len(points):
        return
    path = Stroke(points, np.where(starts, Stroke.MOVETO, Stroke.LINETO))
    patch = PathPatch(path, fill=mark.filled, zorder=layer, joinstyle="round", **_stroke(mark))
    if mark.filled:
        patch.set_edgecolor(WHITE)
    # add_patch would visit every vertex in Python, to find limits that the frame then replaces.
    axes.add_artist(patch).set_in_layout(False)


def _thinned(axis: Axis, letters: float) -> Axis:
    """With no more ticks than have room for their names."""
    if not axis.ticks:
        return axis
    every = math.ceil(sum(max(map(len, name.split("\n"))) + 1 for name in axis.ticks.values()) / letters)
    return replace(axis, ticks=dict(list(axis.ticks.items())[::every]))


def _rule(ruler: Ruler, axis: Axis) -> None:
    ruler.set_label_text(axis.label)
    ruler.grid(axis.ticks is None)
    if axis.ticks is None:
        ruler.set_major_formatter(lambda value, _: f"{round(value, 10) + 0:,.10g}")
    else:
        ruler.set_ticks(list(axis.ticks), list(axis.ticks.values()))


def _frame(axes: Axes, frame: Frame) -> None:
    start, end, north, label = frame.scale_bar()
    axes.plot([start, end], [north, north], color=MUTED, lw=1.2, solid_capstyle="butt")
    axes.annotate(label, ((start + end) / 2, north), (0, 3), textcoords="offset points", ha="center")
    axes.set(xlim=(frame.west, frame.east), ylim=(frame.south, frame.north), aspect=1, xticks=[], yticks=[])


def _legend(figure: Figure, chart: Chart, turns: list[int]) -> None:
    marks = [
        (mark, turn)
        for mark, turn in zip(chart.marks, turns, strict=True)
        if isinstance(mark, Style) and mark.label
    ]
    if marks:
        labels = [mark.label for mark, _ in marks]
        columns = min(len(marks), max(1, int(15.5 * figure.get_figwidth()) // (max(map(len, labels)) + 7)))
        keys = [_key(*each) for each in marks]
        figure.legend(
            keys, labels, loc="outside lower center", ncols=columns, title=chart.unit, frameon=False
        )


def _key(mark: Style, turn: int) -> Artist:
    if isinstance(mark, Points):
        size = min(float(finite(mark.size).max(initial=4)), 12) * POINTS_A_PIXEL
        fill = "none" if mark.hollow else mark.colour
        return Line2D(
            [], [], ls="", marker=MARKERS[turn], ms=size, color=mark.colour, mfc=fill, alpha=mark.opacity
        )
    if isinstance(mark, Line) or (isinstance(mark, Shapes) and not mark.filled):
        return Line2D([], [], **_stroke(replace(mark, width=max(mark.width, 1.5)), turn))
    return Patch(alpha=mark.opacity, **_filling(mark, turn))


def _to_table(chart: Chart) -> pd.DataFrame:
    """A row for each point, bar or cell. A map's outlines are left out, and its x and y are metres."""
    parts = list(_parts(chart))
    table = pd.concat(parts).reindex(columns=COLUMNS) if parts else pd.DataFrame(columns=COLUMNS)
    return table.dropna(axis="columns", how="all") if len(table) else table


def _parts(chart: Chart) -> Iterator[pd.DataFrame]:
    for mark in chart.marks:
        if isinstance(mark, Grid):
            y, x = np.nonzero(np.isfinite(mark.values))
            rows = pd.DataFrame({"series": mark.unit, "x": x, "y": y, "value": mark.values[y, x]})
            yield rows.assign(x_name=_names(rows["x"], chart.x), y_name=_names(rows["y"], chart.y))
        elif isinstance(mark, Series):
            rows = pd.DataFrame({"series": mark.label, "x": finite(mark.x), "y": finite(mark.y)})
            along = chart.y if isinstance(mark, Bars) and mark.horizontal else chart.x
            rows["x_name"] = _names(rows["x"], along)
            if isinstance(mark, Bars) and np.any(mark.base):
                rows["base"] = finite(mark.base) * np.ones(len(rows))
            if len(mark.notes) == len(rows):
                rows["note"] = list(mark.notes)
            yield rows


def _names(positions: pd.Series, axis: Axis) -> pd.Series:
    """Bars stand a little to either side of their tick."""
    return positions.round().map(dict(axis.ticks or {}))
