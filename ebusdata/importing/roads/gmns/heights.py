"""The heights of GMNS nodes, in metres."""

import pandas as pd

from ebusdata.city.schema import HEIGHT
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.units import KM_PER, unit_named


def heights_m(nodes: pd.DataFrame, declared: str, length_unit: str | None, note: Note) -> pd.Series:
    """GMNS gives them in the `short_length` of config.csv. Terrain models mark gaps with such as -9999."""
    heights = nodes["z_coord"]
    if heights.nunique() <= 1:
        return heights * 0
    unit, why = unit_named(declared), "as config.csv declares"
    if unit not in KM_PER:
        unit = "ft" if length_unit in ("mi", "ft") else "m"
        why = "going by the unit of length; short_length in config.csv says otherwise"
    note(f"Gradient counts in the buses' energy. z_coord is taken to be in {unit}, {why}.")
    metres = (1000 * KM_PER[unit] * heights).round(2)
    if (wild := (metres < HEIGHT.low) | (metres > HEIGHT.high)).any():
        note(
            f"Heights that no road has count as missing: {counted(wild.sum(), 'node')} "
            f"({listed(nodes['node_id'][wild])})."
        )
    return metres.mask(wild)
