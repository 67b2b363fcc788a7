"""What a plan is judged by: net welfare, or one of the three costs."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from bilevel.settings import Settings
from ebusdata.exchange import BENEFIT, Response
from milp import Cost
from surrogate.embedding.subproblem import UnitValues
from surrogate.features.observations import Observation

WELFARE = "welfare"


class PlanTotals(NamedTuple):
    """A day under one plan. Money is in $."""

    cost: float
    """With riders' waiting and the penalty on overflow."""
    operator: float
    boardings: float
    journeys: float
    """Boardings stand in where a simulator does not count them."""
    benefit: float

    @classmethod
    def of(cls, cost: Cost, response: Response) -> Self:
        journeys = response.indicators.get("bus_trips", response.boardings)
        return cls(cost.total, cost.operator, response.boardings, journeys, response.indicators[BENEFIT])

    @classmethod
    def predicted(cls, cost: Cost, run: Observation) -> Self:
        return cls(cost.total, cost.operator, float(run.demand.sum()), run.journeys, run.benefit)

    def dearer(self, dollars: float) -> Self:
        return self._replace(cost=self.cost + dollars, operator=self.operator + dollars)


NOTHING = PlanTotals(0.0, 0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Objective:
    name: str
    """`welfare`, `per-trip` (53), `total` (1), or `net`."""
    value_per_boarding: float = 0.0
    min_boardings: float = 0.0
    min_benefit: float = -math.inf
    fare: float = 0.0
    today: PlanTotals = NOTHING
    """Today's service, electrified. The evaluator sets it after the first run."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        loop = settings.solve
        value = loop.value_per_boarding if loop.objective == "net" else 0.0
        floor = (
            loop.min_benefit if settings.planning.operational and loop.min_benefit is not None else -math.inf
        )
        return cls(loop.objective, value, loop.min_boardings, floor, settings.buses.fare)

    def __call__(self, totals: PlanTotals) -> float:
        """The score. Lower is better."""
        if self.name == WELFARE:
            return 0.0 - self.welfare(totals)["net"]
        if self.name == "per-trip":
            return totals.cost / totals.boardings if totals.boardings else math.inf
        return totals.cost - self.value_per_boarding * totals.boardings

    def welfare(self, totals: PlanTotals) -> dict[str, float]:
        """The gains over today, in $ a day."""
        gains = {
            "travellers": totals.benefit - self.today.benefit,
            "fares": self.fare * (totals.journeys - self.today.journeys),
            "operator": self.today.operator - totals.operator,
            "co2": 0.0,
        }
        return {name: float(gain) for name, gain in (gains | {"net": sum(gains.values())}).items()}

    def prices(self, near: PlanTotals) -> UnitValues:
        """For `per-trip` a boarding is worth the plan's cost per trip, as in Dinkelbach's method."""
        if self.name == WELFARE:
            return UnitValues(benefit=1.0, journey=self.fare, counts_waiting=False)
        per_trip = near.cost / max(near.boardings, 1)
        return UnitValues(boarding=per_trip if self.name == "per-trip" else self.value_per_boarding)

    def gain(self, before: PlanTotals, after: PlanTotals) -> float:
        """How much one plan improves on another, in $ a day."""
        if self.name == WELFARE:
            return self(before) - self(after)
        return before.cost - after.cost + self.prices(before).boarding * (after.boardings - before.boardings)

    def dollars_per_point(self, near: PlanTotals) -> float:
        """The $ a day for which one unit of the score stands."""
        return near.boardings if self.name == "per-trip" else 1.0

    def scale(self, near: PlanTotals) -> float:
        """The $ a day of which tolerances are shares. Under `welfare` that is the operator's cost today."""
        return self.today.operator if self.name == WELFARE else near.cost
