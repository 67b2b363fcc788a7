"""The simulator's settings, one class for each section of `city.toml`.

They are kept apart from the algorithms so that reading them imports no compiler. Costs are in in-vehicle
minutes: money is converted at `value_of_waiting / travel.waiting_weight` dollars a minute.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ebusdata.arrays import HOURS
from ebusdata.section import Section
from ebusdata.waiting import UNPLANNED_WAIT_MINUTES
from luti.assumptions import ASSUMED

MAX_ITINERARIES = 8
MAX_STEPS = 50
TIMETABLE_WEIGHT = 0.9

Profile = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=HOURS, max_length=HOURS)]

# fmt: off
LEAVING_HOME = (0.1, 0.1, 0.1, 0.1, 0.4, 1.5, 7, 17, 15, 9, 7, 6,
                5, 5.5, 5, 4.5, 4, 4, 4, 2.5, 1.2, 0.6, 0.3, 0.1)
RETURNING_HOME = (0.4, 0.2, 0.1, 0.1, 0.1, 0.2, 0.6, 1, 1.8, 2.5, 3.5, 5.5,
                  6, 5, 5.5, 8, 12, 16, 12, 7.5, 5.5, 4, 1.7, 0.8)
# fmt: on


class LandSettings(Section):
    """The location of residents and jobs."""

    frozen: bool = Field(
        default=False, description="Keep homes, jobs and the flows between them as in the base year"
    )
    growth_percent: float = Field(
        default=0.0, ge=-5, le=10, description="Growth of basic jobs, and with them of the city, % a year"
    )
    supply_growth_percent: float = Field(
        default=0.0, ge=-5, le=10, description="Growth of every zone's land supply, % a year"
    )
    commute_sensitivity: float = Field(
        default=0.065,
        gt=0,
        le=0.5,
        description="Logit scale of home location around jobs, per minute of cost",
    )
    service_sensitivity: float = Field(
        default=0.09,
        gt=0,
        le=0.5,
        description="Logit scale of service location around homes, per minute of cost",
    )
    rent_sensitivity: float = Field(
        default=0.5,
        ge=0,
        le=5,
        description="Disutility of rent in location choice, per multiple of the city's mean rent",
    )
    agglomeration: float = Field(
        default=0.3,
        ge=0,
        lt=1,
        description="Elasticity of a zone's attraction to its activity one step earlier",
    )
    least_land: float = Field(
        default=0.4,
        gt=0,
        lt=1,
        description="Land per person or job at a very high rent, as a multiple of today's",
    )
    most_land: float = Field(
        default=2.0, gt=1, le=10, description="Land per person or job at no rent, as a multiple of today's"
    )


class TravelSettings(Section):
    """How many trips are made, when, and by which mode."""

    commute_trips: float = Field(
        default=0.8,
        gt=0,
        le=5,
        description="One-way trips to and from work, per resident and day in the base year",
    )
    service_trips: float = Field(
        default=2.2, ge=0, le=10, description="All other one-way trips, per resident and day in the base year"
    )
    neighbourhood_share: float = Field(
        default=0.4,
        ge=0,
        le=0.5,
        description="Share of those other trips that go where people live: to friends, schools, corner shops",
    )
    non_home_share: float = Field(
        default=0.25,
        ge=0,
        le=0.5,
        description="Share of them that neither start nor end at home, and so go between places with jobs",
    )
    cost_elasticity: float = Field(
        default=0.3, ge=0, le=2, description="Fall in trips, %, when their cost rises 1%"
    )
    leaving_home: Profile = Field(
        default=LEAVING_HOME, description="Trips from home in hours 0 to 23, relative"
    )
    returning_home: Profile = Field(
        default=RETURNING_HOME, description="Trips to home in hours 0 to 23, relative"
    )
    mode_sensitivity: float = Field(
        default=0.06, gt=0, le=0.3, description="Logit scale of mode choice, per minute of cost"
    )
    waiting_weight: float = Field(
        default=2.0, gt=0, le=10, description="In-vehicle minutes that cost as much as a minute of waiting"
    )
    effort_weight: float = Field(
        default=1.5,
        gt=0,
        le=10,
        description="In-vehicle minutes that cost as much as a minute on foot or bicycle",
    )
    walk_kmh: float = Field(default=4.8, ge=1, le=10, description="Walking speed, km/h")
    cycle_kmh: float = Field(default=14.0, ge=3, le=40, description="Cycling speed, km/h")
    no_car_share: float = Field(
        default=0.3, ge=0, le=1, description="Share of residents with no car, where zones.csv gives none"
    )
    lift_odds: float = Field(
        default=0.1,
        ge=0,
        le=1,
        description="Odds of a lift or taxi for those with no car, relative to an owner's of driving",
    )

    @field_validator("leaving_home", "returning_home")
    @classmethod
    def _has_trips(cls, profile: tuple[float, ...]) -> tuple[float, ...]:
        if not any(profile):
            raise ValueError("at least one hour must be above zero")
        return profile


class RoadSettings(Section):
    """Cars and congestion."""

    assignment: Literal["logit", "equilibrium"] = Field(
        default="logit", description='"logit" over several paths, or user "equilibrium" (slower)'
    )
    paths: int = Field(default=4, ge=1, le=12, description="Most paths between two zones, under logit")
    path_sensitivity: float = Field(
        default=0.2, gt=0, le=1, description="Logit scale of path choice, per minute of cost"
    )
    delay_at_capacity: float = Field(
        default=0.8,
        ge=0,
        le=5,
        description="Delay on a full road, as a multiple of its free-flow time (BPR alpha)",
    )
    delay_power: float = Field(
        default=3.0, ge=1, le=8, description="Power of volume over capacity in the delay (BPR beta)"
    )
    cost_per_km: float = Field(default=0.05, ge=0, le=5, description="What a car traveller pays, $ a km")
    parking_minutes: float = Field(
        default=5.0, gt=0, le=60, description="Getting to the car and parking it, minutes a trip"
    )
    occupancy: float = Field(default=1.4, ge=1, le=10, description="Travellers in a car")


class BusSettings(Section):
    """Travel by bus."""

    fare: float = Field(default=0.3, ge=0, le=50, description="$ a journey, transfers included")
    access_km: float = Field(default=1.2, gt=0, le=10, description="Longest walk to or from a stop, km")
    walk_weight: float = Field(
        default=2.0,
        gt=0,
        le=10,
        description="In-vehicle minutes that cost as much as a minute's walk to, from or between stops",
    )
    transfer_km: float = Field(default=0.4, ge=0, le=2, description="Longest walk between two buses, km")
    max_transfers: int = Field(default=2, ge=0, le=2, description="Most transfers in a journey")
    transfer_minutes: float = Field(
        default=5.0,
        ge=0,
        le=60,
        description="Penalty of a transfer beyond its walk and wait, in-vehicle minutes",
    )
    itineraries: int = Field(
        default=3, ge=1, le=MAX_ITINERARIES, description="Most itineraries between two zones"
    )
    unplanned_wait_minutes: float = Field(
        default=UNPLANNED_WAIT_MINUTES,
        gt=0,
        description="Wait beyond which riders time their arrival, so that its cost grows slowly, minutes",
    )
    unplanned_transfer_minutes: float = Field(
        default=3.0, gt=0, description="The same at a transfer, where rare buses are timed to meet, minutes"
    )
    crowding: float = Field(
        default=0.4, ge=0, le=3, description="Extra cost of a minute in a full bus, minutes"
    )
    standing: float = Field(
        default=1.5, ge=0, le=3, description="Extra cost of a minute without a seat, besides, minutes"
    )
    slowness: float = Field(
        default=1.25, ge=1, le=5, description="A bus's driving time as a multiple of a car's"
    )
    dwell_seconds: float = Field(default=25.0, ge=0, le=300, description="Time lost at a stop, seconds")
    car_equivalents: float = Field(default=2.0, ge=0, le=10, description="Road space of a bus, cars")


class EnergySettings(Section):
    """What a bus draws from its battery."""

    least_kwh_per_km: float = Field(default=0.9, gt=0, description="At free-flow speed and 15 C, kWh/km")
    most_kwh_per_km: float = Field(default=1.68, gt=0, description="At a crawl and 15 C, kWh/km")
    speed_decay: float = Field(
        default=0.0555, ge=0, description="How fast consumption falls with speed, per km/h"
    )
    temperature_c: float = Field(
        default=15.0, ge=-40, le=50, description="Air temperature of the day planned for, C"
    )
    heating_per_degree: float = Field(
        default=0.0475, ge=0, description="Share added for each degree below 15 C"
    )
    cooling_per_degree: float = Field(
        default=0.02, ge=0, description="Share added for each degree above 22 C"
    )
    bus_tonnes: float = Field(
        default=16.0, ge=0, le=60, description="Mass of a bus with its riders, where roads have heights, t"
    )
    regeneration: float = Field(
        default=0.6, ge=0, le=1, description="Share of the braking on a descent that returns to the battery"
    )

    @model_validator(mode="after")
    def _falls_with_speed(self) -> Self:
        if self.most_kwh_per_km < self.least_kwh_per_km:
            raise ValueError("most_kwh_per_km must be at least least_kwh_per_km")
        return self

    def weather_factor(self, celsius: float) -> float:
        """What heating or cooling multiplies a mild day's consumption by."""
        heating = self.heating_per_degree * max(ASSUMED.heating_below_c - celsius, 0)
        cooling = self.cooling_per_degree * max(celsius - ASSUMED.cooling_above_c, 0)
        return 1 + heating + cooling


