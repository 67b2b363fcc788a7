"""A schedule with a hard day, or with solar and storage.

Solar and storage are sized afresh, like the piles, for the draw of the schedule minute by minute. The
scheduler does not see them, but is led by the plan: hours in which that runs on the sun are cheaper, and a
station may charge as many buses at once as in the plan, even where the grid alone could not feed them.

A hard day and the usual one share one set of blocks. The hard day decides the buses, each bus's trips and the
fewest piles, whatever the tariff. The usual day keeps the trips of each bus, and chooses its visits, its
charging and any further piles at its own prices.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Floats, Ints
from milp import HardDay, InfeasibleError, Planning, Power, Supply
from milp.blocks.supply import Draw, Periods, SupplyTerms, cheapest_supply
from milp.model.from_tables import sites_of
from milp.model.settings import TOLERANCE
from milp.scheduling.schedule import Schedule
from milp.scheduling.vehicles import VehicleSchedule, grid_kw
from milp.scheduling.vehicles.annealing import MoveMix
from milp.scheduling.vehicles.problem import DAY, SchedulingProblem
from milp.scheduling.vehicles.search import BlockSearch, SchedulingParameters, schedule_vehicles

PEAK_FACTORS = (1.0, 1.25, 2.0, 0.0)
"""Of the plan's peak, tried in turn until a schedule can be supplied. None goes below what the grid feeds."""


@dataclass(frozen=True, eq=False)
class PlannedEnergy:
    hard_day: HardDay | None = None
    power: Power | None = None
    flows: pd.DataFrame | None = None
    """The plan's `power` table."""


@dataclass(frozen=True, eq=False)
class EnergyScheduler:
    energy: PlannedEnergy
    sites: pd.DataFrame
    """The rows of `sites.csv` for the problem's first stations. Any others are chargers at terminals."""
    planned: pd.DataFrame
    """By `site_id`, the plan's `solar_kw`, `storage_kwh`, and `peak` of buses charging on either day."""
    tables: Callable[[SchedulingProblem, VehicleSchedule], Schedule]
    seed: int
    parameters: SchedulingParameters

    def schedule(self, problem: SchedulingProblem) -> Schedule:
        if (power := self.energy.power) is None:
            return self._as_tables(problem, *self._solved(problem))
        terms, failure = SupplyTerms.at(sites_of(self.sites), problem.planning, power), None
        for led in self._led_by_the_plan(problem, terms):
            try:
                usual, hard = self._solved(led)
                return self._supplied(problem, terms, usual, hard)
            except InfeasibleError as error:
                failure = failure or error
        assert failure is not None
        raise failure

    def _solved(self, problem: SchedulingProblem) -> tuple[VehicleSchedule, VehicleSchedule | None]:
        if (day := self.energy.hard_day) is None:
            return schedule_vehicles(problem, self.seed, self.parameters), None
        try:
            return schedule_both_days(problem, day, self.seed, self.parameters)
        except InfeasibleError as error:
            aged = day.battery_health < 1 and "battery_kwh" in str(error)
            new = f" That size is the aged battery's: divide it by {day.battery_health:g}." if aged else ""
            raise InfeasibleError(f"On the hard day, with {day}: {error}{new}") from None

    def _as_tables(
        self, problem: SchedulingProblem, usual: VehicleSchedule, hard: VehicleSchedule | None
    ) -> Schedule:
        if hard is None or self.energy.hard_day is None:
            return self.tables(problem, usual)
        problem = with_piles(problem, np.maximum(usual.peaks, hard.peaks))
        return replace(
            self.tables(problem, usual),
            hard_day=self.tables(on_hard_day(problem, self.energy.hard_day), hard),
        )

    def _led_by_the_plan(self, problem: SchedulingProblem, terms: SupplyTerms) -> Iterator[SchedulingProblem]:
        own, count, tried = problem.stations.terms, len(self.sites), set[bytes]()
        planning = problem.planning.at_prices(self._prices(terms), problem.planning.demand_charge)
        most = np.minimum(
            own.max_piles[:count], np.floor(terms.most_draw_kw / problem.grid_kw[:count] + TOLERANCE)
        )
        planned = self.planned["peak"].reindex(self.sites["site_id"]).fillna(0).to_numpy()
        for factor in PEAK_FACTORS:
            peaks = own.max_peak.copy()
            peaks[:count] = np.maximum(peaks[:count], np.minimum(np.ceil(factor * planned), most))
            if peaks.tobytes() not in tried:
                tried.add(peaks.tobytes())
                stations = replace(problem.stations, terms=replace(own, max_peak=peaks))
                yield replace(problem, planning=planning, stations=stations)

    def _prices(self, terms: SupplyTerms) -> Floats:
        """The tariff, with the plan's share of solar in each hour at what a kWh of it costs."""
        planning, flows, kwh_per_kw = terms.planning, self.energy.flows, terms.power.kwh_per_kw.sum()
        tariff = np.reshape(planning.electricity_price or planning.tariff, (HOURS, -1))
        tariff = tariff + planning.co2_cost(planning.co2_g_per_kwh / 1000)[:, None]
        if flows is None or not kwh_per_kw:
            return tariff.ravel()
        kw = flows.groupby("hour")[["solar_used_kw", "piles_kw"]].sum().reindex(range(HOURS), fill_value=0)
        share = (kw["solar_used_kw"] / kw["piles_kw"]).fillna(0).clip(upper=1).to_numpy()[:, None]
        return (tariff - share * np.maximum(tariff - (terms.power.solar_cost or 0) / kwh_per_kw, 0)).ravel()

    def _supplied(
        self,
        problem: SchedulingProblem,
        terms: SupplyTerms,
        usual: VehicleSchedule,
        hard: VehicleSchedule | None,
    ) -> Schedule:
        kw, hard_kw = grid_kw(problem, usual.legs), None
        if hard is not None and self.energy.hard_day is not None:
            hard_kw = grid_kw(on_hard_day(problem, self.energy.hard_day), hard.legs)
        found, tariff = {}, problem.planning.tariff_by_minute
        for at, site_id in enumerate(self.sites["site_id"]):
            draws = _in_periods(kw[at], tariff), None if hard_kw is None else _in_periods(hard_kw[at], tariff)
            found[site_id] = draws[0], self._supply(site_id, terms.of(np.array([at])), *draws)
        return _with_supply(self._as_tables(problem, usual, hard), terms.planning, terms.power, found)

    def _supply(self, site_id: str, terms: SupplyTerms, usual: Draw, hard: Draw | None) -> Supply:
        """Under a cap on investment it spends what the plan does, if that is enough."""
        prices = np.array([terms.power.solar_cost or 0, terms.power.storage_cost or 0])
        spent = float(self.planned.loc[site_id][["solar_kw", "storage_kwh"]].to_numpy(float) @ prices)
        for budget in (*[spent] * (terms.planning.max_investment is not None), np.inf):
            if (supply := cheapest_supply(terms, usual, hard, budget)) is not None:
                return supply
        raise InfeasibleError(
            f"At station {site_id}, a grid of {terms.grid_kw[0]:g} kW with solar and storage cannot give "
            "what the schedule draws. Raise its grid_kw, or its limit on storage."
        )


