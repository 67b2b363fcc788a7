"""The fewest buses, then the cheapest piles, empty km and electricity: annealing with flows for the charging.

1. A minimum path cover gives the fleet's lower bound, and the first blocks. Where a bus runs few trips,
   those come from column generation instead. Today's own blocks are tried too, if they are fewer.
2. Annealing lowers the energy that the blocks lack. Buses are added, a few at a time, only when that stalls:
   first with piles unlimited, and then within each station's limits.
3. Rounds of annealing shorten the empty drives. A round is kept if it is cheaper with its piles sized anew.
4. The cheapest charging for those blocks is gathered into few sessions.

The schedule is feasible. Its fleet is not proven least unless it equals the bound.
The same problem and seed give the same schedule.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ebusdata.arrays import Floats, Ints, ragged_indices
from milp.errors import ConsistencyError, InfeasibleError
from milp.scheduling.vehicles.annealing import BlockPrices, Cooling, MoveMix, anneal
from milp.scheduling.vehicles.blocks import STAY, Blocks, blocks_of, recharge, trip_arrays, trip_neighbours
from milp.scheduling.vehicles.charging import (
    ChargeFlow,
    ChargeNeeds,
    ChargeNetwork,
    cheapest_charging,
    latest_minutes,
    latest_within_piles,
    needs_around,
)
from milp.scheduling.vehicles.cheap_visits import add_cheap_visits
from milp.scheduling.vehicles.diagnosis import battery_failure, pile_failure, refuse_impossible
from milp.scheduling.vehicles.diving import dived_blocks, suits_diving
from milp.scheduling.vehicles.legs import VehicleSchedule, legs_of, peaks_of
from milp.scheduling.vehicles.path_cover import given_cover, path_cover
from milp.scheduling.vehicles.problem import DAY, NONE, SchedulingProblem
from milp.scheduling.vehicles.sessions import sessions_of

UNLIMITED = np.empty(0, np.int64)


@dataclass(frozen=True)
class SchedulingParameters:
    """Every number is above 0. Temperatures and penalties are in empty km."""

    effort: float = 1.0
    """Multiplies the dives, and the moves of every round."""
    moves_per_trip: int = 250
    fewest_moves: int = 8_000
    most_moves: int = 3_000_000
    """The moves of one round of annealing."""
    first_km: float = 2.0
    last_km: float = 0.1
    """A round's temperatures."""
    deficit_km: float = 2.0
    """The penalty on a kWh that is lacking, while buses are being added."""
    strict_deficit_km: float = 20.0
    """The penalty where the blocks must end feasible."""
    progress: float = 0.7
    """No bus is added while a round leaves less than this share of the deficit. Below 1."""
    patience: int = 2
    """Rounds without such progress before the last buses are added."""
    close_share: float = 0.25
    close_patience: int = 3
    """So many, if the fleet lacks less than that share of one battery."""
    close_heat: float = 2.0
    """Each of those is hotter and stricter by this factor."""
    large_fleet: int = 100
    """Above this, one bus is not worth any such patience."""
    futile_additions: int = 4
    futile_share: float = 0.02
    """After so many additions that each lower the deficit by less, there is taken to be no schedule."""
    futile_factor: float = 8.0
    """Each of them multiplies the penalty, since the last few kWh may take a long empty drive to cure."""
    rounds: int = 6
    """Of improvement at a feasible fleet, beyond the idle ones that are allowed."""
    improving_moves: int = 4_000_000
    """They end after so many moves, or after three rounds if that is later."""
    least_gain: float = 3e-3
    """A round that saves less than this share of the cost is idle."""
    idle_trips: int = 400
    most_idle_rounds: int = 24
    """Idle rounds in a row end the search: `idle_trips` over the trips, from three to this."""
    improving_deficit_km: float = 5.0
    """The penalty in those rounds."""
    cool_km: float = 0.8
    """The first temperature of a round that polishes or repairs."""
    bus_km: float = 1e4
    """What a bus saved is worth in them."""
    session_cost: float = 2.0
    """$ for plugging a bus in once more. It steers the search, and is no part of any cost that is reported.
    It may be 0."""
    idle_visit_km: float = 0.3
    """The price of a visit to a station while buses are being added, which only removes idle ones."""
    line_change_km: float = 0.5
    """The price of moving a bus to another line, once the fleet is settled. It may be 0."""
    least_km_price: float = 0.01
    """$; it keeps empty km dear where the settings make them free."""


@dataclass(frozen=True, eq=False)
class PricedBlocks:
    blocks: Blocks
    stays: Any
    peaks: Ints
    flow: ChargeFlow
    cost: float

    @property
    def rank(self) -> tuple[int, float]:
        return self.blocks.fleet, self.cost


