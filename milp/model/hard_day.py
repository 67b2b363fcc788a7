"""The day for which fleet and piles are sized, beside the usual one on which they are run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HardDay:
    """The same departures and trip times, with more energy and less battery. It has no running costs."""

    energy_factor: float = 1.0
    """Every trip's energy, as a multiple of the usual day's; 1 or more."""
    battery_health: float = 1.0
    """The share of its capacity that every battery has left; above 0, up to 1."""

    def __str__(self) -> str:
        return f"energy at {self.energy_factor:.0%} and batteries at {self.battery_health:.0%}"
