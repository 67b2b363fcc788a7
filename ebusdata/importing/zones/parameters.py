"""The tuned numbers of this package."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ZoneImportParams:
    """How zones are completed, merged and joined to the roads."""

    jobs_per_resident: float = 0.45
    """Assumed where the zones give no jobs. Above 0, up to 1."""
    island_km: float = 0.25
    """A zone is reported if the main network is this much farther from it than other roads. Above 0."""
    off_map_km: float = 10
    """A zone this far from every node is left out. Above 0."""
    min_area_km2: float = 0.001
    """Keeps densities finite. Above 0."""
    empty_zone_weight: float = 1e-3
    """Added to each zone's weight in merging, as a share of the mean. Above 0, and far below 1."""
    connectors: int = 3
    """The most for a zone, one in each equal sector round it. At least 1."""
    candidate_nodes: int = 24
    """The nearest nodes among which they are chosen. At least `connectors`."""
    connector_ratio: float = 1.5
    """A connector may be this many times the shortest, or reach the zone's radius. At least 1."""


ZONE_IMPORT = ZoneImportParams()
