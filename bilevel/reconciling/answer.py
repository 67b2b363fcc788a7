"""The two schedules of a run: today's before the method starts, and the plan's after it has ended.

Today's corrects the hourly model, so that the method plans on what a schedule would cost. The plan is then
scheduled in the same way, and the two are compared schedule against schedule.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import score
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.methods.plain import plain_step
from bilevel.objective import WELFARE, Objective, PlanTotals
from bilevel.reconciling.loop import PARAMS as LOOP
from bilevel.reconciling.loop import Reconciler, Scheduled
from bilevel.reconciling.scheduler import Scheduler, can_be_scheduled
from ebusdata.threads import side_by_side
from milp import InfeasibleError

REPLANNINGS = 2
"""The most services that are planned anew because a schedule broke a limit."""


@dataclass(frozen=True, eq=False)
class Answer:
    plan: Scheduled
    today: Scheduled
    """Without its caps, if it cannot keep them."""
    is_capped: bool = True
    """Whether `today` is planned within its caps."""
    retimed_buses: int | None = None
    """Those that today's frequencies would save, if the hours that the plan changes were only timed anew."""
    rounds: tuple[dict[str, float], ...] = ()

    @property
    def objective(self) -> Objective:
        """It counts from today's schedule, if the plan has one too."""
        today = self.today.evaluation.totals
        today = today if self.plan.schedule is None else today._replace(operator=self.today.operator)
        return replace(self.plan.evaluation.score.judged_by, today=today)

    @property
    def totals(self) -> PlanTotals:
        return self.plan.evaluation.totals._replace(operator=self.plan.operator)


