"""The plan checker and the cost of a plan, written from the equations, apart from formulation and search."""

from milp.checker.accounting import boardings_of, bus_hours_of, cost_of, objective_of
from milp.checker.rules import check, malformed, most_bus_hours
