"""The upper level: stations, piles, fleets, frequencies and charging for a given demand."""

from milp.checker import check, co2_kg_of, cost_of
from milp.energy.formulation import formulate
from milp.errors import ConsistencyError, InfeasibleError, PlanningError, SolverError
from milp.model.formulation import Formulation
from milp.model.hard_day import HardDay
from milp.model.lines import Lines
from milp.model.plan import NO_SITE, Cost, Plan, Solution
from milp.model.power import Power, Supply
from milp.model.problem import FrequencyOptions, Problem, Sites
from milp.model.settings import Planning, Search
from milp.model.technology import BusType, ChargerType
from milp.model_file import export
from milp.solvers import optimise, resolve_solver
from milp.solvers.model import Model
from milp.solving import solve
