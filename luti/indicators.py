"""What the built-in simulator reports about the whole city, beside the figures of the paper's Table 4."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Indicator:
    label: str
    unit: str
    paper_initial: float | None = None
    """Jiangyin under the paper's initial strategy. None where Table 4 has no such row."""
    paper_optimal: float | None = None


INDICATORS = {
    "boardings": Indicator("Bus boardings", "a day", 272_021, 284_170),
    "traveller_benefit": Indicator("Travellers' benefit", "$ a day over today's service"),
    "mean_wait_minutes": Indicator("Mean wait", "minutes", 4.37, 4.30),
    "population_per_km2": Indicator("Population density", "people/km²", 5_113.97, 5_117.42),
    "jobs_per_km2": Indicator("Employment density", "jobs/km²", 3_794.68, 3_794.87),
    "accessibility": Indicator("Accessibility by car or bicycle", "weighted jobs", 31.19, 31.31),
    "bus_km_percent": Indicator("Passenger-km by bus", "%", 19.9, 20.5),
    "walk_km_percent": Indicator("Passenger-km on foot", "%", 25.4, 26.0),
    "car_km_percent": Indicator("Passenger-km by car", "%", 30.9, 30.4),
    "cycle_km_percent": Indicator("Passenger-km by bicycle", "%", 23.7, 23.0),
    "delay_ratio": Indicator("Delay ratio", "delay / free-flow time", 0.37, 0.36),
    "car_co2_tonnes": Indicator("Car CO₂", "tonnes a day", 2_900, 2_870),
    "trips": Indicator("Trips by all modes", "a day"),
    "bus_trips": Indicator("Journeys by bus", "a day"),
    "car_trips": Indicator("Trips by car", "a day"),
    "walk_trips": Indicator("Trips on foot", "a day"),
    "cycle_trips": Indicator("Trips by bicycle", "a day"),
    "unreachable_trips": Indicator("Trips with no way to their destination", "a day"),
    "frequency_elasticity": Indicator("Elasticity of boardings to frequency", "around today's service"),
}
