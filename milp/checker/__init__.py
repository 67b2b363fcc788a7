"""The plan checker, written from the equations, apart from formulation and search."""

from milp.checker.rules import check, malformed, most_bus_hours
