"""The tuned numbers of this package."""

from dataclasses import dataclass


@dataclass(frozen=True)
class UsualDayParams:
    """Which days are compared in choosing a usual one."""

    busiest_days: int = 20
    """The median of so many busiest days stands for full service. At least 1."""
    least_share: float = 0.4
    """Days with less than this share of full service are holidays, or the calendar's tail. Below 0.5, so
    that a period counted twice cannot displace the true one."""
    unusual_ratio: float = 1.5
    """A day asked for is reported if it has this many times the usual departures. Above 1."""


@dataclass(frozen=True)
class PatternParams:
    """Which stop patterns run the same way, and which are one route."""

    corridor_km: float = 0.5
    """A stop this near another pattern's shows which way along that one its own runs. Above 0."""
    clear_share: float = 0.6
    """Net share of a pattern's steps that must go one way to overrule its `direction_id`. 0 to 1."""
    same_stop_km: float = 0.25
    """Riders lose nothing if a stop is replaced by one this near. Above 0."""
    slight_share: float = 0.15
    """A slight variant has the same ends, and differs by at most this share of length and stops. 0 to 1."""
    rare_share: float = 0.1
    """A rare variant has at most this share of its direction's departures. 0 to 1."""
    km_tolerance: float = 0.015
    """Merging variants may change a direction's daily km by this share. 0 to 1."""


@dataclass(frozen=True)
class GeometryParams:
    """When stops, shapes and times contradict each other. Every number is above 0."""

    max_kmh: float = 125.0
    """No bus averages more."""
    min_kmh: float = 1.0
    """No trip of over `long_delay_minutes` averages less."""
    walking_kmh: float = 4.0
    """No stop is left out if the rest of its trip would average less, and the whole is possible."""
    slow_ratio: float = 5.0
    """Nor does it take this many times as long as is usual on its pattern, or as short at `stray_kmh`."""
    long_delay_minutes: float = 60.0
    """Shorter trips are never too slow."""
    rounding_seconds: float = 60.0
    """The time between two stops may be understated by this much."""
    untimed_km: float = 300.0
    """The longest drive between stops where no time limits it."""
    leap_km: float = 10.0
    """A route that is always impossibly fast has wrong times, unless two stops are this far apart."""
    longest_km: float = 1500.0
    """No route is longer, whatever its times. Well below the limit on a city's `off_map_km`."""
    stray_km: float = 2.0
    """Without a shape, only a stop that adds this much to the trip can be found misplaced."""
    stray_ratio: float = 3.0
    """It must also lie this many times as far off as is usual, and need this many times the usual speed."""
    stray_kmh: float = 70.0
    """A detour that needs a lower speed in straight lines is always believed. Below `max_kmh`."""
    remote_ratio: float = 5.0
    """A stop that is believed is still reported if it is this many times as far off as is usual."""
    longest_run: int = 3
    """The most neighbouring stops, or points of a shape, that are found misplaced together."""
    on_shape_km: float = 0.4
    """A stop farther from its shape is off it."""
    wrong_shape_km: float = 0.2
    """A shape that misses even its nearer stops by more, on average, belongs to some other trip."""
    least_on_shape: float = 0.25
    """So does one that passes a smaller share of the stops. Up to 1."""
    in_order_share: float = 0.8
    """If a smaller share of those is passed in order, the bus turns back on the shape or laps it. Up to 1."""
    least_of_loop: float = 0.7
    """A trip that drives this share of a closed shape drives the rest too. Above 0.5, which is one way."""
    offset_cost: float = 5.0
    """In choosing among the passes of a stop: km of driving for each km by which the stop is missed."""
    backward_cost: float = 2.0
    """And for each km against the shape. Above 1."""
    spike_km: float = 0.5
    """A spike jumps at least this far from a shape, and returns to within half the jump."""
    winding_ratio: float = 1.5
    """A leg of a shape is doubted if it is longer than this many straight lines and a `spike_km`."""
    overruling_ratio: float = 2.0
    """The times must fit the stops better by this factor before a partial shape is ignored. At least 1."""
    benefit_of_doubt: float = 1.3
    """The times must fit the less likely reading better by this factor before it is taken. At least 1."""


USUAL_DAY, PATTERNS, GEOMETRY = UsualDayParams(), PatternParams(), GeometryParams()
