"""The upper level in a trust region around a surrogate's anchor, with the surrogate in place of demand."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.exchange import MEASURES
from milp import FrequencyOptions, Problem
from milp.model.costs import counted_load
from milp.model.standards import change_limits
from surrogate.models.surrogate import Surrogate


@dataclass(frozen=True)
class UnitValues:
    """An objective near some plan: the operator's cost, less these $ for each unit of the totals."""

    benefit: float = 0.0
    journey: float = 0.0
    boarding: float = 0.0
    counts_waiting: bool = True


def region(problem: Problem, centre: np.ndarray, radius: float) -> tuple[Ints, Ints]:
    """The least and most frequencies within the limits, and within the share `radius` or one departure."""
    low, high = (
        np.clip(each, *problem.frequency_limits)
        for each in change_limits(problem.across_lines(np.maximum, problem.nearest(centre)), 1 + radius)
    )
    return low.astype(np.int64), high.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Subproblem:
    problem: Problem
    """Its seats and its budget are what is left once the margins are kept back."""
    surrogate: Surrogate
    radius: float
    prices: UnitValues
    min_boardings: float = 0.0
    min_benefit: float = -np.inf

    @cached_property
    def levels(self) -> Ints:
        """The frequencies on offer, `(routes, 24, levels)`, with 0 in unused slots."""
        low, high = region(self.problem, self.surrogate.anchor.frequency, self.radius)
        return self.problem.levels_between(low, high)

    @cached_property
    def by_level(self) -> Floats:
        """The same as `(levels, routes, 24)`, with the anchor's frequencies in the unused slots."""
        levels = np.moveaxis(self.levels, -1, 0)
        return np.where(levels > 0, levels, self.surrogate.anchor.frequency)

    @cached_property
    def options(self) -> FrequencyOptions:
        """Each level with the measures that it would have if no other route-hour moved."""
        own = np.moveaxis(self.surrogate.measures(self.surrogate.own_response(self.by_level)), 0, 2)
        measures = dict(zip(MEASURES, np.moveaxis(own, -1, 0), strict=True))
        return FrequencyOptions(frequency=self.levels, side_cost=np.zeros(self.levels.shape), **measures)

    @cached_property
    def load(self) -> Floats:
        """The passengers of each level who count against capacity."""
        return counted_load(self.problem.planning, self.options.demand, self.options.peak_load)

    @property
    def alone(self) -> Problem:
        """The upper level's part. Its buses hold everyone, since room depends on the other routes here."""
        problem = replace(self.problem, options=self.options, value_per_boarding=self.per_boarding)
        if not self.prices.counts_waiting:
            problem = replace(problem, planning=problem.planning.model_copy(update={"value_of_waiting": 0.0}))
        return problem.with_seats(lambda seats: 2 * self.options.demand.max() + 1)

    @property
    def per_boarding(self) -> float:
        """What a boarding is worth, with the fare that it brings."""
        network = self.surrogate.benefit
        journeys = network.journeys_per_boarding if network else 0.0
        return self.prices.boarding + self.prices.journey * journeys
