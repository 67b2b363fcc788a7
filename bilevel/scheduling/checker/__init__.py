"""Whether a schedule can be driven. It reads the tables alone, and shares no code with the scheduler."""

from itertools import chain, islice

import pandas as pd

from bilevel.scheduling.checker import buses, equipment, tables, top_ups, totals, trips
from bilevel.scheduling.checker.feed import check_gtfs
from bilevel.scheduling.schedule import Schedule
from ebusdata.city import City
from ebusdata.city.folder import with_lines
from milp.model.settings import Planning

__all__ = ["check_gtfs", "check_schedule"]

MOST_VIOLATIONS = 100


def check_schedule(
    schedule: Schedule,
    city: City,
    planning: Planning,
    service: pd.DataFrame,
    routes: pd.DataFrame,
    stations: pd.DataFrame,
) -> list[str]:
    """The first violations, a sentence each. The last three are the plan's tables."""
    city, service = with_lines(city), service[service["frequency"] > 0]
    found = list(islice(tables.violations(schedule, city), MOST_VIOLATIONS))
    types = equipment.Equipment(schedule, city, planning)
    found = found or list(islice(equipment.violations(schedule, types, routes, stations), MOST_VIOLATIONS))
    if not found:
        rules = chain(
            trips.violations(schedule, city, service, types),
            buses.violations(schedule, city, planning, service, types),
            top_ups.violations(schedule, city, routes, types),
            totals.violations(schedule, city, planning, types),
        )
        found = list(islice(rules, MOST_VIOLATIONS))
    return [f"schedule: {violation}" for violation in found]
