"""Counts by stop, trip and period. The shuttle runs on weekdays, once an hour each way from 6:00 to 9:59."""

import pytest

import ebusplan
from tests.ebusplan.harbour import imported, shuttle, write_feed

RIDE = "route_id,total_boardings,ridership_start_date,ridership_end_date"
BOARD = "trip_id,stop_id,stop_sequence,record_use,boardings,service_date"


@pytest.fixture
def counts(tmp_path):
    def read(text):
        (path := tmp_path / "counts.txt").write_text(text.replace(" ", "\n"))
        table = imported(write_feed(tmp_path, shuttle("a", 360, 8)), ridership=path).ridership
        return (
            table.set_index("hour")["boardings"].to_dict() if "hour" in table else table["boardings"].item()
        )

    return read


@pytest.mark.parametrize(
    ("text", "due"),
    [
        ("route_id,direction_id,stop_id,boardings R,0,hub,30 R,0,mill,20 R,1,ferry,40 R,1,mill,20", 110),
        ("route_id,stop_id,hour,boardings R,hub,6,30 R,mill,6,20 R,hub,7,5", {6: 50, 7: 5}),
        (f"{RIDE} R,1000,20260105,20260118", 100),
        (f"{RIDE} R,2300,20251001,20251031", 100),  # before the feed's calendar
        (f"{RIDE} R,90,20260106,20260106 R,110,20260107,20260107 R,7,20260110,20260110", 100),
        (f"{RIDE} R,500,20260105,20260111 ,9999,20260105,20260111", 100),
        (f"{RIDE},monday,tuesday R,400,20260105,20260130,1,0", 100),
        (f"{RIDE},service_id R,2000,20260101,20260131,week", 100),
        (
            f"{RIDE},ridership_start_time,ridership_end_time R,400,20260105,20260109,06:00:00,08:00:00 "
            "R,50,20260105,20260109,08:00:00,08:59:59",
            {6: 40, 7: 40, 8: 10},
        ),
        (
            f"{BOARD} t0,hub,1,0,8,20260105 t0,mill,2,0,4,20260105 t0,hub,1,0,12,20260106 "
            "t0,ferry,3,1,,20260106 t1,ferry,1,0,3,20260105 t2,hub,1,0,7,20260105",
            {6: 15, 7: 14},  # one of the two trips at 7:00 was counted
        ),
    ],
)
def test_counts_become_those_of_the_planned_day(counts, text, due):
    assert counts(text) == pytest.approx(due)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "route_id,stop_id,boardings R,hub,30 R,hub,20",
            "row 3: route 'R' has a count for this time already",
        ),
        ("route_id,stop_id,boardings R,hub,30 R,mill,25 R,,70", "row 4: .* both by stop_id and in all"),
        ("route_id,direction_id,boardings R,0,30", "one direction only"),
        (f"{RIDE} R,70,20260110,20260111", "no count covers a day like Monday"),
        (f"{RIDE} R,70,20260110,20260105", "ends before it starts"),
        (f"{RIDE} R,70,20260105,", "a period needs both"),
        (f"{BOARD} t99,hub,1,0,8,20260105", "no trip 't99'"),
        ("stop_id,boardings hub,30", "no row names a route"),
    ],
)
def test_counts_that_cannot_be_added_up_are_refused(counts, text, cause):
    with pytest.raises(ebusplan.InputError, match=cause):
        counts(text)
