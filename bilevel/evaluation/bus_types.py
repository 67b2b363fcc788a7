"""A plan's bus types, as a simulator hears of them."""

from collections.abc import Sequence

import numpy as np

from ebusdata.arrays import Ints
from ebusdata.city import City
from ebusdata.errors import InputError
from ebusdata.exchange import RouteBuses
from ebusdata.tables import Id, Source, read_table
from milp import BusType, Problem
from milp.model.from_tables import bus_types_of


def route_buses(problem: Problem, bus_type: Ints | None) -> RouteBuses | None:
    """None where there are no types, or none has been chosen."""
    if bus_type is None or not problem.bus_types:
        return None
    return buses_of([problem.buses[index] for index in bus_type])


def buses_of(buses: Sequence[BusType]) -> RouteBuses:
    """From each route's type."""
    return RouteBuses(
        tuple(bus.id for bus in buses),
        np.array([bus.bus_capacity for bus in buses], dtype=float),
        np.array([bus.energy_factor * bus.electric for bus in buses], dtype=float),
    )


def read_buses(source: Source, city: City) -> RouteBuses:
    """Any table with `route_id,bus_type`."""
    if not (types := {bus.id: bus for bus in bus_types_of(city.bus_types)}):
        raise InputError(
            f"{source.name} gives routes their bus types, but the city has no bus_types.csv. Add it."
        )
    columns = (
        Id("route_id", known=city.route_ids, known_in="the city's routes.csv"),
        Id("bus_type", known=list(types), known_in="the city's bus_types.csv"),
    )
    named = read_table(source, columns, key=("route_id",)).set_index("route_id")["bus_type"]
    for route in city.route_ids:
        if route not in named:
            raise InputError(f"{source.name} has no row for route {route!r}. Give every route its bus type.")
    return buses_of([types[named[route]] for route in city.route_ids])


def bus_type_of(buses: RouteBuses, route_ids: tuple[str, ...], problem: Problem) -> Ints:
    """The types that a method names, as indices in the problem's order of routes."""
    known, named = [bus.id for bus in problem.bus_types], dict(zip(route_ids, buses.bus_type, strict=False))
    for route in problem.route_ids:
        if named.get(route) not in known:
            cure = f"Choose among: {', '.join(known)}." if known else "The city has no bus_types.csv."
            raise InputError(f"The method gave route {route!r} the bus type {named.get(route)!r}. {cure}")
    bus_type = np.array([known.index(named[route]) for route in problem.route_ids])
    for route in np.flatnonzero(bus_type != problem.across_lines(np.maximum, bus_type))[:1]:
        raise InputError(
            f"The method gave route {problem.route_ids[route]!r} another bus type than the rest of its line. "
            "Give each line one."
        )
    return bus_type
