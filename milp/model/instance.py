"""A problem worked into the arrays that the formulation and the search read.

They are by line. Without `Problem.lines`, each route is a line of its own, with its own buses.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from milp.errors import PlanningError
from milp.model.apportionment import share_charging, share_fleets
from milp.model.day import Day
from milp.model.levels import Levels, in_service, pick
from milp.model.lines import Lines, PoolingLosses
from milp.model.plan import Plan
from milp.model.problem import Problem, Sites
from milp.model.settings import TOLERANCE, Planning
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
        return cls.at(problem.sites, problem.planning)

    @classmethod
    def at(cls, sites: Sites, planning: Planning) -> "SiteTerms":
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
    lines: Lines
    day: Day
    levels: Levels
    sites: SiteTerms
    deadhead: Floats
    """$ for each bus-hour charged, `(lines, sites)`; inf forbids the pair."""
    bus_cost: float

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        validate(problem)
        if problem.bus_types or problem.charger_types or problem.type_cost is not None:
            raise PlanningError("the upper level cannot choose among bus and charger types yet")
        planning, sites = problem.planning, SiteTerms.of(problem)
        each = np.arange(len(problem.route_ids))
        lines = problem.lines or Lines(problem.route_ids, each, each, np.zeros(problem.running.shape))
        usable = lines.reduce(np.logical_and, np.isfinite(problem.km)) & (sites.max_peak >= 0)
        km = np.where(usable, problem.km[lines.first_route], 0)
        deadhead = np.where(usable, planning.deadhead_cost * km, np.inf)
        return cls(problem, lines, Day.of(planning), Levels.of(problem), sites, deadhead, planning.bus_cost)

    @property
    def pooled(self) -> bool:
        """Whether the lines of a station share their buses."""
        return self.problem.lines is not None

    @property
    def losses(self) -> PoolingLosses:
        return self.lines.losses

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
        usable_kwh = planning.usable_kwh * (1 - self.losses.stranded_share)
        return usable_kwh / planning.pile_kw if planning.operational else np.inf

    @property
    def shortage_cost(self) -> float:
        """$ for a bus-hour that finds no pile: far more than a bus or a change of level could save."""
        levels = self.levels
        spread = (levels.most(levels.cost) - levels.least(levels.cost)).max()
        return float(100 * (1 + self.bus_cost + self.day.price.max()) + 10 * spread)

    @property
    def money_unit(self) -> float:
        """The scale of the pooled search: $ for a bus or the smallest station, whichever is dearer."""
        station = np.median(self.station_cost(np.arange(self.deadhead.shape[1]), 1))
        return float(max(self.bus_cost, station, self.day.price.max(), 0.01))

    @property
    def max_investment(self) -> float:
        cap = self.problem.planning.max_investment
        return np.inf if cap is None else cap

    @property
    def min_boardings(self) -> float:
        problem = self.problem
        return problem.min_boardings if problem.options is not None and problem.frequency is None else 0.0

    @property
    def max_bus_hours(self) -> float:
        """The budget, or what the least service allowed needs if that is more; inf if there is none."""
        problem, share = self.problem, self.problem.planning.service_budget
        if share is None or problem.today_bus_hours is None or problem.frequency is not None:
            return np.inf
        return max(share * problem.today_bus_hours, float(self.levels.least(self.levels.bus_hours).sum()))

    def station_cost(self, site: int | Ints, peak: int | Ints) -> Floats:
        """$ a day for a station at which at most `peak` buses charge at once."""
        return self.sites.investment(site, peak) + self.peak_cost * peak

    def site_of(self, plan: Plan) -> Ints:
        """The site of each line."""
        return plan.site[self.lines.first_route]

    def level_of(self, plan: Plan) -> Ints:
        """The allowed levels nearest to the plan's frequencies, `(lines, operating hours)`."""
        return self.levels.nearest(self.frequency_of(plan))

    def frequency_of(self, plan: Plan) -> Ints:
        """The plan's frequencies as `Levels` has them, `(lines, operating hours)`."""
        return self.lines.reduce(np.maximum, plan.frequency[:, self.day.hours])

    def plan(self, site: Ints, fleet: Ints, level: Ints, charging: Ints) -> Plan:
        """The plan for each line's site and levels, with the fewest piles that serve.

        `fleet` and `charging`, which is by slot, have a row for each line or, if buses are pooled, each site.
        """
        problem, lines = self.problem, self.lines
        frequency = self.day.by_clock(pick(self.levels.frequency, level))[lines.of_route] * problem.running
        if problem.frequency is not None:
            frequency = problem.frequency.astype(np.int64)
        if self.pooled:
            trips = lines.reduce(np.add, frequency).sum(axis=1)
            fleet, hourly = self._shares(site, fleet, level, charging, trips)
        else:
            hourly = self.day.unroll(charging, site)
        in_use = np.zeros((len(self.sites.min_piles), HOURS), dtype=np.int64)
        np.add.at(in_use, site, hourly)
        piles = self.sites.existing_piles.copy()
        piles[site] = np.maximum(in_use.max(axis=1), self.sites.min_piles)[site]
        first = lines.first_route[lines.of_route] == np.arange(len(frequency))
        fleet, hourly = fleet[lines.of_route] * first, hourly[lines.of_route] * first[:, None]
        return Plan(piles, site[lines.of_route], fleet, frequency, hourly)

    def _shares(self, site: Ints, fleet: Ints, level: Ints, charging: Ints, trips: Ints) -> tuple[Ints, Ints]:
        """Each line's part of its station's fleet, and of its charging by clock hour."""
        places, station = np.unique(site, return_inverse=True)
        busy, used = in_service(pick(self.levels.busy, level)), pick(self.levels.charge, level)
        own = share_fleets(station, fleet[places], busy.max(axis=1), trips)
        first, night = self.day.hours[0], ((0, 0), (0, HOURS - len(self.day.hours)))
        hourly = np.roll(self.day.unroll(charging[places], np.arange(len(places))), -first, axis=1)
        shares = share_charging(station, hourly, np.pad(used, night), own, np.pad(busy, night))
        return own, np.roll(shares, first, axis=1)
