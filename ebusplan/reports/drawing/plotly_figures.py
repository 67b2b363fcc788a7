"""A chart as the JSON that plotly.js draws. Only its SVG traces are used, so no WebGL is needed."""

import html
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ebusplan.reports.drawing.chart import (
    Axis,
    Bars,
    Chart,
    Frame,
    Grid,
    Line,
    Notes,
    Points,
    Series,
    Shapes,
    finite,
    outline,
)
from ebusplan.reports.drawing.palette import INK, MUTED, RULE, TODAY, WHITE

Json = dict[str, Any]


def to_plotly(chart: Chart) -> Json:
    """Each trace and shape has its mark's position as its `name`, by which the legend switches it."""
    layout = _map_layout(chart.frame) if chart.frame else _plot_layout(chart)
    traces, shapes = [], []
    for position, mark in enumerate(chart.marks):
        if not isinstance(mark, Shapes):
            traces.append(_trace(mark) | {"name": str(position)})
        elif (shape := _shape(mark))["path"]:
            shapes.append(shape | {"name": str(position)})
    layout |= {
        "shapes": shapes + layout.get("shapes", []),
        "font": {"color": MUTED, "size": 12},
        "showlegend": False,
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": INK, "bordercolor": INK, "font": {"color": WHITE}, "align": "left"},
    }
    return {"data": traces, "layout": layout}


def _literal(text: str) -> str:
    """Plotly reads tags and entities in every string that it shows."""
    return html.escape(text, quote=False).replace("\n", "<br>")


def _literals(texts: Iterable[str]) -> list[str]:
    return [_literal(text) for text in texts]


def _numbers(values: ArrayLike) -> Any:
    """Nested lists with null for what is missing, to the precision that a screen can use."""
    numbers = finite(values)
    if numbers.ndim > 1:
        return [_numbers(each) for each in numbers]
    rounded = [None if math.isnan(each) else float(f"{each:.8g}") for each in numbers.ravel().tolist()]
    return rounded if numbers.ndim else rounded[0]


def _trace(mark: Line | Points | Notes | Bars | Grid) -> Json:
    match mark:
        case Grid():
            return _grid(mark)
        case Bars():
            return _series(mark) | _bars(mark)
        case Points():
            return _series(mark) | _points(mark)
        case Notes():
            return _series(mark) | {"mode": "markers", "marker": {"opacity": 0}}
        case Line():
            line = _stroke(mark) | {"shape": "hv" if mark.steps else "linear"}
            return _series(mark) | {"mode": "lines", "line": line, "yaxis": "y2" if mark.right else "y"}


def _series(mark: Series) -> Json:
    return {
        "type": "scatter",
        "x": _numbers(mark.x),
        "y": _numbers(mark.y),
        "opacity": mark.opacity,
        "hovertext": _literals(mark.notes),
        "hoverinfo": "text" if len(mark.notes) else "skip",
    }


def _stroke(mark: Line | Shapes) -> Json:
    return {"color": mark.colour, "width": mark.width, "dash": "4px,3px" if mark.dashed else "solid"}


def _points(mark: Points) -> Json:
    fill, edge = ("rgba(0,0,0,0)", mark.colour) if mark.hollow else (mark.colour, WHITE)
    line = {"color": edge, "width": 1.3 if mark.hollow else 1}
    return {
        "mode": "markers+text" if len(mark.text) else "markers",
        "marker": {"color": fill, "size": _numbers(mark.size), "line": line, "opacity": 1},
        "text": _literals(mark.text),
        "textfont": {"color": WHITE, "size": 11, "weight": 700},
    }


def _bars(mark: Bars) -> Json:
    lying = {"x": _numbers(mark.y), "y": _numbers(mark.x), "orientation": "h"} if mark.horizontal else {}
    return lying | {
        "type": "bar",
        "base": _numbers(mark.base),
        "width": mark.width,
        "marker": {"color": mark.colour, "line": {"width": 0}},
        "text": _literals(mark.text),
        "textposition": "outside",
        "constraintext": "none",
        "cliponaxis": False,
    }


def _grid(mark: Grid) -> Json:
    return {
        "type": "heatmap",
        "z": _numbers(mark.values),
        "zmin": 0,
        "zmax": float(np.nanmax(mark.values, initial=1)),
        "colorscale": list(zip(np.linspace(0, 1, len(mark.colours)).tolist(), mark.colours, strict=True)),
        "colorbar": {
            "title": {"text": _literal(mark.unit), "side": "right", "font": {"size": 12}},
            **{"thickness": 10, "outlinewidth": 0, "lenmode": "pixels", "len": 150, "y": 1, "yanchor": "top"},
        },
        "xgap": 1,
        "ygap": int(len(mark.values) <= 100),
        "hovertext": [_literals(row) for row in mark.notes],
        "texttemplate": "%{z}" if mark.numbered else "",
        "textfont": {"size": 11},
        "hoverinfo": "text",
        "hoverongaps": False,
    }


def _shape(mark: Shapes) -> Json:
    """One layout shape. As a trace, each of thousands of roads would be an element of its own."""
    points, starts = outline(mark)
    steps = zip(starts.tolist(), np.rint(points).astype(int).tolist(), strict=True)
    return {
        "type": "path",
        "path": "".join(f"{'M' if start else 'L'}{x},{y}" for start, (x, y) in steps),
        "layer": "below",
        "opacity": mark.opacity,
        "line": _stroke(mark) | ({"color": WHITE} if mark.filled else {}),
        "fillcolor": mark.colour if mark.filled else "rgba(0,0,0,0)",
    }


def _plot_layout(chart: Chart) -> Json:
    layout = {"xaxis": _axis(chart.x), "yaxis": _axis(chart.y), "margin": {"l": 8, "r": 12, "t": 12, "b": 8}}
    if chart.right:
        on_the_right = {"overlaying": "y", "side": "right", "showgrid": False, "tickmode": "auto"}
        layout["yaxis2"] = _axis(chart.right) | on_the_right
    return layout


def _axis(axis: Axis) -> Json:
    described: Json = {
        "type": "linear",
        "title": {"text": _literal(axis.label), "standoff": 10, "font": {"size": 12}},
        "showgrid": axis.ticks is None,
        "gridcolor": RULE,
        "zeroline": axis.ticks is None,
        "zerolinecolor": TODAY,
        "exponentformat": "none",
        "separatethousands": True,
        "ticks": "",
        "ticklabelstandoff": 4,
        "automargin": True,
    }
    if axis.ticks is not None:
        described |= {"tickvals": list(axis.ticks), "ticktext": _literals(axis.ticks.values())}
    return described | ({"range": _numbers(axis.limits)} if axis.limits else {})


def _map_layout(frame: Frame) -> Json:
    start, end, north, label = frame.scale_bar()
    bar = {"x0": start, "x1": end, "y0": north, "y1": north}
    hidden = {"type": "linear", "visible": False}
    return {
        "xaxis": hidden | {"range": [frame.west, frame.east]},
        "yaxis": hidden | {"range": [frame.south, frame.north], "scaleanchor": "x"},
        "margin": dict.fromkeys("lrtb", 0),
        "shapes": [bar | {"type": "line", "line": {"color": MUTED, "width": 2}}],
        "annotations": [
            {"x": (start + end) / 2, "y": north, "text": label, "yanchor": "bottom", "showarrow": False}
        ],
    }
