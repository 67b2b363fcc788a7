from dataclasses import replace

import numpy as np
import pytest

from ebusdata.exchange import Sketched
from milp import Lines, Planning, Problem, Sites
from surrogate.features.observations import Observation, RouteRelations
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train, with_benefit
from surrogate.training.teachers import BenefitTeacher


class Town:
    """Routes in a ring, whose demand is known in closed form. Each competes with the next.

    Its riders wait for their own bus or, half as gladly, the next route's, which gives their benefit.
    """

    def __init__(self, routes, hours, seed=0):
        random = np.random.default_rng(seed)
        self.running = np.zeros((routes, 24), dtype=bool)
        self.running[:, 6 : 6 + hours] = True
        self.size = random.uniform(100, 250, self.running.shape) * self.running
        self.elasticity = random.uniform(0.3, 0.9, (routes, 1))
        ring = np.roll(np.eye(routes), 1, axis=1)
        self.relations = RouteRelations(np.eye(routes) + 0.5 * ring, 0 * ring, 0 * ring, np.arange(routes))
        self.km = random.uniform(0.5, 5, (routes, 2))
        self.planning = Planning(first_hour=6, last_hour=5 + hours, max_frequency=8, min_piles=1, bus_cost=15)
        self._random = random

    def run(self, frequency):
        level = np.where(self.running, frequency, 5) / 5
        demand = self.size * level**self.elasticity * np.roll(level, -1, axis=0) ** -0.2
        energy = 20 * level**0.03 * self.running
        measures = np.stack([demand, energy, 0.5 * demand, 40.0 * self.running], axis=-1)
        frequency = frequency * self.running.astype(float)
        return Observation(frequency, measures, benefit=self.benefit(frequency), journeys=demand.sum())

    def benefit(self, frequency):
        return -5 * (self.size / self._corridor(frequency)).sum()

    def slopes(self, frequency):
        own = 5 * self.size / self._corridor(frequency) ** 2
        return own + 0.5 * np.roll(own, 1, axis=0)

    def _corridor(self, frequency):
        return np.where(self.running, frequency + 0.5 * np.roll(frequency, -1, axis=0), 1)

    def sketch(self, frequency):
        demand = self.run(frequency).demand
        return Sketched(demand, demand, self.benefit(frequency), None, 0 * demand, self.slopes(frequency))

    def surrogate(self, model=None, **settings):
        """With both heads, around five buses an hour."""
        settings, anchor = SurrogateSettings(**settings), self.run(5)
        measures = train(self.random_runs(6), anchor, self.relations, settings, 0, model)
        services = self._random.integers(3, 9, (8, *self.running.shape)) * self.running
        return with_benefit(measures, BenefitTeacher(self.sketch, anchor), services, self.relations, settings)

    def random_runs(self, count):
        return [self.run(self._random.integers(4, 7, self.running.shape)) for _ in range(count)]

    def problem(self, run, value_per_boarding=0.0):
        route_ids = tuple(f"R{k}" for k in range(len(self.km)))
        return Problem(
            route_ids,
            Sites(("A", "B")),
            self.km,
            self.running,
            *np.moveaxis(run.measures, -1, 0),
            planning=self.planning,
            value_per_boarding=value_per_boarding,
        )

    def in_lines(self, problem, **planning):
        """Under the operational rules, with the first and the third of three routes as one line."""
        lines = Lines(("A", "B"), np.array([0, 1, 0]), np.array([0, 1]), np.full((3, 24), 0.1))
        planning = self.planning.model_copy(update={"rules": "operational", **planning})
        return replace(problem, planning=planning, lines=lines)


@pytest.fixture(scope="session")
def town():
    return Town


@pytest.fixture(params=["highs", "gurobi"])
def solver(request):
    from milp import SolverError, resolve_solver

    try:
        return resolve_solver(request.param)
    except SolverError as error:
        pytest.skip(str(error))
