"""What a bus draws from its battery, falling exponentially with speed on each link: equation (52)."""

import numpy as np

from ebusdata.arrays import Floats
from luti.assumptions import ASSUMED
from luti.settings import EnergySettings
from luti.transport.periods import PERIOD_OF_HOUR
from luti.transport.transit.routes import BusRoutes


def kwh_per_km(speed_kmh: Floats, settings: EnergySettings) -> Floats:
    least, most, celsius = settings.least_kwh_per_km, settings.most_kwh_per_km, settings.temperature_c
    heating = settings.heating_per_degree * max(ASSUMED.heating_below_c - celsius, 0)
    cooling = settings.cooling_per_degree * max(celsius - ASSUMED.cooling_above_c, 0)
    return (least + (most - least) * np.exp(-settings.speed_decay * speed_kmh)) * (1 + heating + cooling)


def trip_kwh(routes: BusRoutes, step_minutes: Floats, hour_scale: Floats, settings: EnergySettings) -> Floats:
    """`(routes, 24)`, link by link, at speeds that include the stops."""
    km, beyond_km, beyond_minutes = routes.step_km[:, None], routes.off_map_km, routes.off_map_minutes
    kmh = (60 * km / step_minutes)[:, PERIOD_OF_HOUR] / hour_scale[routes.step_route]
    on_map = routes.route_steps @ (km * kwh_per_km(kmh, settings))
    beyond_kmh = np.full(len(beyond_km), ASSUMED.off_map_kmh)
    np.divide(60 * beyond_km, beyond_minutes, out=beyond_kmh, where=beyond_minutes > 0)
    return on_map + beyond_km[:, None] * kwh_per_km(beyond_kmh[:, None] / hour_scale, settings)
