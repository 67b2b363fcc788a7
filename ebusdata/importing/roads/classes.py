"""Classes of road, and what is assumed of each where a file does not say."""

import re
import unicodedata

import pandas as pd

from ebusdata.city.schema import CONNECTOR
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.parameters import ROAD_IMPORT

# The first class whose words are found in a facility type is its class. Lanes are in one direction.
CLASSES = pd.DataFrame(
    [
        ("gateway", r"external|gateway", 80, 2, 10_000),
        (CONNECTOR, r"centroid|^(zone )?connector$", 25, 1, 10_000),
        ("path", r"foot|cycle|bike|pedestrian|steps|stair|walk|bridle|\bpath\b|rail|tram|ferry", 10, 1, 300),
        ("ramp", r"ramp|slip|(motorway|trunk) link", 50, 1, 1_300),
        ("motorway", r"motorway|freeway|interstate|expressway", 100, 2, 1_900),
        ("trunk", r"trunk|highway", 70, 2, 1_300),
        ("primary", r"primary|(principal|major) arterial", 55, 2, 900),
        ("secondary", r"secondary|arterial", 45, 1, 800),
        ("tertiary", r"tertiary|collector|busway", 40, 1, 650),
        ("lane", r"living|service|alley|track", 15, 1, 300),
        ("local", r"residential|local|unclassified", 30, 1, 500),
        ("unknown", r"", 40, 1, 700),
    ],
    columns=["road_class", "words", "free_speed", "lanes", "capacity"],
).set_index("road_class")
NO_STOPPING = ("motorway", "ramp", "gateway")
"""No zone or site is joined to these while there are other roads."""

_UNITS = {"free_speed": "km/h", "lanes": "lanes each way", "capacity": "vehicles per lane and hour"}


def classify(facility_types: pd.Series) -> pd.Series:
    def class_of(facility_type: str) -> str:
        words = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", facility_type).lower())
        return next(name for name, pattern in CLASSES["words"].items() if re.search(pattern, words))

    return facility_types.map({name: class_of(name) for name in facility_types.unique()})


def fill_by_class(links: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Fill in blank speeds, lanes and capacities: like the other links of the class, or by its default."""
    links = links.copy()
    road_class = links["road_class"]
    for name, unit in _UNITS.items():
        blank = links[name].isna()
        if not blank.any():
            continue
        known = links[name].groupby(road_class)
        usual = CLASSES[name].astype(float)
        # Lanes are mostly recorded where there are many, so those recorded say little about the rest.
        if name != "lanes":
            informative = known.count() >= (ROAD_IMPORT.min_known_share * known.size()).clip(
                lower=ROAD_IMPORT.min_known_links
            )
            usual.update(known.median()[informative])
        links[name] = links[name].fillna(road_class.map(usual))
        used = usual[usual.index.isin(road_class[blank].unique())]
        note(
            f"{name} is missing or zero on {counted(blank.sum(), 'link')} and is assumed by road class, in "
            f"{unit}: {listed((f'{kind} {value:.5g}' for kind, value in used.items()), None)}."
        )
    return links
