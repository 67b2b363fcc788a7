"""The best schedule of one service: plan, schedule, correct the model and plan again, until the two agree.

It takes an evaluation and the upper level that scored it. The service and its riders are held, and stations,
types and fleets may change. Each plan that comes up is scheduled, and the cheapest schedule that keeps every
limit is the answer. Since no correction makes the model exact, each type in use is also tried withdrawn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.scoring import judged, score
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.objective import PlanTotals
from bilevel.reconciling.fitting import fitted
from bilevel.reconciling.scheduler import Scheduler, broken_limits
from milp import Plan, PlanningError, Problem, Solution
from milp.model.lines import Corrections
from milp.scheduling import Schedule


@dataclass(frozen=True)
class LoopParams:
    agreement: float = 0.03
    """The share of the operator's cost within which model and schedule agree; above 0."""
    rounds: int = 4
    """The most plans that are scheduled for one offer of types; 1 or more."""
    least_saving: float = 0.005
    """The share of that cost which the corrected model must promise, for another plan to be scheduled."""
    margin: float = 0.015
    """After each schedule that broke a limit, planning keeps this much more of every limit back; 0 to 1."""
    offers: int = 8
    """The most offers of types that are tried; 1 or more."""


PARAMS = LoopParams()
TERMINALS = None
"""Stands for all the chargers at terminals, among the ids of the bus types that are withdrawn."""


@dataclass(frozen=True, eq=False)
class Scheduled:
    """An evaluation with its schedule, if it has one, and the upper level by which it is scored."""

    evaluation: Evaluation
    upper_level: UpperLevel
    schedule: Schedule | None = None
    faults: tuple[str, ...] = ()
    """Why there is no schedule, or the limits that it breaks."""
    fit: Corrections | None = None
    """Those that were fitted to this schedule, if any have been."""

    @property
    def problem(self) -> Problem:
        return self.upper_level.problem.with_measures(self.evaluation.measures)

    @property
    def solution(self) -> Solution:
        assert self.evaluation.score.solution is not None
        return self.evaluation.score.solution

    @property
    def plan(self) -> Plan:
        return self.solution.plan

    @property
    def totals(self) -> PlanTotals:
        return self.evaluation.totals.as_scheduled(self.solution.cost.items, self.schedule)

    @property
    def operator(self) -> float:
        return self.totals.operator

    @property
    def agrees(self) -> bool:
        return abs(self.evaluation.totals.operator - self.operator) <= PARAMS.agreement * self.operator

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Riders without a seat count too, since bus types differ in that."""
        unpaid = self.solution.cost.overflow
        unpaid += self.upper_level.problem.planning.co2_cost(self.totals.fleet_co2_kg)
        return self.schedule is None, bool(self.faults), self.operator + unpaid

    def scored(self, upper_level: UpperLevel, plan: Plan) -> "Scheduled":
        """The same schedule, beside this plan under this upper level."""
        return replace(
            self, evaluation=_with_plan(self.evaluation, upper_level, plan), upper_level=upper_level
        )


class Reconciler:
    """`rounds` holds what the model foresaw and what the schedule found, for each plan scheduled."""

    def __init__(self, scheduler: Scheduler, keeps_totals: bool = True) -> None:
        self.scheduler, self._keeps_totals = scheduler, keeps_totals
        self.rounds: list[dict[str, float]] = []
        self.corrections = Corrections()
        """The latest that were fitted, with the factors of every bus type that was tried."""

    def cheapest(self, upper_level: UpperLevel, evaluation: Evaluation) -> Scheduled:
        """Among the offers that withdraw types in use, as far as the model gives them a chance."""
        found = [self.reconciled(upper_level, evaluation)]
        waiting, tried = [(frozenset[str | None](), found[0])], set[frozenset[str | None]]()
        while waiting and len(tried) < PARAMS.offers:
            before, parent = waiting.pop(0)
            for withdrawn in (before | {each} for each in _types_in_use(parent)):
                if withdrawn in tried:
                    continue
                tried.add(withdrawn)
                fewer = _without(upper_level, withdrawn)
                start = self._planned(fewer, evaluation, None)
                if start is None or self._is_hopeless(start, best_of(*found)):
                    continue
                own = self.reconciled(fewer, start)
                waiting.append((withdrawn, own))
                own = own.scored(upper_level.corrected(own.problem.corrections), own.plan)
                if len(own.evaluation.violations) <= len(evaluation.violations):
                    found.append(own)
        return best_of(*found)

    def reconciled(self, upper_level: UpperLevel, evaluation: Evaluation) -> Scheduled:
        """With the types that are on offer."""
        found = list[Scheduled]()
        for turn in range(1, PARAMS.rounds + 1):
            found.append(latest := self._scheduled(Scheduled(evaluation, upper_level), quickly=True))
            is_corrected = upper_level.problem.corrections != Corrections()
            if latest.schedule is None or (is_corrected and latest.agrees and not latest.faults):
                break
            corrected = self.corrected(latest)
            upper_level = upper_level.corrected(corrected.problem.corrections)
            found[-1] = replace(latest, fit=corrected.fit) if latest.faults else corrected
            margins = (turn * PARAMS.margin, 0.0) if latest.faults else (0.0,)
            plans = (
                self._planned(upper_level.within(margin), evaluation, corrected.plan) for margin in margins
            )
            if (again := next(filter(None, plans), None)) is None or again.plan is None:
                break
            evaluation = _with_plan(evaluation, upper_level, again.plan)
            before, after = corrected.evaluation.totals, evaluation.totals
            saving = before.cost - after.cost + evaluation.score.judged_by.co2_gain(before, after)
            if not latest.faults and saving < PARAMS.least_saving * latest.operator:
                break
        return best_of(*found)

    def or_at_stations_of(self, found: Scheduled, other: Plan) -> Scheduled:
        """The better of this, and of its service at the other plan's stations. The model can misjudge
        them."""
        if ((found.plan.piles > 0) == (other.piles > 0)).all():
            return found
        moved = replace(found.plan, site=other.site, piles=other.piles, charger_type=other.charger_type)
        if (plan := found.upper_level.refitted(found.problem, moved)) is None:
            return found
        there = self._scheduled(found.scored(found.upper_level, plan), quickly=True)
        return best_of(found, there)

    def thorough(self, found: Scheduled) -> Scheduled:
        """With the scheduler's full effort."""
        found = best_of(self._scheduled(found, quickly=False), found)
        return found if found.agrees or found.faults else self.corrected(found)

    def corrected(self, found: Scheduled) -> Scheduled:
        """Under corrections fitted to its schedule. If that breaks a limit, the model has none on totals."""
        assert found.schedule is not None
        upper_level = found.upper_level.without_totals() if found.faults else found.upper_level
        problem = upper_level.problem.with_measures(found.evaluation.measures)
        with upper_level.clock.timing("schedule"):
            corrections, plan = fitted(problem, found.plan, found.schedule, upper_level)
        self.corrections = with_types_of(self.corrections, corrections)
        return replace(found.scored(upper_level.corrected(corrections), plan), fit=corrections)

    def learn_from(self, found: Scheduled) -> None:
        """Make its corrections the latest. Fitting takes minutes in a large city, so none is repeated."""
        if found.fit is None:
            self.corrected(found)
        else:
            self.corrections = with_types_of(self.corrections, found.fit)

    def _scheduled(self, found: Scheduled, quickly: bool) -> Scheduled:
        with found.upper_level.clock.timing("schedule"):
            schedule = self.scheduler(found.problem, found.plan, quickly)
        if isinstance(schedule, str):
            return replace(found, schedule=None, faults=(schedule,))
        limits = broken_limits(schedule.summary, self.scheduler.city, self.scheduler.settings.planning)
        if schedule is not found.schedule:
            found = replace(found, schedule=schedule, fit=None)
            modelled = {
                "modelled_cost": found.evaluation.totals.operator,
                "modelled_buses": int(found.plan.fleet.sum()),
            }
            self.rounds.append(modelled | {"cost": found.operator, "buses": schedule.summary["buses"]})
        return replace(found, faults=tuple(limits) if self._keeps_totals else ())

    def _planned(
        self, upper_level: UpperLevel, evaluation: Evaluation, start: Plan | None
    ) -> Evaluation | None:
        """The same run with the cheapest plan under this upper level, if there is one."""
        upper_level = upper_level.with_effort(1 if start else self.scheduler.settings.solve.polish)
        try:
            scored = score(
                evaluation.frequency, evaluation.response, upper_level, evaluation.score.judged_by, start
            )
        except PlanningError:  # what is left on offer makes no problem
            return None
        is_sound = scored.solution is not None and len(scored.violations) <= len(evaluation.violations)
        return replace(evaluation, score=scored) if is_sound else None

    def _is_hopeless(self, start: Evaluation, best: Scheduled) -> bool:
        """Even if its schedule undercut the model by as much as any has."""
        ratio = min(
            (each["cost"] / each["modelled_cost"] for each in self.rounds if each["modelled_cost"]), default=1
        )
        emitted = best.problem.planning.co2_cost(start.totals.fleet_co2_kg)
        least = min(ratio, 1) * (1 - PARAMS.agreement) * (start.totals.operator + emitted)
        return not best.faults and least >= best.rank[-1]


