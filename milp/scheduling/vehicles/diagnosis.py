"""Why no schedule exists, or none was found, and what would cure it."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from ebusdata.arrays import Ints
from milp.errors import InfeasibleError
from milp.scheduling.vehicles.blocks import Blocks
from milp.scheduling.vehicles.charging import ChargeNeeds, ChargeNetwork
from milp.scheduling.vehicles.problem import DAY, EPS, SchedulingProblem


def refuse_impossible(problem: SchedulingProblem) -> None:
    """Raise for a trip or a total that no number of buses could run."""
    trips, stations, electric = problem.trips, problem.stations, problem.electric
    if not electric.any():
        return
    working = problem.most_charging > 0
    if not (working & ~problem.at_terminal).any():
        first = problem.at_terminal.argmin()
        raise InfeasibleError(
            f"Station {stations.ids[first]!r} cannot run one pile of {problem.grid_kw[first]:g} kW, nor can "
            "any other. Raise its max_piles or grid_kw in sites.csv."
        )
    kwh, factor = problem.drives.kwh, problem.energy_factor[problem.bus_type]
    there = np.where(problem.serves, kwh[stations.place][:, trips.origin].T, np.inf)
    back = np.where(problem.serves, kwh[trips.destination][:, stations.place], np.inf)
    if (stranded := electric & np.isinf(there.min(axis=1) + back.min(axis=1))).any():
        raise InfeasibleError(
            f"{trips.names[stranded.argmax()]} has no road to and from a station that it may use"
            f"{_others(stranded.sum())}. Join the roads in link.csv, or build a station on its side and give "
            "it a row in distances.csv."
        )
    # The bus may come and go by way of other lines' trips, so any station in reach counts for these.
    nearest = kwh[stations.place[working]].min(axis=0), kwh[:, stations.place[working]].min(axis=1)
    need = factor * np.where(
        electric, nearest[0][trips.origin] + trips.kwh + nearest[1][trips.destination], 0
    )
    usable = problem.usable_kwh[problem.bus_type]
    if (too_long := need > usable + EPS).any():
        worst = int((need - usable).argmax())
        raise InfeasibleError(
            f"{trips.names[worst]} takes {factor[worst] * trips.kwh[worst]:,.0f} kWh, and {need[worst]:,.0f} "
            f"with the drives from and to the nearest stations, but a battery gives {usable[worst]:,.0f}"
            f"{_others(too_long.sum())}. {_battery_cure(problem, worst, need[worst])}"
        )
    fastest = problem.kwh_per_minute[:, working].max(axis=1)[problem.bus_type]
    piles_needed = math.ceil((factor * trips.kwh / fastest).sum() / DAY - EPS)
    if piles_needed > problem.most_charging.sum():
        raise InfeasibleError(
            f"The trips take {factor @ trips.kwh:,.0f} kWh a day, which is {piles_needed:,} piles round the "
            f"clock, but only {problem.most_charging.sum():,} can run at "
            f"{_named(problem, np.flatnonzero(working))}. {_pile_cure(problem)}"
        )


def battery_failure(problem: SchedulingProblem, blocks: Blocks) -> InfeasibleError:
    """For blocks that lack energy even where piles are unlimited."""
    row, trips, place = blocks.buses["deficit"].argmax(), problem.trips, problem.stations.place
    own, bus_type = blocks.trip[row, : blocks.buses["size"][row]], blocks.buses["bus_type"][row]
    if not problem.buses[bus_type].electric:
        return InfeasibleError(
            f"No schedule was found for {trips.names[own[0]]}: its bus cannot be back within 24 hours. "
            "Shorten the trip, or join the roads in link.csv."
        )
    if blocks.fleet >= (parking := (problem.parking * ~problem.at_terminal).sum()) < len(trips):
        return _parking_failure(parking)
    kwh, usable = problem.drives.kwh, problem.usable_kwh[bus_type]
    alone = kwh[place][:, trips.origin[own]].T + trips.kwh[own, None] + kwh[trips.destination[own]][:, place]
    need = problem.energy_factor[bus_type] * np.where(problem.serves[own], alone, np.inf).min(axis=1)
    worst = own[need.argmax()]
    start = f"No schedule was found for {trips.names[worst]}"
    if np.isinf(need.max()):
        return InfeasibleError(f"{start}: no road leads back to a station that it can start from. Add one.")
    if need.max() > usable:
        return InfeasibleError(
            f"{start}: from a station and back to the same one it takes {need.max():,.0f} kWh, but a battery "
            f"gives {usable:,.0f}. {_battery_cure(problem, worst, need.max())}"
        )
    kw = 60 * problem.kwh_per_minute[bus_type, problem.serves[worst]].max()
    tapering = ", and less near full" if problem.buses[bus_type].id in problem.charging_curves else ""
    return InfeasibleError(
        f"{start}: its bus cannot be back and full within 24 hours at {kw:g} kW{tapering}. Raise "
        f"{_power(problem)}, or shorten the trip."
    )


def pile_failure(
    unlimited: Callable[[], tuple[ChargeNeeds, Ints]], fleet: int, problem: SchedulingProblem, blocks: Blocks
) -> InfeasibleError:
    """For blocks that lack energy only because piles are taken. `unlimited` gives the needs of a `fleet` that
    would do with enough piles, which proves the cure."""
    network = ChargeNetwork(unlimited()[0], np.zeros(DAY))
    extra = bisect_left(range(fleet), True, key=lambda n: not network.solve(problem.most_charging + n).unmet)
    if blocks.fleet >= (parking := (problem.parking * ~problem.at_terminal).sum()) < len(problem.trips):
        return _parking_failure(parking)
    homes = np.bincount(blocks.buses["home"], blocks.buses["deficit"], len(problem.stations))
    short = np.argsort(-homes, kind="stable")[: (homes > 0).sum()]
    each = "station and terminal" if problem.at_terminal.any() else "station"
    return InfeasibleError(
        f"No schedule was found within the limits of {_named(problem, short)}: with "
        f"{problem.most_charging[short].sum():,} piles, the buses still lack {math.ceil(blocks.deficit):,} "
        f"kWh a day, and more buses hardly help. {_pile_cure(problem)} With room for {extra:,} more at each "
        f"{each}, {fleet:,} buses can run the trips."
    )


def _parking_failure(parking: int) -> InfeasibleError:
    return InfeasibleError(
        f"No schedule was found on the {parking:,} buses that the stations can park. Raise max_buses in "
        "sites.csv, or add a station."
    )


def _power(problem: SchedulingProblem) -> str:
    piles = (
        "pile_kw in charger_types.csv" if any(each.id for each in problem.chargers) else "planning.pile_kw"
    )
    limited = problem.charging_curves or any(math.isfinite(bus.max_charge_kw) for bus in problem.buses)
    return piles + (" or the power that a bus takes in bus_types.csv" if limited else "")


def _pile_cure(problem: SchedulingProblem) -> str:
    return f"Raise max_piles or grid_kw there, raise {_power(problem)}, or add a station."


def _battery_cure(problem: SchedulingProblem, trip: int, kwh: float) -> str:
    battery = math.ceil(kwh / (1 - problem.planning.battery_reserve * problem.planning.operational))
    name = problem.buses[problem.bus_type[trip]].id
    where = f"battery_kwh of {name!r} in bus_types.csv" if name else "planning.battery_kwh"
    return (
        f"Raise {where} to {battery:,} or more, lower planning.battery_reserve, build a "
        "station nearer to its ends, or import the city --without its route."
    )


def _others(count: int) -> str:
    return f" (one of {count:,} such trips)" if count > 1 else ""


def _named(problem: SchedulingProblem, stations: np.ndarray, most: int = 3) -> str:
    names = ", ".join(repr(problem.stations.ids[station]) for station in stations[:most])
    more = f" and {len(stations) - most} more" if len(stations) > most else ""
    return f"station{'s' * (len(stations) > 1)} {names}{more}"
