"""The tuned numbers of this package."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RoadImportParams:
    """How a road network is cut out, checked and completed."""

    osm_margin_km: float = 5
    """OpenStreetMap roads are kept this far beyond the zones' bounding box. Above 0."""
    max_lane_capacity: float = 2_600
    """Vehicles an hour that no real lane exceeds. At least 2,000."""
    whole_link_share: float = 0.1
    """If more of the multi-lane roads exceed that, capacities are for all lanes together. 0 to 1."""
    reverse_row_share: float = 0.25
    """If more of the undirected rows have a reverse row, every row is one-way. 0 to 1."""
    bus_road_share: float = 0.8
    """If `allowed_uses` admits buses to this share of the cars' roads, it bars the rest to them. 0.5 to 1."""
    geometry_gap_km: float = 0.5
    """A link's geometry is dropped if it ends this far from the link's nodes. Above 0."""
    max_length_ratio: float = 20.0
    """A length over this many times the drawn one, plus `max_length_slack_km`, is refused. Above 1."""
    max_length_slack_km: float = 50.0
    """Allows for notional links such as connectors. At least 0."""
    min_length_ratio: float = 0.5
    """A length under this share of the drawn one is replaced by it. 0 to 1."""
    usual_length_ratio: float = 1.1
    """Stated over drawn length in the right unit. At least 1."""
    plausible_length_ratio: tuple[float, float] = (0.75, 2.5)
    """Bounds on the median of that ratio, either side of 1."""
    exact_unit_tolerance: float = 0.1
    """A given unit is refused if another brings the ratio this near to 1. 0 to 0.25."""
    max_mph: float = 90
    """Speeds whose 99th percentile is higher are not in mph. 70 to 100."""
    median_kmh: tuple[float, float] = (12, 130)
    """Bounds on the median speed of a network, above 0."""
    min_known_links: int = 20
    """Links of a class that must have a value for their median to fill its blanks. At least 1."""
    min_known_share: float = 0.2
    """The same as a share of the class. 0 to 1."""


ROAD_IMPORT = RoadImportParams()
