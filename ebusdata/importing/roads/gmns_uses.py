"""Who may use a link, from `allowed_uses`: the set of all who may, as words, letters or named groups."""

import re
from collections.abc import Mapping

import pandas as pd

from ebusdata.city.schema import CONNECTOR
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import ROAD_IMPORT

# The first pattern that fits a word gives its meaning.
_MEANINGS = {
    "neither": r"walk\w*|foot\w*|ped\w*|bike\w*|(bi)?cycl\w*|\w*rail\w*|tram\w*|train|lrt|metro|subway|ferry"
    r"|none|closed|parking|shoulder|emergency|horse|nonmotor\w*|active|[pbw]{1,3}",
    "other": r"\w*trucks?|hgv|freight|taxis?|motor(cycle|bike)s?|moped|tnc",
    "all": r"all|any|motor(i[sz]ed)?|vehicles?|traffic|general|mixed",
    "car": r"auto\w*|(motor)?cars?|driv\w+|sov|hov\d?|da|sr?[23]",
    "bus": r"\w*bus(es)?|psv|brt|coach",
    "transit": r"transit|pt",
}
_LETTERS = re.compile(r"[abcptw]{1,6}")
_NEGATED = re.compile(r"\b(?:no|not|except)[ _-]+(\w+)")


def apply_uses(
    links: pd.DataFrame, lanes: pd.DataFrame | None, groups: Mapping[str, str], note: Note
) -> None:
    """Set `cars` and `buses`, and correct `road_class` and `lanes`. `lanes` has a row for each lane."""
    uses = _uses(links["allowed_uses"], groups)
    road = ~links["road_class"].isin([CONNECTOR, "gateway"])
    if not uses["car"][road].any():
        note("allowed_uses names cars on no road, so it closes only the paths to them.")
        uses["car"] = uses["buses"] = ~uses["path"] | uses["path"][road].all()
        uses["path"] = ~uses["car"]
    unknown = links["allowed_uses"][uses["unknown"] & ~uses["car"]].unique()
    if len(unknown):
        note(
            f"These allowed_uses are unknown, and taken to bar cars: {listed(unknown)}. "
            "use_group.csv can define them."
        )
    links.loc[road & uses["path"], "road_class"] = "path"
    links.loc[(links["road_class"] == "path") & uses["bus"], "road_class"] = "lane"
    links["cars"] &= (uses["car"] & (links["road_class"] != "path")).astype(int)

    streets = uses[road & uses["car"]]
    named = streets["buses"][~streets["blank"]]
    complete = streets["buses"].mean() >= ROAD_IMPORT.bus_road_share or named.mean() > 0.5
    links["buses"] = (uses["buses"] | (~uses["path"] & (uses["unknown"] | (not complete)))).astype(int)
    if not uses["car"].all() or not links["buses"].all():
        note(
            f"allowed_uses bars cars from {counted((~uses['car']).sum(), 'link')}, and buses from "
            f"{(links['buses'] == 0).sum():,}."
        )
    if not complete:
        note("allowed_uses leaves buses off too many roads to be meant, so they may drive wherever cars may.")
    if lanes is not None:
        _count_lanes(links, lanes, groups, note)


def _count_lanes(links: pd.DataFrame, lanes: pd.DataFrame, groups: Mapping[str, str], note: Note) -> None:
    uses = _uses(lanes["allowed_uses"], groups)
    kinds = pd.DataFrame({"general": uses["car"], "reserved": uses["buses"] & ~uses["car"]})
    counts = (
        kinds.groupby(lanes["link_id"]).sum().reindex(links["link_id"], fill_value=0).set_axis(links.index)
    )
    # The table may list only the lanes that differ from the rest.
    general = (links["lanes"] - counts["reserved"]).fillna(counts["general"]).clip(lower=counts["general"])
    changed = (counts.sum(axis=1) > 0) & (links["lanes"].isna() | (counts["reserved"] > 0))
    links.loc[changed & (general == 0) & links["lanes"].notna(), "cars"] = 0
    links.loc[counts["reserved"] > 0, "buses"] = 1
    links["lanes"] = links["lanes"].mask(changed & (general > 0), general)
    if changed.any():
        note(f"The table of lanes gives those open to cars on {counted(changed.sum(), 'link')}.")


def _uses(cells: pd.Series, groups: Mapping[str, str]) -> pd.DataFrame:
    groups = {name.casefold(): members for name, members in groups.items()}
    codes, distinct = pd.factorize(cells)
    rows = []
    for cell in distinct:
        barred = {
            meaning for word in _NEGATED.findall(cell.casefold()) for meaning in _meanings(word, groups)
        }
        found = _meanings(_NEGATED.sub("", cell.casefold()), groups)
        everyone = not found or "all" in found
        rows.append(
            {
                "blank": not found and not barred,
                "car": (everyone or "car" in found) and not barred & {"car", "all"},
                "buses": (everyone or bool(found & {"bus", "transit"})) and not barred & {"bus", "transit"},
                "bus": "bus" in found,
                "path": found == {"neither"},
                "unknown": "unknown" in found and found <= {"unknown", "neither"},
            }
        )
    return pd.DataFrame(rows, dtype=bool).iloc[codes].set_axis(cells.index)


def _meanings(cell: str, groups: Mapping[str, str]) -> set[str]:
    found, seen, pending = set(), set(), [cell]
    while pending:
        for use in re.split(r"[,;|]", pending.pop().casefold()):
            use = use.strip(" '\"[]{}()")
            if use in groups and use not in seen:
                seen.add(use)
                pending.append(groups[use])
            elif use in groups:
                found |= _words(use) - {"unknown"}  # A group may hold a use of its own name.
            else:
                found |= _words(use)
    return found


def _words(use: str) -> set[str]:
    found = set()
    for word in re.findall(r"[^\W_]+", re.sub(r"non[ _-]motor.*|\w+[ _-]rail", "none", use)):
        if meaning := next((name for name, words in _MEANINGS.items() if re.fullmatch(words, word)), None):
            found.add(meaning)
        elif _LETTERS.fullmatch(word) and word != "a":
            found |= {{"c": "car", "t": "transit"}.get(letter, "neither") for letter in word}
        else:
            found.add("unknown")
    # In "transit vehicles" and "bus only", the other word decides.
    specific = found - {"all", "unknown"}
    return specific if specific and re.search(r"vehicle|only|lane", use) else found
