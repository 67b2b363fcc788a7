"""The candidates that follow from the surrogate: trust-region steps, and the neighbours of the best plan."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import within_limits
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.methods.learner import Learner, distance
from bilevel.methods.plain import plain_step
from ebusdata.arrays import Floats, Ints
from ebusdata.exchange import MEASURES
from milp import InfeasibleError, Plan, Problem, cost_of
from milp.model.priced_piles import with_priced_piles
from surrogate.features.observations import Observation
from surrogate.models.surrogate import Surrogate
from surrogate.trust_region.proposal import SubproblemSolver, keeps_budget, lasting_cost
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import predicted_problem


@dataclass(frozen=True)
class ProposerParams:
    few_line_hours: int = 16
    """At least 0. With no more line-hours than this, neighbouring services are evaluated before stopping."""
    neighbour_loss: float = 0.01
    """At least 0. The share of the cost within which the surrogate may rank two neighbours wrongly."""
    inner_effort: float = 0.1
    """Above 0. Of the searches within a proposal, as a share of the usual. They start from the stations of
    the plan before, and scoring sites the result afresh."""
    many_routes: int = 50
    """At least 0. With more, those searches hold the stations and pay for piles through the tariff."""
    many_lines: int = 100
    """At least 0. The same where a station's lines share its buses, so that siting matters more."""
    sketched_steps: int = 10
    """At least 1. The most steps that are taken on the corrected sketch alone, between two runs."""
    sketched_gain: float = 0.0005
    """At least 0. One that gains less than this share of the cost is the last."""
    budget_reserve: float = 0.001
    """At least 0. The share of the budget that is kept back for each unit of `distance` from the nearest run,
    since the sketch holds trip times fixed."""


PARAMS = ProposerParams()


@dataclass(frozen=True)
class Proposal:
    candidate: Candidate
    gain: float
    """Predicted, in $ a day."""


class _Point(NamedTuple):
    """A plan, and its problem under the measures predicted for it."""

    plan: Plan
    problem: Problem

    @property
    def measures(self) -> Floats:
        return np.stack([getattr(self.problem, name) for name in MEASURES], axis=-1)

    @property
    def totals(self) -> tuple[float, float]:
        """Cost and boardings."""
        return cost_of(self.problem, self.plan).total, float(self.problem.demand.sum())