class Answering:
    """For a problem that cannot be scheduled, it only pairs the hourly plan with today's."""

    def __init__(self, evaluator: Evaluator) -> None:
        job, self._evaluator = evaluator.job, evaluator
        self._is_scheduled = can_be_scheduled(evaluator.upper_level.problem)
        self._reconciler = Reconciler(Scheduler(job.city, job.settings), keeps_totals=job.service is None)
        self._uncapped = Reconciler(self._reconciler.scheduler.without_caps(), keeps_totals=False)
        self._today: Scheduled | None = None
        self._is_capped = True

    def correct_by_today(self) -> None:
        """Schedule today's service, and give the evaluator the model that agrees with that."""
        evaluator = self._evaluator
        if not self._is_scheduled:
            return
        self._today = today = self._todays(evaluator.today, evaluator.upper_level)
        reconciler, own = self._todays_reconciler, today.problem.corrections
        fleet, use = (
            {**getattr(reconciler.corrections, name), **getattr(own, name)} for name in ("fleet", "use")
        )
        fitted = reconciler.corrections if today.faults else own
        evaluator.correct(replace(fitted, fleet=fleet, use=use), today.plan)

    def for_timetable(self, today: Evaluation) -> Answer:
        """Today's own service is the plan."""
        found = Scheduled(today, self._evaluator.upper_level)
        if self._is_scheduled:
            found = self._reconciler.thorough(self._cheapest(today))
        return Answer(found, found, rounds=tuple(self._reconciler.rounds))

    def for_service(self, given: Evaluation) -> Answer:
        """A service that is run as it is, after `correct_by_today`."""
        assert self._today is not None
        return self._compared(self._cheapest(given), self._today)

    def for_plan(self, best: Evaluation) -> Answer:
        """After `correct_by_today`. Today's service is the answer if it keeps every limit and does better."""
        evaluator, today = self._evaluator, self._today
        if today is None:
            return Answer(Scheduled(best, evaluator.upper_level), *self._hourly_today())
        polished = evaluator.today
        if self._is_capped and polished.totals.operator < today.evaluation.totals.operator:
            today = min(
                today,
                self._reconciler.reconciled(evaluator.upper_level, polished),
                key=lambda each: each.rank,
            )
        may_stay = self._is_capped and not today.faults and today.evaluation.feasible
        if best.run > 1 or not may_stay:
            answer = self._compared(self._within_limits(best), today)
            is_worse = evaluator.objective.name == WELFARE and answer.objective(answer.totals) >= 0
            if not (may_stay and (is_worse or answer.plan.faults)):
                return answer
        kept = self._reconciler.thorough(self._with_its_buses(today, polished))
        return Answer(
            kept, kept if kept.evaluation.run == 1 else self._reconciler.thorough(today), rounds=self._rounds
        )

    @property
    def _todays_reconciler(self) -> Reconciler:
        return self._reconciler if self._is_capped else self._uncapped

    @property
    def _rounds(self) -> tuple[dict[str, float], ...]:
        return (*self._uncapped.rounds, *self._reconciler.rounds)

    def _hourly_today(self) -> tuple[Scheduled, bool]:
        evaluator = self._evaluator
        if evaluator.today.score.solution is not None:
            return Scheduled(evaluator.today, evaluator.upper_level), True
        return _without_caps(evaluator.today, evaluator.upper_level), False

    def _todays(self, today: Evaluation, upper_level: UpperLevel) -> Scheduled:
        """Where it cannot be planned or scheduled within its caps, it still gives the yardstick without."""
        if today.score.solution is not None:
            found = self._reconciler.cheapest(upper_level, today)
            if found.schedule is not None:
                return found
        lifted = _without_caps(today, upper_level)
        lifted = self._uncapped.cheapest(lifted.upper_level, lifted.evaluation)
        self._is_capped = today.score.solution is not None and lifted.schedule is None
        return found if self._is_capped else lifted

    def _cheapest(self, evaluation: Evaluation) -> Scheduled:
        return self._with_its_buses(
            self._reconciler.cheapest(self._evaluator.upper_level, evaluation), evaluation
        )

    def _with_its_buses(self, found: Scheduled, simulated: Evaluation) -> Scheduled:
        """A plan whose bus types have changed is simulated again. If it then fails, the former types stay."""
        evaluator, problem, bus_type = self._evaluator, found.problem, found.plan.bus_type
        had = found.evaluation.candidate.bus_type
        seats = problem.planning.bus_capacity if had is None else problem.seats(had)
        is_alike = evaluator.job.lower.kind == BUILT_IN and (problem.seats(bus_type) == seats).all()
        if not problem.bus_types or is_alike or np.array_equal(had, bus_type):  # type: ignore[arg-type]
            return found
        run = evaluator.evaluate(Candidate("types", simulated.frequency, found.plan, bus_type=bus_type))
        for each, upper_level in ((run, found.upper_level), (simulated, evaluator.upper_level)):
            held = upper_level.with_bus_types(each.candidate.bus_type)
            scored = score(
                each.frequency,
                each.response,
                held,
                evaluator.objective,
                found.plan if each is run else each.plan,
            )
            if scored.solution is not None and len(scored.violations) <= len(simulated.violations):
                own = self._reconciler.reconciled(held, replace(each, score=scored))
                return own.scored(upper_level.corrected(own.problem.corrections), own.plan)
        return self._reconciler.reconciled(evaluator.upper_level, simulated)

    def _within_limits(self, best: Evaluation) -> Scheduled:
        """Where no other stations or types keep a limit, the service gives way."""
        evaluator, found = self._evaluator, [self._cheapest(best)]
        for turn in range(1, REPLANNINGS + 1):
            if not found[-1].faults or found[-1].schedule is None:
                break
            corrected = evaluator.upper_level.corrected(
                self._reconciler.corrected(found[-1]).problem.corrections
            )
            evaluator.upper_level, candidate = corrected.within(turn * LOOP.margin), None
            with suppress(InfeasibleError):
                candidate = plain_step(evaluator, found[-1].evaluation)
            evaluator.upper_level = corrected
            if candidate is None or evaluator.seen(candidate):
                break
            if (run := evaluator.evaluate(replace(candidate, kind="repair"))).feasible:
                found.append(self._cheapest(run))
        return min(found, key=lambda each: each.rank[:2])

    def _compared(self, plan: Scheduled, today: Scheduled) -> Answer:
        work = (self._reconciler, plan), (self._todays_reconciler, today)
        # Only the schedules are made side by side, since Gurobi has one environment.
        with plan.upper_level.clock.timing("schedule"):
            side_by_side(lambda each: each[0].scheduler(each[1].problem, each[1].plan), work)
            plan, today = (reconciler.thorough(each) for reconciler, each in work)
            saved = None
            if plan.schedule is not None and today.schedule is not None:
                changed = plan.plan.frequency != today.plan.frequency
                retimed = self._reconciler.scheduler.least_fleet(today.problem, today.plan, changed)
                saved = max(today.schedule.summary["fleet_lower_bound"] - retimed, 0)
        return Answer(plan, today, self._is_capped, saved, self._rounds)


def _without_caps(today: Evaluation, upper_level: UpperLevel) -> Scheduled:
    lifted = upper_level.without_caps()
    scored = score(today.frequency, today.response, lifted, today.score.judged_by, None)
    return Scheduled(replace(today, score=scored), lifted)
