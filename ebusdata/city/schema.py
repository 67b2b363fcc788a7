"""The tables of a city folder: their files, columns, keys and limits."""

import math
from dataclasses import dataclass

from ebusdata.arrays import HOURS
from ebusdata.city.city import LAND_TYPES, SECTORS
from ebusdata.city.type_checks import PLACES
from ebusdata.tables import Choice, Column, Count, Flag, Hour, Id, Number, Text, Whole

CONNECTOR = "centroid_connector"
WHOLE_ROUTE = "whole_route"
"""The `facility_type` of the links of a city that was made from a feed alone: each is a route."""
SHORTEST_CONNECTOR_KM = 0.05

MAX_ZONES = 5_000
MAX_NODES = 2_000_000
MAX_LINKS = 2_000_000
MAX_ROUTES = 3_000
MAX_COUNTS = HOURS * MAX_ROUTES
MAX_SITES = 7_000
MAX_TRIPS = 2_000_000
MAX_TYPES = 20
MAX_SPEED_KMH = 200
MAX_LANES = 20
MAX_VEHICLES_PER_LANE = 60_000
"""In a day."""

_AROUND = ("{}", "centroid_{}", "{}_centroid", "center_{}", "centre_{}", "point_{}", "stop_{}")
_EAST = [form.format(word) for word in ("lon", "longitude", "lng", "long", "x") for form in _AROUND]
_NORTH = [form.format(word) for word in ("lat", "latitude", "y") for form in _AROUND]
LONGITUDE = Number("x_coord", low=-math.inf, aliases=(*_EAST, "intptlon"))
LATITUDE = Number("y_coord", low=-math.inf, aliases=(*_NORTH, "intptlat"))
HEIGHT = Number("z_coord", optional=True, low=-500, high=6000)
GRADE = Number("grade", optional=True, low=-100, high=100)
ZONE_DETAILS = (
    *(Count(f"jobs_{sector}", optional=True) for sector in SECTORS),
    *(Number(f"land_{kind}_ha", optional=True) for kind in LAND_TYPES),
    *(Number(f"rent_{kind}", optional=True, positive=True) for kind in LAND_TYPES),
    Number("no_car_share", optional=True, high=1),
    Number("benefit_weight", optional=True, high=1000),
)
SERVICE_COLUMNS = (Hour("hour"), Number("frequency", high=600, additive=True))
SCHEDULED_MINUTES = Number("scheduled_minutes", optional=True, positive=True, high=2880)
SITE_TERMS = (
    Number("station_cost", optional=True, additive=True),
    Number("pile_cost", optional=True),
    Whole("max_piles", optional=True, additive=True),
    Number("grid_kw", optional=True, additive=True),
    Whole("existing_piles", optional=True, additive=True),
    Number("max_solar_kw", optional=True, additive=True),
    Number("max_storage_kwh", optional=True, additive=True),
    Whole("max_buses", optional=True, additive=True),
)
BUS_TYPE_COLUMNS = (
    Id("bus_type"),
    Number("bus_cost", additive=True),
    Number("bus_capacity", low=1, high=1000, additive=True),
    Number("battery_kwh", blanks=True, high=5000, missing=("-", "none", "None")),
    Number("energy_factor", default=1, positive=True, high=10),
    Number("max_charge_kw", optional=True, high=5000),
    Number("fuel_cost_per_km", optional=True),
    Number("co2_g_per_km", optional=True, high=20_000),
    Whole("available", optional=True, high=1e6),
    Text("charging_curve", optional=True),
)
CHARGER_TYPE_COLUMNS = (
    Id("charger_type"),
    Number("pile_kw", low=1, high=5000),
    Number("pile_cost"),
    Number("efficiency", low=0.1, high=1),
    Choice("place", words=PLACES),
)


@dataclass(frozen=True)
class Table:
    file: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    limit: int | None = None
    optional: bool = False


