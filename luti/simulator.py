"""The built-in land-use and transport simulator."""

from threading import Lock

import numpy as np

from ebusdata.arrays import HOURS, Floats
from ebusdata.city.city import City
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import Response, Service
from luti.benefit import TodaysTravel, benefit_weights
from luti.calibration.base_year import BaseYear, calibrate
from luti.calibration.elasticity import fit_elasticity, measure_elasticity
from luti.horizon import Horizon, run_to_horizon
from luti.land.growth import refuse_overcrowding
from luti.outcome import respond
from luti.settings import MAX_STEPS, SimulatorSettings
from luti.sketch import SketchModel
from luti.transport.system import TransportSystem

_CALIBRATING = Lock()


class LutiSimulator:
    """Answers a `Service` with the city's `Response` at the horizon.

    With `base_year`, homes and jobs stay as observed. `value_of_waiting` is in $ a minute, and `bus_capacity`
    is the standard bus's, with which the base year is fitted. A response depends on these arguments and the
    service alone, to the last bit.
    """

    def __init__(
        self,
        city: City,
        settings: SimulatorSettings,
        *,
        value_of_waiting: float,
        bus_capacity: float,
        base_year: bool = False,
    ) -> None:
        self._city, self._settings = city, settings
        self._value_of_waiting, self._bus_capacity = value_of_waiting, bus_capacity
        self._land_is_fixed = settings.land.frozen or settings.simulation.steps == 0
        self._frozen = base_year or self._land_is_fixed
        self._base: BaseYear | None = None
        self._elasticity = 0.0
        self._todays: dict[float | None, TodaysTravel] = {}
        if not self._frozen:
            refuse_overcrowding(settings.land, settings.simulation.steps * settings.simulation.step_years)

    def __call__(self, service: Service, *, warm: bool = True) -> Response:
        """Unless `warm`, start from empty roads and buses, not today's: a check on convergence."""
        frequency, seats, year = self._frequency(service), self._seats(service), self._year(service)
        base = self.calibrate()
        horizon = run_to_horizon(base, frequency, frozen=self._frozen, warm=warm, seats=seats, year=year)
        is_today = warm and seats is None and np.array_equal(frequency, base.frequency)
        benefit = self._today(year, horizon if is_today else None).benefit_by_zone(horizon.cost)
        response = respond(self._city, base, horizon, benefit, self._elasticity)
        if not np.isfinite(list(response.indicators.values())).all():
            raise SimulatorError(
                "The simulator's numbers overflowed. Move extreme settings towards their defaults."
            )
        return response

    def calibrate(self) -> BaseYear:
        """Fit the base year, unless that is done. The fit is pickled with the simulator."""
        with _CALIBRATING:
            if self._base is None:
                system = TransportSystem.of(
                    self._city, self._settings, self._value_of_waiting, self._bus_capacity
                )
                self._base, self._elasticity = self._with_elasticity(calibrate(self._city, system))
        return self._base

    def sketch(self) -> SketchModel:
        """A far cheaper model of this city's bus riders."""
        return SketchModel(self.calibrate(), self._frozen, benefit_weights(self._city))

    def _today(self, year: float | None, known: Horizon | None) -> TodaysTravel:
        """Today's service in that year, which is simulated once. It may be `known` already."""
        if year not in self._todays:
            base = self.calibrate()
            today = known or run_to_horizon(base, base.frequency, frozen=self._frozen, warm=True, year=year)
            self._todays[year] = TodaysTravel.of(base, today)
        return self._todays[year]

    def _with_elasticity(self, base: BaseYear) -> tuple[BaseYear, float]:
        """A given elasticity is that of the horizon, so `base_year` gives the short run of that model."""
        if (wanted := self._settings.calibration.frequency_elasticity) is not None:
            base, found = fit_elasticity(base, wanted, self._land_is_fixed)
            if self._frozen == self._land_is_fixed:
                return base, found
        return base, measure_elasticity(base, self._frozen)

    def _seats(self, service: Service) -> Floats | None:
        if service.buses is None:
            return None
        seats = np.array(service.buses.bus_capacity, dtype=float)
        if seats.shape != (len(self._city.route_ids),) or not (np.isfinite(seats) & (seats > 0)).all():
            raise InputError("The service's buses must give each of the city's routes a capacity above 0.")
        return seats

    def _year(self, service: Service) -> float | None:
        if service.year is None:
            return None
        latest = MAX_STEPS * self._settings.simulation.step_years
        if not 0 <= service.year <= latest:
            raise InputError(
                f"The service is for year {service.year:g}. Give years after the base year, from 0 to "
                f"{latest:g}."
            )
        if not self._frozen:
            refuse_overcrowding(self._settings.land, service.year)
        return service.year

    def _frequency(self, service: Service) -> Floats:
        routes, frequency = self._city.route_ids, np.array(service.frequency, dtype=float, order="C")
        if tuple(service.route_ids) != routes or frequency.shape != (len(routes), HOURS):
            raise InputError(
                f"The service must give {HOURS} frequencies for each of the city's {len(routes)} routes, "
                "in the order of routes.csv."
            )
        if len(bad := np.argwhere(~(np.isfinite(frequency) & (frequency >= 0)))):
            route, hour = bad[0]
            raise InputError(
                f"Route {routes[route]!r} has frequency {frequency[route, hour]:g} in hour {hour}. "
                "Give departures an hour, from 0 up."
            )
        return frequency
