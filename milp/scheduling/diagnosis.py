"""Why no schedule exists, or none was found, and what would cure it."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from ebusdata.arrays import HOURS
from milp.errors import InfeasibleError
from milp.scheduling.blocks import Blocks
from milp.scheduling.charging import ChargeNeeds, ChargeNetwork
from milp.scheduling.problem import DAY, EPS, SchedulingProblem


def refuse_impossible(problem: SchedulingProblem) -> None:
    """Raise for a trip or a total that no number of buses could run."""
    trips, stations, planning = problem.trips, problem.stations, problem.planning
    if not (working := problem.most_charging > 0).any():
        raise InfeasibleError(
            f"Station {stations.ids[0]!r} cannot run one pile of {planning.pile_kw:g} kW, nor can any other. "
            "Raise its max_piles or grid_kw in sites.csv."
        )
    allowed, kwh = stations.serves & working, problem.drives.kwh
    there = np.where(allowed, kwh[stations.place][:, trips.origin].T, np.inf)
    back = np.where(allowed, kwh[trips.destination][:, stations.place], np.inf)
    # The bus may come and go by way of other lines' trips, so any station in reach counts for these.
    nearest = kwh[stations.place[working]].min(axis=0), kwh[:, stations.place[working]].min(axis=1)
    need = nearest[0][trips.origin] + trips.kwh + nearest[1][trips.destination]
    if (stranded := np.isinf(there.min(axis=1) + back.min(axis=1))).any():
        raise InfeasibleError(
            f"{trips.names[stranded.argmax()]} has no road to and from a station that it may use"
            f"{_others(stranded.sum())}. Join the roads in link.csv, or build a station on its side and give "
            "it a row in distances.csv."
        )
    if (too_long := need > planning.usable_kwh + EPS).any():
        worst = need.argmax()
        raise InfeasibleError(
            f"{trips.names[worst]} takes {trips.kwh[worst]:,.0f} kWh, and {need[worst]:,.0f} with the drives "
            f"from and to the nearest stations, but a battery gives {planning.usable_kwh:,.0f}"
            f"{_others(too_long.sum())}. {_battery_cure(problem, need[worst])}"
        )
    piles_needed = math.ceil(trips.kwh.sum() / problem.kwh_per_minute / DAY - EPS)
    if piles_needed > problem.most_charging.sum():
        raise InfeasibleError(
            f"The trips take {trips.kwh.sum():,.0f} kWh a day, which is {piles_needed:,} piles round the "
            f"clock, but only {problem.most_charging.sum():,} can run at "
            f"{_named(problem, np.flatnonzero(working))}. {_PILE_CURE}"
        )


def battery_failure(problem: SchedulingProblem, blocks: Blocks) -> InfeasibleError:
    """For blocks that lack energy even where piles are unlimited."""
    row, trips, place = blocks.buses["deficit"].argmax(), problem.trips, problem.stations.place
    own = blocks.trip[row, : blocks.buses["size"][row]]
    kwh = problem.drives.kwh
    alone = kwh[place][:, trips.origin[own]].T + trips.kwh[own, None] + kwh[trips.destination[own]][:, place]
    need = np.where(problem.stations.serves[own], alone, np.inf).min(axis=1)
    start = f"No schedule was found for {trips.names[own[need.argmax()]]}"
    if np.isinf(need.max()):
        return InfeasibleError(f"{start}: no road leads back to a station that it can start from. Add one.")
    if need.max() > problem.planning.usable_kwh:
        return InfeasibleError(
            f"{start}: from a station and back to the same one it takes {need.max():,.0f} kWh, but a battery "
            f"gives {problem.planning.usable_kwh:,.0f}. {_battery_cure(problem, need.max())}"
        )
    return InfeasibleError(
        f"{start}: its bus cannot be back and full within 24 hours at {problem.planning.pile_kw:g} kW. Raise "
        "planning.pile_kw, or shorten the trip."
    )


def pile_failure(unlimited: Any, problem: SchedulingProblem, blocks: Blocks) -> InfeasibleError:
    """For blocks that lack energy only because piles are taken. `unlimited` holds the stays of blocks that
    would do with enough piles, which proves the cure."""
    network, buses = ChargeNetwork(ChargeNeeds.of(problem, unlimited), np.zeros(HOURS)), unlimited["bus"]
    fleet = len(np.unique(buses))
    extra = bisect_left(range(fleet), True, key=lambda n: not network.solve(problem.most_charging + n).unmet)
    homes = np.bincount(blocks.buses["home"], blocks.buses["deficit"], len(problem.stations))
    short = np.argsort(-homes, kind="stable")[: (homes > 0).sum()]
    return InfeasibleError(
        f"No schedule was found within the limits of {_named(problem, short)}: with "
        f"{problem.most_charging[short].sum():,} piles, the buses still lack {math.ceil(blocks.deficit):,} "
        f"kWh a day, and more buses hardly help. {_PILE_CURE} With room for {extra:,} more at each station, "
        f"{fleet:,} buses can run the trips."
    )


_PILE_CURE = "Raise max_piles or grid_kw there, raise planning.pile_kw, or add a station."


def _battery_cure(problem: SchedulingProblem, kwh: float) -> str:
    battery = math.ceil(kwh / (1 - problem.planning.battery_reserve * problem.planning.operational))
    return (
        f"Raise planning.battery_kwh to {battery:,} or more, lower planning.battery_reserve, build a "
        "station nearer to its ends, or import the city --without its route."
    )


def _others(count: int) -> str:
    return f" (one of {count:,} such trips)" if count > 1 else ""


def _named(problem: SchedulingProblem, stations: np.ndarray, most: int = 3) -> str:
    names = ", ".join(repr(problem.stations.ids[station]) for station in stations[:most])
    more = f" and {len(stations) - most} more" if len(stations) > most else ""
    return f"station{'s' * (len(stations) > 1)} {names}{more}"