class Proposer:
    def __init__(self, evaluator: Evaluator, learner: Learner) -> None:
        self._evaluator, self._learner, self._settings = evaluator, learner, evaluator.settings.surrogate

    def first_candidate(self, region: TrustRegion, start: Floats | None) -> Candidate:
        """The `start`, where an earlier solve ended. Or else a plain step, and more on the sketch."""
        evaluator, today = self._evaluator, self._evaluator.today
        if start is not None:
            return Candidate("start", within_limits(start, evaluator.upper_level), today.plan)
        # Under `total`, only a plain step can show how many riders anticipation sheds.
        if self._learner.sketch is None or evaluator.objective.name == "total":
            return plain_step(evaluator, today)
        plan = evaluator.upper_level.with_effort(PARAMS.inner_effort).plan_for(today.measures, today.plan)
        self._learner.hold(plan)
        surrogate = self._learner.around(today, plan.frequency)
        proposal = self.propose(surrogate, plan, region, today, PARAMS.sketched_steps)
        return proposal.candidate if proposal else Candidate("plain", plan.frequency, plan)

    def improving_proposals(
        self, surrogate: Surrogate, best: Evaluation, regions: Sequence[TrustRegion], least_gain: float
    ) -> list[Proposal]:
        """The regions' proposals that are new, and promise more than `least_gain`, in $ a day."""
        if best.plan is None or best.score.solution is None:
            return []
        found = (
            self.propose(
                surrogate, best.plan, region, best, 1 if narrower else PARAMS.sketched_steps, least_gain
            )
            for narrower, region in enumerate(regions)
        )
        return [proposal for proposal in found if proposal and not self._evaluator.seen(proposal.candidate)]

    def propose(
        self,
        surrogate: Surrogate,
        centre: Plan,
        region: TrustRegion,
        nearest: Evaluation | None = None,
        steps: int = 1,
        least_gain: float = -math.inf,
    ) -> Proposal | None:
        """From `centre`, the surrogate's anchor. None if it sees no feasible plan that gains `least_gain`.

        If the sketch as `nearest` corrects it can stand in for the simulator, up to so many `steps` are taken
        while they gain much.
        """
        evaluator, relaxed = self._evaluator, self._relaxed(centre)
        brief = evaluator.upper_level.with_effort(1 if self._settings.thorough else PARAMS.inner_effort)
        brief = brief.with_bus_types(centre.bus_type)
        inner = replace(brief, problem=relaxed or brief.problem).with_bus_types(centre.bus_type)
        with suppress(InfeasibleError):  # a floor on boardings or a cap on investment may exclude a region
            problem = predicted_problem(inner.problem, surrogate, centre.frequency)
            start = _Point(_search(inner, problem, centre) if relaxed else centre, problem)
            end = self._walk(inner, surrogate, start, region, nearest, steps)
            gain = evaluator.objective.gain(*start.totals, *end.totals)
            if relaxed and gain > least_gain:  # whole piles may take some of it back
                start = _Point(centre, brief.problem.with_measures(start.measures))
                problem = replace(brief.problem.with_measures(end.measures), frequency=end.plan.frequency)
                end = _Point(brief.solve(problem, end.plan).plan, problem)
                gain = min(gain, evaluator.objective.gain(*start.totals, *end.totals))
            if gain > least_gain:
                return self._proposal("proposal", end, gain)
        return None

    def _walk(
        self,
        upper_level: UpperLevel,
        surrogate: Surrogate,
        here: _Point,
        region: TrustRegion,
        nearest: Evaluation | None,
        steps: int,
    ) -> _Point:
        """The first step stands even if it loses, since it may be a repair."""
        correction = self._learner.correction(nearest, region.margin) if nearest else None
        search, much = (
            partial(_search, upper_level),
            PARAMS.sketched_gain * lasting_cost(here.problem, here.plan),
        )
        solver = SubproblemSolver(search, self._settings, upper_level.solver, upper_level.seed, correction)
        for step in range(1, steps + 1):
            last = step == steps or correction is None
            reserved = _with_reserve(upper_level, nearest, here.plan)
            try:
                there = self._step(solver, reserved, surrogate, here.plan, region, math.inf if last else much)
            except InfeasibleError:
                if step == 1:
                    raise
                break
            gain = self._evaluator.objective.gain(*here.totals, *there.totals)
            here = there if gain > 0 or step == 1 else here
            if last or gain <= much or nearest is None:
                break
            surrogate, region = self._learner.around(nearest, here.plan.frequency), region.resized(gain, gain)
        return here

    def _step(
        self,
        solver: SubproblemSolver,
        upper_level: UpperLevel,
        surrogate: Surrogate,
        plan: Plan,
        region: TrustRegion,
        rough_above: float,
    ) -> _Point:
        objective, problem = self._evaluator.objective, upper_level.to_plan(surrogate.anchor.measures)
        price = objective.price(lasting_cost(problem, plan), problem.demand.sum())
        problem = replace(problem, value_per_boarding=price, min_boardings=objective.min_boardings)
        with upper_level.clock.timing("milp"):
            for _ in range(self._settings.verify_every):
                plan = solver.propose(problem, surrogate, plan, region, rough_above)
        predicted = (
            solver.correction(plan.frequency)[0] if solver.correction else surrogate.predict(plan.frequency)
        )
        return _Point(plan, upper_level.problem.with_measures(predicted.measures))

    def _relaxed(self, centre: Plan) -> Problem | None:
        """The problem with priced piles, unless it is small, or they have been scarce for some service."""
        problem = self._evaluator.upper_level.problem
        scarce = any(each.score.solution is None for each in self._evaluator.evaluations)
        small = (
            len(problem.lines) <= PARAMS.many_lines
            if problem.lines
            else len(problem.km) <= PARAMS.many_routes
        )
        return None if small or scarce or self._settings.thorough else with_priced_piles(problem, centre)

    def close_neighbours(self, surrogate: Surrogate, best: Evaluation) -> Iterator[Candidate]:
        """The services next to `best` that the surrogate cannot tell from it, likeliest first.

        Only for a few line-hours: among many, single moves are too slight to justify a run.
        """
        upper_level = self._evaluator.upper_level.with_bus_types(best.plan.bus_type if best.plan else None)
        problem, line = upper_level.problem, upper_level.problem.line_of_route
        line_hours = {(line[route], hour) for route, hour in np.argwhere(problem.running)}
        if len(line_hours) > PARAMS.few_line_hours or not best.score.feasible:
            return
        assert best.plan is not None
        centre, proposals = _Point(best.plan, predicted_problem(problem, surrogate, best.frequency)), []
        for frequency in _neighbours(best.frequency, line):
            allowed = (frequency == within_limits(frequency, upper_level)).all()
            if allowed and keeps_budget(predicted := predicted_problem(problem, surrogate, frequency)):
                with suppress(InfeasibleError):  # a neighbour may break a limit that `best` just meets
                    at = _Point(upper_level.solve(predicted, best.plan).plan, predicted)
                    gain = self._evaluator.objective.gain(*centre.totals, *at.totals)
                    proposals.append(self._proposal("neighbour", at, gain))
        for proposal in sorted(proposals, key=lambda proposal: -proposal.gain):
            if proposal.gain > -PARAMS.neighbour_loss * best.cost:
                yield proposal.candidate

    def _proposal(self, kind: str, at: _Point, gain: float) -> Proposal:
        predicted = self._evaluator.objective(*at.totals)
        return Proposal(Candidate(kind, at.plan.frequency, at.plan, predicted, at.problem.demand), gain)


def _with_reserve(upper_level: UpperLevel, nearest: Evaluation | None, plan: Plan) -> UpperLevel:
    if nearest is None or not upper_level.budget_margin:  # trip times have proven fixed
        return upper_level
    moved = distance(Observation(nearest.frequency.astype(float), nearest.measures), plan.frequency)
    return replace(upper_level, budget_margin=max(upper_level.budget_margin, PARAMS.budget_reserve * moved))


def _search(upper_level: UpperLevel, problem: Problem, start: Plan) -> Plan:
    from milp.heuristic.apart import plan_apart  # numba is slow to import

    with upper_level.clock.timing("milp"):
        return plan_apart(problem) or upper_level.solve(problem, start).plan


def _neighbours(frequency: np.ndarray, line_of_route: Ints) -> Iterator[Ints]:
    """One departure more or fewer, in one hour or all day on one line."""
    for line in np.unique(line_of_route):
        runs = (line_of_route == line)[:, None] & (frequency > 0)
        hours = runs.any(axis=0)
        for moved in {*((hour,) for hour in np.flatnonzero(hours)), tuple(np.flatnonzero(hours))}:
            for step in (-1, 1):
                yield frequency.astype(np.int64) + step * (runs & np.isin(np.arange(len(hours)), moved))
