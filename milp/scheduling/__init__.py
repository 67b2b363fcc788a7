"""A city's hourly plan, bus by bus: departures, blocks, charging, their files and their checker."""

from milp.scheduling.checker import check_gtfs, check_schedule
from milp.scheduling.energy import PlannedEnergy
from milp.scheduling.folder import read_schedule, write_schedule
from milp.scheduling.planner import Timetable, schedule_plan
from milp.scheduling.schedule import Schedule, ScheduleError

__all__ = [
    "PlannedEnergy",
    "Schedule",
    "ScheduleError",
    "Timetable",
    "check_gtfs",
    "check_schedule",
    "read_schedule",
    "schedule_plan",
    "write_schedule",
]
