"""What must hold of traffic counts. The table is as `read_table` gave it, so errors name their row."""

import pandas as pd

from ebusdata.city.schema import CONNECTOR, MAX_VEHICLES_PER_LANE
from ebusdata.tables import refuse_rows


def check_traffic_counts(counts: pd.DataFrame, links: pd.DataFrame) -> None:
    """Refuse counts, each for one direction, that their links could not have."""
    counted = links.set_index("link_id").loc[counts["link_id"]].set_axis(counts.index)
    refuse_rows(
        counts,
        counted["cars"] == 0,
        lambda row: (
            f"link {row.link_id!r} has a count, but is closed to cars. Delete the row, or open the link."
        ),
    )
    refuse_rows(
        counts,
        (counted["facility_type"] != CONNECTOR)
        & (counts["vehicles_per_day"] > MAX_VEHICLES_PER_LANE * counted["lanes"]),
        lambda row: (
            f"{row.vehicles_per_day:,.0f} vehicles a day cannot pass one way on link {row.link_id!r}: it has "
            f"{counted['lanes'][row.name]:g} lane(s), and a lane that is full day and night carries "
            f"{MAX_VEHICLES_PER_LANE:,}. Give one day's count, or correct the link's lanes."
        ),
    )
