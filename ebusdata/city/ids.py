"""Columns of ids."""

from collections.abc import Callable

import pandas as pd


def among(ids: pd.Series, others: pd.Series | pd.Index) -> pd.Series:
    """As `isin`, which on Arrow-backed text is many times slower when there are many `others`."""
    return ids.astype(object).isin(others.to_numpy(dtype=object))


def unused(name: Callable[[str], pd.Series], taken: pd.Series) -> pd.Series:
    """New ids that `name` joins with an underscore, or with as many as it takes to avoid those `taken`."""
    joint = "_"
    while among(name(joint), taken).any():
        joint += "_"
    return name(joint)