def best_of(*found: Scheduled) -> Scheduled:
    return min(found, key=lambda each: each.rank)


def with_types_of(earlier: Corrections, latest: Corrections) -> Corrections:
    """The `latest`, with the earlier factors of the types that they do not know."""
    fleet = {name: factor for name, factor in earlier.fleet.items() if name not in latest.use}
    return replace(latest, fleet={**fleet, **latest.fleet}, use={**earlier.use, **latest.use})


def _with_plan(evaluation: Evaluation, upper_level: UpperLevel, plan: Plan) -> Evaluation:
    solution = upper_level.solution_of(plan, evaluation.measures)
    terms = evaluation.frequency, evaluation.response, upper_level.problem, evaluation.score.judged_by
    return replace(evaluation, score=judged(solution, *terms))


def _types_in_use(found: Scheduled) -> Iterator[str | None]:
    """Those that could be withdrawn."""
    buses = found.upper_level.problem.bus_types
    if sum(bus.available > 0 for bus in buses) > 1:
        yield from (buses[index].id for index in np.unique(found.plan.bus_type))
    if found.plan.terminal_piles.any():
        yield TERMINALS


def _without(upper_level: UpperLevel, withdrawn: frozenset[str | None]) -> UpperLevel:
    problem = upper_level.problem
    buses = tuple(replace(bus, available=0) if bus.id in withdrawn else bus for bus in problem.bus_types)
    chargers = (
        each for each in problem.charger_types if each.place == "station" or TERMINALS not in withdrawn
    )
    return replace(upper_level, problem=replace(problem, bus_types=buses, charger_types=tuple(chargers)))
