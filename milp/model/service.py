"""The part of the compact MILP that chooses the service, on which the rules for buses are built."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model import costs
from milp.model.instance import Instance
from milp.solvers.model import Model, Term

SHIFT_BAND = 0.5
"""Energy shifts may take a line's use of energy this share beyond what its levels alone can reach."""


class AxisLabels(NamedTuple):
    """What the names of rows and columns call the entries along each axis."""

    lines: tuple[str, ...]
    sites: tuple[str, ...]
    hours: list[str]
    """The operating hours."""
    slots: list[str]

    @classmethod
    def of(cls, instance: Instance) -> "AxisLabels":
        slots = instance.day.labels
        return cls(instance.lines.ids, instance.problem.sites.ids, slots[: len(instance.day.hours)], slots)


class ServiceBlock:
    """`choice` is `(lines, operating hours, levels)`, and the shifts are `(routes, operating hours)`."""

    def __init__(self, model: Model, instance: Instance, reference: Ints | None) -> None:
        self.model, self.instance, self.labels = model, instance, AxisLabels.of(instance)
        self.band = SHIFT_BAND * (reference is not None)
        self._add_levels()
        self._add_shifts(reference)

    def _add_levels(self) -> None:
        """(31), (32): a running hour takes one level, which brings its cost of waiting."""
        levels, model, hourly = self.instance.levels, self.model, (self.labels.lines, self.labels.hours)
        used = levels.allowed & (levels.frequency > 0)
        names = np.array([f"f{each}" for each in range(levels.frequency.max() + 1)])
        labels = (*hourly, names[levels.frequency])
        self.choice = model.add_variables(
            used.shape, upper=1, cost=levels.cost, integer=True, where=used, name="level", labels=labels
        )
        running = used.any(axis=2)
        model.add_rows(
            running.shape, (1, self.choice), lower=1, upper=1, where=running, name="one_level", labels=hourly
        )

    def _add_shifts(self, reference: Ints | None) -> None:
        """Extra boardings wait, and count for their value. Whether they find seats is the caller's to say."""
        problem, hours = self.instance.problem, self.instance.day.hours
        where = problem.running[:, hours] & (reference is not None)
        frequency = np.ones(where.shape, dtype=np.int64) if reference is None else reference[:, hours]
        each = costs.waiting_cost(problem, frequency) - problem.value_per_boarding
        labels = problem.route_ids, self.labels.hours
        free = partial(self.model.add_variables, where.shape, lower=-np.inf, where=where, labels=labels)
        self.demand_shift = free(cost=each, name="demand_shift")
        self.energy_shift = free(name="energy_shift")

    def add_use(self, rows: Ints) -> None:
        """Add the bus-hours of charge that each line uses to its `rows`, `(lines, operating hours)`."""
        instance, problem = self.instance, self.instance.problem
        one = np.ones(problem.running.shape)
        per_kwh = costs.energy_used_kwh(problem, one, one)[:, instance.day.hours] / problem.planning.pile_kw
        self.model.add_terms(rows, (instance.levels.charge, self.choice))
        self.model.add_terms(rows[instance.lines.of_route], (per_kwh, self.energy_shift))

    def daily_charge_range(self) -> tuple[Floats, Floats]:
        """The fewest and the most bus-hours that each line can charge in a day."""
        levels = self.instance.levels
        least, most = levels.least(levels.charge).sum(axis=1), levels.most(levels.charge).sum(axis=1)
        return costs.whole_charge((1 - self.band) * least), costs.whole_charge((1 + self.band) * most)


def add_busy(model: Model, rows: Ints, term: Term) -> None:
    """Add buses in service to `rows`, `(lines, hours)`. The coefficients have a last axis of lags."""
    busy, variables, hours = np.asarray(term[0]), np.asarray(term[1]), rows.shape[1]
    for lag in range(min(busy.shape[-1], hours)):
        model.add_terms(rows[:, lag:], (busy[:, : hours - lag, :, lag], variables[:, : hours - lag]))
