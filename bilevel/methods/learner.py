"""The surrogate's side of the loop: training on the evaluator's runs, and the candidates that follow."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bilevel.evaluation.evaluator import Candidate, Evaluation, Evaluator
from bilevel.evaluation.scoring import within_limits
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.methods.plain import plain_step
from bilevel.methods.training_runs import perturbed, training_runs
from ebusdata.arrays import Floats, Ints
from milp import InfeasibleError, Plan, Problem, cost_of
from milp.checker import most_bus_hours
from milp.model.costs import bus_hours
from milp.model.settings import TOLERANCE
from surrogate.features.observations import TRIP_MINUTES, Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train
from surrogate.training.metamodel import Sketch
from surrogate.trust_region.proposal import SubproblemSolver, lasting_cost, predicted_problem
from surrogate.trust_region.region import TrustRegion


@dataclass(frozen=True)
class LearnerParams:
    largest_error: float = 0.05
    """Above 0. A prediction that is off by more than this share of boardings cannot support `converged`."""
    few_line_hours: int = 16
    """At least 0. With no more line-hours than this, neighbouring services are evaluated before stopping."""
    neighbour_loss: float = 0.01
    """At least 0. The share of the cost within which the surrogate may rank two neighbours wrongly."""
    inner_effort: float = 0.1
    """Above 0. Of the searches within a proposal, as a share of the usual. They start from the stations of
    the plan before, and scoring sites the result afresh."""
    many_sites: int = 500
    """At least 0. With more candidates than this, those searches open no new station."""
    sketched_steps: int = 4
    """At least 0. The most proposals that are made on the corrected sketch alone, between two runs."""
    sketched_gain: float = 0.003
    """At least 0. One that gains less than this share of the cost is the last."""


PARAMS = LearnerParams()


@dataclass(frozen=True)
class Proposal:
    candidate: Candidate
    gain: float
    """Predicted, in $ a day."""


class Learner:
    def __init__(
        self,
        evaluator: Evaluator,
        relations: RouteRelations,
        settings: SurrogateSettings,
        earlier: Sequence[Observation] = (),
        start: Floats | None = None,
        sketch: Sketch | None = None,
    ) -> None:
        """`earlier` runs of the same simulator are learned from too. `start` is where such a solve ended."""
        self._evaluator, self._relations, self._settings = evaluator, relations, settings
        self.earlier, self._start, self.sketch = earlier, start, sketch
        upper_level = evaluator.upper_level
        self._latest: Surrogate | None = None
        self._random = np.random.default_rng(upper_level.seed)
        brief = upper_level.with_effort(1 if settings.thorough else PARAMS.inner_effort)
        self._subproblem_solver = SubproblemSolver(
            partial(_search, brief),
            settings,
            upper_level.solver,
            upper_level.seed,
        )

    @property
    def runs(self) -> list[Observation]:
        others = [run for run in self.earlier if self._evaluator.find(run.frequency) is None]
        return [*map(self._observed, self._evaluator.evaluations), *others]

    @property
    def inaccurate(self) -> bool:
        """Whether the latest prediction was too far out to trust the surrogate when it sees no gain."""
        errors = (evaluation.demand_error for evaluation in reversed(self._evaluator.evaluations))
        return next((error for error in errors if not np.isnan(error)), 0.0) > PARAMS.largest_error

    def train(self, anchor: Evaluation) -> Surrogate:
        return self._train(anchor, anchor.frequency)

    def _observed(self, evaluation: Evaluation) -> Observation:
        noise = self._evaluator.noise
        return Observation(
            evaluation.frequency.astype(float), evaluation.measures, 0.0 if noise is None else noise
        )

    def _train(self, nearest: Evaluation, frequency: np.ndarray) -> Surrogate:
        """Around `frequency`. Where that has not been simulated, the metamodel stands in for its run."""
        upper_level, noisy = self._evaluator.upper_level, self._evaluator.noise is not None
        with upper_level.clock.timing("training"):
            moved = (self._perturbed(frequency) for _ in range(self._settings.sketch_samples))
            runs, anchor = training_runs(
                self.runs, self._observed(nearest), frequency, self.sketch, moved, noisy
            )
            model = self._evaluator.job.model
            self._latest = train(runs, anchor, self._relations, self._settings, upper_level.seed, model)
        return self._latest

    def first_candidate(self, region: TrustRegion) -> Candidate:
        """Where an earlier solve ended. Or else a plain step, and with a sketch a proposal from there."""
        evaluator, today = self._evaluator, self._evaluator.today
        if self._start is not None:
            return Candidate("start", within_limits(self._start, evaluator.upper_level), today.plan)
        # Under `total`, only a plain step can show how many riders anticipation sheds.
        if self.sketch is None or evaluator.objective.name == "total":
            return plain_step(evaluator, today)
        plan = evaluator.upper_level.with_effort(PARAMS.inner_effort).plan_for(today.measures, today.plan)
        plain = Proposal(Candidate("plain", plan.frequency, plan), math.inf)
        return self._carried_on(plain, today, region).candidate

    def _carried_on(self, proposal: Proposal, nearest: Evaluation, region: TrustRegion) -> Proposal:
        """While steps gain much, take further ones with the metamodel in the simulator's place."""
        gain, problem = proposal.gain, self._evaluator.upper_level.problem
        for _ in range(PARAMS.sketched_steps):
            plan = proposal.candidate.plan
            assert plan is not None
            if gain < PARAMS.sketched_gain * lasting_cost(problem.with_measures(nearest.measures), plan):
                break
            further = self.propose(self._train(nearest, plan.frequency), plan, region)
            if further is None or (further.gain <= 0 and proposal.candidate.kind != "plain"):
                break
            gain, region = further.gain, region.resized(further.gain, further.gain)
            proposal = Proposal(further.candidate, proposal.gain + gain)
        return proposal

    def anchored_at(self, anchor: Evaluation) -> Surrogate:
        """The latest surrogate if that is its anchor, or else a new one."""
        if self._latest is not None and (self._latest.anchor.frequency == anchor.frequency).all():
            return self._latest
        return self.train(anchor)

    def samples(self, surrogate: Surrogate, around: Evaluation, count: int) -> list[Candidate]:
        moved = (self._perturbed(around.frequency) for _ in range(count))
        return [
            Candidate("sample", f, around.plan, predicted_demand=surrogate.predict(f).demand) for f in moved
        ]

    def _perturbed(self, frequency: np.ndarray) -> Ints:
        return perturbed(frequency, self._settings.sample_spread, self._evaluator.upper_level, self._random)

    def improving_proposals(
        self, surrogate: Surrogate, best: Evaluation, regions: Sequence[TrustRegion], least_gain: float
    ) -> list[Proposal]:
        """The regions' proposals that are new, and promise more than `least_gain`, in $ a day."""
        if best.plan is None or best.score.solution is None:
            return []
        proposals = (self.propose(surrogate, best.plan, region) for region in regions)
        found = [proposal for proposal in proposals if proposal and proposal.gain > least_gain]
        if found and self.sketch is not None and not self.inaccurate and best.score.feasible:
            found[0] = self._carried_on(found[0], best, regions[0])
        return [proposal for proposal in found if not self._evaluator.find(proposal.candidate.frequency)]

    def close_neighbours(self, surrogate: Surrogate, best: Evaluation) -> Iterator[Candidate]:
        """The services next to `best` that the surrogate cannot tell from it, likeliest first.

        Only for a few line-hours: among many, single moves are too slight to justify a run.
        """
        upper_level = self._evaluator.upper_level
        line, running = upper_level.problem.line_of_route, upper_level.problem.running
        line_hours = {(line[route], hour) for route, hour in np.argwhere(running)}
        if len(line_hours) > PARAMS.few_line_hours or not best.score.feasible:
            return
        proposals = []
        assert best.plan is not None
        for frequency in _neighbours(best.frequency, line):
            if (frequency == within_limits(frequency, upper_level)).all():
                measures = surrogate.predict(frequency).measures
                cap = most_bus_hours(upper_level.problem.with_measures(measures))
                if bus_hours(frequency, measures[..., TRIP_MINUTES]).sum() > cap + TOLERANCE:
                    continue
                with suppress(InfeasibleError):  # a neighbour may break a limit that `best` just meets
                    plan = upper_level.complete(frequency, measures, best.plan).plan
                    proposals.append(self._proposal("neighbour", surrogate, best.plan, plan))
        for proposal in sorted(proposals, key=lambda proposal: -proposal.gain):
            if proposal.gain > -PARAMS.neighbour_loss * best.cost:
                yield proposal.candidate

    def propose(self, surrogate: Surrogate, centre: Plan, region: TrustRegion) -> Proposal | None:
        """The plan after `verify_every` steps on the surrogate, or None if it sees no feasible one."""
        evaluator, plan = self._evaluator, centre
        problem = evaluator.upper_level.to_plan(surrogate.anchor.measures)
        problem = replace(
            problem,
            value_per_boarding=evaluator.objective.price(lasting_cost(problem, centre), problem.demand.sum()),
            min_boardings=evaluator.objective.min_boardings,
        )
        try:
            with evaluator.upper_level.clock.timing("milp"):
                for _ in range(self._settings.verify_every):
                    plan = self._subproblem_solver.propose(problem, surrogate, plan, region)
        except InfeasibleError:  # a floor on boardings or a cap on investment may exclude the whole region
            return None
        return self._proposal("proposal", surrogate, centre, plan)

    def _proposal(self, kind: str, surrogate: Surrogate, centre: Plan, plan: Plan) -> Proposal:
        objective, problem = self._evaluator.objective, self._evaluator.upper_level.problem
        before, after = (predicted_problem(problem, surrogate, each.frequency) for each in (centre, plan))
        was = cost_of(before, centre).total, float(before.demand.sum())
        will_be = cost_of(after, plan).total, float(after.demand.sum())
        candidate = Candidate(kind, plan.frequency, plan, objective(*will_be), after.demand)
        return Proposal(candidate, objective.gain(*was, *will_be))


def _search(upper_level: UpperLevel, problem: Problem, start: Plan) -> Plan:
    """Among many sites, it keeps to the stations of `start` if they will do."""
    if len(problem.sites) > PARAMS.many_sites:
        with suppress(InfeasibleError):
            return upper_level.solve(
                replace(problem, km=np.where(start.piles > 0, problem.km, np.inf)), start
            ).plan
    return upper_level.solve(problem, start).plan


def _neighbours(frequency: np.ndarray, line_of_route: Ints) -> Iterator[Ints]:
    """One departure more or fewer, in one hour or all day on one line."""
    for line in np.unique(line_of_route):
        runs = (line_of_route == line)[:, None] & (frequency > 0)
        hours = runs.any(axis=0)
        for moved in {*((hour,) for hour in np.flatnonzero(hours)), tuple(np.flatnonzero(hours))}:
            for step in (-1, 1):
                yield frequency.astype(np.int64) + step * (runs & np.isin(np.arange(len(hours)), moved))
