"""One proposal: the solution of the MILP that holds the network, at stations that were sited for it.

The MILP's linear relaxation says where the plan is heading. The network is trained again there, in a narrower
trust region, and the search sites stations for that service. Only then is the MILP made whole.
"""

from dataclasses import dataclass, replace
from functools import partial

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Candidate
from bilevel.evaluation.upper_level import UpperLevel
from bilevel.methods.learner import Learner, distance
from bilevel.objective import PlanTotals
from milp import Plan, cost_of
from milp.search.service_milp import ServiceMilp
from surrogate.embedding.coupling import Coupling
from surrogate.embedding.subproblem import Subproblem
from surrogate.models.surrogate import Surrogate


@dataclass(frozen=True)
class ProposalParams:
    local_radius: float = 0.25
    """Above 0. Of the trust region in which the MILP is made whole, where a wider one has come first."""
    budget_reserve: float = 0.002
    """At least 0. The share of the budget that is kept back for each unit of `distance` from the nearest run,
    since the sketch holds trip times fixed."""
    floor_reserve: float = 0.005
    """At least 0. Likewise the share of the operator's cost by which to clear `min_benefit`, and of the
    boardings by which to clear their floor."""


PARAMS = ProposalParams()


@dataclass(frozen=True)
class Proposal:
    candidate: Candidate
    totals: PlanTotals
    """As the network predicts them."""


def propose(evaluator: Evaluator, learner: Learner, plan: Plan, radius: float) -> Proposal:
    """From this `plan`. Raises `InfeasibleError`."""
    upper_level, centre = evaluator.upper_level, plan.frequency
    for _ in range(evaluator.settings.surrogate.refinements * (radius > PARAMS.local_radius)):
        surrogate = learner.train(centre, radius, plan.bus_type)
        with upper_level.clock.timing("milp"):
            subproblem = _subproblem(evaluator, learner, surrogate, plan, radius)
            service, _ = _milp(subproblem, plan, upper_level, relaxed=True)
            centre = upper_level.problem.nearest(service.relax())
        plan = upper_level.sited_for(centre, surrogate.predict(centre).measures, plan)
        radius = PARAMS.local_radius
    surrogate = learner.train(centre, radius, plan.bus_type)
    with upper_level.clock.timing("milp"):
        subproblem = _subproblem(evaluator, learner, surrogate, plan, radius)
        service, coupling = _milp(subproblem, plan, upper_level, relaxed=False)
        solve = partial(service.solve, upper_level.solver, upper_level.seed, upper_level.search.effort)
        plan = solve()
        if evaluator.seen(Candidate("proposal", plan.frequency, plan)) and service.free_hours.any():
            for run in evaluator.first_runs:
                service.exclude(run.frequency)
            plan = solve()
        coupling.verify(service.for_gurobi or service.model, upper_level.solver, plan.frequency)
    predicted = surrogate.predict(plan.frequency)
    solution = upper_level.briefly_complete(plan.frequency, predicted.measures, plan)
    totals = evaluator.objective.predicted(solution.cost, predicted, learner.nearest(plan.frequency).totals)
    candidate = Candidate(
        "proposal", plan.frequency, solution.plan, evaluator.objective(totals), predicted.demand
    )
    return Proposal(candidate, totals)


def _subproblem(
    evaluator: Evaluator, learner: Learner, surrogate: Surrogate, plan: Plan, radius: float
) -> Subproblem:
    """The further the anchor is from any true run, the more is kept in reserve."""
    upper_level, objective, anchor = evaluator.upper_level, evaluator.objective, surrogate.anchor
    nearest = learner.nearest(anchor.frequency)
    far = distance(nearest, anchor.frequency)
    if upper_level.budget_margin:  # or else trip times have proven fixed
        upper_level = replace(
            upper_level, budget_margin=upper_level.budget_margin + PARAMS.budget_reserve * far
        )
    cost = cost_of(upper_level.problem.with_measures(anchor.measures), plan)
    cost = replace(cost, overflow=0.0)  # the next plan is not to pay that
    near = objective.predicted(cost, anchor, nearest.totals)
    return Subproblem(
        upper_level.to_plan(anchor.measures),
        surrogate,
        radius,
        objective.prices(near),
        objective.min_boardings * (1 + PARAMS.floor_reserve * far),
        evaluator.least_benefit(nearest) + PARAMS.floor_reserve * far * objective.today.operator,
    )


def _milp(
    subproblem: Subproblem, plan: Plan, upper_level: UpperLevel, relaxed: bool
) -> tuple[ServiceMilp, Coupling]:
    """HiGHS solves the relaxation under either solver."""
    service = ServiceMilp(subproblem.alone, plan, relaxed and upper_level.may_grow, upper_level.constraints)
    coupling = Coupling(service.formulation, subproblem, plan)
    service.constrain(upper_level.solver, coupling.boardings)
    if upper_level.solver == "gurobi" and not relaxed:
        service.for_gurobi = service.model.copy()
        coupling.define(service.for_gurobi, "gurobi")
    service.by_route = coupling.define(service.model, "highs")
    service.concave = coupling.concave
    service.has_other_rows = subproblem.surrogate.cross_effects.network is not None
    return service, coupling
