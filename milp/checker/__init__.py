"""The plan checker and the cost of a plan, written from the equations, apart from formulation and search."""

from milp.checker.accounting import (
    boardings_of,
    bus_hours_of,
    co2_kg_of,
    cost_of,
    grid_co2_kg_of,
    grid_draw_kw,
    objective_of,
    station_draw_kw,
    terminal_draw_kw,
    top_up_kwh,
)
from milp.checker.rules import check, malformed, most_bus_hours
