"""The tuned numbers of this package."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MapMatchingParams:
    """Map matching. Costs are in km of driving, and every number is above 0."""

    piece_km: float = 0.1
    """Links are cut into pieces no longer than this, so that a bus can be anywhere on them. Below
    `leg_km`."""
    leg_km: float = 0.4
    """Longest leg of a shape, and so the precision with which a map's edge is found. Below `radius_km`."""
    radius_km: float = 0.5
    """Search radius: a road farther than this from a point of the trace cannot match it."""
    stop_radius_share: float = 0.9
    """Between stops the radius grows by this share of their distance, to allow for detours. At least 0.5."""
    shape_offset_cost: float = 20.0
    """For each km driven at one km from a shape, and each km of shape passed at one km from the bus."""
    stop_offset_cost: float = 6.0
    """For each km by which a stop is missed, where there is no shape."""
    off_road_shape_cost: float = 13.0
    """For each km off the roads, along a shape. Above 1, or no road is ever used."""
    off_road_stops_cost: float = 6.0
    """The same between stops. Above 1."""
    switch_cost: float = 3.0
    """For leaving the roads, or joining them, on the way."""
    reference_kmh: float = 40.0
    """Without a shape, a km of road costs the square root of this over its free speed."""
    simplify_km: float = 0.02
    """Douglas-Peucker tolerance for shapes. Well below `piece_km`."""
    circuity: float = 1.25
    """Road km for each km in a straight line, where nothing else is known. At least 1."""
    on_map_km: float = 1.0
    """A stop this near a road is on the map, even if its own street is not. At least `radius_km`."""
    bridge_ratio: float = 1.5
    """A gap is bridged by a road of at most this many times its length, plus three radii. At least 1."""
    excursion_km: float = 4.0
    """A longer stretch off the roads is not replaced by a road of under half its length."""
    off_map_kmh: float = 30.0
    """Speed off the map where the feed gives no times."""
    shortfall_share: float = 0.02
    """If the roads are shorter than a shape by more than this share, the rest is driven off the map."""
    jitter_ratio: float = 1.03
    """Length beyond this many times that of the simplified shape is GPS noise. At least 1."""
    length_tolerance: float = 0.15
    """A route whose length differs from its shape's by more than this share is reported. Below 1."""
    detour_ratio: float = 1.4
    """A route with no shape is reported if it is this many times as long as expected. Above 1."""
    long_route_ratio: float = 4.0
    """A route is reported if it is this many times as long as the median trip, and over `long_route_km`."""
    long_route_km: float = 60.0
    """About a quarter of what a battery lasts."""
    totals_tolerance: float = 0.01
    """Where the day's km or hours differ from the feed's by more than this share, a note says why."""


MATCHING = MapMatchingParams()
