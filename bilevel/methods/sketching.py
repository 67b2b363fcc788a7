"""The sketch model of a job's city, which the city's tables supply whoever's the simulator is.

It also says how riders answer the size of a bus. A surrogate knows frequencies alone, so it stands for one
choice of bus types. Runs that were made with other seats are moved to those by the sketch's ratio between the
two, which leaves a run with the same seats exact.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from bilevel.evaluation.simulators import BUILT_IN, lower_level
from bilevel.job import Job
from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import Sketched
from milp import Problem
from milp.model.costs import waiting_cost
from surrogate.embedding.subproblem import UnitValues
from surrogate.features.observations import DEMAND, NEGLIGIBLE, PEAK_LOAD, Observation
from surrogate.training.metamodel import Metamodel

REMEMBERED = 256
"""Services whose result is kept. Each training asks again for those of all true runs."""


class SeatedSketch(Protocol):
    def __call__(self, frequency: Floats, seats: Floats | None = None, /) -> Sketched:
        """A `Sketch` that may be given the capacity of each route's bus, in place of the standard one."""


def sketch_of(job: Job, slopes: bool = False) -> SeatedSketch | None:
    """None if it is not wanted, or if our model cannot be fitted to a city made for another simulator."""
    if not job.settings.surrogate.sketch_samples:
        return None
    from luti.simulator import LutiSimulator  # numba takes a while to import

    try:
        ours = (job.lower if job.lower.kind == BUILT_IN else lower_level(job.city, job.settings)).simulator
        assert isinstance(ours, LutiSimulator)
        model = ours.sketch()
    except (InputError, SimulatorError):
        if job.lower.kind == BUILT_IN:
            raise
        return None

    @lru_cache(REMEMBERED)
    def remembered(frequency: bytes, seats: bytes) -> Sketched:
        return model(
            np.frombuffer(frequency).reshape(-1, HOURS), np.frombuffer(seats) if seats else None, slopes
        )

    def sketch(frequency: Floats, seats: Floats | None = None) -> Sketched:
        return remembered(
            frequency.astype(float).tobytes(), b"" if seats is None else seats.astype(float).tobytes()
        )

    return sketch


class SeatResponse:
    def __init__(self, sketch: SeatedSketch | None, certain: bool) -> None:
        """Unless it is `certain` that the simulator answers seats, its runs must show that."""
        self._sketch, self._certain, self._answers = sketch, certain, certain

    def sketch(self, frequency: Floats, seats: Floats | None) -> Sketched:
        assert self._sketch is not None
        return self._sketch(frequency, seats if self._answers else None)

    def moved(self, run: Observation, had: Floats | None, seats: Floats | None) -> Observation:
        """The run that `had` other seats, as it would have been with these."""
        if self._sketch is None or not self._answers or same_seats(had, seats):
            return run
        before, after = self._sketch(run.frequency, had), self._sketch(run.frequency, seats)
        measures = run.measures.copy()
        measures[..., DEMAND] *= (after.demand + NEGLIGIBLE) / (before.demand + NEGLIGIBLE)
        measures[..., PEAK_LOAD] *= (after.peak_load + NEGLIGIBLE) / (before.peak_load + NEGLIGIBLE)
        measures[..., PEAK_LOAD] = np.minimum(measures[..., PEAK_LOAD], measures[..., DEMAND])
        journeys = run.journeys * (after.journeys or 1) / (before.journeys or 1)
        return replace(
            run, measures=measures, benefit=run.benefit + after.benefit - before.benefit, journeys=journeys
        )

    def losses(self, run: Observation, had: Floats | None, problem: Problem, prices: UnitValues) -> Floats:
        """$ by route and type, for what riders would lose with its seats against the largest bus's.

        All routes change together in the sketch, so that riders who only switch routes count for nothing.
        """
        worth = prices.boarding - waiting_cost(problem, run.frequency) * prices.counts_waiting
        capacities, size = np.unique([bus.bus_capacity for bus in problem.buses], return_inverse=True)
        routes = len(run.frequency)
        smallest, *larger = (self.moved(run, had, np.full(routes, each)) for each in capacities)
        value = np.zeros((routes, len(capacities)))
        for index, other in enumerate(larger, 1):
            riders = other.demand - smallest.demand
            dollars = prices.benefit * (other.benefit - smallest.benefit)
            dollars += prices.journey * (other.journeys - smallest.journeys)
            value[:, index] = ((worth + dollars / max(riders.sum(), NEGLIGIBLE)) * riders).sum(axis=1)
        return value[:, -1:] - value[:, size]

    def judge(self, runs: Sequence[tuple[Observation, Floats | None]]) -> None:
        """Take it that a user's simulator answers seats if its runs, with theirs, are better explained so."""
        if self._certain or self._sketch is None or all(seats is None for _, seats in runs):
            return
        misfit = []
        for self._answers in (False, True):
            standard = [self.moved(run, seats, None) for run, seats in runs]
            misfit.append(Metamodel.fitted(lambda f: self.sketch(f, None), standard, standard[0]).misfit)
        self._answers = misfit[1] < misfit[0]


def seats_of(problem: Problem, bus_type: Ints | None) -> Floats | None:
    """By route, or None where all are the standard bus's."""
    seats = None if bus_type is None else problem.seats(bus_type)[:, 0]
    return None if seats is None or (seats == problem.planning.bus_capacity).all() else seats


def same_seats(one: Floats | None, other: Floats | None) -> bool:
    return one is other if one is None or other is None else bool((one == other).all())
