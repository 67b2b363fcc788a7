"""Columns of ids."""

from collections.abc import Callable, Iterable

import pandas as pd

from ebusdata.arrays import Floats


def among(ids: pd.Series, others: pd.Series | pd.Index) -> pd.Series:
    """As `isin`, which on Arrow-backed text is many times slower when there are many `others`."""
    return ids.astype(object).isin(others.to_numpy(dtype=object))


def unused(name: Callable[[str], pd.Series], taken: pd.Series) -> pd.Series:
    """New ids that `name` joins with an underscore, or with as many as it takes to avoid those `taken`."""
    joint = "_"
    while among(name(joint), taken).any():
        joint += "_"
    return name(joint)


def distance_table(route_ids: Iterable[str], site_ids: Iterable[str], km: Floats) -> pd.DataFrame:
    """A city's `distances`, from `(routes, sites)` km."""
    pairs = pd.MultiIndex.from_product([route_ids, site_ids], names=["route_id", "site_id"])
    return pairs.to_frame(index=False).assign(km=km.ravel().round(3))
