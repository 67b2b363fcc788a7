"""The hard day as users describe it: by its temperature, or by what it adds to a trip's energy."""

from pydantic import Field

from ebusdata.section import Section
from luti.settings import EnergySettings
from milp import HardDay


class HardDaySettings(Section):
    """The day for which fleet and piles are sized. There is none while all of these are at their defaults."""

    temperature_c: float | None = Field(
        default=None, ge=-40, le=50, description="air temperature of a cold or hot day to size for, C"
    )
    energy_factor: float = Field(
        default=1.0, ge=1, le=10, description="multiplies that day's energy, on top of any temperature"
    )
    battery_health: float = Field(
        default=1.0, ge=0.1, le=1, description="share of their capacity that batteries have left on that day"
    )

    def weather_factor(self, energy: EnergySettings) -> float:
        """What its heating or cooling multiplies the usual day's energy by."""
        if self.temperature_c is None:
            return 1.0
        return energy.weather_factor(self.temperature_c) / energy.weather_factor(energy.temperature_c)

    def day(self, energy: EnergySettings) -> HardDay | None:
        if (self.temperature_c, self.energy_factor, self.battery_health) == (None, 1, 1):
            return None
        return HardDay(self.energy_factor * self.weather_factor(energy), self.battery_health)
