"""The upper level: stations, piles, fleets, frequencies and charging for a given demand."""

from milp.blocks import extensions
from milp.blocks.assembly import export, formulate
from milp.blocks.formulation import Formulation
from milp.checker import check
from milp.errors import ConsistencyError, InfeasibleError, PlanningError, SolverError
from milp.model.accounting import co2_kg_of, cost_of
from milp.model.block import Block
from milp.model.lines import Lines
from milp.model.plan import NO_SITE, Cost, Plan, Solution
from milp.model.power import Power, Supply
from milp.model.problem import FrequencyOptions, HardDay, Problem, Sites
from milp.model.settings import Planning, Search
from milp.model.technology import BusType, ChargerType
from milp.search.driver import solve
from milp.solvers import optimise, resolve_solver
from milp.solvers.model import Model
