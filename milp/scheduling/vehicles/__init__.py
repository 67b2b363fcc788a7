"""The electric vehicle scheduling problem: trips into blocks, with charging, on plain arrays."""

from milp.scheduling.vehicles.legs import CHARGE, DEADHEAD, TRIP, VehicleSchedule, grid_kw
from milp.scheduling.vehicles.path_cover import fleet_bound
from milp.scheduling.vehicles.problem import NONE, ChargingStations, Drives, SchedulingProblem, TimedTrips
from milp.scheduling.vehicles.search import SchedulingParameters, schedule_vehicles
