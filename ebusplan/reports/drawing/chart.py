"""A chart, described once for the page and for print. All text in it is plain text, whatever it contains."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ebusdata.arrays import Bools, Floats
from ebusplan.reports.drawing.palette import INK

MOST_ROWS_NAMED = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class Style:
    colour: str = INK
    label: str = ""
    """Its entry in the legend, if it has one."""
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Series(Style):
    """Values that are not finite are left out."""

    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    notes: Sequence[str] = ()
    """What the page shows for each value under the pointer."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Line(Series):
    width: float = 2.0
    dashed: bool = False
    steps: bool = False
    """Each value holds until the next."""
    right: bool = False
    """Read against the right-hand axis."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Points(Series):
    size: ArrayLike = 9.0
    """Diameter in pixels."""
    hollow: bool = False
    text: Sequence[str] = ()
    """Written inside each point."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Notes(Series):
    """Places that answer the pointer, and draw nothing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Bars(Series):
    """At `x` and of length `y`, whichever way they lie."""

    base: ArrayLike = 0.0
    width: float = 0.8
    horizontal: bool = False
    text: Sequence[str] = ()
    """Written at the end of each bar."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A heat map, `(rows, columns)`, blank where a value is NaN."""

    values: Floats
    colours: Sequence[str]
    unit: str
    notes: Sequence[Sequence[str]]
    numbered: bool = False
    """Each cell also shows its value, as a whole number."""


@dataclass(frozen=True, eq=False)
class Shapes(Style):
    """Shapely lines, or polygons if `filled`. They lie below all other marks."""

    shapes: np.ndarray
    _: KW_ONLY
    filled: bool = False
    width: float = 0.5
    dashed: bool = False


Mark = Line | Points | Notes | Bars | Grid | Shapes


@dataclass(frozen=True)
class Axis:
    label: str = ""
    ticks: Mapping[float, str] | None = None
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Frame:
    """What a map shows, in metres."""

    west: float
    south: float
    east: float
    north: float

    @property
    def aspect(self) -> float:
        return (self.east - self.west) / (self.north - self.south)

    @property
    def metres_a_pixel(self) -> float:
        """At about the size at which a wide map is shown or printed."""
        return max((self.east - self.west) / 850, (self.north - self.south) / 750)

    def scale_bar(self) -> tuple[float, float, float, str]:
        """Where it starts and ends, its northing, and its label."""
        width = self.east - self.west
        power = 10 ** np.floor(np.log10(width / 6))
        length = float(max(step * power for step in (1, 2, 5) if step * power <= width / 6))
        start = self.west + 0.03 * width
        return start, start + length, self.south + 0.035 * (self.north - self.south), f"{length / 1000:g} km"


@dataclass(frozen=True, eq=False)
class Chart:
    name: str
    """Its name in `figure()`, and that of its image file."""
    title: str
    caption: str
    marks: Sequence[Mark]
    _: KW_ONLY
    x: Axis = Axis()
    y: Axis = Axis()
    right: Axis | None = None
    frame: Frame | None = None
    """Makes it a map, with no axes."""
    unit: str = ""
    """Heads the legend."""
    height: int = 320
    """In pixels. A map's follows from its frame."""
    wide: bool = False


def finite(values: ArrayLike) -> Floats:
    """With NaN for the infinite, which both renderers leave out."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def named_ticks(names: Sequence[str], most: int = MOST_ROWS_NAMED) -> dict[float, str]:
    """Ticks at 0, 1, 2 and so on, thinned to at most `most`."""
    every = max(1, -(-len(names) // most))
    return {at: shortened(names[at]) for at in range(0, len(names), every)}


def rows_axis(names: Sequence[str], label: str = "") -> Axis:
    """A row for each name, from the top down."""
    return Axis(label, named_ticks(names), (len(names) - 0.5, -0.5))


def hour_axis(hours: list[int]) -> Axis:
    return Axis("Hour", named_ticks([f"{hour:02}" for hour in hours], most=8), (-0.5, len(hours) - 0.5))


def rows_height(rows: int) -> int:
    return int(np.clip(70 + 16 * rows, 190, 70 + 16 * MOST_ROWS_NAMED))


def count_axis(label: str, last: int, first: int = 1) -> Axis:
    """Ticks on whole numbers only."""
    steps = (step * 10**power for power in range(12) for step in (1, 2, 5))
    every = next(step for step in steps if (last - first) / step <= 12)
    margin = max(0.4, 0.02 * (last - first))
    ticks: dict[float, str] = {at: f"{at:,}" for at in range(0, last + 1, every) if at >= first}
    return Axis(label, ticks, (first - margin, last + margin))


def limits_around(values: ArrayLike) -> tuple[float, float] | None:
    """With a margin, even where all values are the same."""
    known = finite(values)
    if np.isnan(known).all():
        return None
    low, high = float(np.nanmin(known)), float(np.nanmax(known))
    margin = max((high - low) / 8, 1e-4 * abs(high)) or 1
    return low - margin, high + margin


def limits_without(outliers: ArrayLike, values: ArrayLike) -> tuple[float, float] | None:
    """Limits around `values`, if they differ and showing the high `outliers` too would flatten them."""
    known = finite(values)
    known = known[~np.isnan(known)]
    if len(set(known)) > 1 and (finite(outliers) > known.max() + 4 * np.ptp(known)).any():
        return limits_around(known)
    return None


def shortened(name: str, length: int = 28) -> str:
    """One line that fits beside an axis or in a legend."""
    line = "".join(letter if letter.isprintable() else " " for letter in name)
    return line if len(line) <= length else line[: length - 1] + "…"


def outline(mark: Shapes) -> tuple[Floats, Bools]:
    """All vertices, `(points, 2)`, and which of them start a new stroke. Holes wind against their shells."""
    parts = shapely.get_parts(mark.shapes)
    if mark.filled:
        parts = shapely.get_rings(shapely.normalize(parts))
    points, part = shapely.get_coordinates(parts, return_index=True)
    return points, np.diff(part, prepend=-1) != 0


ROUNDS = 60


def spread_apart(centres: Floats, radii: Floats) -> Floats:
    """Push discs at `(discs, 2)` off each other. One that touches no other stays where it is."""
    reach = radii[:, None] + radii
    np.fill_diagonal(reach, 0)
    # Discs on the very same spot need a direction in which to part.
    turn = 2.4 * np.arange(len(centres))
    bias = 1e-6 * radii[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    for _ in range(ROUNDS):
        between = (centres + bias)[:, None] - (centres + bias)
        distance = np.linalg.norm(between, axis=-1) + np.eye(len(centres))
        overlap = np.maximum(reach - distance, 0)
        centres = centres + 0.4 * (between * (overlap / distance)[..., None]).sum(axis=1)
    return centres
