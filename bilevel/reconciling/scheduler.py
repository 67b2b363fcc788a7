"""A plan's schedule, what it costs the operator, and the limits that it breaks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bilevel.results.tables import plan_tables
from bilevel.settings import Settings
from ebusdata.arrays import Bools, Floats
from ebusdata.city import City
from luti.settings import EnergySettings
from milp import Plan, Planning, Problem
from milp.errors import ConsistencyError
from milp.model.from_tables import bus_types_of
from milp.model.plan import INVESTMENT
from milp.model.problem import MOST_PILES
from milp.model.settings import TOLERANCE
from milp.scheduling import DayOfTrips, PlannedEnergy, Schedule, ScheduleError, check_schedule, schedule_plan

NO_SCHEDULE = "This plan has no schedule, so it may not be drivable."
QUICK_TRIPS = 2_500
"""A longer timetable gets the work of one of this size, while its schedule only guides the model."""


@dataclass(frozen=True, eq=False)
class Scheduler:
    """It checks each schedule, and remembers it."""

    city: City
    settings: Settings
    _known: dict[tuple[object, ...], Schedule | str] = field(default_factory=dict, init=False)

    def __call__(self, problem: Problem, plan: Plan, quickly: bool = False) -> Schedule | str:
        """Or else why there is none. The problem has the plan's own measures."""
        effort = min(QUICK_TRIPS / plan.frequency.sum(), 1.0) if quickly else 1.0
        equipment = plan.piles > 0, plan.bus_type, plan.charger_type, plan.terminal_piles, plan.terminal_type
        given = plan.frequency, problem.energy_kwh, problem.trip_minutes, *equipment
        if (key := (effort, *(each.tobytes() for each in given))) not in self._known:
            self._known[key] = self._scheduled(problem, plan, effort)
        return self._known[key]

    def without_caps(self) -> "Scheduler":
        """With no limit on any station."""
        sites = self.city.sites.drop(columns=["max_piles", "grid_kw", "max_buses"], errors="ignore")
        settings = self.settings.changed({"planning.max_piles": MOST_PILES})
        return Scheduler(replace(self.city, sites=sites), settings)

    def least_fleet(self, problem: Problem, plan: Plan, retimed: Bools) -> int:
        """If no bus had to charge, and these route-hours had even headways at the best offsets."""
        tables, sites = plan_tables(problem, plan), self.city.sites[plan.piles > 0].reset_index(drop=True)
        timetable = DayOfTrips(self.city, self.settings.planning, tables["service"], tables["routes"], sites)
        return timetable.least_fleet(retimed)

    def _scheduled(self, problem: Problem, plan: Plan, effort: float) -> Schedule | str:
        city, settings, tables = self.city, self.settings, plan_tables(problem, plan)
        given = city, settings.planning, tables["service"], tables["routes"], tables["stations"]
        energy = PlannedEnergy(problem.hard_day, problem.power, tables.get("power"))
        try:
            schedule = schedule_plan(
                *given, settings.solve.seed, energy, partial(_empty_kwh, settings.energy), effort
            )
        except ScheduleError as error:
            return f"{NO_SCHEDULE} {error}"
        for violation in check_schedule(schedule, *given, problem.hard_day, problem.power):
            raise ConsistencyError(violation)
        return schedule


def can_be_scheduled(problem: Problem) -> bool:
    """The paper's rules know no single bus, and the scheduler no other way of charging than its own."""
    return problem.lines is not None and problem.holds_fleet_size


def _empty_kwh(energy: EnergySettings, km: Floats, rise_m: Floats, kmh: float, kwh_per_km: float) -> Floats:
    """Trips that mostly run downhill would make the level too cheap, so it takes at least equation (52)."""
    from luti.transport.transit import energy as physics  # numba is slow to import

    level = km * max(kwh_per_km, float(physics.kwh_per_km(np.array(kmh), energy)))
    return np.maximum(level + physics.gradient_kwh(rise_m, km, energy), physics.GRADIENT.least_share * level)


def broken_limits(summary: Mapping[str, Any], city: City, planning: Planning) -> Iterator[str]:
    """Those on totals, by a schedule's summary. The scheduler itself keeps the limits of each station."""
    for bus in bus_types_of(city.bus_types):
        in_use = summary.get("buses_by_type", {}).get(bus.id, 0)
        if in_use > bus.with_spares(planning.spare_ratio).available:
            needed = np.ceil(in_use * (1 + planning.spare_ratio) - TOLERANCE)
            yield (
                f"The schedule needs {needed:,.0f} buses of type "
                f"{bus.id!r}, and {bus.available:,.0f} are available. Raise `available` in bus_types.csv."
            )
    co2 = summary.get("co2_kg", 0)
    if planning.max_co2_kg is not None and co2 > planning.max_co2_kg + TOLERANCE:
        yield (
            f"The schedule emits {co2:,.0f} kg of CO2 a day, and planning.max_co2_kg allows "
            f"{planning.max_co2_kg:,.0f}. Raise it."
        )
    spent = sum(summary["cost"].get(item, 0) for item in INVESTMENT)
    if planning.max_investment is not None and spent > planning.max_investment + TOLERANCE:
        yield (
            f"The schedule needs {summary['buses']:,} buses and {summary['piles']:,} piles, for "
            f"{planning.money(spent, 2)} a day in all, and planning.max_investment allows "
            f"{planning.money(planning.max_investment, 2)}. Raise it."
        )
