"""Arithmetic on arrays that may have gaps, zeros or rounding errors."""

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints

TINY = 1e-100
"""Added to a count that may be zero, before a division or a logarithm."""
ROUNDING = 1e-9
"""Relative: far above what sums of float64 lose, and far below any error of logic."""


def optional_column(table: pd.DataFrame, name: str) -> Floats:
    """NaN where the column or a cell is missing."""
    return table.reindex(columns=[name]).to_numpy(float, na_value=np.nan)[:, 0]


def ratio(part: Floats, whole: Floats, otherwise: float = 0.0) -> Floats:
    """`part / whole`, and `otherwise` where `whole` is zero."""
    return np.divide(part, whole, out=np.full_like(part, otherwise), where=whole > 0)


def sum_by(group: Ints, rows: Floats, groups: int) -> Floats:
    """Add up the `rows` of each `group`."""
    total = np.zeros((groups, rows.shape[1]))
    np.add.at(total, group, rows)
    return total


def check_not_negative(values: Floats | float, scale: float, what: str) -> None:
    """Raise unless `values`, computed from numbers as large as `scale`, are 0 or more but for rounding."""
    if (least := np.min(values, initial=0.0)) < -ROUNDING * scale:
        raise RuntimeError(f"{what} is {least:g}, which is impossible. This is a bug in ebusplan.")
