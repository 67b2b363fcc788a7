"""The paper's linearisation (24)-(42), row for row. It is far too weak to plan with.

Tests and benchmarks hold the compact formulation and the search against it, so it shares no code with them.
"""

import numpy as np

from ebusdata.arrays import HOURS, Floats
from milp.errors import PlanningError
from milp.model.plan import Plan
from milp.model.problem import Problem
from milp.model.validation import SITE_TERMS, validate
from milp.solvers.model import Model

M = 1000.0


class Linearisation:
    """A `model` in the paper's symbols. Hours run from the first operating hour."""

    def __init__(self, problem: Problem) -> None:
        validate(problem)
        _refuse_extensions(problem)
        planning = problem.planning
        self.problem, self.model = problem, Model()
        self._clock = (planning.first_hour + np.arange(HOURS)) % HOURS
        self._running = problem.running[:, self._clock]
        self._day = np.arange(HOURS) < len(planning.operating_hours)
        self._add_variables()
        self._add_stations()
        self._add_frequencies()
        self._add_cumulative_charge()
        self._add_daily_charge()

    def _hourly(self, values: Floats) -> Floats:
        return np.where(self._running, values[:, self._clock], 0.0)

    def _add_variables(self) -> None:
        """(22), (23), (29), (35)-(37), with the objective (30)."""
        problem, planning, add = self.problem, self.problem.planning, self.model.add_variables
        routes, sites = pairs = problem.km.shape
        reachable, hourly = np.isfinite(problem.km), (routes, HOURS)
        deadhead = planning.deadhead_cost * np.where(reachable, problem.km, 0)
        price = planning.pile_kw * planning.tariff[self._clock]
        waiting = planning.value_of_waiting * 30 * self._hourly(problem.demand)
        self.x = add(sites, upper=1, cost=planning.station_cost, integer=True, name="x")
        self.y = add(pairs, upper=reachable, integer=True, name="y")
        self.s = add(sites, cost=planning.pile_cost, integer=True, name="s")
        self.z = add(routes, cost=planning.bus_cost, integer=True, name="z")
        self.w = add((*pairs, HOURS), cost=price, integer=True, name="w")
        self.l = add(pairs, cost=deadhead, integer=True, name="l")
        self.f = add(hourly, integer=True, where=self._running, name="f")
        self.d = add(hourly, upper=1, cost=waiting, where=self._running, name="d")
        self.q_day = add(routes, integer=True, name="q_h")

    def _add_stations(self) -> None:
        """(2), (3), (6), (7), (40), (41)."""
        planning, rows, (routes, sites) = self.problem.planning, self.model.add_rows, self.y.shape
        x, y, s, w = self.x, self.y, self.s, self.w
        rows(y.shape, (1, y), (-1, x), upper=0)
        rows(routes, (1, y), lower=1, upper=1)
        rows(sites, (1, s), (-planning.max_piles, x), upper=0)
        rows(sites, (1, s), (-planning.min_piles, x), lower=0)
        rows((sites, HOURS), (1, w.transpose(1, 2, 0)), (-1, s[:, None]), (M, x[:, None]), upper=M)
        rows(w.shape, (1, w), (-1, s[:, None]), (M, y[..., None]), upper=M)

    def _add_frequencies(self) -> None:
        """(9), (12), (31)-(34), (38), (39)."""
        planning, rows, running = self.problem.planning, self.model.add_rows, self._running
        f, d, offered = self.f, self.d[..., None], np.arange(1, planning.max_frequency + 1)
        shape, where = (*f.shape, len(offered)), running[..., None]
        beta = self.model.add_variables(shape, upper=1, integer=True, where=where, name="beta")
        rows(f.shape, (planning.bus_capacity, f), lower=self._hourly(self.problem.demand), where=running)
        rows(f.shape, (1, f), (1, self.w.transpose(0, 2, 1)), (-1, self.z[:, None]), upper=0)
        rows(f.shape, (offered, beta), (-1, f), lower=0, upper=0, where=running)
        rows(f.shape, (1, beta), lower=1, upper=1, where=running)
        rows(shape, (1, d), (-M, beta), lower=1 / offered - M, where=where)
        rows(shape, (1, d), (M, beta), upper=1 / offered + M, where=where)
        rows(f.shape, (planning.max_wait_minutes, f), lower=30, where=running)

    def _add_cumulative_charge(self) -> None:
        """(13)-(18), (42). The day's last hour is left to (19) and (20)."""
        add, rows, shape = self.model.add_variables, self.model.add_rows, self.f.shape
        where, so_far = self._day & (np.arange(HOURS) < HOURS - 1), np.tri(HOURS)
        cec, q = (add(shape, integer=True, where=where, name=name) for name in ("cec", "q"))
        alpha = add(shape, upper=1, integer=True, where=where, name="alpha")
        charge = self._hourly(self.problem.energy_kwh) / self.problem.planning.pile_kw
        used, trips = (-so_far * charge[:, None], self.f[:, None]), (-so_far[None], self.f[:, None])
        rows(shape, (1, cec), used, lower=1 / M - 1, upper=0, where=where)
        rows(shape, (1, q), trips, upper=0, where=where)
        rows(shape, (1, q), (-1, cec), upper=0, where=where)
        rows(shape, (1, q), trips, (M, alpha), lower=0, where=where)
        rows(shape, (1, q), (-1, cec), (-M, alpha), lower=-M, where=where)
        charged = so_far, self.w[:, :, None]
        rows(self.w.shape, charged, (-1, q[:, None]), (M, self.y[..., None]), upper=M, where=where)

    def _add_daily_charge(self) -> None:
        """(19)-(21), (25)-(28)."""
        planning, rows, pairs = self.problem.planning, self.model.add_rows, self.y.shape
        charge = self._hourly(self.problem.energy_kwh) / planning.pile_kw
        sigma, q_day = planning.battery_kwh / planning.pile_kw, self.q_day[:, None]
        rows(len(charge), (1, self.q_day), (-charge, self.f), lower=0, upper=1 - 1 / M)
        rows(len(charge), (1, self.w[..., ~self._day]), (-sigma, self.z), upper=0)
        rows(pairs, (1, self.w), (-1, self.l), lower=0, upper=0)
        rows(pairs, (1, self.l), (-M, self.y), upper=0)
        rows(pairs, (1, self.l), (-1, q_day), upper=0)
        rows(pairs, (1, self.l), (-1, q_day), (-M, self.y), lower=-M)

    def decode(self, values: Floats) -> Plan:
        whole = np.append(np.round(values).astype(np.int64), 0)  # so that index -1 reads as 0
        hourly = whole[self.f], whole[self.w].sum(axis=1)
        frequency, charging = (np.roll(each, self._clock[0], axis=1) for each in hourly)
        return Plan(whole[self.s], whole[self.y].argmax(axis=1), whole[self.z], frequency, charging)


def _refuse_extensions(problem: Problem) -> None:
    planning = problem.planning
    extensions = {
        "the operational rules": planning.operational,
        "a demand charge": planning.demand_charge > 0,
        "a cap on investment": planning.max_investment is not None,
        "frequency options": problem.options is not None,
        "fixed frequencies": problem.frequency is not None,
        "a value of boardings": problem.value_per_boarding != 0,
        "terms by site": any(getattr(problem.sites, name) is not None for name in SITE_TERMS),
    }
    for name, present in extensions.items():
        if present:
            raise PlanningError(f"the paper's linearisation has no place for {name}: use `formulate`")
