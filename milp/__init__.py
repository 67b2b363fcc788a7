"""The upper level: stations, piles, fleets, frequencies and charging for a given demand."""

from milp.checker import check, cost_of
from milp.errors import InfeasibleError, PlanningError, SolverError
from milp.formulation import Formulation, formulate
from milp.model import Model
from milp.model_file import export
from milp.plan import Cost, Plan, Solution
from milp.problem import Menu, Problem, Sites
from milp.settings import Planning, Search
from milp.solvers import optimise, resolve_solver
from milp.solving import solve
