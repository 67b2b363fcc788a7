"""Removing rounding errors from a quantity that cannot be negative, without hiding a real error."""

import numpy as np

from ebusdata.arrays import Floats

ROUNDING = 1e-9
"""Relative: far above what sums of float64 lose, and far below any error of logic."""


def check_not_negative(values: Floats | float, scale: float, what: str) -> None:
    """Raise unless `values`, computed from numbers as large as `scale`, are 0 or more but for rounding."""
    if (least := np.min(values, initial=0.0)) < -ROUNDING * scale:
        raise RuntimeError(f"{what} is {least:g}, which is impossible. This is a bug in ebusplan.")
