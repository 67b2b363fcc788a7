"""The schedules of a run: today's before the method starts, and that of each plan on which it ends.

Today's corrects the hourly model, so that the method plans on what a schedule would cost. If the plan's own
schedule then belies the model, that corrects it again, and the method goes on. The answer is the best of the
plans that were scheduled, or today's service, compared schedule against schedule.
"""

from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import score
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.objective import Objective
from bilevel.reconciling.loop import PARAMS as LOOP
from bilevel.reconciling.loop import Reconciler, Scheduled, best_of, with_types_of
from bilevel.reconciling.scheduler import Scheduler, can_be_scheduled
from ebusdata.threads import side_by_side


@dataclass(frozen=True)
class AnswerParams:
    plans: int = 3
    """The most plans that are scheduled; 1 or more."""
    change_buses: float = 0.3
    """`Corrections.change_buses` until a plan's schedule has shown it; from 0."""
    least_saving: float = 0.002
    """Today's service is scheduled again if a longer search has saved this share of its cost; 0 to 1."""


PARAMS = AnswerParams()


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
        today = self.today.evaluation.totals if self.plan.schedule is None else self.today.totals
        return replace(self.plan.evaluation.score.judged_by, today=today)


class Answering:
    """For a problem that cannot be scheduled, it only pairs the hourly plan with today's."""

    def __init__(self, evaluator: Evaluator) -> None:
        job, self._evaluator = evaluator.job, evaluator
        self._is_scheduled = can_be_scheduled(evaluator.upper_level.problem)
        self._reconciler = Reconciler(Scheduler(job.city, job.settings), keeps_totals=job.service is None)
        self._uncapped = Reconciler(self._reconciler.scheduler.without_caps(), keeps_totals=False)
        self._today: Scheduled | None = None
        self._is_capped, self._upper_level, self._plans = True, evaluator.upper_level, list[Scheduled]()

    def correct_by_today(self) -> None:
        """Schedule today's service, and give the evaluator the model that agrees with that."""
        evaluator = self._evaluator
        if not self._is_scheduled:
            return
        self._today = today = self._todays(evaluator.today, evaluator.upper_level)
        latest = self._todays_reconciler.corrections
        fitted = latest if today.faults else with_types_of(latest, today.problem.corrections)
        guess = {bus.id: PARAMS.change_buses for bus in today.problem.buses}
        evaluator.correct(replace(fitted, change_buses=guess), {1: today.plan})
        self._upper_level = evaluator.upper_level

    def is_corrected_by(self, best: Evaluation) -> bool:
        """Schedule a method's plan. If model and schedule disagree on it, correct the evaluator's model."""
        evaluator = self._evaluator
        self._upper_level = replace(evaluator.upper_level, problem=self._upper_level.problem)
        if self._today is None or best.run in (1, *(each.evaluation.run for each in self._plans)):
            return False
        self._plans.append(found := self._cheapest(best, self._upper_level))
        was_foreseen = abs(best.totals.operator - found.operator) <= LOOP.agreement * found.operator
        was_foreseen &= best.plan is not None and np.array_equal(best.plan.bus_type, found.plan.bus_type)
        if found.schedule is None or (was_foreseen and not found.faults) or len(self._plans) == PARAMS.plans:
            return False
        self._reconciler.learn_from(found)
        self._upper_level = self._upper_level.corrected(self._reconciler.corrections)
        evaluator.upper_level = self._upper_level.within(
            LOOP.margin * sum(bool(each.faults) for each in self._plans)
        )
        evaluator.correct(self._reconciler.corrections, {found.evaluation.run: found.plan})
        return True

    def for_timetable(self, today: Evaluation) -> Answer:
        """Today's own service is the plan."""
        found = Scheduled(today, self._evaluator.upper_level)
        if self._is_scheduled:
            found = self._reconciler.thorough(self._cheapest(today, found.upper_level))
        return Answer(found, found, rounds=tuple(self._reconciler.rounds))

    def for_service(self, given: Evaluation) -> Answer:
        """A service that is run as it is, after `correct_by_today`."""
        if self._today is None:
            return self._hourly(given)
        return self._compared(self._cheapest(given, self._evaluator.upper_level), self._today)

    def for_plan(self, best: Evaluation) -> Answer:
        """After `is_corrected_by`. Today's service is the answer if it keeps every limit and does better."""
        evaluator, today = self._evaluator, self._today
        if today is None:
            return self._hourly(best)
        polished, before = evaluator.today, today.evaluation.totals.operator
        if self._is_capped and polished.totals.operator < (1 - PARAMS.least_saving) * before:
            today = best_of(today, self._reconciler.reconciled(self._upper_level, polished))
        may_stay = self._is_capped and not today.faults and today.evaluation.feasible
        if not (self._plans or may_stay):
            self._plans.append(self._cheapest(best, self._upper_level))
        if self._plans:
            answer = self._compared(min(self._plans, key=lambda each: _rank(Answer(each, today))), today)
            stays = Answer(answer.today, answer.today)
            if not (may_stay and _rank(stays) <= _rank(answer)):
                return answer
        kept = self._reconciler.thorough(self._with_its_buses(today, polished))
        same = kept if kept.evaluation.run == 1 else self._reconciler.thorough(today)
        return Answer(kept, same, rounds=self._rounds)

    @property
    def _todays_reconciler(self) -> Reconciler:
        return self._reconciler if self._is_capped else self._uncapped

    @property
    def _rounds(self) -> tuple[dict[str, float], ...]:
        return (*self._uncapped.rounds, *self._reconciler.rounds)

    def _hourly(self, run: Evaluation) -> Answer:
        plan, today = Scheduled(run, self._evaluator.upper_level), self._evaluator.today
        if today.score.solution is not None:
            return Answer(plan, Scheduled(today, self._upper_level))
        return Answer(plan, _without_caps(today, self._upper_level), is_capped=False)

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

    def _cheapest(self, evaluation: Evaluation, upper_level: UpperLevel) -> Scheduled:
        found = self._with_its_buses(self._reconciler.cheapest(upper_level, evaluation), evaluation)
        return found if self._today is None else self._reconciler.or_at_stations_of(found, self._today.plan)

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
            start = found.plan if each is run else each.plan
            scored = score(each.frequency, each.response, held, evaluator.objective, start)
            if scored.solution is not None and len(scored.violations) <= len(simulated.violations):
                own = self._reconciler.reconciled(held, replace(each, score=scored))
                return own.scored(upper_level.corrected(own.problem.corrections), own.plan)
        return self._reconciler.reconciled(evaluator.upper_level, simulated)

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


def _rank(answer: Answer) -> tuple[bool, bool, float, float]:
    plan = answer.plan
    return (
        plan.schedule is None,
        bool(plan.faults),
        plan.evaluation.score.shortfall,
        answer.objective(plan.totals),
    )


def _without_caps(today: Evaluation, upper_level: UpperLevel) -> Scheduled:
    lifted = upper_level.without_caps()
    scored = score(today.frequency, today.response, lifted, today.score.judged_by, None)
    return Scheduled(replace(today, score=scored), lifted)
