"""What a plan is judged by: net welfare, or one of the three costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

from bilevel.settings import Settings
from ebusdata.exchange import BENEFIT, CAR_CO2, Response
from milp import Cost
from milp.scheduling import Schedule
from surrogate.embedding.subproblem import UnitValues
from surrogate.features.observations import Observation

WELFARE = "welfare"
CAR_KG_PER_JOURNEY = 0.6
"""The CO2 that one more journey by bus saves, until a run has shown it. Ours finds 0.4 to 0.7 in real
cities."""


def added_costs(cost: Mapping[str, float]) -> dict[str, float]:
    """The items of a summary's `cost` that blocks have added."""
    ours = {"total", *(each.name for each in fields(Cost))}
    return {item: amount for item, amount in cost.items() if item not in ours}


def operator_cost(cost: Mapping[str, float], schedule: Schedule | None = None) -> float:
    """By the schedule if there is one, with the hourly model's `cost` of any block."""
    if schedule is None:
        return cost["total"] - cost["waiting"] - cost["overflow"]
    return schedule.summary["cost"]["total"] + sum(added_costs(cost).values())


class PlanTotals(NamedTuple):
    """A day under one plan. Money is in $."""

    cost: float
    """With riders' waiting and the penalty on overflow."""
    operator: float
    boardings: float
    journeys: float
    """Boardings stand in where a simulator does not count them."""
    benefit: float
    fleet_co2_kg: float = 0.0
    """From the buses' exhausts, and from the grid."""
    car_co2_kg: float = 0.0

    @classmethod
    def of(cls, cost: Cost, response: Response) -> Self:
        travel = cls.of_travel(response.boardings, response.indicators)
        return travel._replace(cost=cost.total, operator=cost.operator, fleet_co2_kg=cost.co2_kg)

    @classmethod
    def of_travel(cls, boardings: float, indicators: Mapping[str, float]) -> Self:
        """Without a plan, so its costs are infinite."""
        journeys, cars = indicators.get("bus_trips", boardings), 1000 * indicators.get(CAR_CO2, 0.0)
        return cls(math.inf, math.inf, boardings, journeys, indicators[BENEFIT], car_co2_kg=cars)

    def as_scheduled(self, cost: Mapping[str, float], schedule: Schedule | None) -> Self:
        """With the schedule's cost and CO2, if there is one. `cost` has the hourly model's items."""
        if schedule is None:
            return self
        emitted = schedule.summary.get("co2_kg", 0.0) + schedule.summary.get("grid_co2_kg", 0.0)
        return self._replace(operator=operator_cost(cost, schedule), fleet_co2_kg=emitted)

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
    co2_price: float = 0.0
    today: PlanTotals = NOTHING
    """Today's service, electrified. The evaluator sets it after the first run."""
    car_kg_per_journey: float = 0.0
    """What the cars emit less for one more journey by bus. Only predictions read it."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        loop = settings.solve
        value = loop.value_per_boarding if loop.objective == "net" else 0.0
        floor = (
            loop.min_benefit if settings.planning.operational and loop.min_benefit is not None else -math.inf
        )
        return cls(loop.objective, value, loop.min_boardings, floor, settings.buses.fare, loop.co2_price)

    def taught_by(self, runs: Sequence[PlanTotals]) -> Self:
        """With `car_kg_per_journey` fitted to the runs, of which the first is today's."""
        today = runs[0]
        weight = (0.001 * today.journeys) ** 2 + 1
        saved = weight * CAR_KG_PER_JOURNEY * bool(today.car_co2_kg)
        for run in runs:
            weight += (run.journeys - today.journeys) ** 2
            saved += (run.journeys - today.journeys) * (today.car_co2_kg - run.car_co2_kg)
        return replace(self, car_kg_per_journey=saved / weight)

    def predicted(self, cost: Cost, run: Observation, near: PlanTotals) -> PlanTotals:
        """Of a surrogate's `run`. The cars' CO2 follows its journeys, from those of a true run `near` it."""
        cars = near.car_co2_kg - self.car_kg_per_journey * (run.journeys - near.journeys)
        boardings = float(run.demand.sum())
        return PlanTotals(cost.total, cost.operator, boardings, run.journeys, run.benefit, cost.co2_kg, cars)

    def __call__(self, totals: PlanTotals) -> float:
        """The score. Lower is better."""
        if self.name == WELFARE:
            return 0.0 - self.welfare(totals)["net"]
        cost = totals.cost - self.co2_gain(self.today, totals)
        if self.name == "per-trip":
            return cost / totals.boardings if totals.boardings else math.inf
        return cost - self.value_per_boarding * totals.boardings

    def co2_gain(self, before: PlanTotals, after: PlanTotals) -> float:
        saved = (before.fleet_co2_kg - after.fleet_co2_kg) + (before.car_co2_kg - after.car_co2_kg)
        return self.co2_price / 1000 * saved if self.co2_price else 0.0

    def welfare(self, totals: PlanTotals) -> dict[str, float]:
        """The gains over today, in $ a day."""
        gains = {
            "travellers": totals.benefit - self.today.benefit,
            "fares": self.fare * (totals.journeys - self.today.journeys),
            "operator": self.today.operator - totals.operator,
            "co2": self.co2_gain(self.today, totals),
        }
        return {name: float(gain) for name, gain in (gains | {"net": sum(gains.values())}).items()}

    def prices(self, near: PlanTotals) -> UnitValues:
        """For `per-trip` a boarding is worth the plan's cost per trip, as in Dinkelbach's method."""
        cars = self.co2_price / 1000 * self.car_kg_per_journey
        if self.name == WELFARE:
            return UnitValues(benefit=1.0, journey=self.fare + cars, counts_waiting=False)
        return UnitValues(boarding=self._per_boarding(near) + cars)

    @property
    def reads_travel(self) -> bool:
        """Whether a surrogate must predict travellers' benefit and journeys."""
        prices = self.prices(self.today)
        return bool(prices.benefit or prices.journey) or self.min_benefit > -math.inf

    def _per_boarding(self, near: PlanTotals) -> float:
        return near.cost / max(near.boardings, 1) if self.name == "per-trip" else self.value_per_boarding

    def gain(self, before: PlanTotals, after: PlanTotals) -> float:
        """How much one plan improves on another, in $ a day."""
        if self.name == WELFARE or math.isinf(before.cost):
            return self(before) - self(after)
        riders = self._per_boarding(before) * (after.boardings - before.boardings)
        return before.cost - after.cost + riders + self.co2_gain(before, after)

    def dollars_per_point(self, near: PlanTotals) -> float:
        """The $ a day for which one unit of the score stands."""
        return near.boardings if self.name == "per-trip" else 1.0

    def scale(self, near: PlanTotals) -> float:
        """The $ a day of which tolerances are shares. Under `welfare` that is the operator's cost today."""
        return self.today.operator if self.name == WELFARE else near.cost
