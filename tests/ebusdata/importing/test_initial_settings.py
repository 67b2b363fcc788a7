import numpy as np
import pytest

from ebusdata.importing import initial_settings as imported
from milp.model.settings import Planning


@pytest.mark.parametrize(
    ("hours", "first", "last"),
    [([7], 7, 7), ([1, 2, 23], 23, 2), ([*range(24), *range(4, 27)], 4, 3)],
)
def test_operating_hours_cover_every_departure(hours, first, last):
    assert imported.operating_hours(np.bincount(np.array(hours) % 24, minlength=24)) == (first, last)


def test_the_imported_day_may_run_past_midnight(town):
    for hour in (5, 12, 19, 23, 25):
        town.trip("A", [(0, 0), (2, 0)], 60 * hour)
    planning = Planning(**town.load().settings["planning"])
    assert (planning.first_hour, planning.last_hour, planning.rules) == (5, 1, "operational")


def test_limits_are_raised_to_fit_a_busy_city(town, said):
    trip = town.trip("A", [(0, 0), (4, 0), (4, 4), (0, 4), (0, 0)])
    town.feed["frequencies"] = f"trip_id,start_time,end_time,headway_secs\n{trip},06:00:00,22:00:00,60\n"
    city = town.load(boardings=5000)
    assert city.settings["planning"]["max_frequency"] == 60
    assert city.settings["planning"]["max_piles"] == 49
    assert city.settings["calibration"] == {"boardings": 5000}
    assert said(city, "max_frequency")


def test_the_importer_knows_the_planners_defaults():
    default = Planning()
    ours = imported.MIN_FREQUENCY, imported.MAX_FREQUENCY, imported.MAX_PILES, imported.PILE_KW
    assert ours == (default.min_frequency, default.max_frequency, default.max_piles, default.pile_kw)
    assert Planning.model_json_schema()["properties"]["max_frequency"]["maximum"] == imported.FREQUENCY_BOUND
