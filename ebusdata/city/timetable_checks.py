"""What must hold of a city's lines and trips. The tables are as `read_table` gave them."""

from collections.abc import Mapping

import pandas as pd

from ebusdata.city.ids import among
from ebusdata.tables import refuse_rows


def check_timetable(tables: Mapping[str, pd.DataFrame]) -> None:
    if "lines" in tables:
        refuse_rows(
            tables["routes"],
            ~among(tables["routes"]["route_id"], tables["lines"]["route_id"]),
            lambda row: (
                f"route {row.route_id!r} is in no line. Add a row for it to lines.csv, or delete that file "
                "to have the lines found again."
            ),
        )
    if "trips" in tables:
        _check_trips(tables["trips"])


def _check_trips(trips: pd.DataFrame) -> None:
    refuse_rows(
        trips,
        trips["end_minute"] <= trips["start_minute"],
        lambda row: (
            f"end_minute {row.end_minute:g} is not after start_minute {row.start_minute:g}. Count on past "
            "midnight, as in 1500 for 01:00."
        ),
    )
