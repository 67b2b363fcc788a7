import numpy as np
import pytest

from milp import Planning, Problem, Sites
from surrogate.features.observations import Observation, RouteRelations


class Town:
    """Routes in a ring, whose demand is known in closed form. Each competes with the next."""

    def __init__(self, routes, hours, seed=0):
        random = np.random.default_rng(seed)
        self.running = np.zeros((routes, 24), dtype=bool)
        self.running[:, 6 : 6 + hours] = True
        self.size = random.uniform(100, 250, self.running.shape) * self.running
        self.elasticity = random.uniform(0.3, 0.9, (routes, 1))
        ring = np.roll(np.eye(routes), 1, axis=1)
        self.relations = RouteRelations(np.eye(routes) + 0.5 * ring, 0 * ring, 0 * ring)
        self.km = random.uniform(0.5, 5, (routes, 2))
        self.planning = Planning(first_hour=6, last_hour=5 + hours, max_frequency=8, min_piles=1, bus_cost=15)
        self._random = random

    def run(self, frequency):
        level = np.where(self.running, frequency, 5) / 5
        demand = self.size * level**self.elasticity * np.roll(level, -1, axis=0) ** -0.2
        energy = 20 * level**0.03 * self.running
        measures = np.stack([demand, energy, 0.5 * demand, 40.0 * self.running], axis=-1)
        return Observation(frequency * self.running.astype(float), measures)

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
