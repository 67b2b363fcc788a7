"""Dividing the values of a map into classes with round limits, each with its colour and label."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ebusdata.arrays import Bools, Floats
from ebusplan.reports.drawing.chart import BLUES, ORANGES
from ebusplan.reports.wording import number, signed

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
    limits = (
        sorted({float(f"{q:.1g}") for q in np.quantile(positive, (0.2, 0.4, 0.6, 0.8))})
        if len(positive)
        else []
    )
    levels, ends = np.searchsorted(limits, values, side="right"), [number(end, 1) for end in (0, *limits)]
    labels = [
        *(f"{low} to {high}" for low, high in pairwise(ends)),
        f"{ends[-1]} and over",
    ]
    return [
        MapClass(labels[level], ORANGES[level], known & (levels == level), level)
        for level in np.unique(levels[known]).tolist()
    ]


def _step_near(value: float) -> float:
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(value))
    return steps[np.abs(np.log(steps / value)).argmin()]
