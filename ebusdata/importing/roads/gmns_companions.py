"""The tables that GMNS keeps beside the links."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import shapely

from ebusdata.city.schema import MAX_LANES, MAX_LINKS
from ebusdata.errors import InputError
from ebusdata.geography.wkt import GEOMETRY, parse_wkt
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.tables import Column, Id, Source, Text, read_table, table_file
from ebusdata.tables.source import PART, split_part

_UNREAD = ("movement", "link_tod", "lane_tod", "segment", "segment_lane", "segment_tod")
"""Those that would change who may drive where."""


def gmns_columns(*columns: Column) -> tuple[Column, ...]:
    """In GMNS, NaN is another way to write a blank."""
    return tuple(replace(column, missing=("NaN", "nan", "NAN")) for column in columns)


def whole_ids(ids: pd.Series) -> pd.Series:
    """pandas writes the id 7 as 7.0 in a column that has blanks."""
    return ids.str.removesuffix(".0") if ids.str.fullmatch(r"(\d+\.0)?").all() else ids


class Companions:
    def __init__(self, link_file: Path | str, note: Note) -> None:
        self.link_file, self.note = split_part(link_file)[0], note
        is_workbook = self.link_file.suffix.lower() in (".xlsx", ".xlsm")
        self.sheets = [sheet.title for sheet in Source.of_file(self.link_file).sheets] if is_workbook else []
        if unread := [Path(found).name for name in _UNREAD if (found := self._find(name))]:
            note(f"Turns, times of day and changes along a link are ignored: {listed(unread)} not read.")

    def config(self) -> Mapping[str, str]:
        """The declared units and projection."""
        try:
            config = self._read(
                "config", [Text(name, default="") for name in ("long_length", "short_length", "speed", "crs")]
            )
        except InputError as error:
            self.note(f"config.csv cannot be read, so it declares no units or projection: {error}")
            return {}
        return {} if config is None else {name: value for name, value in config.iloc[0].items() if value}

    def use_groups(self) -> dict[str, str]:
        groups = self._read("use_group", [Id("use_group"), Text("uses", blanks=True)], key=["use_group"])
        return {} if groups is None else dict(zip(groups["use_group"], groups["uses"], strict=True))

    def lanes(self) -> pd.DataFrame | None:
        columns = [Id("link_id"), Text("allowed_uses", default="")]
        return self._read("lane", columns, limit=MAX_LINKS * MAX_LANES)

    def geometry(self, links: pd.DataFrame) -> pd.Series:
        """WKT for each link: its own, or that of its `geometry_id`, or blank."""
        own = _as_wkt(links["geometry"]) if "geometry" in links else pd.Series("", index=links.index)
        wanted = whole_ids(links["geometry_id"])[(own == "") & (links["geometry_id"] != "")]
        if wanted.empty:
            return own
        columns = [Id("geometry_id"), replace(GEOMETRY, optional=False, blanks=True)]
        table = self._read("geometry", columns, key=["geometry_id"])
        if table is None:
            self.note(
                f"{counted(len(wanted), 'link')} with a geometry_id are drawn straight, as there is no "
                f"geometry.csv beside {self.link_file.name}."
            )
            return own
        table["geometry"] = _as_wkt(table["geometry"])
        parse_wkt(table)  # So that an error names the row of this table.
        found = wanted.map(table["geometry"].set_axis(whole_ids(table["geometry_id"])))
        self.note(
            f"The geometry of {counted(found.count(), 'link')} is from {Path(table.attrs['source']).name}."
        )
        if len(lost := links["link_id"][found.index[found.isna()]]):
            self.note(f"Links whose geometry_id is not there are drawn straight: {listed(lost)}.")
        return found.reindex(own.index).fillna(own).astype("str")

    def _find(self, name: str) -> str | None:
        for sheet in self.sheets:
            if sheet.casefold() == name:
                return f"{self.link_file}{PART}{sheet}"
        # The companion of town_link.csv is town_geometry.csv.
        stems = (self.link_file.stem.removesuffix("s").removesuffix("link") + name, name, f"{name}s")
        files = (table_file(self.link_file.with_name(f"{stem}.csv")) for stem in stems)
        return next((str(file) for file in files if file.is_file()), None)

    def _read(
        self, name: str, columns: Sequence[Column], key: Sequence[str] = (), limit: int = MAX_LINKS
    ) -> pd.DataFrame | None:
        if (file := self._find(name)) is None:
            return None
        empty = name != "config"
        table = read_table(file, gmns_columns(*columns), key=key, limit=limit, empty=empty, note=self.note)
        return table if len(table) else None


def _as_wkt(cells: pd.Series) -> pd.Series:
    """GMNS also allows GeoJSON and PostGIS's hexadecimal. What cannot be read stays, to be refused later."""
    cells = cells.copy()
    for pattern, parse in ((r"\{", shapely.from_geojson), (r"0[01][0-9A-Fa-f]{8}", shapely.from_wkb)):
        if (rows := cells.str.match(pattern)).any():
            shapes = parse(cells[rows].to_numpy(dtype=object), on_invalid="ignore")
            text = pd.Series(shapely.to_wkt(shapes, rounding_precision=-1), index=cells.index[rows])
            cells[rows] = text.fillna(cells[rows])
    return cells
