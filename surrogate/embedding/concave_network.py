"""The network of benefit as part of a MILP: through gurobi-machinelearning on Gurobi, by our own rows on HiGHS.

Our rows need no binary. A corridor moves from the anchor along a unit's pieces, each dearer than the last, so a
solution that maximises benefit fills them in order. In any other, the variable is at most the network's value.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp import Formulation, Model
from milp.model.day import CLOCK
from surrogate.embedding.relu_network import add_predictor
from surrogate.models.benefit import SIDES, BenefitNetwork


@dataclass(frozen=True, eq=False)
class EmbeddedBenefit:
    """Only the units with a ReLU that can turn on within the levels on offer."""

    benefit: Ints
    """The variable."""
    corridors: Ints
    losses: Ints
    """Variables: what the ReLUs of each clock hour take off."""
    hour: Ints
    kinks: Floats
    heights: Floats
    reached: Bools
    labels: tuple[np.ndarray, np.ndarray]

    @classmethod
    def declare(
        cls, formulation: Formulation, network: BenefitNetwork, at_anchor: float, by_level: Floats
    ) -> "EmbeddedBenefit":
        """Add all but the ReLUs, which `define` adds. `by_level` are the frequencies on offer."""
        model, problem = formulation.model, formulation.instance.problem
        low, high = (
            network.corridors @ each.ravel() for each in (by_level.min(axis=0), by_level.max(axis=0))
        )
        reached = SIDES * (np.column_stack([low, high])[..., None] - network.kinks) > 0
        (units,) = np.nonzero(reached.any(axis=(1, 2)))
        route, hour = np.divmod(network.cell[units], HOURS)
        labels = np.array(formulation.labels.lines)[problem.line_of_route[route]], CLOCK[hour]

        corridors = model.add_variables(len(units), name="corridor", labels=labels)
        departures = network.corridors[units] @ formulation.by_route_hour(formulation.frequency)
        model.add_terms(
            model.add_matrix(
                departures, np.arange(departures.shape[1]), lower=0, upper=0, name="corridor", labels=labels
            ),
            (-1, corridors),
        )
        losses = model.add_variables(
            HOURS, where=np.isin(np.arange(HOURS), hour), name="network_loss", labels=[CLOCK]
        )
        benefit = model.add_variables((), lower=-np.inf, name="benefit")
        table = formulation.total(-np.moveaxis(network.table(by_level), 0, -1))
        model.add_rows((), (1, benefit), (1, losses), table, lower=at_anchor, upper=at_anchor, name="benefit")
        return cls(
            benefit,
            corridors,
            losses,
            hour,
            network.kinks[units],
            network.heights[units],
            reached[units],
            labels,
        )

    def define(self, model: Model, solver: str) -> None:
        if solver == "gurobi":
            model.gurobi_hooks += map(self._predictor, np.unique(self.hour))
            return
        widths = np.diff(SIDES * self.kinks, append=np.inf)
        labels = (*self.labels[:1], ("below", "above"))
        pieces = model.add_variables(
            widths.shape, upper=widths, where=self.reached, name="network_piece", labels=labels
        )
        first, terms = self.kinks[..., 0], ((1, self.corridors), (-SIDES[None], pieces))
        model.add_rows(
            len(pieces), *terms, lower=first[:, 0], upper=first[:, 1], name="network_unit", labels=self.labels
        )
        rows = model.add_rows(
            HOURS,
            (-1, self.losses),
            lower=0,
            upper=0,
            where=self.losses >= 0,
            name="network_loss",
            labels=[CLOCK],
        )
        model.add_terms(rows[self.hour], (self.heights.cumsum(axis=2), pieces))

    def _predictor(self, hour: int) -> partial[None]:
        """One hour's units, as a layer of ReLUs and their sum."""
        here = self.hour == hour
        unit, side, _ = relus = np.nonzero(self.reached[here])
        sign = SIDES[side, 0]
        layers = (
            (sign[:, None] * np.eye(here.sum())[unit], -sign * self.kinks[here][relus]),
            (self.heights[here][relus][None], np.zeros(1)),
        )
        return partial(add_predictor, layers, self.corridors[here][None], self.losses[[hour]][None])
