"""The electric vehicle scheduling problem: trips into blocks, with charging, on plain arrays."""

from milp.scheduling.legs import CHARGE, DEADHEAD, TRIP, VehicleSchedule, grid_kwh
from milp.scheduling.path_cover import fleet_bound
from milp.scheduling.problem import NONE, ChargingStations, Drives, SchedulingProblem, TimedTrips
from milp.scheduling.search import SchedulingParameters, schedule_vehicles