# By field of `City`. A table comes after those whose ids it uses.
TABLES = {
    "nodes": Table("node.csv", (Id("node_id"), LONGITUDE, LATITUDE, HEIGHT), ("node_id",), MAX_NODES),
    "links": Table(
        "link.csv",
        (
            Id("link_id"),
            Id("from_node_id"),
            Id("to_node_id"),
            Number("length", positive=True, high=500),
            Number("free_speed", low=1, high=MAX_SPEED_KMH),
            Number("lanes", positive=True, high=MAX_LANES),
            Number("capacity", positive=True),
            Text("facility_type", blanks=True),
            Flag("cars", default=1),
            Text("geometry", optional=True),
            Flag("directed", default=1),
            GRADE,
        ),
        ("link_id",),
        MAX_LINKS,
    ),
    "zones": Table(
        "zones.csv",
        (
            Id("zone_id"),
            Id("node_id"),
            Count("population", high=1e8),
            Count("jobs", high=1e8),
            Number("area_km2", positive=True, high=1e5),
            *ZONE_DETAILS,
            Text("geometry", optional=True),
        ),
        ("zone_id",),
        MAX_ZONES,
    ),
    "routes": Table(
        "routes.csv",
        (
            Id("route_id"),
            Text("name", default=""),
            Number("off_map_km", default=0, high=2000),
            Number("off_map_minutes", default=0, high=2880),
            SCHEDULED_MINUTES,
            Id("feed_route_id", optional=True),
        ),
        ("route_id",),
        MAX_ROUTES,
    ),
    "route_links": Table("route_links.csv", (Id("route_id"), Id("link_id"))),
    "route_stops": Table(
        "route_stops.csv", (Id("route_id"), Id("stop_id"), LONGITUDE, LATITUDE, Number("km"))
    ),
    "frequencies": Table(
        "frequencies.csv", (Id("route_id"), *SERVICE_COLUMNS, SCHEDULED_MINUTES), ("route_id", "hour")
    ),
    "sites": Table(
        "sites.csv",
        (Id("site_id"), Text("name", default=""), LONGITUDE, LATITUDE, *SITE_TERMS),
        ("site_id",),
        MAX_SITES,
    ),
    "distances": Table(
        "distances.csv", (Id("route_id"), Id("site_id"), Number("km", high=2000)), ("route_id", "site_id")
    ),
    "external_trips": Table(
        "external_trips.csv",
        (Id("from_node_id"), Id("to_node_id"), Count("vehicles_per_day")),
        ("from_node_id", "to_node_id"),
        optional=True,
    ),
    "emission_rates": Table(
        "emission_rates.csv",
        (Number("speed_kmh", high=MAX_SPEED_KMH), Number("g_per_km")),
        ("speed_kmh",),
        optional=True,
    ),
    "traffic_counts": Table(
        "traffic_counts.csv",
        (Id("link_id"), Count("vehicles_per_day", positive=True, high=1e7)),
        ("link_id",),
        MAX_LINKS,
        optional=True,
    ),
    "ridership": Table(
        "ridership.csv",
        (
            Id("route_id"),
            Count("boardings", high=1e8, aliases=("ridership", "riders", "passengers", "ons")),
            Hour("hour", optional=True),
        ),
        limit=MAX_COUNTS,
        optional=True,
    ),
    "lines": Table("lines.csv", (Id("line_id"), Id("route_id")), ("route_id",), MAX_ROUTES, optional=True),
    "trips": Table(
        "trips.csv",
        (
            Id("trip_id"),
            Id("route_id"),
            Number("start_minute", high=60_000),
            Number("end_minute", high=63_000),
            Number("km", positive=True, high=5000),
            Id("from_stop_id"),
            Number("from_x", low=-180, high=180),
            Number("from_y", low=-90, high=90),
            Id("to_stop_id"),
            Number("to_x", low=-180, high=180),
            Number("to_y", low=-90, high=90),
            Id("block_id", optional=True),
        ),
        ("trip_id",),
        MAX_TRIPS,
        optional=True,
    ),
    "bus_types": Table("bus_types.csv", BUS_TYPE_COLUMNS, ("bus_type",), MAX_TYPES, optional=True),
    "charger_types": Table(
        "charger_types.csv", CHARGER_TYPE_COLUMNS, ("charger_type",), MAX_TYPES, optional=True
    ),
}
UNSIMULATED = ("lines", "trips", "bus_types", "charger_types")
"""The tables that `fingerprint` leaves out, so that simulator runs and surrogates outlive their change."""

# Where each id is defined: the table, and its column there.
REFERENCES = {
    "node_id": ("nodes", "node_id"),
    "from_node_id": ("nodes", "node_id"),
    "to_node_id": ("nodes", "node_id"),
    "link_id": ("links", "link_id"),
    "route_id": ("routes", "route_id"),
    "site_id": ("sites", "site_id"),
}