def schedule_vehicles(
    problem: SchedulingProblem, seed: int = 0, parameters: SchedulingParameters | None = None
) -> VehicleSchedule:
    """Raises `InfeasibleError`, with the cause and the cure, if no schedule is found."""
    refuse_impossible(problem)
    search = BlockSearch(problem, seed, parameters or SchedulingParameters())
    terms = problem.trips, problem.drives, problem.planning.layover_minutes
    least = blocks_of(problem, path_cover(*terms))
    lower_bound, dived = least.fleet, None
    if suits_diving(problem, lower_bound):
        dived = dived_blocks(problem, search.arrays, search.visit_km, search.parameters.effort)
    blocks = search.feasible(least if dived is None else dived)
    if (given := given_cover(*terms)) is not None and (given < 0).sum() < blocks.fleet:
        with suppress(InfeasibleError):
            blocks = min(blocks, search.feasible(blocks_of(problem, given)), key=lambda each: each.fleet)
    return search.finished(blocks, min(lower_bound, blocks.fleet))


class BlockSearch:
    def __init__(self, problem: SchedulingProblem, seed: int, parameters: SchedulingParameters) -> None:
        self.problem, self.parameters, self.rng = problem, parameters, np.random.default_rng(seed)
        self.arrays, self.near = trip_arrays(problem), trip_neighbours(problem)
        self.mix = MoveMix()
        self.stays_per_trip = 4 if (problem.top_up != NONE).any() else 3
        moves = parameters.moves_per_trip * len(problem.trips)
        self.moves = round(parameters.effort * np.clip(moves, parameters.fewest_moves, parameters.most_moves))
        planning, km = problem.planning, problem.drives.km
        driven = np.isfinite(km) & (km > 0)
        kwh_per_km = problem.drives.kwh[driven].sum() / km[driven].sum() if driven.any() else 0.0
        tariff = planning.kwh_price_by_minute
        self.km_price = km_price = max(
            planning.deadhead_cost + kwh_per_km * tariff.min(), parameters.least_km_price
        )
        self.line_change_cost = parameters.line_change_km * km_price
        self.visit_km = float(max(parameters.session_cost / km_price, parameters.idle_visit_km))

    def feasible(self, blocks: Blocks) -> Blocks:
        """From blocks that keep time, first with piles unlimited and then within each station's limits."""
        blocks = self.add_buses(blocks, UNLIMITED, battery_failure)
        failure = partial(pile_failure, partial(self.needs, self.settle(blocks, UNLIMITED)), blocks.fleet)
        return self.add_buses(blocks, self.problem.most_charging, failure)

    def finished(self, blocks: Blocks, lower_bound: int) -> VehicleSchedule:
        """Feasible blocks, improved and with their sessions."""
        problem, best = self.problem, self.improve(blocks)
        sessions = sessions_of(problem, best.stays, best.flow, self.parameters.session_cost)
        legs = legs_of(problem, best.blocks, best.stays, sessions)
        return VehicleSchedule(legs, peaks_of(problem, legs), lower_bound, best.blocks)

    def add_buses(
        self, blocks: Blocks, piles: Ints, failure: Callable[[SchedulingProblem, Blocks], InfeasibleError]
    ) -> Blocks:
        """Feasible blocks, on as few more buses as the search can manage."""
        tuned, trips = self.parameters, self.problem.trips
        span = min(trips.end.max() - trips.start.min(), DAY)
        usable = self.arrays.bus_types["usable"]
        rate = self.problem.kwh_per_minute[:, ~self.problem.at_terminal].max(axis=1, initial=0)
        cured_by_type = usable + rate * span / 2
        self.settle(blocks, piles)
        least, stalled, futile, at_last_addition = math.inf, 0, 0, math.inf
        while blocks.deficit:
            close = blocks.deficit < tuned.close_share * usable[self.deficits(blocks).argmax()]
            heat = tuned.close_heat**stalled if close else 1
            penalty = heat * (tuned.strict_deficit_km if close else tuned.deficit_km)
            penalty *= tuned.futile_factor**futile
            prices = BlockPrices(0.0, penalty, tuned.idle_visit_km, 0.0)
            self.anneal(blocks, piles, prices, heat * tuned.first_km, until_feasible=True)
            self.settle(blocks, piles)
            stalled = 0 if blocks.deficit < tuned.progress * least else stalled + 1
            least = min(least, blocks.deficit)
            deficits = self.deficits(blocks)
            hurried = least > cured_by_type[deficits.argmax()] or blocks.fleet > tuned.large_fleet
            patience = 1 if hurried else tuned.close_patience if close else tuned.patience
            if stalled >= patience and blocks.deficit:
                futile = futile + 1 if least > (1 - tuned.futile_share) * at_last_addition else 0
                if futile >= tuned.futile_additions:
                    raise failure(self.problem, blocks)
                added = (least * (deficits / deficits.sum()) / cured_by_type).astype(int)
                added[deficits.argmax()] = max(added[deficits.argmax()], 1)
                unused = blocks.buses["bus_type"][blocks.buses["size"] == 0]
                blocks = blocks.with_spares(np.r_[unused, np.repeat(np.arange(len(added)), added)])
                stalled, at_last_addition = 0, min(least, at_last_addition)
        return blocks

    def deficits(self, blocks: Blocks) -> Floats:
        """By bus type."""
        buses = blocks.buses
        return np.bincount(buses["bus_type"], buses["deficit"], len(self.problem.buses)).astype(float)

    def improve(self, blocks: Blocks) -> PricedBlocks:
        """A hot round, with all the piles allowed, is followed by two cool ones on those paid for."""
        tuned, limits = self.parameters, self.problem.most_charging
        best, idle = self.priced(blocks.with_spares(), limits), 0
        patience = int(np.clip(tuned.idle_trips // len(self.problem.trips), 3, tuned.most_idle_rounds))
        affordable = max(round(tuned.effort * tuned.improving_moves / self.moves), 3)
        for turn in range(min(patience + tuned.rounds, affordable)):
            is_hot = turn % 3 == 0
            piles = limits if is_hot else self.paid_piles(best.peaks)
            found = self.round(best.blocks.with_spares(), piles, tuned.first_km if is_hot else tuned.cool_km)
            idle += 1
            if found is not None and found.rank < best.rank:
                if found.rank < (best.blocks.fleet, best.cost * (1 - tuned.least_gain)):
                    idle = 0
                best = found
            if idle >= patience:
                break
        return self.with_cheap_visits(self.with_fewer_terminals(best))

    def with_cheap_visits(self, best: PricedBlocks) -> PricedBlocks:
        """Annealing makes only the visits that a battery needs. Others may pay if power is cheap by day."""
        blocks = best.blocks.copy()
        if not add_cheap_visits(self.problem, blocks, best.stays, best.flow, self.km_price, self.visit_km):
            return best
        self.settle(blocks, self.problem.most_charging)
        if blocks.deficit:
            return best
        return min(best, self.priced(blocks, self.problem.most_charging), key=lambda each: each.rank)

    def with_fewer_terminals(self, best: PricedBlocks) -> PricedBlocks:
        """Greedily close the terminal chargers that the same blocks can do without, the least used first."""
        problem, blocks = self.problem, best.blocks
        piles = np.where(problem.at_terminal, best.peaks, problem.most_charging)
        minutes = np.bincount(best.stays["station"][best.flow.stay], best.flow.minutes, len(piles))
        for terminal in sorted(np.flatnonzero(problem.at_terminal & (piles > 0)), key=minutes.__getitem__):
            trial, fewer = blocks.copy(), np.where(np.arange(len(piles)) == terminal, 0, piles)
            recharge(self.arrays, trial, fewer, best.stays.copy())
            if not trial.deficit:
                blocks, piles = trial, fewer
        if blocks is best.blocks:
            return best
        return min(best, self.priced(blocks, piles), key=lambda each: each.rank)

    def round(self, blocks: Blocks, piles: Ints, first_km: float) -> PricedBlocks | None:
        """None if the blocks end short of energy."""
        tuned, limits = self.parameters, self.problem.most_charging
        prices = BlockPrices(tuned.bus_km, tuned.improving_deficit_km, self.visit_km, tuned.line_change_km)
        self.settle(blocks, piles)
        self.anneal(blocks, piles, prices, first_km, until_feasible=False)
        for allowed in (piles, limits):
            if blocks.deficit:
                self.settle(blocks, allowed)
                prices = BlockPrices(0.0, tuned.strict_deficit_km, tuned.idle_visit_km, 0.0)
                self.anneal(blocks, allowed, prices, tuned.cool_km, until_feasible=True)
                self.settle(blocks, allowed)
            if not blocks.deficit:
                return self.priced(blocks, allowed)
        return None

    def paid_piles(self, peaks: Ints) -> Ints:
        """The most buses that can charge at once at no more cost than these."""
        problem, stations = self.problem, np.arange(len(peaks))
        built = np.minimum(np.maximum(peaks, problem.stations.terms.min_piles), problem.most_charging)
        return np.where(problem.peak_cost(stations, built) > problem.peak_cost(stations, peaks), peaks, built)

    def anneal(
        self, blocks: Blocks, piles: Ints, prices: BlockPrices, first_km: float, *, until_feasible: bool
    ) -> None:
        buses, trip, visit, held = (np.zeros((2, *array.shape[1:]), array.dtype) for array in blocks[:-1])
        draft = Blocks(buses, trip, visit, held, blocks.load)
        stays = np.zeros((2, self.stays_per_trip * trip.shape[1]), STAY)
        seed = int(self.rng.integers(2**31))
        cooling = Cooling(self.moves, first_km, self.parameters.last_km, until_feasible, seed)
        anneal(self.arrays, self.near, blocks, draft, stays, piles, prices, cooling, self.mix)

    def settle(self, blocks: Blocks, piles: Ints) -> Any:
        """Share the piles out so that the buses lack the least energy. Returns the stays."""
        stays = np.zeros(self.stays_per_trip * len(self.problem.trips), STAY)
        stays = stays[: recharge(self.arrays, blocks, piles, stays)]
        if len(piles) and blocks.deficit and len(stays):
            # Among unequal minutes, the flow that has the most need not have the most energy.
            before = None if self.problem.minutes_are_alike else blocks.copy()
            needs, position = self.needs(stays)
            stay, cell = ChargeNetwork(needs, np.zeros(DAY)).solve(piles).by_minute()
            stay = position[stay]
            order = np.argsort(stay, kind="stable")
            blocks.buses["held"] = np.bincount(stays["bus"][stay], minlength=len(blocks.buses))
            blocks.held[ragged_indices(blocks.buses["held"])] = cell[order]
            blocks.load[:] = np.bincount(cell, minlength=len(blocks.load))
            recharge(self.arrays, blocks, piles, stays)
            if before is not None and before.deficit < blocks.deficit:
                for array, earlier in zip(blocks, before, strict=True):
                    array[:] = earlier
                recharge(self.arrays, blocks, piles, stays)
        return stays

    def needs(self, stays: Any, minutes: Ints | None = None) -> tuple[ChargeNeeds, Ints]:
        """For a flow, with the position in `stays` of each of their stays. Unequal minutes start from these
        `minutes`, or else are charged as late as unlimited piles would allow."""
        if self.problem.minutes_are_alike:
            return ChargeNeeds.of(self.problem, stays), np.arange(len(stays))
        if minutes is None:
            minutes = latest_minutes(self.arrays, stays, stays["close"] - stays["open"])
        return needs_around(self.problem, self.arrays, stays, minutes)

    def amounts(self, blocks: Blocks, stays: Any, piles: Ints) -> Iterator[Ints | None]:
        """The minutes of each stay to try: as late as possible, as early as possible, and half way."""
        if self.problem.minutes_are_alike:
            yield None
            return
        late, early = latest_within_piles(self.arrays, blocks, stays, piles), stays["minutes"].copy()
        yield late
        if (late != early).any():
            yield early
            most = np.where(late > early, (late + early) // 2, early)
            yield latest_minutes(self.arrays, stays, most)

    def charged(self, blocks: Blocks, stays: Any, piles: Ints) -> tuple[Ints, ChargeFlow]:
        """The cheapest peaks and charging of feasible blocks."""
        problem, stations, found = self.problem, np.arange(len(piles)), []
        if not len(stays):
            nothing = np.empty(0, np.int64)
            return 0 * piles, ChargeFlow(nothing, nothing, nothing, nothing, unmet=0, cost=0.0)
        for minutes in self.amounts(blocks, stays, piles):
            needs, position = self.needs(stays, minutes)
            peaks, flow = cheapest_charging(problem, needs, piles)
            if not flow.unmet:
                found.append((peaks, replace(flow, stay=position[flow.stay])))
        if not found:
            raise ConsistencyError("Blocks that the search found feasible cannot be charged")
        return min(found, key=lambda each: problem.peak_cost(stations, each[0]).sum() + each[1].cost)

    def priced(self, blocks: Blocks, piles: Ints) -> PricedBlocks:
        """Feasible blocks with their cheapest piles and charging."""
        problem, stays = self.problem, self.settle(blocks, piles)
        peaks, flow = self.charged(blocks, stays, piles)
        stations = problem.peak_cost(np.arange(len(peaks)), peaks).sum()
        cost = stations + flow.cost + problem.planning.deadhead_cost * blocks.buses["km"].sum()
        within = np.arange(1, blocks.trip.shape[1]) < blocks.buses["size"][:, None]
        cost += self.parameters.session_cost * blocks.visits
        changes = (np.diff(self.arrays.trips["line"][blocks.trip], axis=1) != 0) & within
        cost += self.line_change_cost * changes.sum()
        if problem.bus_types:
            own = blocks.buses[blocks.buses["size"] > 0]
            price = np.array([bus.bus_cost for bus in problem.buses])
            fuel = np.array([bus.km_price(problem.planning) for bus in problem.buses])
            cost += (price - price.min())[own["bus_type"]].sum() + fuel[own["bus_type"]] @ own["km"]
        return PricedBlocks(blocks, stays, peaks, flow, float(cost))
