"""Each stage of a roll-out in its own year: what the simulator answers, and the run that it makes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import milp
from bilevel.evaluation.bus_types import route_buses
from bilevel.evaluation.scoring import whole_departures
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.job import STAGE, Job
from bilevel.reconciling.scheduler import Scheduler, broken_limits, can_be_scheduled
from bilevel.results.assembly import city_run
from bilevel.results.run import Run
from bilevel.results.tables import plan_digest, plan_of
from bilevel.results.warnings import limit_warnings
from bilevel.solving import stored_simulator, upper_level_of
from bilevel.upper_input import UpperInput
from ebusdata.arrays import Ints
from ebusdata.errors import InputError
from ebusdata.exchange import Response, Service
from milp import NO_SITE, InfeasibleError, Plan, Problem, Solution
from milp.blocks.constraints import Constraints

OF_THE_END = ("max_investment", "max_co2_kg")
"""The caps that hold for the final plan, and for no stage on the way to it."""
FUEL_PRICE = 0.2
"""Where some lines must burn fuel to the end, each km of that counts as this share of the dearest bus."""


class Stages:
    """Stage 0 is today's timetable in the base year. The others run the `planned` frequencies, if given."""

    def __init__(self, job: Job, years: Sequence[float], planned: Ints | None, store: Path | None) -> None:
        self.job, self._years, self._planned = job, years, planned
        self._simulate, self._upper = stored_simulator(job, store), upper_level_of(job)
        self.solver = self._upper.solver
        unset = {f"planning.{name}": None for name in OF_THE_END}
        self._settings = job.settings.changed(unset, {"solve.objective": "total"})
        self._scheduler = Scheduler(job.city, self._settings)
        self._answers: dict[tuple[int, bytes], Response] = {}
        self._runs: dict[tuple[int, str], Run] = {}

    def problem(self, stage: int, bus_type: Ints | None) -> Problem:
        """With the simulator's answer to these buses, or to the standard one."""
        frequency = whole_departures(self._service(stage).frequency)
        return replace(self._input(stage, bus_type).problem(self._settings), frequency=frequency)

    def solve(self, problem: Problem, constraints: Constraints | None = None) -> Plan:
        upper_level = replace(self._upper, constraints=constraints)
        return upper_level.with_effort(self.job.settings.solve.polish).solve(problem, None).plan

    def on_fuel(self, final: Plan) -> Plan:
        """Stage 0. Each line has the cheapest bus that burns fuel, or the one that it keeps to the end."""
        problem = self.problem(0, None)
        fuel = np.array([not bus.electric for bus in problem.buses])
        kept = final.bus_type[:, None] == np.arange(len(fuel))
        allowed = np.where((final.site == NO_SITE)[:, None], kept, fuel)
        bus_type = self.solve(replace(problem, allowed_types=allowed)).bus_type
        return self.solve(self.problem(0, bus_type).with_bus_types(bus_type))

    def run(self, stage: int, plan: Plan) -> Run:
        if (key := (stage, plan_digest(plan))) not in self._runs:
            self._runs[key] = self._run(stage, plan)
        return self._runs[key]

    def _run(self, stage: int, plan: Plan) -> Run:
        job = replace(self.job, settings=self._settings)
        upper, problem = self._input(stage, plan.bus_type), self.problem(stage, plan.bus_type)
        cost, response = milp.cost_of(problem, plan), upper.response
        solution = Solution(plan, cost, response.boardings, cost.total, None, "feasible", self.solver)
        schedule = self._scheduler(problem, plan) if can_be_scheduled(problem) else None
        faults: list[str] = []
        if isinstance(schedule, str):
            faults, schedule = [schedule], None
        elif schedule and stage:
            faults = [*broken_limits(schedule.summary, job.city, job.settings.planning)]
        return city_run(
            job,
            upper,
            problem,
            solution,
            schedule,
            faults,
            method=STAGE,
            status="completed",
            year=self._years[stage],
            todays_timetable=not stage or self._planned is None,
            warnings=[*response.warnings, *limit_warnings(problem, solution)],
        )

    def _service(self, stage: int) -> Service:
        service = replace(self.job.city.today, year=self._years[stage])
        if stage and self._planned is not None:
            service = replace(service, frequency=self._planned.astype(float))
        return service

    def _input(self, stage: int, bus_type: Ints | None) -> UpperInput:
        problem = self._upper.problem
        buses = route_buses(problem, bus_type)
        told = b"" if bus_type is None else bus_type.tobytes()
        if self.job.lower.kind == BUILT_IN:  # of a bus, it reads only the seats
            standard = np.full(len(problem.route_ids), problem.planning.bus_capacity)
            told = (standard if buses is None else buses.bus_capacity).astype(float).tobytes()
        if (stage, told) not in self._answers:
            response = self._simulate([replace(self._service(stage), buses=buses)])[0].response
            if not response.boardings:
                raise InputError(
                    f"Nobody boards in year {self._years[stage]:g}, so there is nothing to plan."
                )
            self._answers[stage, told] = response
        return self.job.upper_input(self._answers[stage, told], self._answers[stage, told])


def final_plan(stages: Stages, last: Problem) -> tuple[Plan, list[str]]:
    """The cheapest with every line electric. If there is none, one with little fuel, and a warning."""
    problem = replace(last, planning=stages.job.settings.planning)
    battery = np.array([bus.electric for bus in problem.buses])
    electric, constraints = np.tile(battery, (len(problem.route_ids), 1)), stages.job.constraints
    try:
        return stages.solve(replace(problem, allowed_types=electric), constraints), []
    except InfeasibleError as error:
        assert problem.trip_km is not None
        assert problem.frequency is not None
        km = (problem.trip_km * problem.frequency).sum(axis=1)
        price = FUEL_PRICE * max(1, *(bus.bus_cost for bus in problem.buses))
        plan = stages.solve(replace(problem, type_cost=price * km[:, None] * ~battery), constraints)
        if (plan.site == NO_SITE).all():
            raise
        return plan, [f"Some lines burn fuel to the end. With all of them electric: {error}"]


def plan_of_run(run: Run, last: Problem) -> Plan:
    """A run without bus types has the standard bus, which a roll-out lists under a name of its own."""
    routes = run.routes
    if "buses_by_type" not in run.summary:
        electric = [bus.id for bus in last.buses if bus.electric]
        if len(electric) > 1:
            raise InputError("The plan was made without bus_types.csv, which the city now has. Solve again.")
        routes = routes.assign(bus_type=electric[0])
    plan = plan_of(replace(last, power=None), run.stations, routes, run.service)  # each stage sizes its own
    if (plan.site == NO_SITE).all():
        raise InputError("The plan has no electric line, so there is nothing to roll out.")
    return plan
