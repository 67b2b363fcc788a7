"""A problem worked into the arrays that the formulation and the search read."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.day import Day
from milp.model.levels import Levels, pick
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.settings import TOLERANCE
from milp.model.validation import validate


@dataclass(frozen=True, eq=False)
class SiteTerms:
    """Each site's prices and limits with the defaults filled in, all `(sites,)`."""

    station_cost: Floats
    """Zero where the station exists."""
    pile_cost: Floats
    existing_piles: Ints
    min_piles: Ints
    max_piles: Ints
    max_peak: Ints
    """The most buses that piles and grid let charge at once; -1 where no station can be built."""

    @classmethod
    def of(cls, problem: Problem) -> "SiteTerms":
        planning, sites = problem.planning, problem.sites

        def filled(values: Floats | None, default: float) -> Floats:
            values = np.full(len(sites), np.nan) if values is None else values
            return np.where(np.isnan(values), float(default), values)

        existing = filled(sites.existing_piles, 0).astype(np.int64)
        fewest = np.where(existing > 0, existing, planning.min_piles)
        most = np.maximum(filled(sites.max_piles, planning.max_piles), existing)
        peak = np.minimum(most, np.floor(filled(sites.grid_kw, np.inf) / planning.pile_kw + TOLERANCE))
        return cls(
            station_cost=np.where(existing > 0, 0.0, filled(sites.station_cost, planning.station_cost)),
            pile_cost=filled(sites.pile_cost, planning.pile_cost),
            existing_piles=existing,
            min_piles=fewest,
            max_piles=most.astype(np.int64),
            max_peak=np.where(most >= fewest, peak, -1).astype(np.int64),
        )

    def investment(self, site: int | Ints, peak: int | Ints) -> Floats:
        """$ a day for a station with piles for `peak` buses."""
        new_piles = np.maximum(peak, self.min_piles[site]) - self.existing_piles[site]
        return self.station_cost[site] + self.pile_cost[site] * new_piles


@dataclass(frozen=True, eq=False)
class Instance:
    problem: Problem
    day: Day
    levels: Levels
    sites: SiteTerms
    deadhead: Floats
    """$ for each bus-hour charged, `(routes, sites)`; inf forbids the pair."""
    bus_cost: float

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        validate(problem)
        planning, sites = problem.planning, SiteTerms.of(problem)
        usable = np.isfinite(problem.km) & (sites.max_peak >= 0)
        deadhead = np.where(usable, planning.deadhead_cost * np.where(usable, problem.km, 0), np.inf)
        return cls(problem, Day.of(planning), Levels.of(problem), sites, deadhead, planning.bus_cost)

    @property
    def routes(self) -> int:
        return len(self.deadhead)

    @property
    def peak_cost(self) -> float:
        """The demand charge, in $ for each bus that charges at a station's peak."""
        return self.problem.planning.demand_charge * self.problem.planning.pile_kw

    @property
    def night_hours(self) -> float:
        """Bus-hours that each bus may charge at night (sigma)."""
        return self.problem.planning.battery_kwh / self.problem.planning.pile_kw

    @property
    def depth_hours(self) -> float:
        """Bus-hours of charge by which each bus may be down; inf under the paper's rules."""
        planning = self.problem.planning
        return planning.usable_kwh / planning.pile_kw if planning.operational else np.inf

    @property
    def max_investment(self) -> float:
        cap = self.problem.planning.max_investment
        return np.inf if cap is None else cap

    @property
    def min_boardings(self) -> float:
        problem = self.problem
        return problem.min_boardings if problem.options is not None and problem.frequency is None else 0.0

    def station_cost(self, site: int | Ints, peak: int | Ints) -> Floats:
        """$ a day for a station at which at most `peak` buses charge at once."""
        return self.sites.investment(site, peak) + self.peak_cost * peak

    def plan(self, site: Ints, fleet: Ints, level: Ints, charging: Ints) -> Plan:
        """The plan for levels by operating hour and charging by slot, with the fewest piles that serve."""
        hourly = self.day.unroll(charging, site)
        in_use = np.zeros((len(self.sites.min_piles), hourly.shape[1]), dtype=np.int64)
        np.add.at(in_use, site, hourly)
        piles = self.sites.existing_piles.copy()
        piles[site] = np.maximum(in_use.max(axis=1), self.sites.min_piles)[site]
        return Plan(piles, site, fleet, self.day.by_clock(pick(self.levels.frequency, level)), hourly)
