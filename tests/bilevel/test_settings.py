import tomllib

import pytest

from bilevel.settings import Settings, parse_assignment, setting_fields, to_toml
from ebusdata.errors import InputError
from milp.model.block import BLOCKS


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("planning.bus_cost=90", 90),
        ("planning.rules = operational", "operational"),
        ('planning.rules="paper"', "paper"),
        ("land.frozen=true", True),
        ("planning.electricity_price=[0.1, 0.2]", [0.1, 0.2]),
        ("planning.electricity_price=0.1,0.2", [0.1, 0.2]),
        ("planning.max_investment=none", None),
    ],
)
def test_assignments_are_read_as_people_type_them(text, value):
    assert parse_assignment(text)[1] == value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"planning.bus_cots": 1}, "Did you mean planning.bus_cost"),
        ({"bus_cost": 1}, "Did you mean planning.bus_cost"),
        ({"search": {"bus_cost": 1}}, "Did you mean planning.bus_cost"),
        ({"planning.bus_cost": -1}, "planning.bus_cost = -1 cannot be used"),
        ({"planning.bus_cost": float("nan")}, "finite"),
        ({"planning.bus_cost": True}, "cannot be true or false"),
        ({"planning.min_piles": 50}, "above max_piles"),
        ({"solve.method": "magic"}, "'surrogate', 'iterative' or 'fixed'"),
    ],
)
def test_a_bad_setting_is_named_with_its_cure(changes, message):
    with pytest.raises(InputError, match=message):
        Settings().changed(changes)


def test_later_changes_win_and_are_checked_together():
    settings = Settings().changed({"planning": {"min_piles": 50, "bus_cost": 1}}, {"planning.max_piles": 60})
    assert (settings.planning.min_piles, settings.planning.max_piles, settings.planning.bus_cost) == (
        50,
        60,
        1,
    )


def test_the_text_explains_every_setting_and_reads_back_the_same():
    settings = Settings().changed({"planning.electricity_price": [0.1] * 24, "land.frozen": True})
    text = to_toml(settings)
    assert Settings().changed(tomllib.loads(text)).model_dump() == settings.model_dump()
    ours = (field for name, field in setting_fields().items() if name.partition(".")[0] not in BLOCKS)
    assert all(field.description and field.description in text for field in ours)
