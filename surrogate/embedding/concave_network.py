"""The network of benefit in a MILP: through gurobi-machinelearning on Gurobi, by our own rows on HiGHS.

Our rows need no binary. A corridor moves from the anchor along a unit's pieces, each dearer than the last, so
a solution that maximises benefit fills them in order. In any other, the variable is at most the network's
value.
"""

from functools import partial

import numpy as np

from ebusdata.arrays import HOURS, Floats
from milp import Formulation, Model
from milp.model.day import CLOCK
from milp.search.pooled.service_annealing import ConcaveSum
from surrogate.embedding.relu_network import add_predictor
from surrogate.models.benefit import SIDES, BenefitNetwork


class EmbeddedBenefit:
    """It adds all but the ReLUs, which `define` adds. A unit that cannot turn on is left out."""

    def __init__(
        self, formulation: Formulation, network: BenefitNetwork, at_anchor: float, by_level: Floats
    ) -> None:
        """`by_level` are the frequencies on offer, `(levels, routes, 24)`."""
        model, problem = formulation.model, formulation.instance.problem
        low, high = (
            network.corridors @ each.ravel() for each in (by_level.min(axis=0), by_level.max(axis=0))
        )
        reached = SIDES * (np.column_stack([low, high])[..., None] - network.kinks) > 0
        (units,) = np.nonzero(reached.any(axis=(1, 2)))
        route, self._hour = np.divmod(network.cell[units], HOURS)
        self._reached = reached[units]
        lines = np.array(formulation.labels.lines)[problem.line_of_route[route]]
        self._labels = labels = lines, CLOCK[self._hour]

        departures = network.corridors[units] @ formulation.by_route_hour(formulation.frequency)
        table = formulation.by_route_hour(np.moveaxis(network.table(by_level), 0, -1)).sum(axis=0)
        earlier = np.arange(model.variables)
        self._corridors = model.add_variables(len(units), name="corridor", labels=labels)
        rows = model.add_matrix(departures, earlier, lower=0, upper=0, name="corridor", labels=labels)
        model.add_terms(rows, (-1, self._corridors))
        has_units = np.isin(np.arange(HOURS), self._hour)
        self._losses = model.add_variables(HOURS, where=has_units, name="network_loss", labels=[CLOCK])
        benefit = model.add_variables((), lower=-np.inf, name="benefit")
        terms = (1, benefit), (1, self._losses), (-table, earlier)
        model.add_rows((), *terms, lower=at_anchor, upper=at_anchor, name="benefit")
        self.sum = ConcaveSum(
            int(benefit), at_anchor, table, departures, network.kinks[units], network.heights[units]
        )

    def define(self, model: Model, solver: str) -> None:
        if solver == "gurobi":
            model.gurobi_hooks += map(self._predictor, np.unique(self._hour))
            return
        widths = np.diff(SIDES * self.sum.kinks, append=np.inf)
        labels = (*self._labels[:1], ("below", "above"))
        pieces = model.add_variables(
            widths.shape, upper=widths, where=self._reached, name="network_piece", labels=labels
        )
        low, high = self.sum.kinks[..., 0].T
        terms = (1, self._corridors), (-SIDES[None], pieces)
        model.add_rows(len(pieces), *terms, lower=low, upper=high, name="network_unit", labels=self._labels)
        losses = self._losses
        rows = model.add_rows(
            HOURS, (-1, losses), lower=0, upper=0, where=losses >= 0, name="network_loss", labels=[CLOCK]
        )
        model.add_terms(rows[self._hour], (self.sum.heights.cumsum(axis=2), pieces))

    def _predictor(self, hour: int) -> partial[None]:
        """One hour's units, as a layer of ReLUs and their sum."""
        here = self._hour == hour
        unit, side, _ = relus = np.nonzero(self._reached[here])
        sign = SIDES[side, 0]
        layers = (
            (sign[:, None] * np.eye(here.sum())[unit], -sign * self.sum.kinks[here][relus]),
            (self.sum.heights[here][relus][None], np.zeros(1)),
        )
        return partial(add_predictor, layers, self._corridors[here][None], self._losses[[hour]][None])
