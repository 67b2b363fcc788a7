"""The hard day: a second copy of the rules on buses and charging, without costs.

It shares the service, the assignment and everything that is bought with the usual day.
"""

from dataclasses import replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.blocks.formulation import Formulation, Layer
from milp.model.plan import Plan
from milp.model.totals import totals_of
from milp.solvers.linear import Linear


class HardDayBlock(Layer):
    """`day` is that day's own formulation, and `columns` says where its variables are in the model."""

    def __init__(self, usual: Formulation, day: Formulation) -> None:
        model, self.day, self._first = usual.model, day, usual.model.variables
        shared = list(zip(_for_both_days(usual), _for_both_days(day), strict=True))
        self.columns = np.append(model.include(day.model, "hard_", shared), -1)
        # Each total stands once. Where the limits force a plan over its budget, the hard day's say how far.
        for name in (total.name for total in totals_of(usual.instance)):
            twin = model.rows_named(name if name == "service_budget" else f"hard_{name}")
            model.row_lower[twin], model.row_upper[twin] = -np.inf, np.inf

    @property
    def own_columns(self) -> Ints:
        return self.columns[self.columns >= self._first]

    @property
    def draw_kwh(self) -> Linear:
        """What the piles take, `(sites, slots of that day)`."""
        shape = len(self.day.problem.sites), self.day.instance.day.slots
        return Linear.of(shape, *((kw, self.columns[charging]) for kw, charging in self.day.draw))

    def encode(self, plan: Plan, values: Floats) -> None:
        if plan.hard_day_charging is not None:
            own, columns = self.day.encode(plan.on_hard_day), self.columns[:-1]
            values[columns[columns >= 0]] = own[columns >= 0]

    def decode(self, plan: Plan, values: Floats) -> Plan:
        hard = self.day.decode(np.append(values, 0)[self.columns[:-1]])
        return replace(plan, piles=np.maximum(plan.piles, hard.piles), hard_day_charging=hard.charging)


def _for_both_days(formulation: Formulation) -> list[Ints]:
    return [*formulation.service_columns, *(each for _, each in formulation.bought)]
