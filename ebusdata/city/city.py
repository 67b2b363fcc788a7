"""A city: the tables of its folder, in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS
from ebusdata.errors import InputError
from ebusdata.exchange import Service

SECTORS = ("industry", "government", "retail", "entertainment", "health", "education")
LAND_TYPES = ("industrial", "office", "retail", "entertainment", "health", "education", "residential")


@dataclass(frozen=True, eq=False)
class City:
    """A city's checked tables. Ids are text, coordinates WGS84, lengths km and speeds km/h.

    Columns in square brackets are optional: they may be absent, or blank in some rows.

    Attributes
    ----------
    name : str
        What reports call it.
    nodes : pandas.DataFrame
        `node_id,x_coord,y_coord,[z_coord]`, the last a height in metres.
    links : pandas.DataFrame
        `link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity,facility_type,cars,[geometry],[grade]`.
        Each row is one direction. As in GMNS, `capacity` is vehicles per lane and hour, and `grade` is in
        percent. `cars` is 0 where only buses, bicycles and walkers may pass. A `centroid_connector` joins a
        zone to the roads.
    zones : pandas.DataFrame
        `zone_id,node_id,population,jobs,area_km2,[jobs_SECTOR],[land_TYPE_ha],[rent_TYPE],[no_car_share],
        [benefit_weight],[geometry]`. Trips start and end at `node_id`. No path passes through a node that has
        only connectors.
    routes : pandas.DataFrame
        `route_id,name,off_map_km,off_map_minutes,[scheduled_minutes],[feed_route_id]`, one row for each
        direction. The off-map part is driven beyond the roads. `scheduled_minutes` is today's whole trip,
        off-map part included.
    route_links : pandas.DataFrame
        `route_id,link_id`, in driving order. A route that leaves the map and comes back has a gap.
    route_stops : pandas.DataFrame
        `route_id,stop_id,x_coord,y_coord,km`: stops on the map in driving order, `km` along `route_links`.
    frequencies : pandas.DataFrame
        `route_id,hour,frequency,[scheduled_minutes]`: today's service, and the mean trip time of each hour's
        departures. A plan runs each route in these hours and no others.
    sites : pandas.DataFrame
        `site_id,name,x_coord,y_coord,[station_cost],[pile_cost],[max_piles],[grid_kw],[existing_piles],
        [max_solar_kw],[max_storage_kwh],[max_buses]`.
    distances : pandas.DataFrame
        `route_id,site_id,km`: the drive from a route's first stop to a site. A missing pair is forbidden.
    external_trips : pandas.DataFrame or None
        `from_node_id,to_node_id,vehicles_per_day`: car traffic into, out of and through the city.
    emission_rates : pandas.DataFrame or None
        `speed_kmh,g_per_km`: a car's CO2, in place of the default curve.
    settings : Mapping[str, Mapping[str, Any]]
        The sections of `city.toml`, as written. Whoever uses a section checks it.
    assumptions : tuple[str, ...]
        What had to be assumed in making the city, a sentence each.
    generated : bool
        Whether it was generated, and so holds no observed data.
    lines : pandas.DataFrame or None
        `line_id,route_id`: the cycles of routes that share buses, in running order, with every route in one.
        They are found when a city without them is read or used.
    trips : pandas.DataFrame or None
        `trip_id,route_id,start_minute,end_minute,km,from_stop_id,from_x,from_y,to_stop_id,to_x,to_y,
        [block_id]`: today's departures, with their true ends even off the map. Minutes count from the
        midnight before the service day. Where they disagree with `frequencies`, those hold.
    ridership : pandas.DataFrame or None
        `route_id,boardings,[hour]`: boardings counted on a day of today's service, on all routes or some.
        `route_id` may be a `feed_route_id`, and then covers all of that route's directions and variants.
    traffic_counts : pandas.DataFrame or None
        `link_id,vehicles_per_day`: vehicles of all kinds counted on a weekday, in the link's own direction.
    bus_types : pandas.DataFrame or None
        `bus_type,bus_cost,bus_capacity,battery_kwh,energy_factor,[max_charge_kw],[fuel_cost_per_km],
        [co2_g_per_km],[available]`: the buses on offer, in place of the one in `[planning]`. A type without a
        battery burns fuel.
    charger_types : pandas.DataFrame or None
        `charger_type,pile_kw,pile_cost,efficiency,place`: the piles on offer, at a `station` or a `terminal`.
    feed : bytes or None
        The part of the agency's GTFS feed that runs on the day, as a zip archive. Schedules are written
        as GTFS from it.
    """

    name: str
    nodes: pd.DataFrame
    links: pd.DataFrame
    zones: pd.DataFrame
    routes: pd.DataFrame
    route_links: pd.DataFrame
    route_stops: pd.DataFrame
    frequencies: pd.DataFrame
    sites: pd.DataFrame
    distances: pd.DataFrame
    external_trips: pd.DataFrame | None = None
    emission_rates: pd.DataFrame | None = None
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    generated: bool = False
    lines: pd.DataFrame | None = None
    trips: pd.DataFrame | None = None
    ridership: pd.DataFrame | None = None
    traffic_counts: pd.DataFrame | None = None
    bus_types: pd.DataFrame | None = None
    charger_types: pd.DataFrame | None = None
    feed: bytes | None = field(default=None, repr=False)

    @property
    def route_ids(self) -> tuple[str, ...]:
        """The ids of `routes`, in the order of the rows of every `(routes, 24)` array."""
        return tuple(self.routes["route_id"])

    @property
    def has_riders(self) -> bool:
        """False if it was made from a feed alone, and so has no zones."""
        return len(self.zones) > 0

    @property
    def today(self) -> Service:
        """Today's service: `frequencies` as an array.

        Returns
        -------
        Service
            A row for each of `route_ids`.

        Raises
        ------
        InputError
            If `frequencies` names a route that is not in `routes`.
        """
        frequency = np.zeros((len(self.routes), HOURS))
        route = pd.Index(self.route_ids).get_indexer(self.frequencies["route_id"])
        if (route < 0).any():
            unknown = self.frequencies["route_id"].iloc[route.argmin()]
            raise InputError(
                f"The city's frequencies name route {unknown!r}, "
                "which is not among its routes. Add it, or delete its rows."
            )
        frequency[route, self.frequencies["hour"].to_numpy(dtype=int)] = self.frequencies["frequency"]
        return Service(self.route_ids, frequency)


def city_title(name: str, generated: bool) -> str:
    """A city's name wherever results are shown, so that none passes a generated city off as real."""
    return f"{name} (a generated city)" if generated else name
