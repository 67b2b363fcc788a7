"""Which lines each bus type can run, and why if a line or a type is left with none."""

import numpy as np

from ebusdata.arrays import HOURS, Bools
from milp.errors import InfeasibleError, PlanningError
from milp.model.levels import BusLevels
from milp.model.lines import Lines
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.validation import refuse


def runnable_lines(problem: Problem, lines: Lines) -> dict[int, tuple[BusLevels, Bools]]:
    """For each bus type that some line may take, its levels and the lines that may and can take it."""
    permitted = _permitted(problem, lines)
    word = "route" if problem.lines is None else "line"
    for line in np.flatnonzero(~permitted.any(axis=1)):
        raise InfeasibleError(
            f"{word} {lines.ids[line]} can have no bus: no type that it may take has any available. "
            "Raise `available` in bus_types.csv"
        )
    by_bus = {index: BusLevels(problem, index) for index in np.flatnonzero(permitted.any(axis=0)).tolist()}
    able = permitted.copy()
    for index, service in by_bus.items():
        able[:, index] &= lines.reduce(np.add, service.out_of_range.sum(axis=1)) == 0
    for line in np.flatnonzero(~able.any(axis=1)):
        offered = (by_bus[index] for index in np.flatnonzero(permitted[line]).tolist())
        alike = (permitted == permitted[line]).all(axis=1) & ~able.any(axis=1)
        _refuse_long_trips(problem, max(offered, key=lambda each: each.reach_kwh), alike[lines.of_route])
    # A problem with options or fixed types is derived from one that has been through this.
    if problem.allowed_types is None and problem.options is None:
        for index, service in by_bus.items():
            if not able[:, index].any():
                raise PlanningError(_runs_no_line(problem, lines, service, word))
    return {index: (service, able[:, index]) for index, service in by_bus.items()}


def lasting_setups(problem: Problem, lines: Lines) -> Bools:
    """Whether a bus lasts a round trip, by line, bus type, and no terminal charger or each in turn.

    A pool of batteries hides that one bus must get out and back. A round trip is a line's two hardest trips
    of one hour on the hard day, less one top-up. Where no bus lasts, those that come nearest count.
    """
    shape = len(lines), len(problem.buses), 1 + len(problem.terminal_chargers)
    if problem.lines is None or not problem.bus_types:
        return np.ones(shape, dtype=bool)
    problem, share = problem.on_hard_day, np.zeros(shape)
    kwh, none = problem.energy_kwh * problem.running, np.zeros((1, HOURS))
    trips = [
        np.sort(np.vstack([none, kwh[lines.of_route == line]]), axis=0)[-2:] for line in range(len(lines))
    ]
    for index, bus in enumerate(problem.buses):
        if bus.electric:
            second, first = bus.energy_factor * np.stack(trips, axis=1)[..., None]
            kw = np.array([0, *(charger.kw_to(bus) for charger in problem.terminal_chargers)])
            need = first + np.maximum(second - kw * problem.planning.layover_minutes / 60, 0)
            usable = bus.usable_kwh(problem.planning)
            share[:, index] = np.where(first > usable, np.inf, need / usable).max(axis=1)
    share[~_permitted(problem, lines)] = np.inf
    return share <= np.maximum(share.min(axis=(1, 2), keepdims=True), 1) + TOLERANCE


def _permitted(problem: Problem, lines: Lines) -> Bools:
    permitted = np.tile([bus.available > 0 for bus in problem.buses], (len(lines), 1))
    if problem.allowed_types is not None:
        permitted &= lines.reduce(np.logical_and, problem.allowed_types)
    return permitted


def _refuse_long_trips(problem: Problem, service: BusLevels, routes: Bools) -> None:
    """These routes have no bus with a longer reach than that of the `service`."""
    bus, energy_kwh = service.bus, service.least_trip_kwh
    battery = f"one battery of bus type {bus.id}, which goes farthest," if bus.id else "one battery"
    cure = "its battery_kwh in bus_types.csv" if bus.id else "planning.battery_kwh"
    usable_kwh, broken = bus.usable_kwh(problem.planning), service.out_of_range & routes[:, None]
    for route, hour in np.argwhere(too_long := broken & (energy_kwh > usable_kwh)):
        cause = (
            f"a trip takes {energy_kwh[route, hour]:.6g} kWh, and {battery} gives {usable_kwh:.6g}; "
            f"raise {cure}, split the route, or leave it out with "
            f"`ebusplan import --without route_id={problem.route_ids[route]}`"
        )
        refuse(problem, too_long, cause, InfeasibleError)
    cause = f"at every frequency, some trip of its line outlasts a battery; raise {cure}"
    refuse(problem, broken, cause, InfeasibleError)


def _runs_no_line(problem: Problem, lines: Lines, service: BusLevels, word: str) -> str:
    longest = lines.reduce(np.maximum, np.where(problem.running, service.least_trip_kwh, 0).max(axis=1))
    return (
        f"bus type {service.bus.id} can run no {word}: its battery gives "
        f"{service.bus.usable_kwh(problem.planning):.6g} kWh, and even {word} "
        f"{lines.ids[longest.argmin()]} has a trip that takes {longest.min():.6g}. Raise its battery_kwh in "
        "bus_types.csv, or take the type out"
    )
