"""A plan as GeoJSON (RFC 7946)."""

import json
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import shapely

from bilevel.results.run import Run
from ebusplan.reports.plan.base_map import Places
from ebusplan.reports.plan.key_figures import route_totals, station_totals
from ebusplan.reports.plan.scheduled import as_scheduled

FORMAT_VERSION = 1


def to_geojson(run: Run) -> str:
    """A feature a line. Stations and routes are always there, with a null geometry where none is known."""
    run = as_scheduled(run)
    routes, places = route_totals(run), Places(run)
    drives = routes[["name", "site_id", "deadhead_km"]]
    chargers = routes.loc[places.terminal_chargers.index].filter(
        ["name", "terminal_piles", "terminal_charger"]
    )
    # In drawing order, so that a GIS puts the stations on top.
    drawn = (
        *features("route", routes, places.routes),
        *features("deadhead", drives[places.deadheads.notna()], places.deadheads),
        *features("terminal", drives[places.terminals.notna()], places.terminals),
        *features("terminal_charger", chargers, places.terminal_chargers),
        *features("station", station_totals(run), places.sites),
    )
    return collection(run, drawn)


def collection(run: Run, drawn: Iterable[str]) -> str:
    generated = json.dumps(bool(run.city and run.city.generated))
    head = f'"type": "FeatureCollection", "format_version": {FORMAT_VERSION}, "generated_city": {generated}'
    return "{" + head + ', "features": [\n' + ",\n".join(drawn) + "\n]}\n"


def features(kind: str, table: pd.DataFrame, shapes: pd.Series) -> Iterator[str]:
    # Six decimals of a degree are a tenth of a metre.
    rounded = shapely.transform(shapes.loc[table.index].to_numpy(), lambda degrees: np.round(degrees, 6))
    for shape, row in zip(rounded, table.round(3).reset_index().to_dict("records"), strict=True):
        feature = {
            "type": "Feature",
            "properties": {"kind": kind}
            | {key: None if pd.isna(value) else value for key, value in row.items()},
            "geometry": None if shape is None else shape.__geo_interface__,
        }
        yield json.dumps(feature, ensure_ascii=False, allow_nan=False)