def planned_stations(service: pd.DataFrame, routes: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """`EnergyScheduler.planned`, from a run's tables."""
    site = service["route_id"].map(routes.set_index("route_id")["site_id"])
    buses = service.filter(["charging", "hard_day_charging"]).groupby([site, service["hour"]]).sum()
    sizes = stations.set_index("site_id").reindex(columns=["solar_kw", "storage_kwh"], fill_value=0.0)
    return sizes.assign(peak=buses.max(axis="columns").groupby(level=0).max())


def _in_periods(kw: Floats, tariff: Floats) -> Draw:
    """From figures for each minute."""
    kw, minute = kw.round(6), np.arange(DAY)
    starts = minute[(minute % 60 == 0) | (kw != np.roll(kw, 1)) | (tariff != np.roll(tariff, 1))]
    return Draw(kw[None, starts], Periods(starts // 60, np.diff(starts, append=DAY) / 60))


def _with_supply(
    schedule: Schedule, planning: Planning, power: Power, found: dict[str, tuple[Draw, Supply]]
) -> Schedule:
    flows = pd.concat(
        [_flows("", *_NO_FLOWS), *(_flows(site, *each) for site, each in found.items())], ignore_index=True
    )
    sizes, stations = ("solar_kw", "storage_kwh"), schedule.stations.copy()
    for name in sizes:
        by_site = {site: getattr(supply, name)[0] for site, (_, supply) in found.items()}
        stations[name] = stations["site_id"].map(by_site).astype(float).fillna(0)
    hour = flows["start_minute"].to_numpy() // 60
    saved_kwh = (flows["piles_kw"] - flows["grid_kw"]) * (flows["end_minute"] - flows["start_minute"]) / 60
    peaks = flows.groupby("site_id")[["piles_kw", "grid_kw"]].max().sum()
    shaved_kw = peaks["piles_kw"] - peaks["grid_kw"]
    summary: dict[str, Any] = schedule.summary | {name: float(stations[name].sum()) for name in sizes}
    summary["peak_kw"] -= float(shaved_kw)
    if planning.grid_co2:
        summary["grid_co2_kg"] -= float(planning.co2_g_per_kwh[hour] @ saved_kwh) / 1000
    cost = {part: value for part, value in summary["cost"].items() if part != "total"}
    cost["electricity"] -= float(planning.tariff_by_minute[flows["start_minute"]] @ saved_kwh)
    cost["demand_charge"] -= float(planning.demand_charge * shaved_kw)
    cost["solar"] = (power.solar_cost or 0.0) * summary["solar_kw"]
    cost["storage"] = (power.storage_cost or 0.0) * summary["storage_kwh"]
    summary["cost"] = cost | {"total": sum(cost.values())}
    return replace(schedule, stations=stations, summary=summary, power=flows)


_NO_FLOWS = (
    Draw(np.zeros((1, 0)), Periods(np.zeros(0, np.int64), np.zeros(0))),
    Supply(*[np.zeros((1, 0))] * 4),
)
"""They give the table its columns where there is no station."""


def _flows(site_id: str, draw: Draw, supply: Supply) -> pd.DataFrame:
    minutes = np.rint(60 * draw.periods.hours).astype(np.int64)
    kw = {
        "piles_kw": draw.kw[0],
        "solar_used_kw": supply.solar_used_kw[0],
        "storage_kw": supply.storage_kw[0],
    }
    kw["grid_kw"] = kw["piles_kw"] - kw["solar_used_kw"] - kw["storage_kw"]
    times = {"start_minute": minutes.cumsum() - minutes, "end_minute": minutes.cumsum()}
    site_ids = pd.array([site_id] * len(minutes), dtype="str")
    return pd.DataFrame(
        {"site_id": site_ids, **times, **{name: each.round(6) + 0.0 for name, each in kw.items()}}
    )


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
    hard = on_hard_day(problem, day)
    tariff = np.full(HOURS, problem.planning.kwh_price.min() / day.energy_factor)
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
