import pytest

from experiments.identity import differences

THEN = {"planning": {"pile_kw": 54.0}, "city": "a"}


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ({"planning": {"pile_kw": 54.0, "bus_cost": 79.5}, "study": {"parallel": 4}}, []),
        ({"planning": {"pile_kw": 54.0, "bus_cost": 80.0}}, ["planning.bus_cost"]),
        ({"planning": {"pile_kw": 54.0, "bus_cost": None}}, ["planning.bus_cost"]),
        ({"planning": {"pile_kw": 55.0}}, ["planning.pile_kw"]),
        ({"timetable": "b"}, []),
        ({"budget": 3}, ["budget"]),
    ],
)
def test_what_an_older_identity_lacks_must_now_be_at_its_default(now, expected):
    assert differences(THEN, THEN | now) == expected


def test_a_timetable_counts_once_it_is_recorded():
    assert differences({"timetable": "a"}, {"timetable": "b"}) == ["timetable"]
