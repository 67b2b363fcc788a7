"""A city's hourly plan, bus by bus: departures, blocks, charging, their files and their checker."""

from bilevel.scheduling.checker import check_gtfs, check_schedule
from bilevel.scheduling.energy import PlannedEnergy
from bilevel.scheduling.folder import read_schedule, write_schedule
from bilevel.scheduling.planner import schedule_plan
from bilevel.scheduling.schedule import Schedule, ScheduleError

__all__ = [
    "PlannedEnergy",
    "Schedule",
    "ScheduleError",
    "check_gtfs",
    "check_schedule",
    "read_schedule",
    "schedule_plan",
    "write_schedule",
]
