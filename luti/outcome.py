"""What a run reports: each route's measures, the city's indicators, and tables of zones and links."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city.city import SECTORS, City
from ebusdata.exchange import BENEFIT, Response
from ebusdata.waiting import half_headway_minutes
from luti.arrays import check_not_negative
from luti.assumptions import ASSUMED, LIMITS
from luti.benefit import benefit_weights
from luti.calibration.base_year import BaseYear
from luti.horizon import Horizon
from luti.indicators import INDICATORS
from luti.land.activities import HOMES, JOBS
from luti.transport.demand.accessibility import accessibility, bus_accessibility
from luti.transport.demand.modes import MODES
from luti.transport.periods import MORNING
from luti.transport.transit.energy import trip_kwh

CO2_G_PER_KM = {10: 612.0, 20: 377.0, 30: 277.0, 50: 211.0, 70: 201.0, 100: 208.0, 120: 232.0}
"""A car's, by its km/h, where the city gives no rates. After Barth and Boriboonsomsin's curve."""


def respond(city: City, base: BaseYear, horizon: Horizon, benefit: Floats, elasticity: float) -> Response:
    """`benefit` is by zone."""
    transport, flows, hour_scale = horizon.transport, horizon.flows, base.time_scale.hour
    routes, running = base.system.routes, transport.frequency > 0
    demand, peak_load = routes.by_route(flows.boarding), routes.peak_load(flows.aboard)
    check_not_negative(demand - peak_load, max(demand.sum(), 1.0), "A route's boardings less its peak load")
    zones = _zones(horizon) | {"benefit": benefit}
    indicators = _indicators(city, horizon, demand, zones) | {"frequency_elasticity": elasticity}
    return Response(
        demand=demand,
        energy_kwh=trip_kwh(routes, flows.step_minutes, hour_scale, base.system.settings.energy) * running,
        peak_load=np.minimum(peak_load, demand),  # equal on a route with one hop, but for rounding
        trip_minutes=routes.trip_minutes(flows.step_minutes, hour_scale) * running,
        indicators={name: float(indicators[name]) for name in INDICATORS},
        converged=base.converged and not horizon.non_convergence,
        warnings=(
            *base.warnings,
            *horizon.non_convergence,
            *_unreachable_warnings(city, base, indicators["unreachable_trips"]),
            *transport.warnings(flows),
            *_rent_warnings(city, horizon.rent),
        ),
        zones=pd.DataFrame({"zone_id": city.zones["zone_id"].array, **zones}),
        links=_links(city, horizon),
    )


def _zones(horizon: Horizon) -> dict[str, Floats]:
    count, flows = horizon.allocation.count, horizon.flows
    jobs = count[JOBS].sum(axis=0)
    return {
        "population": count[HOMES],
        "jobs": jobs,
        "accessibility": accessibility(horizon.transport.system, flows.link_minutes, jobs),
        "bus_accessibility": bus_accessibility(horizon.transport, flows.load_factor, jobs),
        "trips": (flows.trips.sum(axis=0) + flows.trips.sum(axis=1)) / 2,
        "bus_trips": flows.split.bus.sum(axis=1),
        "rent_index": np.maximum(horizon.rent[-1], 0),  # the market clears below 0 where land lies vacant
        **{f"jobs_{sector}": count[row] for row, sector in enumerate(SECTORS)},
    }


def _links(city: City, horizon: Horizon) -> pd.DataFrame:
    roads, flows = horizon.transport.system.roads, horizon.flows
    buses = horizon.transport.buses
    vehicles = flows.cars + buses
    weight = vehicles + 1e-9
    mean_minutes = (weight * flows.link_minutes).sum(axis=1) / weight.sum(axis=1)
    delay = mean_minutes / roads.free_minutes - 1
    check_not_negative(delay, 1.0, "A link's delay ratio")
    return pd.DataFrame(
        {
            "link_id": city.links["link_id"].array,
            "vehicles_per_day": vehicles.sum(axis=1),
            "buses_per_day": buses.sum(axis=1),
            "delay_ratio": np.maximum(delay, 0),
            "morning_speed_kmh": 60 * roads.km / flows.link_minutes[:, MORNING],
        }
    )


def _indicators(city: City, horizon: Horizon, demand: Floats, zones: dict[str, Floats]) -> dict[str, float]:
    transport, flows = horizon.transport, horizon.flows
    roads, running = transport.system.roads, transport.frequency > 0
    km, trips = transport.km_by_mode(flows), transport.trips_by_mode(flows)
    area, on_roads = city.zones["area_km2"].to_numpy(dtype=float), flows.cars * roads.is_road[:, None]
    free = roads.free_minutes[:, None]
    return {
        "boardings": demand.sum(),
        BENEFIT: (zones["benefit"] * benefit_weights(city)).sum(),
        "mean_wait_minutes": _mean(half_headway_minutes(transport.frequency[running]), demand[running]),
        "population_per_km2": _mean(zones["population"] / area, np.ones_like(area)),
        "jobs_per_km2": _mean(zones["jobs"] / area, np.ones_like(area)),
        "accessibility": zones["accessibility"].mean(),
        **{f"{mode}_km_percent": 100 * km[row] / km.sum() for row, mode in enumerate(MODES)},
        "delay_ratio": _mean(flows.link_minutes / free - 1, on_roads * free),
        "car_co2_tonnes": _co2_tonnes(city, horizon),
        "trips": flows.trips.sum(),
        **{f"{mode}_trips": trips[row] for row, mode in enumerate(MODES)},
        "unreachable_trips": transport.choice.slow_trips(flows.split)[2].sum()
        + transport.system.geometry.unreachable_external,
    }


def _co2_tonnes(city: City, horizon: Horizon) -> float:
    """Rates are interpolated by speed, and level beyond the ends of their curve."""
    system, flows, given = horizon.transport.system, horizon.flows, city.emission_rates
    rates = pd.Series(CO2_G_PER_KM) if given is None else given.set_index("speed_kmh")["g_per_km"]
    rates = rates.sort_index()
    g_per_km = partial(np.interp, xp=rates.index.to_numpy(float), fp=rates.to_numpy(float))
    km = system.roads.km[:, None]
    on_links = (flows.cars * km * g_per_km(60 * km / flows.link_minutes)).sum()
    local_km = np.einsum("abp,ab->", flows.split.car, system.geometry.local_km)
    return (on_links + local_km / system.settings.roads.occupancy * g_per_km(ASSUMED.local_kmh)) / 1e6


def _mean(values: Floats, weights: Floats) -> float:
    return float((values * weights).sum() / weights.sum()) if weights.any() else 0.0


def _rent_warnings(city: City, rent: Floats) -> Iterator[str]:
    if len(zones := np.flatnonzero((np.abs(rent) > LIMITS.max_rent).any(axis=0))):
        yield (
            f"No rent up to {LIMITS.max_rent:g} times today's clears the land market in {len(zones):,} "
            f"zone(s), such as {city.zones['zone_id'].iloc[zones[0]]!r}, so they hold more than their land "
            "allows. Raise land.rent_sensitivity, or lower land.least_land."
        )


def _unreachable_warnings(city: City, base: BaseYear, unreachable_trips: float) -> Iterator[str]:
    if (barred := ~base.system.geometry.drivable).any():
        worst = city.zones["zone_id"].iloc[(barred.sum(axis=0) + barred.sum(axis=1)).argmax()]
        yield (
            f"No car can drive between {barred.sum():,} pairs of zones, most often to or from zone "
            f"{worst!r}. Their trips go by other modes where they can."
        )
    if unreachable_trips > 0:
        yield (
            f"{unreachable_trips:,.0f} trips a day have no way to their destination, and are on no link or "
            "route. Add the links that are missing from link.csv."
        )
