"""How a trained surrogate and the simpler models did on runs left out. It is kept in the surrogate's file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ebusdata.archive import table_from_arrays, table_to_arrays

CUSTOM = "custom"
"""The name of a user's own model."""
SKETCH, UNCHANGED = "sketch", "unchanged"
"""Two references that are no surrogates: the corrected sketch model, and the anchor's figures as they are."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    learning_curve: pd.DataFrame
    """`model,runs`, and the error of each measure and of the day's boardings. The saved model is first."""
    parity: pd.DataFrame
    """`model,route_id,hour`, and for demand and energy the `anchor_`, `simulated_` and `predicted_` value."""
    summary: dict[str, Any]

    @property
    def errors(self) -> pd.DataFrame:
        """The end of each model's curve."""
        return self.learning_curve.groupby("model", sort=False).last().drop(columns="runs")

    @property
    def caption(self) -> str:
        learned, left_out = self.learning_curve["runs"].max(), self.summary["left_out"]
        return (
            f"Errors on {left_out} of the {self.summary['runs']} runs, each left out while the models "
            f"learned from {learned}. An error is the route-hours' absolute errors over the simulated total, "
            "or for boardings that of the day's sum."
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        return table_to_arrays("learning_curve", self.learning_curve) | table_to_arrays("parity", self.parity)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], summary: Mapping[str, Any]) -> Self:
        learning_curve, parity = (table_from_arrays(name, arrays) for name in ("learning_curve", "parity"))
        if learning_curve is None or parity is None:
            raise KeyError("the errors on runs left out")
        return cls(learning_curve, parity, dict(summary))
