"""What a chart shows, as a table from which it could be drawn again."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ebusplan.reports.drawing.chart import Axis, Bars, Chart, Grid, Series, finite

COLUMNS = ["series", "x", "y", "base", "value", "x_name", "y_name", "note"]


def to_table(chart: Chart) -> pd.DataFrame:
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
