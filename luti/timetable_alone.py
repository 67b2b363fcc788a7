"""The simulator of a city without zones or roads: nobody rides, and trips keep their times."""

from dataclasses import dataclass

import numpy as np

from ebusdata.city import City
from ebusdata.city.lines import route_km
from ebusdata.exchange import BENEFIT, Response, Service
from luti.settings import EnergySettings
from luti.transport.transit.energy import kwh_per_km
from luti.transport.transit.routes import hourly_minutes


@dataclass(frozen=True, eq=False)
class TimetableAlone:
    city: City
    energy: EnergySettings

    def __call__(self, service: Service) -> Response:
        """Of today's service. Energy is by equation (52), at each trip's mean speed."""
        city, km = self.city, route_km(self.city)[:, None]
        minutes = hourly_minutes(city)
        minutes = np.where(np.isnan(minutes), 60 * km / city.links["free_speed"].mean(), minutes)
        kwh, nobody = km * kwh_per_km(60 * km / minutes, self.energy), np.zeros(minutes.shape)
        running = service.running
        return Response(nobody, running * kwh, nobody, running * minutes, indicators={BENEFIT: 0.0})
