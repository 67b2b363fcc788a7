"""The fixed numbers that several parts of the simulator share. Those that users may set are in `settings`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelAssumptions:
    """What is assumed of every city."""

    detour: float = 1.25
    """Distance along streets over distance in a straight line; 1 or more."""
    local_kmh: float = 25.0
    """Speed of a car on streets that are not in the network; above 0."""
    off_map_kmh: float = 40.0
    """Speed of a bus whose route has km beyond the map but no minutes; above 0."""
    heating_below_c: float = 15.0
    """Air temperature below which a bus is heated; at most `cooling_above_c`."""
    cooling_above_c: float = 22.0
    """Air temperature above which a bus is cooled."""
    time_scale_limits: tuple[float, float] = (0.2, 10.0)
    """Least and most factor by which a route's running times are scaled to its timetable; around 1."""
    half_standing_load: float = 0.6
    """An hour's riders over its places at which half of them stand, as buses fill unevenly; in (0, 1]."""
    max_retiming: float = 3.0
    """Largest logarithm of the factor on an hour's trips, so that no hour empties the others; above 0."""
    min_trip_cost: float = 1.0
    """In-vehicle minutes below which a cheaper trip is made no more often; above 0."""
    min_value_of_waiting: float = 0.01
    """$ a minute; above 0. A planner may not price waiting, but travellers with free time would never pay."""


ASSUMED = ModelAssumptions()


@dataclass(frozen=True)
class NumericalLimits:
    """Caps that keep early iterates finite. A response warns if one still binds at equilibrium."""

    max_rent: float = 20.0
    """As a multiple of today's rent, in either sign; well above 1."""
    max_delay: float = 100.0
    """On a link, as a multiple of its free-flow time; well above 1."""
    max_exponent: float = 600.0
    """Logit scale x cost along a bus route; below 709, where the exponential overflows."""


LIMITS = NumericalLimits()
