"""Reading `demand.csv`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Bools
from ebusdata.errors import InputError
from ebusdata.exchange import BENEFIT, MEASURES, Response, Service
from ebusdata.tables import Hour, Id, Number, Source, read_table, refuse_rows

ASSUMED_TRIP_MINUTES = 60.0
NO_PEAK_LOAD = "Where peak_load is not given, all of a route's riders are taken to be on board at once."
NO_TRIP_MINUTES = (
    f"Where trip_minutes is not given, a trip is taken to last {ASSUMED_TRIP_MINUTES:g} minutes."
)

DEMAND_COLUMNS = (
    Id("route_id"),
    Hour("hour"),
    Number("demand", high=1e7, additive=True),
    Number("energy_kwh", high=1e4),
    Number("peak_load", high=1e7, optional=True),
    Number("trip_minutes", high=60 * HOURS, positive=True, optional=True),
)
_OWN_ENERGY = Number("bus_energy_kwh", high=1e4, optional=True)
"""Of a trip on the route's own bus, from a simulator that models the vehicle. No factor is applied to it."""
_BENEFIT = Number(BENEFIT, low=-1e12, high=1e12, optional=True)
"""The rows add up to the day's, however a simulator divides it among them."""


def read_demand(
    source: Path | str | Source, route_ids: tuple[str, ...] = ()
) -> tuple[tuple[str, ...], Bools, Response]:
    """The routes of a `demand.csv` in its order, the `(routes, 24)` hours that they run, and their demand.

    Any `route_ids` come first, whether they run or not.
    The response warns with `NO_PEAK_LOAD` or `NO_TRIP_MINUTES` if that column is absent or has blanks.
    """
    table = read_table(source, DEMAND_COLUMNS, key=("route_id", "hour"))
    route_ids = tuple(dict.fromkeys((*route_ids, *table["route_id"].unique())))
    running = np.zeros((len(route_ids), HOURS), dtype=bool)
    running[_cells(table, route_ids)] = True
    return route_ids, running, _response(table, route_ids)


def read_answer(source: Source, service: Service) -> Response:
    """A `demand.csv` that has one row for each hour in which a route of `service` runs, and no other."""
    table = read_table(source, (*DEMAND_COLUMNS, _OWN_ENERGY, _BENEFIT), key=("route_id", "hour"))
    route, hour = _cells(table, service.route_ids)
    refuse_rows(
        table,
        route < 0,
        lambda row: f"route {row['route_id']!r} is not in the service. Copy the ids as text, unchanged.",
    )
    refuse_rows(
        table,
        ~service.running[route, hour],
        lambda row: f"route {row['route_id']!r} does not run in hour {row['hour']}. Leave the row out.",
    )
    unanswered = service.running.copy()
    unanswered[route, hour] = False
    if unanswered.any():
        first_route, first_hour = np.argwhere(unanswered)[0]
        raise InputError(
            f"{source.name}: no row for route {service.route_ids[first_route]!r} in hour {first_hour} "
            f"({unanswered.sum():,} missing in all). Give a row for each hour in which a route runs."
        )
    if service.buses is not None and _OWN_ENERGY.name in table:
        factor = pd.Series(service.buses.energy_factor[route], table.index)
        standard = table[_OWN_ENERGY.name] / factor.where(factor > 0)
        table = table.assign(energy_kwh=standard.fillna(table["energy_kwh"]))
    response = _response(table, service.route_ids)
    if BENEFIT in table and table[BENEFIT].notna().any():
        return replace(response, indicators={BENEFIT: float(table[BENEFIT].sum())})
    return response


def _cells(table: pd.DataFrame, route_ids: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Where each row belongs in a `(routes, 24)` array. An unknown route is -1."""
    return pd.Index(route_ids).get_indexer(table["route_id"]), table["hour"].to_numpy()


def _response(table: pd.DataFrame, route_ids: tuple[str, ...]) -> Response:
    given = table.reindex(columns=list(MEASURES))
    assumed = {"peak_load": NO_PEAK_LOAD, "trip_minutes": NO_TRIP_MINUTES}
    complete = given.fillna({"peak_load": given["demand"], "trip_minutes": ASSUMED_TRIP_MINUTES})
    measures = np.zeros((len(route_ids), HOURS, len(MEASURES)))
    measures[_cells(table, route_ids)] = complete.to_numpy()
    warnings = tuple(warning for name, warning in assumed.items() if given[name].hasnans)
    demand, energy_kwh, peak_load, trip_minutes = np.moveaxis(measures, -1, 0).copy()
    return Response(demand, energy_kwh, peak_load, trip_minutes, warnings=warnings)
