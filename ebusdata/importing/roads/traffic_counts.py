"""Traffic counts as agencies keep them, turned into one count for each direction of a link."""

from pathlib import Path

import pandas as pd

from ebusdata.city.checks import check_traffic_counts
from ebusdata.city.ids import among
from ebusdata.city.schema import MAX_LINKS
from ebusdata.errors import InputError
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.tables import Count, Flag, Id, refuse_rows

_VOLUMES = ("aawdt", "awdt", "aawt", "aadt", "adt", "aadf", "daily_count", "traffic_count", "count", "volume")
COUNT_COLUMNS = (
    Count("vehicles_per_day", aliases=_VOLUMES, blanks=True),
    Flag("two_way", aliases=("both_ways", "both_directions"), optional=True),
)


def read_traffic_counts(
    path: Path | str, network: ImportedNetwork, renaming: Renaming, note: Note
) -> pd.DataFrame:
    """The city's table of counts. A count that is blank or zero is none, and a two-way total is halved."""
    links = network.links
    link_id = Id("link_id", aliases=("link", "id"), known=links["link_id"].tolist(), known_in="the links")
    rows = renaming.read(path, [link_id, *COUNT_COLUMNS], key=["link_id"], limit=MAX_LINKS, note=note)
    if len(zero := rows["link_id"][rows["vehicles_per_day"] == 0]):
        note(f"A traffic count of 0 is taken to mean none, on {counted(len(zero), 'link')} ({listed(zero)}).")
    rows = rows[rows["vehicles_per_day"] > 0]
    if rows.empty:
        raise InputError(
            f"{path}: no link has a count. Fill some in, or name their column with --column "
            "vehicles_per_day=THEIRS."
        )
    counts = _by_direction(rows, links, note)
    check_traffic_counts(counts, links)
    note(
        f"The roads are calibrated to traffic counts on {counted(len(counts), 'link')}, each taken to be a "
        "weekday's vehicles of all kinds in the link's own direction."
    )
    return counts


def _by_direction(rows: pd.DataFrame, links: pd.DataFrame, note: Note) -> pd.DataFrame:
    back = rows["link_id"].map(_ways_back(links))
    # Where the user's network has one row for both directions, so, unless they say otherwise, has the count.
    doubled = among(rows["link_id"], links.get("back_of", pd.Series()).dropna())
    implied = doubled & ~among(back, rows["link_id"])
    stated = rows.get("two_way", pd.Series(index=rows.index, dtype=float))
    two_way = (stated == 1) | (stated.isna() & implied)
    refuse_rows(
        rows,
        two_way & back.isna(),
        lambda row: (
            f"the count is two-way, but no one link runs back along link {row.link_id!r}. On a divided road, "
            "give each carriageway a row with its own share, and two_way 0."
        ),
    )
    if two_way.any():
        guessed = two_way & stated.isna()
        note(
            f"Two-way traffic counts are split evenly between the directions: {two_way.sum():,} in all"
            + (
                f", {guessed.sum():,} of them taken to be two-way because their link is. If they are not, "
                "add a column two_way of 0."
                if guessed.any()
                else "."
            )
        )
    each_way = rows.assign(vehicles_per_day=rows["vehicles_per_day"] / (1 + two_way))
    counts = pd.concat([each_way, each_way.assign(link_id=back)[two_way]]).sort_index(kind="stable")
    counts = counts.drop(columns="two_way", errors="ignore").drop_duplicates(["link_id", "vehicles_per_day"])
    refuse_rows(
        counts,
        counts.duplicated("link_id"),
        lambda row: (
            f"link {row.link_id!r} has two different counts, one of them half of a two-way count on its way "
            "back. Give the road one two-way row, or a one-way row for each direction."
        ),
    )
    return counts


def _ways_back(links: pd.DataFrame) -> pd.Series:
    """By link id, the id of the link that was made as its way back, or else of the only one that is."""
    ends = ["from_node_id", "to_node_id"]
    roads = links.loc[(links["cars"] == 1) & (links[ends[0]] != links[ends[1]]), ["link_id", *ends]]
    roads = roads.drop_duplicates(ends, keep=False)
    pairs = roads.merge(roads, left_on=ends, right_on=ends[::-1], suffixes=("", "_back"))
    found = pairs.set_index("link_id")["link_id_back"]
    if "back_of" not in links:
        return found
    return links.dropna(subset="back_of").set_index("back_of")["link_id"].combine_first(found)
