"""The ways in which each line can be run, which is all that formulation and search know of technology.

A *kind* is a bus type on a station's charger type: it sets what a bus costs and what a bus-hour of charging
is. A *setup* is a bus type with some terminal piles, or none. A *variant* is a line with a setup and a
station's charger type, and has levels of its own. Without types there is one kind, and each line is its only
variant. A line takes only the bus types whose batteries last its trips.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.errors import InfeasibleError, PlanningError
from milp.model.levels import BusLevels, Levels
from milp.model.lines import Lines
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.validation import refuse


@dataclass(frozen=True, eq=False)
class Kinds:
    """All `(kinds,)`, in the order of their chargers. For fuel, only the first three mean anything."""

    bus_type: Ints
    charger: Ints
    """As in `Candidates`."""
    bus_cost: Floats
    kw: Floats
    """What the battery gets."""
    grid_kw: Floats
    """What the grid gives for that."""
    night_hours: Floats
    """Bus-hours that each bus may charge at night (sigma)."""
    depth_hours: Floats
    """Bus-hours of charge by which each bus may be down; inf under the paper's rules."""
    price_factor: Floats
    """What a bus-hour costs, as a multiple of `Day.price`."""

    @classmethod
    def of(cls, problem: Problem, lines: Lines) -> "Kinds":
        planning, chargers, buses, rows = problem.planning, problem.station_chargers, problem.buses, []
        for index, charger in enumerate(chargers):
            for bus_type, bus in enumerate(buses):
                if bus.electric:
                    kw = charger.kw_to(bus)
                    usable = bus.usable_kwh(planning) * (1 - lines.losses.stranded_share)
                    hours = bus.battery_kwh / kw, usable / kw / problem.fleet_factor[bus_type]
                    rows.append((bus_type, index, bus.bus_cost, kw, kw / charger.efficiency, *hours))
        for bus_type, bus in enumerate(buses):
            if not bus.electric:
                rows.append((bus_type, len(chargers), bus.bus_cost, planning.pile_kw, planning.pile_kw, 1, 1))
        types, charged_by, cost, power, drawn, night, depth = np.array(rows, dtype=float).T.copy()
        depth = depth if planning.operational else np.full(len(rows), np.inf)
        whole = types.astype(np.int64), charged_by.astype(np.int64)
        return cls(*whole, cost, power, drawn, night, depth, drawn / planning.pile_kw)

    def __len__(self) -> int:
        return len(self.charger)

    @cached_property
    def pool(self) -> Ints:
        """Each kind's place among those of its charger, and so among the pools of a station."""
        return np.arange(len(self)) - np.searchsorted(self.charger, self.charger)

    @cached_property
    def pools(self) -> int:
        """The most kinds at one station."""
        return int(self.pool.max()) + 1

    def of_pools(self, charger: Ints) -> Ints:
        """The kind in each pool of stations with these chargers, `(stations, pools)`; -1 if there is none."""
        kind = np.searchsorted(self.charger, charger)[:, None] + np.arange(self.pools)
        return np.where(kind < np.searchsorted(self.charger, charger, "right")[:, None], kind, -1)


@dataclass(frozen=True, eq=False)
class Variants:
    """All `(variants,)`, in the order of lines and then of chargers. Every line has at least one."""

    line: Ints
    kind: Ints
    bus_type: Ints
    charger: Ints
    terminal_piles: Ints
    terminal_type: Ints
    setup: Ints
    """The same number wherever bus type and terminal piles are the same."""

    def __len__(self) -> int:
        return len(self.line)

    def rows(self, kept: Ints | Bools) -> "Variants":
        return Variants(*(getattr(self, each.name)[kept] for each in fields(self)))

    @property
    def keys(self) -> list[tuple[int, ...]]:
        """What tells the same variant in another problem with the same lines and types."""
        return list(zip(self.line, self.kind, self.terminal_type, self.terminal_piles, strict=True))

    @cached_property
    def first(self) -> Ints:
        """Of each line."""
        return np.flatnonzero(np.diff(self.line, prepend=-1))

    @property
    def several(self) -> bool:
        """Whether some line has more than one."""
        return len(self.first) < len(self)

    def by_line(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """From `(variants, ...)` to `(lines, ...)`, by `np.minimum`, `np.add` and the like."""
        return operation.reduceat(values, self.first, axis=0) if self.several else values

    def best(self, cost: np.ndarray) -> Ints:
        """Each line's variant of least cost, and the first of equals."""
        return np.lexsort((cost, self.line))[self.first]

    def ranges(self, chargers: int) -> Ints:
        """A line's variants for charger `c` run from entry `c` to entry `c + 1`, `(lines, chargers + 1)`."""
        wanted = chargers * np.arange(len(self.first))[:, None] + np.arange(chargers + 1)
        return np.searchsorted(chargers * self.line + self.charger, wanted)


def variants_of(problem: Problem, lines: Lines, kinds: Kinds) -> tuple[Variants, Levels]:
    """Every variant that the rules allow, with its levels."""
    by_bus, setups = runnable_lines(problem, lines), dict[tuple[int, int, int], int]()
    described, levels, lasting = [], [], lasting_setups(problem, lines)
    # An option's own energy may put the only lasting bus out of range.
    lasting[~np.any([able & lasting[:, bus].any(axis=1) for bus, (_, able) in by_bus.items()], axis=0)] = True
    for kind, (bus_type, charger) in enumerate(zip(kinds.bus_type, kinds.charger, strict=True)):
        if bus_type not in by_bus:
            continue
        service, able = by_bus[bus_type]
        for terminal_type, piles, useful in _terminals(problem, service):
            lasts = lasting[:, bus_type, 1 + terminal_type if piles else 0]
            if len(line := np.flatnonzero(able & useful & lasts)):
                setup = setups.setdefault((bus_type, piles, terminal_type), len(setups))
                columns = line, kind, bus_type, charger, piles, terminal_type, setup
                described.append(np.stack(np.broadcast_arrays(*columns)))
                levels.append(service.charged(kinds.kw[kind], terminal_type, piles).rows(line))
    variants = Variants(*np.concatenate(described, axis=1))
    if len(levels) == 1:
        return variants, levels[0]
    order = np.argsort(variants.line, kind="stable")
    return variants.rows(order), Levels.stacked(levels).rows(order)


def _terminals(problem: Problem, service: BusLevels) -> Iterator[tuple[int, int, Bools | bool]]:
    """Each type and number of terminal piles, with the lines that can use so many."""
    yield 0, 0, True
    for terminal_type in range(len(problem.terminal_chargers)):
        needed = service.most_terminal_piles
        for piles in range(1, needed.max() + 1):
            yield terminal_type, piles, needed >= piles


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
