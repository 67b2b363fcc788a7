"""What every GIS format is read into."""

from dataclasses import dataclass

import pandas as pd

from ebusdata.geography.wkt import Shapes


@dataclass(frozen=True, eq=False)
class Features:
    attributes: pd.DataFrame
    shapes: Shapes
    crs: str | None = None
    ids: pd.Series | None = None
    """Those that the format keeps apart from the attributes, under the name that it has for them."""
    undecoded: bool = False
    """Each character of the attributes stands for a byte, in a code page that the file does not declare."""
