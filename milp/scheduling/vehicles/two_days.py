"""One set of blocks for a hard day and a usual one.

The hard day decides the buses, each bus's trips and the fewest piles, whatever the tariff. The usual
day keeps the trips of each bus, and chooses its visits, its charging and any further piles at its own prices.
"""

from dataclasses import replace

import numpy as np

from ebusdata.arrays import HOURS, Ints
from milp.errors import InfeasibleError
from milp.model.problem import HardDay
from milp.scheduling.vehicles.annealing import MoveMix
from milp.scheduling.vehicles.legs import VehicleSchedule
from milp.scheduling.vehicles.problem import SchedulingProblem
from milp.scheduling.vehicles.search import BlockSearch, SchedulingParameters, schedule_vehicles

DAYTIME_PRICE = 0.8
"""As a share of the night's on the hard day: a bus that visits a station anyway fills up, for the margin."""


def on_hard_day(problem: SchedulingProblem, day: HardDay) -> SchedulingProblem:
    factor, health = day.energy_factor, day.battery_health
    return replace(
        problem,
        trips=replace(problem.trips, kwh=factor * problem.trips.kwh),
        drives=replace(problem.drives, kwh=factor * problem.drives.kwh),
        planning=problem.planning.model_copy(update={"battery_kwh": health * problem.planning.battery_kwh}),
        bus_types=tuple(replace(bus, battery_kwh=health * bus.battery_kwh) for bus in problem.bus_types),
    )


def schedule_both_days(
    problem: SchedulingProblem, day: HardDay, seed: int, parameters: SchedulingParameters
) -> tuple[VehicleSchedule, VehicleSchedule]:
    """The usual day's schedule, and the hard day's. A station needs piles for the higher of their peaks."""
    hard, tariff = (
        on_hard_day(problem, day),
        np.full(HOURS, problem.planning.kwh_price.min() / day.energy_factor),
    )
    tariff[hard.planning.operating_hours] *= DAYTIME_PRICE
    harder = schedule_vehicles(replace(hard, planning=hard.planning.at_prices(tariff, 0.0)), seed, parameters)
    search = BlockSearch(with_piles(problem, harder.peaks), seed, parameters)
    search.mix, blocks = MoveMix(single_share=1.0), harder.blocks.copy()
    search.settle(blocks, problem.most_charging)
    if blocks.deficit:  # a fuller battery may take less power
        raise InfeasibleError("Its blocks cannot be charged on the usual day. Allow the stations more piles.")
    return search.finished(blocks, harder.lower_bound), harder


def with_piles(problem: SchedulingProblem, piles: Ints) -> SchedulingProblem:
    """The same problem, with at least these piles at each station."""
    terms = replace(problem.stations.terms, min_piles=np.maximum(problem.stations.terms.min_piles, piles))
    return replace(problem, stations=replace(problem.stations, terms=terms))