class CalibrationSettings(Section):
    """What the base year must reproduce. Car, walking and cycling are scaled to fill what the bus leaves."""

    shares_of: Literal["trips", "km"] = Field(
        default="trips", description='What the mode shares below are shares of: "trips", or passenger "km"'
    )
    boardings: float | None = Field(
        default=None, gt=0, description="Boardings a day in the base year; if not given, bus_share decides"
    )
    bus_share: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="Share of travel by bus; if not given either, boardings_per_bus_km decides",
    )
    boardings_per_bus_km: float = Field(
        default=1.0, gt=0, description="Boardings assumed for each km that today's buses drive on the map"
    )
    timetable_weight: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="How far today's timetable, against the model, says who rides a route that has no count; "
        f"if not given, {TIMETABLE_WEIGHT}, or 0 in a generated city",
    )
    frequency_elasticity: float | None = Field(
        default=None,
        ge=0.05,
        le=1.5,
        description="Rise in boardings, %, when every frequency rises 1%; if not given, the model's own",
    )
    car_share: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="Share of travel by car; if not given, assumed from car ownership",
    )
    walk_share: float | None = Field(
        default=None, gt=0, lt=1, description="Share of travel on foot; if not given, assumed"
    )
    cycle_share: float | None = Field(
        default=None, gt=0, lt=1, description="Share of travel by bicycle; if not given, assumed"
    )

    def weight_of_timetable(self, generated: bool) -> float:
        """A generated city's timetable was drawn up knowing no riders, so it is no evidence of them."""
        usual = 0.0 if generated else TIMETABLE_WEIGHT
        return usual if self.timetable_weight is None else self.timetable_weight

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        shares = (self.bus_share, self.car_share, self.walk_share, self.cycle_share)
        total = sum(share or 0 for share in shares)
        if total > 1.02:  # published shares are rounded
            raise ValueError(f"the mode shares add up to {total:g}; they must add up to 1 or less")
        return self


class SimulationSettings(Section):
    """The steps to the horizon, and their convergence."""

    steps: int = Field(default=4, ge=0, le=MAX_STEPS, description="Steps from the base year to the horizon")
    step_years: float = Field(default=5.0, gt=0, le=50, description="Length of a step, years")
    tolerance: float = Field(
        default=1e-4,
        gt=0,
        le=0.01,
        description="Largest change left in any load over capacity or relative rent at equilibrium",
    )
    max_iterations: int = Field(
        default=300, ge=1, description="Most iterations in a step before it is reported as not converged"
    )


class SimulatorSettings(Section):
    """Every section of `city.toml` that the simulator reads."""

    land: LandSettings = LandSettings()
    travel: TravelSettings = TravelSettings()
    roads: RoadSettings = RoadSettings()
    buses: BusSettings = BusSettings()
    energy: EnergySettings = EnergySettings()
    calibration: CalibrationSettings = CalibrationSettings()
    simulation: SimulationSettings = SimulationSettings()
