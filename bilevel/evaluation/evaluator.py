"""The only way from a method to the simulator. It runs, scores, counts and remembers."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bilevel.evaluation.benefit_estimate import BenefitEstimate
from bilevel.evaluation.bus_types import bus_type_of, route_buses
from bilevel.evaluation.noise import NOISE, REPEAT, relative_errors, same_answer, seems_drawn_at_random
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import Score, score, whole_departures
from bilevel.evaluation.services import Frequencies, forecast_of, frequency_of, refuse_unless_same
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.evaluation.store import TimedResponse
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.job import Job, MethodStopped
from bilevel.objective import Objective, PlanTotals
from bilevel.results.trained import TrainedSurrogate
from bilevel.standards import refuse_contradictions
from bilevel.upper_input import measures_of
from ebusdata.arrays import Floats
from ebusdata.city import City
from ebusdata.errors import SimulatorError
from ebusdata.exchange import BENEFIT, MEASURES, Response, Service
from ebusdata.threads import side_by_side
from milp import InfeasibleError, Plan
from milp.model.costs import bus_hours, counted_load, waiting_cost
from milp.model.lines import Corrections
from surrogate.features.observations import DEMAND, PEAK_LOAD, TRIP_MINUTES

MOST_REPEATS = 1_000
"""A method that asks for known services so many times in a row has stalled. They cost it no runs."""


@dataclass(frozen=True)
class BudgetParams:
    least_margin: float = 2e-4
    """From 0 to 1. The share of the budget kept back for the change in congestion that a plan brings."""
    most_margin: float = 0.005
    """From `least_margin` to 1. A larger overspend is corrected by planning on the new trip times."""
    benefit_margin: float = 2e-4
    """At least 0. The share of the operator's cost by which planning aims above `min_benefit`."""
    repair_factor: float = 3.0
    """At least 1. Multiplies that share with each repair."""
    loss_share: float = 0.5
    """At least 0. After a run that missed it, planning aims higher by this share of the miss."""


BUDGET = BudgetParams()


Record = TypeVar("Record", Candidate, Response)


