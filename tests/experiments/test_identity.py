import pytest

from bilevel.migrations import METHODS_CODE, NO_STANDARDS
from bilevel.settings import Settings
from experiments.folders import differences

THEN = {"planning": {"pile_kw": 54.0}, "city": "a"}


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ({"planning": {"pile_kw": 54.0, "bus_cost": 79.5}, "study": {"parallel": 4}}, []),
        ({"planning": {"pile_kw": 54.0, "bus_cost": 80.0}}, ["planning.bus_cost"]),
        ({"planning": {"pile_kw": 54.0, "bus_cost": None}}, ["planning.bus_cost"]),
        ({"planning": {"pile_kw": 55.0}}, ["planning.pile_kw"]),
        ({"timetable": "b"}, ["timetable"]),
        ({"budget": 3}, ["budget"]),
    ],
)
def test_what_an_older_identity_lacks_must_now_be_at_its_default(now, expected):
    assert differences(THEN, THEN | now) == expected


def test_a_timetable_counts_once_it_is_recorded():
    assert differences({"timetable": "a"}, {"timetable": "b"}) == ["timetable"]


BEFORE_WELFARE = {"solve.objective": "per-trip", "surrogate.nodes": 0, "surrogate.radius": 2.0}
SAME_CALL = {"solve.objective": "per-trip", "surrogate.radius": Settings().surrogate.radius, **NO_STANDARDS}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, []),
        ({"timetable": "b"}, []),
        ({"surrogate.radius": 2.0}, []),
        ({"surrogate.radius": 7.0}, ["surrogate.radius"]),
        ({"solve.objective": "welfare"}, ["solve.objective"]),
        ({"solve.min_benefit": 0.0}, ["solve.min_benefit"]),
    ],
)
def test_an_identity_from_before_welfare_has_its_objective_and_no_standards(change, expected):
    assert differences(BEFORE_WELFARE, SAME_CALL | change) == expected


def test_a_method_that_an_earlier_release_hashed_is_taken_as_it_is_now():
    then, now = BEFORE_WELFARE | {METHODS_CODE: "a" * 24}, SAME_CALL | {METHODS_CODE: "b" * 32}
    with pytest.warns(UserWarning, match="taken to be unchanged"):
        assert differences(then, now) == []
    assert differences(now, now | {METHODS_CODE: "c" * 32}) == [METHODS_CODE]
