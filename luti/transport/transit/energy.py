"""What a bus draws from its battery: equation (52) for each link's speed, and the work against gravity."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.assumptions import ASSUMED
from luti.settings import EnergySettings
from luti.transport.periods import PERIOD_OF_HOUR
from luti.transport.transit.routes import BusRoutes

KWH_PER_TONNE_METRE = 9.81 / 3600


@dataclass(frozen=True)
class GradientParameters:
    """All assumed."""

    efficiency: float = 0.85
    """From battery to wheel; above 0, up to 1."""
    coasting_slope: float = 0.012
    """The descent on which gravity just meets rolling and air resistance; 0 or more."""
    least_share: float = 0.1
    """No trip draws less than this share of what it would on the level, since a battery that sets out full
    stores no descent; above 0, up to 1."""


GRADIENT = GradientParameters()


def kwh_per_km(speed_kmh: Floats, settings: EnergySettings) -> Floats:
    least, most = settings.least_kwh_per_km, settings.most_kwh_per_km
    weather = settings.weather_factor(settings.temperature_c)
    return (least + (most - least) * np.exp(-settings.speed_decay * speed_kmh)) * weather


def gradient_kwh(rise_m: Floats, km: Floats, settings: EnergySettings) -> Floats:
    """What a slope adds. A descent first saves the motor's work, and beyond that the bus brakes."""
    braked_m = np.maximum(-rise_m - GRADIENT.coasting_slope * 1000 * km, 0)
    metres = (rise_m + braked_m) / GRADIENT.efficiency - settings.regeneration * braked_m
    return KWH_PER_TONNE_METRE * settings.bus_tonnes * metres


def trip_kwh(routes: BusRoutes, step_minutes: Floats, hour_scale: Floats, settings: EnergySettings) -> Floats:
    """`(routes, 24)`, link by link, at speeds that include the stops."""
    km, beyond_km, beyond_minutes = routes.step_km[:, None], routes.off_map_km, routes.off_map_minutes
    kmh = (60 * km / step_minutes)[:, PERIOD_OF_HOUR] / hour_scale[routes.step_route]
    on_map = routes.route_steps @ (km * kwh_per_km(kmh, settings))
    beyond_kmh = np.full(len(beyond_km), ASSUMED.off_map_kmh)
    np.divide(60 * beyond_km, beyond_minutes, out=beyond_kmh, where=beyond_minutes > 0)
    level = on_map + beyond_km[:, None] * kwh_per_km(beyond_kmh[:, None] / hour_scale, settings)
    if routes.step_rise_m is None:
        return level
    slopes = routes.route_steps @ gradient_kwh(routes.step_rise_m, routes.step_km, settings)
    return np.maximum(level + slopes[:, None], GRADIENT.least_share * level)