class Evaluator:
    """The `BilevelProblem` that every method is called with, and what finishing and assembly read."""

    def __init__(
        self,
        job: Job,
        simulate: Callable[[Sequence[Service]], list[TimedResponse]],
        upper_level: UpperLevel,
    ) -> None:
        self._may_be_noisy = job.lower.kind != BUILT_IN and job.settings.solve.check_noise
        self.noise_known_after: int | None = None
        """The run that showed noise. Later plans keep seats for it."""
        self.chosen: Candidate | None = None
        """Under noise, a method may name its plan here, since the best score is then mostly luck."""
        self.trained_at: Callable[[Evaluation], TrainedSurrogate] | None = None
        """A method that learns a surrogate leaves this, for the run to keep one anchored at its plan."""
        self.whole_milp: dict[str, Any] | None = None
        """The figures of the last whole MILP, for the summary."""
        self.job, self.settings, self.upper_level = job, job.settings, upper_level
        self.objective, self.max_runs = Objective.of(job.settings), job.settings.solve.max_runs
        self.estimate = BenefitEstimate(job.city, job.settings)
        self.evaluations: list[Evaluation] = []
        self._simulate = simulate
        self._planned: dict[tuple[bytes, int], Candidate] = {}
        """Best responses since the latest run, by their demand and their start."""
        self._repeats = 0

    @cached_property
    def city(self) -> City:
        """A copy, which a user's method may change."""
        return deepcopy(self.job.city)

    @property
    def today(self) -> Evaluation:
        return self.evaluations[0]

    @property
    def first_runs(self) -> list[Evaluation]:
        """One for each service."""
        return [each for each in self.evaluations if each.candidate.kind != REPEAT]

    @property
    def best(self) -> Evaluation:
        """The best-ranked run within the limits on frequency. It may overflow."""
        return min(
            self.first_runs,
            key=lambda each: (not each.score.allowed or each.score.provisional, each.score.rank),
        )

    @property
    def best_feasible(self) -> Evaluation | None:
        feasible = (evaluation for evaluation in self.first_runs if evaluation.score.feasible)
        return min(feasible, key=lambda evaluation: evaluation.score.rank, default=None)

    @property
    def unspent(self) -> int:
        """Simulator runs left in the budget, less any that are kept for the final plan under noise."""
        kept = NOISE.fresh_runs * (self.noise_known_after is not None and self.max_runs >= NOISE.least_budget)
        return max(self.max_runs - len(self.evaluations) - kept, 0)

    @property
    def runs_left(self) -> int:
        """The same, less one that is held back while the best plan needs repair."""
        held_back = len(self.evaluations) > 1 and not self.best.score.feasible
        return max(self.unspent - held_back, 0)

    def find(self, frequency: np.ndarray) -> Evaluation | None:
        """The first run of these frequencies, with whatever bus types."""
        return next((each for each in self.evaluations if (each.frequency == frequency).all()), None)

    def seen(self, candidate: Candidate) -> Evaluation | None:
        """The first run of the same service."""
        key = self._with_bus_types(candidate).key
        return next((each for each in self.evaluations if each.candidate.key == key), None)

    def _with_bus_types(self, candidate: Candidate) -> Candidate:
        """Those of a plan that was made for these frequencies, or of an earlier run of them. Otherwise the
        cheapest for the best run's demand."""
        if not self.upper_level.problem.bus_types or candidate.kind == "today":
            return candidate if candidate.bus_type is None else replace(candidate, bus_type=None)
        plan, frequency = candidate.plan, whole_departures(candidate.frequency)
        if candidate.bus_type is not None:
            return candidate
        if plan is None or (plan.frequency != frequency).any():
            for known in self.evaluations:
                if known.candidate.bus_type is not None and (known.frequency == candidate.frequency).all():
                    return replace(candidate, bus_type=known.candidate.bus_type)
            with suppress(InfeasibleError):  # scoring says why, under the true demand
                plan = self.upper_level.complete(frequency, self.best.measures, plan).plan
        bus_type = np.zeros(len(frequency), np.int64) if plan is None else plan.bus_type
        return replace(candidate, plan=plan, bus_type=bus_type)

    def nearest(self, service: Frequencies) -> np.ndarray:
        return self.upper_level.problem.nearest(frequency_of(service, self.upper_level.problem))

    def best_response(self, response: Response | pd.DataFrame, start: Evaluation | None = None) -> np.ndarray:
        measures = forecast_of(response, self.job.city.today, self.upper_level.problem)
        return self.planned_for(measures, start or self.best).frequency.copy()

    def planned_for(self, measures: Floats, start: Evaluation) -> Candidate:
        """Waiting saved stands in for travellers' benefit, from what they truly gained in `start`."""
        if (key := (measures.tobytes(), start.run)) not in self._planned:
            problem = self.upper_level.problem
            waiting = waiting_cost(problem, start.frequency, measures[..., DEMAND]).sum()
            spare = start.totals.benefit - self.least_benefit(start)
            plan = self.upper_level.plan_for(measures, start.plan, waiting + spare)
            self._planned[key] = Candidate("plain", plan.frequency, plan)
        return self._planned[key]

    def least_benefit(self, after: Evaluation) -> float:
        """The benefit to aim for, so that the simulator's is no less than `min_benefit`."""
        objective = self.objective
        repairs = sum(each.candidate.kind == "repair" for each in self.evaluations)
        share = BUDGET.benefit_margin * BUDGET.repair_factor**repairs
        margin = share * objective.today.operator + BUDGET.loss_share * after.score.loss
        return objective.today.benefit + objective.min_benefit + margin

    def evaluate(self, service: Frequencies | Candidate, start: Evaluation | None = None) -> Evaluation:
        return self.evaluate_all([service], start)[0]

    def evaluate_all(
        self, services: Iterable[Frequencies | Candidate], start: Evaluation | None = None
    ) -> list[Evaluation]:
        """Simulate side by side, and score. A service that was seen before keeps its evaluation, for free.

        A `Candidate` is taken as it is, even beyond `runs_left`: today's service and repairs must be run.
        """
        services = list(services)
        candidates = [
            self._with_bus_types(each if isinstance(each, Candidate) else self._proposed(each, start))
            for each in services
        ]
        unseen = (candidate for candidate in candidates if self.seen(candidate) is None)
        new = list({candidate.key: candidate for candidate in unseen}.values())
        exempt = all(isinstance(each, Candidate) for each in services)
        allowed = len(new) if exempt else self.runs_left
        self._repeats += 1
        self._run(new[:allowed])
        if len(self.evaluations) >= NOISE.check_after:
            self.check_noise()
        if len(new) > allowed or (self._repeats > MOST_REPEATS and not exempt):
            raise MethodStopped("max_runs" if new else "stalled")
        first = {evaluation.candidate.key: evaluation for evaluation in reversed(self.evaluations)}
        return [first[candidate.key] for candidate in candidates]

    def _proposed(self, service: Frequencies, start: Evaluation | None) -> Candidate:
        frequency = frequency_of(service, self.upper_level.problem)
        bus_type = None
        if isinstance(service, Service) and service.buses is not None:
            bus_type = bus_type_of(service.buses, service.route_ids, self.upper_level.problem)
        else:
            for planned in reversed(self._planned.values()):
                if start is None and (planned.frequency == frequency).all():
                    return planned
            if known := self.find(frequency):
                return known.candidate
        whole = self.upper_level.problem.nearest(frequency)
        refuse_unless_same(frequency, whole, self.upper_level.problem)
        return Candidate("search", whole, (start or self.best).plan, bus_type=bus_type)

    def check_noise(self) -> None:
        """Repeat the latest service on another seed, once in a solve."""
        if self._may_be_noisy and self.unspent:
            self._may_be_noisy, latest = False, self.evaluations[-1]
            (again,) = self.replicate(latest.candidate, 1, first_seed=0)
            if not same_answer(latest.response, again.response):
                self.noise_known_after = again.run
                noise, upper_level = self.noise, self.upper_level
                assert noise is not None
                error = float(counted_load(upper_level.problem.planning, noise[DEMAND], noise[PEAK_LOAD]))
                spare = max(NOISE.margin * error, upper_level.seat_margin)
                self.upper_level = replace(
                    upper_level, seat_margin=spare, budget_margin=self._budget_margin()
                )

    @property
    def hides_noise(self) -> bool:
        """Whether a user's simulator repeats itself, and yet seems to draw its answers at random."""
        answers = [(self._in_standard_buses(each.candidate), each.response) for each in self.first_runs]
        is_quiet = self.job.lower.kind != BUILT_IN and self.noise_known_after is None
        return is_quiet and self.settings.solve.check_noise and seems_drawn_at_random(answers)

    def _in_standard_buses(self, candidate: Candidate) -> np.ndarray:
        """Its seats an hour, so that a change of bus counts as a change of service."""
        if candidate.bus_type is None:
            return candidate.frequency
        problem = self.upper_level.problem
        return candidate.frequency * problem.seats(candidate.bus_type) / problem.planning.bus_capacity

    def replicate(self, candidate: Candidate, count: int, first_seed: int = 2) -> list[Evaluation]:
        """Simulate a service `count` more times. By default on seeds that had no part in the search."""
        candidate = self._with_bus_types(candidate)
        first = self.seen(candidate) is None
        again = Candidate(REPEAT, candidate.frequency, candidate.plan, bus_type=candidate.bus_type)
        self._run([candidate] * first + [again] * (count - first), first_seed)
        return self.evaluations[-count:]

    @property
    def noise(self) -> Floats | None:
        """The relative error of a route-hour in one run, for each measure. None unless noise was found."""
        if self.noise_known_after is None:
            return None
        groups = defaultdict(list)
        for evaluation in self.evaluations:
            groups[evaluation.candidate.key].append(evaluation.response)
        return relative_errors(list(groups.values()))

    def _run(self, candidates: Sequence[Candidate], first_seed: int = 0) -> None:
        clock, problem = self.upper_level.clock, self.upper_level.problem
        keys = [each.key for each in (*(run.candidate for run in self.evaluations), *candidates)]
        seeds = [first_seed + keys[:at].count(keys[at]) for at in range(len(self.evaluations), len(keys))]
        buses = partial(route_buses, problem)
        services = [
            Service(problem.route_ids, each.frequency.astype(float), buses(each.bus_type), seed=seed)
            for each, seed in zip(candidates, seeds, strict=True)
        ]
        with clock.timing("simulator"):
            results = self._simulate(services)
            clock.add(sum(result.seconds for result in results if result.stored))
        for candidate, (response, *_) in zip(candidates, results, strict=True):
            self._planned, self._repeats = {}, 0
            today = self.today.response if self.evaluations else response
            response = self.estimate.added_to(response, candidate.frequency, today)
            scored = self._score(candidate, response)
            candidate, response = _read_only(candidate, ["frequency"]), _read_only(response, MEASURES)
            self.evaluations.append(
                Evaluation(len(self.evaluations) + 1, clock.seconds, candidate, response, scored)
            )
            if len(self.evaluations) == 1:
                self.measure_from_today()
            self.objective = self.objective.taught_by([each.totals for each in self.evaluations])
            may_grow = self.upper_level.may_grow and scored.solution is not None
            self.upper_level = replace(
                self.upper_level, budget_margin=self._budget_margin(), may_grow=may_grow
            )
            self.job.on_evaluation(self.evaluations)
            if self.job.enough(self.evaluations):
                self.max_runs = min(self.max_runs, len(self.evaluations))

    def _score(self, candidate: Candidate, response: Response) -> Score:
        if not self.evaluations:
            self._set_budget(candidate, response)
            today = self.objective.today._replace(benefit=response.indicators[BENEFIT])
            self.objective = replace(self.objective, today=today)
        elif self.today.boardings and not response.boardings and candidate.frequency.any():
            raise SimulatorError(
                f"The simulator returned no riders at all in run {len(self.evaluations) + 1}, although "
                f"buses run and today's service has {self.today.response.boardings:,.0f}. Look for a "
                "failure that it does not report, and repeat the command."
            )
        earlier = next((each for each in self.evaluations if each.candidate.key == candidate.key), None)
        if earlier and same_answer(earlier.response, response):
            return earlier.score
        return self.score(candidate, response, self.upper_level, candidate.plan)

    def score(
        self, candidate: Candidate, response: Response, upper_level: UpperLevel, start: Plan | None
    ) -> Score:
        """With the bus types that were simulated. Today's service may take any, but then only provisionally,
        unless they make no difference to the simulator: ours hears only of seats."""
        held, problem = upper_level.with_bus_types(candidate.bus_type), upper_level.problem
        scored = score(candidate.frequency, response, held, self.objective, start)
        if candidate.bus_type is not None or not problem.bus_types or scored.solution is None:
            return scored
        standard = (problem.seats(scored.solution.plan.bus_type) == problem.planning.bus_capacity).all()
        return replace(scored, provisional=not (standard and self.job.lower.kind == BUILT_IN))

    def _set_budget(self, today: Candidate, response: Response) -> None:
        hours = float(bus_hours(today.frequency, response.trip_minutes).sum())
        problem = replace(self.upper_level.problem, today_bus_hours=hours)
        refuse_contradictions(problem.with_measures(measures_of(response)))
        self.upper_level = replace(self.upper_level, problem=problem)

    def correct(self, corrections: Corrections, starts: Mapping[int, Plan]) -> None:
        """Plan on the corrected model from here on, and score every run again. `starts` are by run."""
        self.upper_level, self._planned = self.upper_level.corrected(corrections), {}
        for at, run in enumerate(self.evaluations):
            scored = self.score(run.candidate, run.response, self.upper_level, starts.get(run.run, run.plan))
            self.evaluations[at] = replace(run, score=scored)
        self.measure_from_today()

    def measure_from_today(self) -> None:
        """If today's service breaks a cap, welfare counts from what it would cost without the caps."""
        today = self.today
        if (totals := today.score.totals) is None:
            uncapped = self.upper_level.without_caps().complete(
                whole_departures(today.frequency), today.measures, None
            )
            totals = PlanTotals.of(uncapped.cost, today.response)
        self.objective = replace(self.objective, today=totals)
        self.evaluations[:] = (
            replace(each, score=replace(each.score, judged_by=self.objective)) for each in self.evaluations
        )

    def _budget_margin(self) -> float:
        """Zero where trip times have proven fixed. Otherwise it covers the latest plan's overspend."""
        minutes = self.today.response.trip_minutes
        if (noise := self.noise) is not None and noise[TRIP_MINUTES]:
            hours = bus_hours(self.today.frequency, minutes)
            error = NOISE.margin * noise[TRIP_MINUTES] * np.hypot.reduce(hours, None) / hours.sum()
            return BUDGET.least_margin + error
        later = self.evaluations[1:]
        if later and all((each.response.trip_minutes == minutes).all() for each in later):
            return 0.0
        latest, margin = self.evaluations[-1], self.upper_level.budget_margin
        if not later or not latest.score.overspend or latest.candidate.kind == "sample":
            return BUDGET.least_margin
        return min(margin + latest.score.overspend, BUDGET.most_margin)

    def rescore(
        self, evaluation: Evaluation, upper_level: UpperLevel, start: Plan | None = None
    ) -> Evaluation:
        """Score a run again with another upper level, from `start` or its plan, and keep the better score."""
        return self._keep_better(evaluation, self._rescored(evaluation, upper_level, start))

    def polish(self, evaluations: Sequence[Evaluation], effort: float) -> None:
        """`rescore` each with so many times the effort. On Gurobi they take turns at its environment."""
        work = partial(self._rescored, upper_level=self.upper_level.with_effort(effort), start=None)
        each_of = side_by_side if self.upper_level.solver == "highs" else map
        for evaluation, scored in zip(evaluations, list(each_of(work, evaluations)), strict=True):
            self._keep_better(self.evaluations[evaluation.run - 1], scored)

    def _rescored(self, evaluation: Evaluation, upper_level: UpperLevel, start: Plan | None) -> Score:
        if evaluation.plan and not evaluation.score.provisional:
            upper_level = upper_level.with_bus_types(evaluation.plan.bus_type)
        return self.score(evaluation.candidate, evaluation.response, upper_level, start or evaluation.plan)

    def _keep_better(self, evaluation: Evaluation, scored: Score) -> Evaluation:
        if (scored := replace(scored, judged_by=self.objective)).rank < evaluation.score.rank:
            self.evaluations[evaluation.run - 1] = replace(evaluation, score=scored)
            if evaluation.run == 1:
                self.measure_from_today()
        return self.evaluations[evaluation.run - 1]

    def gain(self, before: Evaluation, after: PlanTotals) -> float:
        """How much a plan with these totals improves on `before`, in $ a day."""
        return self.objective.gain(before.totals, after)

    def tolerance(self, near: Evaluation) -> float:
        """The gain in $ a day that is too small to go on for."""
        return self.settings.solve.tolerance * self.objective.scale(near.totals)


def _read_only(record: Record, names: Iterable[str]) -> Record:
    """A method that changed an evaluation's arrays in place would falsify its run."""
    arrays: dict[str, Any] = {name: np.array(getattr(record, name)) for name in names}
    for array in arrays.values():
        array.flags.writeable = False
    return replace(record, **arrays)
