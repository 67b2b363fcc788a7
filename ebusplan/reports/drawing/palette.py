"""The colours, and classes with round limits by which a map's values are given theirs."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ebusdata.arrays import Bools, Floats
from ebusplan.reports.wording import number, signed

INK, MUTED, RULE, WHITE = "#1c2b36", "#5f6f7a", "#e4e8ea", "#ffffff"
PLAN, TODAY, ACCENT = "#12708a", "#a9b4bb", "#e2602b"
LAND, ROAD = "#f3f2ec", "#c3c7c5"

SERIES = ("#12708a", "#e2602b", "#6cb8c4", "#7a5aa6", "#e3b23c", "#3f8f5b", "#c9739b", "#35476b")
BLUES = ("#e8f3f3", "#b4dade", "#6cb8c4", "#2a8ba1", "#0d5670")
ORANGES = ("#fdf0e2", "#f9cfa4", "#f2a065", "#e2602b", "#9c3612")
NOISE = 1e-6
"""Changes below this are within the tolerance to which the simulator converges."""
UNCHANGED = "#dcdedb"


@dataclass(frozen=True, eq=False)
class MapClass:
    label: str
    colour: str
    members: Bools
    strength: int
    """From 0, for next to nothing, to 4."""


def change_classes(changes: Floats, rise_is_good: bool = True) -> list[MapClass]:
    """From the greatest fall to the greatest rise, on one scale. Empty classes and NaNs are left out."""
    known = np.isfinite(changes)
    sizes = np.abs(np.where(known, changes, 0))
    if not (sizes > NOISE).any():
        return [MapClass("No change", UNCHANGED, known, 0)]
    step = _step_near(np.quantile(sizes[sizes > NOISE], 0.95) / 3.5)
    limits = step * np.array([0.2, 1, 2, 3])
    levels = np.sign(changes) * np.searchsorted(limits, sizes, side="right")
    classes = []
    for level in np.unique(levels[known]).astype(int).tolist():
        strength, sign = abs(level), np.sign(level)
        ends = sorted(sign * limits[max(strength - 1, 0) : strength + 1])
        if not strength:
            label, colour = f"within ±{signed(limits[0])[1:]}", UNCHANGED
        else:
            label = " to ".join(map(signed, ends)) + ("" if len(ends) == 2 else " and beyond")
            colour = (BLUES if (level > 0) == rise_is_good else ORANGES)[strength]
        classes.append(MapClass(label, colour, known & (levels == level), strength))
    return classes


def level_classes(values: Floats) -> list[MapClass]:
    """For values from zero up: about as many in each class."""
    known = np.isfinite(values)
    positive = values[known & (values > 0)]
    quantiles = np.quantile(positive, (0.2, 0.4, 0.6, 0.8)) if len(positive) else ()
    limits = sorted({float(f"{each:.1g}") for each in quantiles})
    levels, ends = np.searchsorted(limits, values, side="right"), [number(end, 1) for end in (0, *limits)]
    labels = [*(f"{low} to {high}" for low, high in pairwise(ends)), f"{ends[-1]} and over"]
    return [
        MapClass(labels[level], ORANGES[level], known & (levels == level), level)
        for level in np.unique(levels[known]).tolist()
    ]


def _step_near(value: float) -> float:
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(value))
    return steps[np.abs(np.log(steps / value)).argmin()]
