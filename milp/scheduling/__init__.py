"""A city's hourly plan, bus by bus: departures, blocks, charging, their files and their checker."""

from milp.scheduling.checker import check_gtfs, check_schedule
from milp.scheduling.energy import PlannedEnergy
from milp.scheduling.folder import read_schedule, write_schedule
from milp.scheduling.planner import DayOfTrips, schedule_plan
from milp.scheduling.schedule import Schedule, ScheduleError
