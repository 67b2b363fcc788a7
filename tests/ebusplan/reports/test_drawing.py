"""The arithmetic behind labels, classes and marks."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from ebusplan.reports import wording
from ebusplan.reports.drawing.chart import Shapes, named_ticks, outline, spread_apart
from ebusplan.reports.drawing.palette import NOISE, change_classes

MINUS = "\N{MINUS SIGN}"


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=1))
def test_every_change_is_in_one_class_whose_label_covers_it(changes):
    changes = np.array(changes)
    classes = change_classes(changes)
    assert (sum(each.members for each in classes) == np.isfinite(changes)).all()
    for each in classes:
        match each.label.replace(MINUS, "-").replace(",", "").split():
            case [low, "to", high]:
                low, high = float(low), float(high)
            case ["within", limit]:
                low, high = -float(limit[1:]), float(limit[1:])
            case [limit, "and", "beyond"]:
                low, high = sorted((float(limit), float(limit) * np.inf))
            case _:
                low, high = -NOISE, NOISE
        assert ((low - 1e-9 <= changes[each.members]) & (changes[each.members] <= high + 1e-9)).all()


@pytest.mark.parametrize(
    ("worded", "expected"),
    [
        (wording.dollars(91_900.96), "$91,901"),
        (wording.dollars(0.25832), "$0.258"),
        (wording.dollars(-93.2), f"{MINUS}$93.20"),
        (wording.dollars(np.inf), wording.MISSING),
        (wording.change(-200, -300), f"{MINUS}50.0%"),
        (wording.change(1000, 1002), "+0.20%"),
        (wording.change(0, 5), wording.MISSING),
        (wording.counted(1, "bus", "buses"), "1 bus"),
    ],
)
def test_numbers_read_as_people_write_them(worded, expected):
    assert worded == expected


def test_a_hole_winds_against_its_shell():
    ring = shapely.Polygon(shapely.box(0, 0, 9, 9).exterior, [shapely.box(3, 3, 6, 6).exterior])
    points, starts = outline(Shapes(np.array([ring]), filled=True))
    shell, hole = (shapely.LinearRing(part) for part in np.split(points, starts.nonzero()[0][1:]))
    assert shell.is_ccw != hole.is_ccw


def test_stations_on_one_spot_are_parted_and_others_stay():
    centres = np.array([[0.0, 0], [0, 0], [0, 0], [500, 0]])
    moved = spread_apart(centres, np.full(4, 10.0))
    assert pdist(moved).min() > 19.9
    assert np.abs(moved[:3]).max() < 25
    assert (moved[3] == centres[3]).all()


def test_hundreds_of_routes_get_a_readable_number_of_labels():
    assert list(named_ticks([str(route) for route in range(300)]).values()) == [
        str(n) for n in range(0, 300, 5)
    ]
